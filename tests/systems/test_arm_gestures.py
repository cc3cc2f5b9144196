"""From files of joints to gestures with their times, with `templates` and a semantic tree."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from sklearn.kernel_ridge import KernelRidge

import metasense_jax as ms
from metasense_jax.core.recording import select
from metasense_jax.core.skeleton import SKELETON_CHANNELS, columns_of
from metasense_jax.methods import episodes
from metasense_jax.personal.model import logits
from metasense_jax.recognition.gesture_segmenter import SkeletonSegmenter

REST = np.array([0, 0, 0, 0, 0, -0.5, 0, 0.2, 0, 0, 0.2, -0.3, 0, 0.2, -0.55])
REST = np.r_[REST, REST[6:] * np.tile([1, -1, 1], 3)]
# Where the left wrist and the right one go. Without the right arm, the two lifts look alike.
MOVES = {
    "lift one": ([0.3, 0, 0.6], [0, 0, 0]),
    "lift both": ([0.3, 0, 0.6], [0.3, 0, 0.6]),
    "swing out": ([0, 0.5, 0.2], [0, 0, 0]),
    "reach back": ([-0.5, -0.2, 0.1], [0, 0, 0]),
}
KNOWN = ["lift one", "lift both", "swing out"]
DONE = ["swing out", "lift both", "reach back", "lift one", "swing out"]


def session(names, seed, lost=()):
    """Returns a table like the tracker's, at 5 Hz, in which gesture i is at its top at 4i + 3 s."""
    random, time = np.random.default_rng(seed), np.arange(20 * len(names) + 10) / 5
    joints = REST + random.normal(0, 0.002, (len(time), 24))
    for i, name in enumerate(names):
        phase = np.clip((time - 4 * i - 3) / random.uniform(0.8, 1.1), -1, 1)
        for start, move in zip((9, 18), MOVES[name], strict=True):
            move = np.array(move) + random.normal(0, 0.04, 3) * any(move)
            joints[:, start : start + 6] += (
                np.cos(np.pi * phase / 2)[:, None] ** 2 * np.r_[move / 2, move]
            )
    for part in lost:
        joints[:, columns_of(part)] = np.nan
    table = pd.DataFrame(joints, columns=SKELETON_CHANNELS).round(4)
    return table.assign(time=time, uncertainty_m=0.1, lean_degrees=np.nan)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    root = tmp_path_factory.mktemp("gestures")
    for person in range(4):
        for i, name in enumerate(KNOWN):
            (take := root / "people" / f"p{person}" / name / "monday").mkdir(parents=True)
            session([name] * 4, [person, i], ["torso"]).to_csv(take / "joints.csv", index=False)
            (take / "angles.csv").write_text("time,left_shoulder_elevation\n0,1\n0.2,2\n")
    (take.parent / "watch.csv").write_text("time,acc_x,acc_y,acc_z\n0,0,0,9.8\n0.02,0,0,9.8\n")
    return ms.train(root / "people", method="templates", validation_folds=1, out=root / "model")


def labels(model, table, **options):
    return [
        bout.label for bout in ms.find_bouts(ms.predict(model, table, false_alarms=0.01, **options))
    ]


def test_a_recording_with_several_gestures_gives_an_event_for_each_known_one(model, cli, tmp_path):
    model.save(tmp_path / "model")
    session(DONE, 9).to_csv(tmp_path / "joints.csv", index=False, sep=";", decimal=",")
    flags = "--data", tmp_path / "joints.csv", "--events", tmp_path / "events.csv"
    cli("predict", "--checkpoint", tmp_path / "model", *flags, "--false_alarms", 0.01)
    events = pd.read_csv(tmp_path / "events.csv")
    assert events.label.tolist() == [name for name in DONE if name in KNOWN]
    np.testing.assert_allclose((events.start_s + events.end_s) / 2, [3, 7, 15, 19], atol=0.5)


