"""From any of the three sensors to one skeleton and its gestures, also when a sensor is amiss."""

import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import metasense_jax as ms
from experiments.lib.angle_scores import exercise, turned_over
from metasense_jax import InputError, InputWarning
from metasense_jax.api.arm import as_recording
from metasense_jax.core.dead_sensors import dead_spells
from metasense_jax.core.skeleton import PARTS, SKELETON_CHANNELS
from metasense_jax.systems.arm.body import REST
from metasense_jax.systems.arm.motion import in_world
from metasense_jax.systems.arm.simulate import performed, simulate
from tests.systems.test_arm import write

LEFT = simulate(ms.Body(), 12, 0, lean_degrees=20)
RIGHT = simulate(ms.Body(side="right"), 12, 1, lean_degrees=20)
SENSORS = {"left": LEFT.watch, "right": RIGHT.watch, "torso": LEFT.torso}
CURL = exercise("curl", 1).watch
QUATERNION = "qx", "qy", "qz", "qw"


def cut(recording, rows):
    """The rows as a file of their own would give them, with time from 0 and the clock moved."""
    time = recording.time[rows]
    clock_s = recording.clock_s + time[0]
    return dataclasses.replace(
        recording, time=time - time[0], signals=recording.signals[rows], clock_s=clock_s
    )


def with_quaternion(change=lambda turn: turn.as_quat(), heading=0, names=QUATERNION, sensors=3):
    turn = Rotation.from_euler("z", heading, degrees=True) * Rotation.from_matrix(
        in_world(CURL).rotation
    )
    signals = np.c_[CURL.signals[:, :sensors], change(turn)]
    return ms.Recording(CURL.time, signals, CURL.channels[:sensors] + names, "watch")


def save_model_of_curls(out):
    """The model tells a second with a bent elbow from one with a hanging arm."""
    tracks = [ms.track_arm(exercise("curl", 1, peak, peak).watch) for peak in (70, 85, 100, 115)]
    starts = range(0, 30, 2)
    data = ms.Windows.from_arrays(
        [as_recording(track).signals[start : start + 5] for track in tracks for start in starts],
        ["curl" if 10 <= start < 26 else "rest" for start in starts] * 4,
        np.repeat(list("abcd"), len(starts)),
        rate_hz=5,
        start_s=np.tile(starts, 4) / 5,
        channels=SKELETON_CHANNELS,
    )
    ms.adapt(ms.train(data, method="stats"), data[data.users == "b"], out=out)


def assert_same_track(found, expected, metres=1e-3):
    np.testing.assert_allclose(found.joints, expected.joints, atol=metres)


@pytest.mark.parametrize(
    "parts", [own for n in (1, 2, 3) for own in itertools.combinations(PARTS, n)], ids="+".join
)
def test_a_part_is_in_the_skeleton_exactly_if_its_sensor_is_given(parts):
    track = ms.track_arm(**{part: SENSORS[part] for part in parts})
    signals = as_recording(track).signals.reshape(track.joints.shape)
    for part, joints in PARTS.items():
        assert (np.isfinite(track.joints[:, joints]) == (part in parts)).all()
        assert signals[:, joints].any() == (part in parts)
    assert {name.split("_")[0] for name in track.range_of_motion} == set(parts) - {"torso"}
    assert track.lean_degrees[-1] == pytest.approx(20 * ("torso" in parts), abs=1)


@pytest.mark.parametrize(
    ("columns", "kept", "names"),
    [
        (slice(3, 6), 0, ["gyroscope"]),
        (slice(0, 3), 1, ["accelerometer"]),
        (slice(0, 6), 1, ["accelerometer", "gyroscope"]),
    ],
)
def test_a_sensor_that_dies_midway_is_named(columns, kept, names):
    signals = LEFT.watch.signals.copy()
    signals[250:, columns] = kept * signals[250, columns]
    with pytest.warns(InputWarning) as caught:
        ms.track_arm(dataclasses.replace(LEFT.watch, signals=signals))
    said = [str(warning.message) for warning in caught]
    assert [text.split()[1] for text in said if "from 5 to 12 s" in text] == names


def test_a_gyroscope_that_reports_zero_at_rest_is_not_dead():
    signals = np.r_[CURL.signals, np.tile(CURL.signals[-40:], (10, 1)) * [1, 1, 1, 0, 0, 0]]
    assert dead_spells(ms.Recording(np.arange(750) / 50, signals, CURL.channels)) == {}


