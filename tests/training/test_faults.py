"""Kills, Ctrl-C, rivals and full disks; and the folder that later releases must still open."""

import errno
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import metasense_jax as ms
from metasense_jax import InputError
from metasense_jax.training import run
from metasense_jax.training.resume import resumable
from tests import killing, simulate

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def whole():
    return killing.train(None)


@pytest.fixture
def terminal():
    """A job in the background ignores Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def assert_same_weights(a, b):
    jax.tree.map(np.testing.assert_array_equal, a.trained.variables, b.trained.variables)
    assert list(a.trained.log) == list(b.trained.log)


def at_save(monkeypatch, number, action):
    save, calls = np.savez, iter(range(1, 10**6))

    def watched(*arguments, **named):
        if next(calls) == number:
            action()
        save(*arguments, **named)

    monkeypatch.setattr(run.np, "savez", watched)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.slow
def test_twenty_kills_end_with_the_weights_of_an_uninterrupted_run(whole, tmp_path):
    subprocess.run([sys.executable, "-m", "tests.killing", tmp_path / "m"], cwd=ROOT, check=True)
    (checkpoint,) = (tmp_path / "m.unfinished").glob("*.npz")
    assert 10 <= json.loads(str(np.load(checkpoint)["position"]))[0] < 400
    assert_same_weights(killing.train(tmp_path / "m", checkpoint_seconds=99), whole)
    assert [path.name for path in tmp_path.iterdir()] == ["m"]


def test_ctrl_c_saves_and_a_resume_with_other_flags_or_data_is_refused(
    whole, terminal, tmp_path, monkeypatch
):
    at_save(monkeypatch, 5, lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt, match="resumes"):
        killing.train(tmp_path / "m")
    with pytest.raises(InputError, match="steps was 400 and is now 500"):
        killing.train(tmp_path / "m", steps=500)
    with pytest.raises(InputError, match="the data was 12 windows"):
        ms.train(simulate.windows([1]), out=tmp_path / "m", **killing.OPTIONS)
    assert_same_weights(killing.train(tmp_path / "m", checkpoint_seconds=99), whole)


def test_a_full_disk_keeps_the_old_model_and_the_last_checkpoint(whole, tmp_path, monkeypatch):
    def full():
        raise OSError(errno.ENOSPC, "No space left on device")

    whole.save(tmp_path / "m")
    at_save(monkeypatch, 3, full)
    with pytest.raises(InputError, match="Free some space"):
        killing.train(tmp_path / "m", overwrite=True, seed=1)
    assert_same_weights(ms.load(tmp_path / "m"), whole)
    assert list((tmp_path / "m.unfinished").glob("*.npz"))


def test_a_second_run_on_one_folder_and_an_unwritable_one_are_refused(tmp_path):
    with resumable(tmp_path / "m", {}), pytest.raises(InputError, match="Another run"):
        killing.train(tmp_path / "m")
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="Cannot write"):
        killing.train(tmp_path / "file" / "m")


def test_tensorboard_reads_the_log(tmp_path):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    model = killing.train(None, logdir=tmp_path)
    found = events.EventAccumulator(str(tmp_path / "src")).Reload().Scalars("loss")
    np.testing.assert_allclose(
        [e.value for e in found], [r["loss"] for r in model.trained.log], rtol=1e-5
    )


def test_a_model_folder_of_format_1_opens_and_predicts_as_it_did(tmp_path):
    folder = ROOT / "tests" / "released" / "format_1"
    model = ms.load(folder / "model")
    assert model.method == "fusion" and len(model.shots) == 3
    ms.predict(model, folder / "recording.csv", out=tmp_path / "p.csv")
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "p.csv"), pd.read_csv(folder / "predictions.csv"), atol=1e-4
    )
    assert len(ms.adapt(model, simulate.windows([9], each=1, seed=2)).shots) == 6