def test_without_an_arm_the_tree_names_the_group_in_a_model_and_in_its_file(model, tmp_path):
    (tree := tmp_path / "tree.toml").write_text('[groups]\nlift = ["lift one", "lift both"]\n')
    table = session(["swing out", "lift both"], 9, ["right"])
    found = ms.predict(model, table, tree=tree, plot=tmp_path / "timeline.png")
    assert found.labels.tolist() == ["swing out", "lift"]
    assert found.confidence[1] == pytest.approx(found.probabilities[1, :2].sum())
    ms.export_tflite(model, tmp_path / "own.tflite", adaptable=True, max_shots=4, tree=tree)
    from_file = ms.predict(tmp_path / "own.tflite", table)
    assert from_file.labels.tolist() == found.labels.tolist()
    np.testing.assert_allclose(from_file.confidence, found.confidence, atol=1e-3)
    np.testing.assert_allclose(from_file.unfamiliar_score, found.unfamiliar_score, atol=1e-2)


def test_one_shot_adds_a_gesture(model):
    shots = pd.concat(
        [session([name], i).assign(label=name, recording=name) for i, name in enumerate(MOVES)]
    )
    with pytest.warns(ms.InputWarning, match="learned as a new class"):
        personal = ms.adapt(model, shots)
    assert labels(personal, session(DONE, 9)) == DONE


def test_the_sources_regression_is_scikit_learns(model):
    method, variables = model.trained.method, model.trained.variables
    queries, templates = model.trained.examples.signals[::5], variables["templates"]
    gram = np.exp(-episodes.distances(method, {}, templates, templates))
    assert np.linalg.eigvalsh(gram).min() > -1e-3
    rival = KernelRidge(alpha=0.1, kernel="precomputed").fit(gram, np.eye(3).repeat(16, 0) - 1 / 3)
    similar = np.exp(
        -episodes.distances(method, {}, episodes.embed(method, {}, queries), templates)
    )
    np.testing.assert_allclose(logits(model, queries) / 10, rival.predict(similar), atol=2e-3)


def test_a_part_with_any_empty_cell_is_missing_and_a_brief_loss_is_bridged():
    table = session(["lift both"], 0)
    whole, table["right_wrist_z"] = table[list(SKELETON_CHANNELS)].to_numpy(copy=True), np.nan
    table.loc[4, "left_elbow_x"] = np.nan
    (found,) = ms.read_recordings(table)
    assert len(found.channels) == 24
    found = select(found, SKELETON_CHANNELS)
    assert not found.signals[:, columns_of("right")].any()
    np.testing.assert_allclose(found.signals[:, :15], whole[:, :15], atol=0.01)


def test_a_watch_that_starts_late_is_no_gesture(model):
    table = session(["swing out", "swing out"], 3)
    table.loc[:24, list(SKELETON_CHANNELS[columns_of("right")])] = np.nan
    assert ms.predict(model, table).labels.tolist() == ["swing out"] * 2


def test_a_gesture_survives_the_loss_of_the_idle_arm(model):
    table = session(["swing out"], 3)
    table.loc[13:18, list(SKELETON_CHANNELS[columns_of("right")])] = np.nan
    assert ms.predict(model, table).labels.tolist() == ["swing out"]


def test_a_skeleton_in_millimetres_or_of_an_unseen_arm_gets_a_warning(model):
    table = session(["lift both"], 3, ["left"])
    assert model.settings.arms == ("left", "right")
    of_left = dataclasses.replace(model.settings, arms=("left",))
    samples = table[list(SKELETON_CHANNELS)].fillna(0).to_numpy(np.float32)
    with pytest.warns(ms.InputWarning, match="only seen the left arm"):
        SkeletonSegmenter(model.layout, of_left).push(samples)
    with pytest.warns(ms.InputWarning, match="must be in metres"):
        SkeletonSegmenter(model.layout, model.settings).push(1000 * samples)