def test_sensors_that_start_apart_share_one_clock():
    whole = ms.track_arm(**SENSORS)
    late = {"left": cut(LEFT.watch, slice(40, None)), "torso": cut(LEFT.torso, slice(10, None))}
    with pytest.warns(InputWarning, match="misses 1.8 s"):
        track = ms.track_arm(**late, right=cut(RIGHT.watch, slice(500)))
    assert np.isnan(track.joints[:4, 2:5]).all() and np.isnan(track.joints[51:, 5:]).all()
    np.testing.assert_allclose(track.joints[4:50], whole.joints[4:50], atol=0.03)
    for made, wrist in ((LEFT, 4), (RIGHT, 7)):
        assert np.linalg.norm(whole.joints - made.joints[::10], axis=-1)[:, wrist].mean() < 0.15
    with pytest.raises(InputError, match="share no moment"):
        ms.track_arm(left=LEFT.watch, right=dataclasses.replace(RIGHT.watch, clock_s=1.7e9))


def test_the_command_goes_from_a_dated_file_to_gestures(cli, tmp_path):
    save_model_of_curls(tmp_path / "model")
    dated = dataclasses.replace(CURL, time=CURL.time + 1.7e9)
    flags = "--gestures", tmp_path / "model", "--out", tmp_path / "out"
    out, _ = cli("track-arm", "--left", write(tmp_path / "left.csv", dated), *flags)
    events = pd.read_csv(tmp_path / "out" / "events.csv")
    (curl,) = events[events.label == "curl"].itertuples()
    assert 2 <= curl.start_s < 4 < curl.end_s <= 6 and "events.csv" in out
    assert curl.start_time.startswith("2023-11-14T22:13:2")
    joints = pd.read_csv(tmp_path / "out" / "joints.csv")
    assert list(joints) == ["time", *SKELETON_CHANNELS, "uncertainty_m", "lean_degrees"]
    assert joints.filter(regex="right_|swivel|lumbar").isna().all(axis=None)


def test_mistakes_in_the_arguments_are_named(trained, cli, tmp_path):
    for options, message in (
        ({"path": CURL, "left": CURL}, "not both"),
        ({"torso": CURL, "coach": CURL}, "compares arms"),
        ({"left": CURL, "turned": "right"}, "none was given"),
        ({"left": CURL, "turned": "yes"}, "Unknown `turned`"),
        ({"left": CURL, "gestures": trained("stats")}, "model of skeletons"),
        ({"left": CURL, "gestures": "arm"}, "model of skeletons"),
    ):
        with pytest.raises(InputError, match=message):
            ms.track_arm(**options)
    _, error = cli("track-arm", "--left", "a.csv", "--side", "right", "--out", tmp_path, status=2)
    assert "--right is not given" in error


def test_a_rerun_names_the_results_that_it_did_not_replace(tmp_path):
    for name in ("events.csv", "coach.png"):
        (tmp_path / name).write_text("earlier")
    with pytest.warns(InputWarning, match="still holds events.csv, coach.png, which"):
        ms.track_arm(torso=cut(LEFT.torso, slice(75)), out=tmp_path)
    assert (tmp_path / "events.csv").read_text() == "earlier"
    assert not (tmp_path / "angles.png").exists()  # A torso has no angles to draw.


