"""Arm tracking against enumeration and simulation, and the gesture network's missing parts."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from scipy.special import softmax

import metasense_jax as ms
from experiments.lib import arm_errors, semantic_marks
from metasense_jax import InputError
from metasense_jax.core.skeleton import PARTS, SKELETON_CHANNELS
from metasense_jax.datasets import utd_mhad
from metasense_jax.personal.model import logits
from metasense_jax.systems.arm import coach, viterbi
from metasense_jax.systems.arm.body import LIMITS, overreach, pose
from metasense_jax.systems.arm.motion import facing_forward, in_world
from metasense_jax.systems.arm.prior import Prior
from metasense_jax.systems.arm.simulate import simulate
from metasense_jax.systems.arm.torso import compensate

BODY = ms.Body()


def tiny(seed, frames=5, slots=4):
    random = np.random.default_rng(seed)
    prior = random.normal(size=(frames, slots))
    prior[random.integers(frames), 0] = viterbi.MASKED
    parts = (
        random.normal(size=(frames, slots, 3)),
        prior,
        random.normal(size=(frames, 3)),
        random.uniform(0.1, 1, frames),
    )
    return viterbi.Frames(*(part.astype(np.float32) for part in parts))


def every_path(frames):
    count, slots = frames.prior.shape
    paths = np.array(list(itertools.product(range(slots), repeat=count)))
    bends = np.diff(frames.points[np.arange(count), paths], 2, axis=1) - frames.bend[2:]
    return paths, frames.prior[np.arange(count), paths].sum(axis=1) - np.square(bends).sum(
        axis=2
    ) @ frames.stiffness[2:]


def errors(track, made, side="left"):
    return np.linalg.norm(track.joints - made.joints[::10], axis=-1)[:, PARTS[side]][:, 1]


def write(path, recording):
    pd.DataFrame(
        recording.signals, pd.Index(recording.time, name="time"), recording.channels
    ).to_csv(path)
    return path


@pytest.mark.parametrize("seed", range(8))
def test_the_exact_search_and_the_posterior_equal_enumeration(seed):
    frames = tiny(seed)
    paths, scores = every_path(frames)
    np.testing.assert_array_equal(jax.jit(viterbi.exact)(frames), paths[scores.argmax()])
    expected = [np.bincount(column, softmax(scores), 4) for column in paths.T]
    np.testing.assert_allclose(jax.jit(viterbi.posterior)(frames), expected, atol=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_the_reorganised_search_finds_a_path_that_fits_the_bends_exactly(seed):
    frames, path = tiny(seed), np.random.default_rng(seed).integers(4, size=5)
    bend = np.pad(np.diff(frames.points[np.arange(5), path], 2, axis=0), ((2, 0), (0, 0)))
    frames = frames._replace(bend=bend, prior=0 * frames.prior)
    np.testing.assert_array_equal(jax.jit(viterbi.reorganised)(frames), path)


def test_the_arm_model_by_hand_and_its_inverse():
    upper, watch = pose(np.array([[90, 0, 0, 0, 90], [0, 90, 0, 0, 90], [0, 0, 0, 90, 90]]))
    np.testing.assert_allclose(upper, [[1, 0, 0], [0, 1, 0], [0, 0, -1]], atol=1e-9)
    np.testing.assert_allclose(watch[:, :, 0], [[1, 0, 0], [0, 1, 0], [1, 0, 0]], atol=1e-9)
    for angles in np.random.default_rng(0).uniform(*LIMITS.T, (50, 5)):
        upper, watch = pose(angles)
        assert overreach(upper[None], watch) < 1e-6
    upper, watch = pose(np.array([20, 10, 10, 170, 90]))
    assert overreach(upper[None], watch) == pytest.approx(20)


@pytest.mark.parametrize("side", ["left", "right"])
def test_the_search_beats_a_hanging_arm_and_does_not_grow_over_two_minutes(side):
    body = ms.Body(side=side)
    made = simulate(body, 120)
    error = errors(ms.track_arm(made.watch, body=body, search="hierarchical"), made, side)
    hanging = np.linalg.norm(
        arm_errors.from_shoulder(made.joints, side)[:, 0] - [0, 0, -body.upper_arm], axis=1
    )
    assert error.mean() < 0.8 * hanging.mean()
    assert error[-200:].mean() < error[:200].mean() + 0.03


def test_a_prior_from_other_skeletons_helps(tmp_path):
    made, others = simulate(BODY, 120), simulate(BODY, 200, seed=5).joints[::5]
    others[:, PARTS["right"]] = others[:, PARTS["left"]] * [1, -1, 1]
    table = ms.Recording(
        np.arange(len(others)) / 10, others.reshape(len(others), -1), SKELETON_CHANNELS
    )
    learned, uniform = (
        ms.track_arm(made.watch, prior=p) for p in (write(tmp_path / "s.csv", table), "uniform")
    )
    assert errors(learned, made).mean() < 0.8 * errors(uniform, made).mean()
    assert learned.uncertainty_m.mean() < uniform.uncertainty_m.mean()
    with pytest.raises(InputError, match="distinct postures"):
        Prior.learn(others[:5])


def test_a_prior_is_learned_from_the_one_arm_of_a_tracked_table(tmp_path):
    body = ms.Body(side="right")
    made = simulate(body, 30)
    first = ms.track_arm(made.watch, body=body, out=tmp_path)
    again = ms.track_arm(made.watch, body=body, prior=tmp_path / "joints.csv")
    uniform = ms.track_arm(made.watch, body=body, prior="uniform")
    near, far = (np.linalg.norm((t.joints - first.joints)[:, 6], axis=1) for t in (again, uniform))
    assert near.mean() < 0.5 * far.mean()


@pytest.mark.parametrize("place", ["belt", "head"])
def test_a_torso_sensor_gives_the_lean_and_removes_the_walk(place):
    """What is left is the motion of the same arm on a still trunk, and so is its error."""
    made, still = simulate(BODY, 120, lean_degrees=30, walk=True), simulate(BODY, 120)
    walking, standing = (facing_forward(in_world(m.watch), "left", 0) for m in (made, still))
    steady, _ = compensate(walking, in_world(made.torso), 0, place, "x")
    left_over = np.linalg.norm(steady.acceleration - standing.acceleration, axis=1)[250:]
    assert np.median(left_over) < 0.1 * np.median(
        np.linalg.norm(in_world(made.torso).acceleration, axis=1)
    )
    helped = ms.track_arm(made.watch, torso=made.torso, torso_place=place)
    assert np.median(helped.lean_degrees) == pytest.approx(30, abs=2)
    error = errors(ms.track_arm(still.watch), still).mean()
    assert errors(helped, made).mean() == pytest.approx(error, abs=0.01)


def test_the_streamed_search_reports_each_second_whatever_the_packets_in_constant_memory():
    made = simulate(BODY, 24)
    samples = in_world(made.watch).samples()
    found = []
    for packet in (37, 500):
        tracker = ms.ArmTracker(prior="relaxed")
        reports = [
            r
            for i in range(0, 1200, packet)
            for r in tracker.update(*(x[i : i + packet] for x in samples))
        ]
        assert len(reports) == 23 and len(tracker._kept.time) < 530
        found.append(np.concatenate([report.joints for report in reports]))
    np.testing.assert_allclose(*found, atol=1e-6)
    assert np.linalg.norm(found[0] - made.joints[10:1160:10], axis=-1)[:, 3].mean() < 0.18
    with pytest.raises(InputError, match="Time must increase"):
        tracker.update(*(x[:3] for x in samples))


def test_the_command_with_and_without_a_recording(cli, tmp_path):
    cli("track-arm", "--out", tmp_path / "a")
    assert (tmp_path / "a" / "arm.gif").read_bytes().startswith(b"GIF")
    watch = write(tmp_path / "watch.csv", simulate(BODY, 3).watch)
    cli("track-arm", watch, "--out", tmp_path / "a")  # Its own results are replaced.
    out, _ = cli("track-arm", watch, "--out", tmp_path / "b", "--coach", watch, "--upper_arm", 0.3)
    assert "100 of 100" in out and (tmp_path / "b" / "coach.png").exists()
    table = pd.read_csv(tmp_path / "b" / "joints.csv")
    bone = (
        table.filter(like="left_elbow").to_numpy() - table.filter(like="left_shoulder").to_numpy()
    )
    np.testing.assert_allclose(np.linalg.norm(bone, axis=1), 0.3, atol=1e-3)
    assert (
        "in metres"
        in cli("track-arm", watch, "--out", tmp_path / "c", "--forearm", 25, status=2)[1]
    )
    pd.read_csv(watch).iloc[:, :4].to_csv(watch, index=False)
    assert "gyroscope" in cli("track-arm", watch, "--out", tmp_path / "c", status=2)[1]


@pytest.mark.parametrize("name", ["joints.csv", "joints.png", "arm.gif", "coach.png"])
def test_a_users_own_file_is_not_replaced(name, tmp_path):
    (tmp_path / name).write_text("mine")
    watch = simulate(BODY, 3).watch
    with pytest.raises(InputError, match="not such a result"):
        ms.track_arm(watch, coach=watch, out=tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


def test_a_coachs_pace_costs_nothing_and_an_offset_does():
    angles = np.c_[np.linspace(0, 90, 30), np.full(30, 20)]
    assert coach.compare(angles, angles.repeat(2, axis=0)).score == 100
    assert coach.compare(angles, angles + np.array([0, 45])).score == pytest.approx(50)


def test_the_semantic_tree_backs_off_from_what_is_confused():
    parents = {"curl": "arms", "press": "arms", "squat": "legs"}
    true, said = ["curl"] * 4 + ["press"] * 4 + ["squat"] * 4, ["curl", "press"] * 4 + ["squat"] * 4
    marked = semantic_marks.confident_nodes(parents, true, said)
    assert [semantic_marks.back_off(parents, marked, name) for name in parents] == [
        "arms",
        "arms",
        "squat",
    ]


def test_the_authors_scoring_forgives_a_rigid_turn_and_a_shift():
    truth = arm_errors.from_shoulder(simulate(BODY, 20).joints[200::5], "left")
    turned = truth[25:75] @ Rotation.from_euler("z", 35, degrees=True).as_matrix() + 0.1
    assert arm_errors.errors(turned, truth, 20, 69).mean() > 0.1
    assert arm_errors.aligned_errors(turned, truth, 20, 69, BODY.upper_arm).max() < 1e-6


def test_gestures_from_real_skeletons_whatever_pads_a_missing_arm(public_data):
    """The manual has 85% on 21 actions without the left arm. Four of them can be no harder."""
    windows = utd_mhad.load(public_data("utd_mhad"))
    windows = windows[np.isin(windows.labels, [0, 3, 6, 20])]
    odd = np.isin(windows.users, ["p1", "p3", "p5", "p7"])
    model, test = (
        ms.train(windows[odd], model="armtroi", validation_folds=1),
        windows[~odd],
    )
    found = []
    for padding in (0, 10):
        signals = test.signals.copy()
        signals[..., 6:15] = padding
        found.append(logits(model, signals))
    np.testing.assert_allclose(*found, atol=1e-5)
    said = np.array(model.classes)[found[0].argmax(axis=1)]
    assert np.mean(said == np.array(test.classes)[test.labels]) >= 0.85
