"""The MetaSense baselines, studies that resume and shard, and the experiments' presets."""

import dataclasses
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.neighbors import NearestCentroid

import metasense_jax as ms
from metasense_jax.datasets import fsdd
from metasense_jax.evaluation.few_shot import FewShot
from metasense_jax.meta.prototypes import prototype_head
from metasense_jax.methods import episodes
from metasense_jax.methods.learn import learn
from tests import simulate

SOURCES = simulate.windows()


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("tgt", {}),
        ("trc", {}),
        ("protonet", {}),
        ("maml", {"inner_steps": 2}),
        ("metasense", {"inner_steps": 1, "learn_rates": True, "prototype_head": True}),
    ],
)
@pytest.mark.slow
def test_each_baseline_learns_from_shots_whose_labels_are_swapped(name, options):
    method = ms.Variant(name, name, "cnn_small", steps=30, **options).build(SOURCES)
    variables, _ = learn(method, SOURCES, 0)
    person = simulate.windows([9])
    person = person.with_classes(person.classes[::-1])
    assert np.mean([e.accuracy for e in episodes.score(method, variables, person, 3, 2, 0)]) > 0.9
    if name == "trc":
        assert list(episodes.adapt(method, variables, person[:3]).personal["params"]) == ["head"]


def test_src_tgt_learns_a_motion_that_no_source_made_under_each_label():
    """Swapped labels would contradict the sources in half of each batch, so the motion is new."""
    method = ms.Variant("src_tgt", "src_tgt", "cnn_small", steps=30).build(SOURCES)
    variables, _ = learn(method, SOURCES, 0)
    wave = simulate.windows([9], classes=["wave"])
    for label in range(3):
        shots = dataclasses.replace(wave[:3], labels=np.full(3, label), classes=SOURCES.classes)
        others = SOURCES[(SOURCES.labels != label) & (SOURCES.users == "p0")]
        adapted = episodes.adapt(
            method, variables, ms.Windows.concatenate([shots, others.first(3)])
        )
        assert (episodes.logits(method, adapted, wave.signals[6:]).argmax(axis=1) == label).all()
        assert (episodes.logits(method, adapted, others.signals).argmax(1) == others.labels).all()


def test_the_prototype_head_is_the_nearest_centroid():
    x, labels = np.random.default_rng(0).normal(size=(40, 5)), np.arange(12) % 3
    head = prototype_head(x[:12], np.eye(3)[labels])
    expected = NearestCentroid().fit(x[:12], labels).predict(x)
    np.testing.assert_array_equal((x @ head["kernel"] + head["bias"]).argmax(axis=1), expected)


def test_shards_merge_into_the_whole_and_finished_folds_are_not_run_again(tmp_path, monkeypatch):
    given = {"methods": ["stats"], "shots": [1], "episodes": 2}
    whole = ms.evaluate(SOURCES, **given)
    with pytest.raises(ms.Unfinished, match="2 of 4 jobs"):
        ms.evaluate(SOURCES, out=tmp_path, shard="1/2", **given)
    assert not (tmp_path / "report.html").exists()
    merged = ms.evaluate(SOURCES, out=tmp_path, shard="0/2", **given)
    assert merged.value("stats", 1, "ece") == pytest.approx(whole.value("stats", 1, "ece"))
    monkeypatch.setattr(FewShot, "run", lambda *_: pytest.fail("ran again"))
    assert ms.evaluate(SOURCES, out=tmp_path, **given).rows == merged.rows
    with pytest.raises(pytest.fail.Exception):
        ms.evaluate(SOURCES, out=tmp_path, seed=1, **given)


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    ["few_shot --methods stats,tgt --seeds 0,1", "meta_ablation", "arm_tracking", "car_tracking"],
)
def test_a_quick_experiment_writes_the_one_format(line, tmp_path):
    name, *flags = line.split()
    command = [
        sys.executable,
        "-m",
        f"experiments.{name}",
        "--preset",
        "quick",
        "--out",
        tmp_path,
        *flags,
    ]
    subprocess.run(command, cwd=Path(__file__).parents[2], check=True)
    rows = json.loads((tmp_path / "results.json").read_text())["rows"]
    assert all(
        set(r) == {"dataset", "method", "shots", "metric", "value", "ci95"}
        and np.isfinite(r["value"])
        for r in rows
    )
    assert "data:image/png" in (tmp_path / "report.html").read_text()


def test_fsdd(public_data):
    windows = fsdd.load(public_data("fsdd"))
    assert windows.signals.shape == (3000, 8000, 1) and len(windows.people) == 6
    assert (np.bincount(windows.labels) == 300).all()