@pytest.mark.parametrize("name", ["angles.csv", "angles.png", "events.csv"])
def test_a_users_own_file_is_not_replaced(name, tmp_path):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="not such a result"):
        ms.track_arm(CURL, gestures="model", out=tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_watch_on_the_inside_of_the_wrist_is_found_or_named(side):
    watch = simulate(ms.Body(side=side), 12).watch
    expected, inside = ms.track_arm(**{side: watch}), {side: turned_over(watch)}
    with pytest.warns(InputWarning, match="taken to be turned"):
        assert_same_track(ms.track_arm(**inside), expected)
    assert_same_track(ms.track_arm(**inside, turned=side), expected)
    with pytest.warns(InputWarning, match="may be wrong"):
        assert (
            np.nanmax(np.abs(ms.track_arm(**inside, turned="none").joints - expected.joints)) > 0.2
        )


def test_a_stream_takes_the_flag_for_a_turned_watch_and_warns_without_it():
    samples = in_world(turned_over(CURL), live=True).samples()
    reports = ms.ArmTracker(turned=True).update(*samples)
    np.testing.assert_allclose(reports[3].joints, ms.track_arm(CURL).joints[16:21], atol=1e-4)
    with pytest.warns(InputWarning, match="turned=True"):
        ms.ArmTracker().update(*samples)


def test_an_arm_that_swings_back_is_not_taken_for_a_turned_watch():
    swing = np.interp(np.arange(300), [50, 100, 200, 250], [0, -55, -55, 0])
    made = performed(ms.Body(), REST + np.outer(swing, np.eye(5)[0]), np.random.default_rng(0))
    assert ms.track_arm(made.watch).joints[15, 4, 0] < -0.1


@pytest.mark.parametrize("part", PARTS)
def test_a_dead_gyroscope_is_named_with_its_recording(part):
    signals = SENSORS[part].signals * [1, 1, 1, 0, 0, 0]
    dead = dataclasses.replace(SENSORS[part], signals=signals, name="broken.csv")
    with pytest.warns(InputWarning) as caught:
        ms.track_arm(**SENSORS | {part: dead})
    assert "gyroscope never changes in broken.csv" in str(caught[0].message)


def test_a_start_in_mid_motion_waits_for_the_arm_to_hang_or_is_refused():
    """The forearm is held straight up at first, which looks just like hanging."""
    elbow = np.interp(np.arange(450), [50, 100, 200, 250, 300, 350], [150, 0, 0, 90, 90, 0])
    elbow = np.convolve(np.pad(elbow, 7, "edge"), np.ones(15) / 15, "valid")
    made = performed(ms.Body(), REST + np.outer(elbow, np.eye(5)[3]), np.random.default_rng(0))
    for first in (0, 70):
        track = ms.track_arm(cut(made.watch, slice(first, None)))
        errors = np.linalg.norm(track.joints - made.joints[first::10], axis=-1)[:, 4]
        assert errors[-20:].mean() < 0.12
    with pytest.raises(InputError, match="never hangs still"):
        ms.track_arm(cut(LEFT.watch, slice(200, None)))
    with pytest.warns(InputWarning, match="brief pause"):
        ms.track_arm(cut(made.watch, slice(70, 120)))


def test_a_stream_refuses_a_gap_after_its_first_sample_and_doubts_a_moving_start():
    time, quaternion, linear = in_world(CURL).samples()
    tracker = ms.ArmTracker()
    tracker.update(time[0], quaternion[0], linear[0])
    for own, rows in ((tracker, slice(1, None)), (ms.ArmTracker(), slice(None))):
        with pytest.raises(InputError, match="after a gap"):
            own.update((time + 600 * (time > 0))[rows], quaternion[rows], linear[rows])
    assert len(tracker.update(time[1:], quaternion[1:], linear[1:])) == 6
    with pytest.warns(InputWarning, match="did not hang still"):
        ms.ArmTracker().update(time[105:], quaternion[105:], linear[105:])


@pytest.mark.parametrize("heading", range(0, 360, 45))
def test_an_inverse_quaternion_gives_the_same_track_at_any_heading(heading):
    inverse = with_quaternion(lambda turn: turn.inv().as_quat(), heading)
    with pytest.warns(InputWarning, match="inverse is used"):
        assert_same_track(ms.track_arm(inverse), ms.track_arm(with_quaternion()))


def test_without_gravity_the_swing_of_the_forearm_shows_an_inverse_quaternion():
    time, quaternion, linear = in_world(CURL).samples()
    channels = "linacc_x", "linacc_y", "linacc_z", *QUATERNION
    in_world(ms.Recording(time, np.c_[linear, quaternion], channels))
    with pytest.warns(InputWarning, match="seems to turn the world"):
        in_world(ms.Recording(time, np.c_[linear, quaternion * [1, 1, 1, -1]], channels))


def test_the_notes_say_whether_the_quaternion_was_used():
    named = with_quaternion(names=tuple(f"quaternion{axis}" for axis in "XYZW"), sensors=6)
    assert "its own quaternion" in ms.track_arm(named).notes[0]
    assert "no quaternion was used" in ms.track_arm(CURL).notes[0]


@pytest.mark.parametrize(
    "fault",
    [
        {"change": lambda turn: 0 * turn.as_quat()},
        {"change": lambda turn: turn.as_quat()[[0] * len(turn)]},
        {"change": lambda turn: (Rotation.from_euler("x", np.pi) * turn).as_quat()},
        {"names": ("q0", "q1", "q2", "q3")},
    ],
    ids=["zeros", "stuck", "z down", "numbered"],
)
def test_a_useless_quaternion_gives_way_to_the_gyroscope_or_is_refused(fault):
    with pytest.warns(InputWarning, match="quaternion.*The gyroscope is used"):
        assert_same_track(ms.track_arm(with_quaternion(**fault, sensors=6)), ms.track_arm(CURL))
    with pytest.raises(InputError, match="the quaternion"):
        ms.track_arm(with_quaternion(**fault))
