"""One device, four devices and two processes take the same steps."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import metasense_jax as ms
from metasense_jax.evaluation.variant import Variant
from metasense_jax.methods.learn import learn
from tests import simulate


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    folder = tmp_path_factory.mktemp("devices")
    for person in range(2):
        simulate.write_person(folder / "people" / f"p{person}", person)

    def launch(out, devices, *flags):
        line = (
            f"train --data people --out {out} --window_seconds 1.28 --method metasense --model "
            "cnn_small --steps 3 --tasks 6 --inner_steps 1 --validation_folds 0 "
            "--checkpoint_seconds 0"
        )
        command = [sys.executable, "-m", "metasense_jax", *line.split(), *flags]
        return subprocess.Popen(
            command, cwd=folder, env=os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)}
        )

    assert launch("one", 1).wait() == 0
    return folder, launch


def assert_close(folder, name):
    one, other = (ms.load(folder / own).trained for own in ("one", name))
    jax.tree.map(
        lambda a, b: np.testing.assert_allclose(a, b, atol=1e-4), one.variables, other.variables
    )
    np.testing.assert_allclose(
        *([row["gradient_norm"] for row in m.log] for m in (one, other)), rtol=1e-3
    )


@pytest.mark.slow
def test_four_devices_with_tasks_that_do_not_divide_evenly(start):
    folder, launch = start
    assert launch("four", 4).wait() == 0
    assert_close(folder, "four")


def together(launch):
    """Runs `launch(address, number)` as two processes on this machine."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    both = [launch(address, number) for number in "01"]
    try:
        assert [process.wait(300) for process in both] == [0, 0]
    finally:
        for process in both:
            process.kill()


def test_hosts_without_a_shared_folder_resume_from_the_first_ones(tmp_path):
    host = [sys.executable, "-m", "tests.training.host"]
    root = Path(__file__).parents[2]
    together(lambda address, i: subprocess.Popen([*host, address, i, tmp_path / i], cwd=root))


def test_two_processes_of_which_the_first_writes(start):
    folder, launch = start
    outs = {"0": "two", "1": "other"}
    together(
        lambda at, i: launch(outs[i], 1, "--coordinator", at, "--processes", "2", "--process", i)
    )
    assert_close(folder, "two")
    assert not list(folder.glob("other*"))


def test_bfloat16_changes_the_loss_a_little_and_keeps_float32_weights():
    sources = simulate.windows()
    runs = [
        learn(Variant("src", "src", "cnn_small", steps=2, bfloat16=b).build(sources), sources, 0)
        for b in (False, True)
    ]
    exact, narrow = (log[0]["loss"] for _, log in runs)
    assert exact != narrow == pytest.approx(exact, rel=0.02)
    assert {leaf.dtype.name for leaf in jax.tree.leaves(runs[1][0])} == {"float32"}
