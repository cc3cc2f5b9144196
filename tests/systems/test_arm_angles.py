"""The arm's angles and their intervals, against the arm model, exact exercises and a camera."""

import numpy as np
import pandas as pd
import pytest

import metasense_jax as ms
from experiments.lib.angle_scores import exercise, score_angles, true_angles
from experiments.lib.launch import Setup
from metasense_jax.systems.arm import angles
from metasense_jax.systems.arm.body import pose
from metasense_jax.systems.arm.coach import judge
from metasense_jax.systems.arm.simulate import simulate
from tests.systems.test_arm import write


@pytest.mark.parametrize(
    ("joints", "expected"),
    [
        ([90, 0, 0, 45, 90], [90, 45, 90, 0]),  # Forward, with the thumb up.
        ([0, 70, 20, 100, 150], [70, 100, 0, 60]),  # To the side, with the palm turned down.
        ([-40, 0, 0, 90, 10], [40, 90, -90, -80]),  # Backward, with the palm turned up.
    ],
)
def test_the_angles_are_those_that_posed_the_arm(joints, expected):
    upper, watch = pose(np.array(joints))
    found = angles.joint_angles(upper, watch[:, 0], watch[:, 2])
    np.testing.assert_allclose(found, expected, atol=1)


def test_an_interval_is_widened_to_hold_another_estimate_the_short_way_round():
    learned = np.array([[[50, 50, 170, 0], [40, 40, 160, -10], [60, 60, 180, 10]]], float)
    found = angles.widened(learned, np.array([[55, 90, -170, -30.0]]))
    np.testing.assert_allclose(found[0, 1:], [[40, 40, -200, -30], [60, 90, -170, 10]])


@pytest.mark.parametrize(
    ("kind", "search"), [("raise", None), ("curl", None), ("raise", "hierarchical")]
)
def test_the_intervals_of_a_slow_move_are_wide_and_the_coach_gives_no_score(kind, search):
    made = exercise(kind, 4)
    track = ms.track_arm(made.watch, coach=exercise("curl", 1).watch, search=search)
    _, low, high = angles.of_side(track.angles, "left")[35, :, :2]  # In the middle of the hold.
    true = true_angles(made.joints, "left")[350, :2]
    assert (low <= true).all() and (true <= high).all() and (high - low > 60).all()
    assert track.coach_score is None and "the trainee's" in track.coach_doubt


def test_brisk_moves_are_told_apart_and_scored():
    lift, curl = (exercise(kind, 1) for kind in ("raise", "curl"))
    for made in (lift, curl):
        peaks = angles.of_side(ms.track_arm(made.watch).angles, "left")[:, 0, :2].max(axis=0)
        np.testing.assert_allclose(peaks, true_angles(made.joints, "left").max(0)[:2], atol=25)
    assert ms.track_arm(lift.watch, coach=exercise("raise", 1.1, seed=1).watch).coach_score > 85
    assert ms.track_arm(lift.watch, coach=curl.watch).coach_score < 60


def test_resting_earns_no_score():
    lift, curl, hanging = (
        angles.of_side(ms.track_arm(made.watch).angles, "left")
        for made in (exercise("raise", 1), exercise("curl", 1), exercise("curl", 9, peak=0))
    )
    rested = np.pad(curl, ((50, 50), (0, 0), (0, 0)), "edge")
    assert judge(lift, hanging).score < 25 and judge(hanging, lift).score < 25
    assert judge(lift, rested).score == pytest.approx(judge(lift, curl).score, abs=1)


@pytest.mark.parametrize("peak", [30, 40, 50, 60])
def test_a_small_curl_does_not_pass_for_a_raise(peak):
    def score(kind, seconds):
        own, coach = exercise(kind, seconds, 1, peak), exercise("raise", seconds, 2, peak)
        return ms.track_arm(own.watch, coach=coach.watch).coach_score

    assert score("curl", 4) is None
    assert score("curl", 1) < 50 and score("raise", 1) > 85


def test_a_right_arm_has_the_angles_of_its_mirror_image():
    left, right = (
        angles.of_side(ms.track_arm(**{side: simulate(ms.Body(side=side), 12).watch}).angles, side)
        for side in ("left", "right")
    )
    assert np.median(np.abs(left - right), axis=0).max() < 5


def test_the_command_writes_the_angles_prints_their_range_and_says_what_it_cannot_tell(
    cli, tmp_path
):
    slow, curl = (
        write(tmp_path / f"{kind}.csv", exercise(kind, seconds).watch)
        for kind, seconds in (("raise", 4), ("curl", 1))
    )
    out, _ = cli("track-arm", "--left", slow, "--coach", curl, "--out", tmp_path)
    assert "The coach cannot tell" in out and "of 100" not in out
    table = pd.read_csv(tmp_path / "angles.csv")
    assert table.shape[1] == 25 and table.filter(like="right_").isna().all(axis=None)
    for name in angles.ANGLES:
        estimate, low, high = (table[f"left_{name}{end}"] for end in ("", "_low", "_high"))
        assert estimate.between(low, high).all()
    printed = next(line for line in out.splitlines() if line.startswith("left_elbow_flexion"))
    numbers = [float(word.strip("()")) for word in printed.split()[1:] if word != "to"]
    own = table.filter(like="left_elbow_flexion")
    np.testing.assert_allclose(numbers, [*own.min(), *own.max()], atol=0.6)


def test_the_peaks_and_intervals_of_people_whom_the_tracker_never_saw(public_data):
    setup = Setup("standard", public_data("utd_mhad"))
    score_angles(setup)
    scores = {r["metric"]: r["value"] for r in setup.report.rows() if r["method"] == "track_arm"}
    assert scores["elevation_peak_error"] <= 12 and scores["flexion_peak_error"] <= 17
    for name in ("elevation_peak", "flexion_peak", "elevation_frame", "flexion_frame"):
        assert 0.85 <= scores[f"{name}_coverage"] <= 0.95, name
