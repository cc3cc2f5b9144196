"""Drives as phones record them, with holes, bad fixes and bad sensors, before any network."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import metasense_jax as ms
from experiments.lib.car_drives import score_track
from metasense_jax.systems.car import gaps, journeys, simulate, training
from metasense_jax.systems.car.drive_checks import check_sensors
from metasense_jax.systems.car.drives import Drive, Fixes, read_drives
from metasense_jax.systems.car.speed import FilterSettings
from metasense_jax.systems.car.start import AT_REST, start_of
from tests.systems.test_car import MOTION, table_of


@pytest.fixture(scope="module")
def drive():
    return simulate.simulate(1, 20)


def read(table, tmp_path):
    table.to_csv(tmp_path / "drive.csv", index=False)
    return read_drives(tmp_path / "drive.csv")[0]


def with_signals(drive, signals):
    motion = dataclasses.replace(drive.motion, signals=signals, channels=MOTION[: signals.shape[1]])
    return Drive(motion, drive.fixes)


@pytest.mark.parametrize("rows", [[0], [600], range(600, 650, 10), [-1]])
def test_stray_fixes_are_left_out(rows, drive, tmp_path):
    table = table_of(drive)
    table.loc[table.latitude.dropna().index[np.array(rows) // 10], "latitude"] += 0.018
    with pytest.warns(ms.InputWarning, match=f"{len(rows)} of its GPS fixes"):
        found = read(table, tmp_path)
    (part,) = journeys.stretches(found, 1)
    assert np.hypot(*part.truth.T).max() < drive.fixes.speed.max() + 2
    assert abs(found.fixes.origin[0] - 45) < 1e-4


def test_a_lasting_jump_of_the_fixes_is_no_target(drive):
    position = drive.fixes.position + 2000 * (drive.fixes.time[:, None] > 100)
    (part,) = journeys.stretches(Drive(drive.motion, drive.fixes._replace(position=position)), 1)
    metres = np.hypot(*part.truth.T)
    assert np.nanmax(metres) < drive.fixes.speed.max() + 2 and np.isnan(metres).sum() <= 40


@pytest.mark.parametrize("none", [-1, np.nan])
def test_a_receiver_that_gives_no_speed_at_rest_has_the_same_journeys(none, drive, tmp_path):
    table = table_of(drive)
    table.loc[table.speed < 0.5, "speed"] = none
    found, expected = (journeys.of_drives([own], 1) for own in (read(table, tmp_path), drive))
    assert len(expected) > 2
    np.testing.assert_allclose(*([j.distance for j in own] for own in (found, expected)), atol=10)


def test_a_hole_is_filled_with_its_level_and_as_much_vibration():
    time = np.arange(3000) / 50
    signals = time[:, None] + 0.1 * np.random.default_rng(0).normal(size=(3000, 1))
    kept = (time < 20) | (time > 28)
    ((filled_time, filled),) = gaps.bridged(ms.Recording(time[kept], signals[kept], ["x"]))
    np.testing.assert_allclose(filled_time, time)
    error = filled[~kept, 0] - time[~kept]
    assert abs(error.mean()) < 0.2 and np.diff(error).std() == pytest.approx(0.14, rel=0.2)


def test_a_sensor_that_dies_on_the_way_is_named(drive):
    check_sensors([drive])
    signals = drive.motion.signals.copy()
    signals[5000:, 3:6] = signals[5000, 3:6]
    with pytest.warns(ms.InputWarning, match="gyroscope never changes .* from 120 s"):
        check_sensors([with_signals(drive, signals)])


def test_sensors_in_the_earths_axes_are_noticed(drive):
    signals = drive.motion.signals.copy()
    signals[:, 6:] = np.array([0, 21, -46]) + np.random.default_rng(0).normal(
        size=(len(signals), 3)
    )
    with pytest.warns(ms.InputWarning, match="Earth's axes"):
        check_sensors([with_signals(drive, signals)])


def test_the_shared_drive_in_the_earths_axes_is_noticed_and_its_twin_is_not():
    if not (cases := Path("../shared/cases/systems")).exists():
        pytest.skip(f"{cases} is not here")
    check_sensors(read_drives(cases / "car_speed_kmh.csv"))
    with pytest.warns(ms.InputWarning, match="Earth's axes"):
        check_sensors(read_drives(cases / "car_earth_axes.csv"))


def test_a_drive_without_a_gyroscope_gets_advice_that_can_be_followed(drive, tmp_path):
    with pytest.raises(ms.InputError, match=r"gyro_x.*`rename`") as error:
        read(table_of(drive).drop(columns=MOTION[3:6])[:200], tmp_path)
    assert "`channels`" not in str(error.value)


def test_without_a_compass_training_takes_the_heading_from_the_gps(drive):
    known = training.prepare([with_signals(drive, drive.motion.signals[:, :6])], 1)
    for part in (*known.hindsight, *known.live):
        errors = np.angle(part.truth @ [1, 1j] * np.exp(-1j * part.heading), deg=True)
        assert np.median(np.abs(errors[~part.stopped])) < 5


def test_a_correction_is_kept_only_where_it_helps_on_held_out_driving(drive):
    (part,) = journeys.stretches(drive, 1)
    part = dataclasses.replace(part, from_stop=np.full(len(part), 30.0))
    filtered = journeys.along_heading(part, part.speed, 0)
    assert training.best_ramp([part], [part.truth], 0, 96) == 0
    assert training.best_ramp([part], [2 * filtered - part.truth], 0, 96) > 1e6


def test_the_scores_of_a_whole_drive_by_hand(drive):
    time = np.arange(1.0, 251)
    true = np.c_[20 * time.clip(0, 200), 0 * time]
    (part,) = journeys.stretches(drive, 1)
    whole = dataclasses.replace(part, time=time, stopped=time > 200)
    whole = dataclasses.replace(whole, truth=np.diff(true, axis=0, prepend=0))
    fixes = Fixes(np.r_[0, time], np.vstack([[0, 0], true]), None, (0, 0))
    found = score_track(1.1 * true + np.c_[0 * time, (time - 200).clip(0) * 6], whole, fixes)
    assert found["stops"] == [[pytest.approx(300), 50]]
    assert found["at_milestones"] == pytest.approx([0.1, 0.3])
    assert (found["final_km"], found["driven_km"]) == pytest.approx((0.5, 4))
    assert found["held"] == []
    assert score_track(true.clip(600, 3800) - np.array([600, 600]), whole, fixes)["held"] == [
        30,
        10,
    ]


def northward(speed, shaking=0.15, wobble=0.0):
    """A level phone at 1 Hz, in a car that has these speeds on a straight road."""
    time, random = np.arange(len(speed), dtype=float), np.random.default_rng(0)
    noise = (0.005 + shaking * speed.clip(0, 5) / 10)[:, None] * np.repeat([1, 0.05, 1], 3)
    signals = np.array([0, 0, 9.81, 0, 0, 0, 20, 0, -44]) + noise * random.normal(size=noise.shape)
    signals[:, 0] += np.diff(speed, prepend=0)
    signals[:, 3] += wobble * (speed > 0) * (-1) ** time
    return Drive(ms.Recording(time, signals, MOTION), None)


ON_REAL_DRIVES = FilterSettings((20.8, 9.0, 0.0), 23.7, 0.2, 1.0, 4.0)


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("settings", [ON_REAL_DRIVES, FilterSettings()], ids=["fitted", "released"])
def test_a_phone_that_wobbles_on_the_road_does_not_hold_the_car_still(settings, live):
    speed = np.clip(1.5 * (np.arange(200) - 40), 0, 12)
    (part,) = journeys.stretches(northward(speed, 0.5, wobble=0.08), 1, live, settings)
    assert part.speed[:35].max() < 0.1 and part.from_stop[70:].all()


@pytest.mark.parametrize("live", [False, True])
@pytest.mark.parametrize("push", [0.3, 0.5])
def test_a_gentle_start_is_no_new_stop(push, live):
    speed = np.clip(push * (np.arange(100) - 10), 0, 12)
    (part,) = journeys.stretches(northward(speed), 1, live, ON_REAL_DRIVES)
    assert part.from_stop[15:].all() and part.speed[25] > speed[25] / 2


def start_by(drive, time, north, speed=None):
    time, north = np.array(time, float), np.array(north, float)
    speeds = None if speed is None else np.full(len(time), speed)
    fixes = Fixes(time, np.c_[0 * north, north], speeds, (0, 0))
    return start_of(Drive(drive.motion, fixes), None, None)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("speed", [None, np.nan, 0.0])
@pytest.mark.parametrize("north", [[15, 0, 0, 0], [14, 0, -2.6, -5.5], [0, 1, 4, 9]])
def test_neither_jitter_nor_pulling_away_is_a_start_in_motion(north, speed, drive):
    assert start_by(drive, range(4), north, speed) == AT_REST


@pytest.mark.parametrize("speed", [None, 26.0])
@pytest.mark.parametrize("time", [range(9), range(5, 20), range(0, 30, 5), np.arange(50) / 10])
def test_late_or_sparse_fixes_show_a_start_in_motion(time, speed, drive):
    with pytest.warns(ms.InputWarning, match="starts in motion"):
        found = start_by(drive, time, 26 * np.array(time), speed)
    assert found[:2] == pytest.approx((26, np.pi / 2)) and not found.is_guess


@pytest.mark.parametrize(
    ("time", "north", "speed"),
    [
        (range(10, 14), range(0, 48, 12), 12.0),
        (range(4), [0, 0, 0, 0], 26.0),
        (range(4), range(0, 40, 10), 36.0),
        (range(4), [0, 9, 0, 9], None),
    ],
    ids=["late", "stale", "km/h", "to and fro"],
)
def test_a_start_in_doubt_is_from_rest_with_a_warning(time, north, speed, drive):
    with pytest.warns(ms.InputWarning, match="tracked from rest"):
        assert start_by(drive, time, north, speed) == AT_REST


@pytest.mark.filterwarnings("ignore:.*missing values", "ignore:.*all sensors have values")
@pytest.mark.parametrize("span", [(0, 15), (100, 170), (120, 1e9)], ids=["late", "hole", "early"])
def test_a_gap_in_the_magnetometer_costs_no_rows_and_little_heading(span, drive, tmp_path):
    table = table_of(drive)
    whole = read(table, tmp_path)
    table.loc[table.time.between(*span), MOTION[6:]] = np.nan
    with pytest.warns(ms.InputWarning, match=f"lacks the magnetometer .* first at {span[0]} s"):
        found = read(table, tmp_path)
    for live in (False, True):
        (ours,), (expected,) = (journeys.stretches(own, 1, live) for own in (found, whole))
        np.testing.assert_allclose(ours.time, expected.time)
        errors = np.angle(np.exp(1j * (ours.heading - expected.heading)), deg=True)
        assert np.abs(errors[100:]).max() < 15


@pytest.mark.filterwarnings("ignore:.*missing values")
def test_the_ends_that_lack_a_sensor_are_listed(drive, tmp_path):
    table = table_of(drive)[:2000]
    table.loc[table.time < 15, MOTION[:3]] = table.loc[table.time > 180, MOTION[3:6]] = np.nan
    motion = read(table, tmp_path).motion
    found = [(round(start), round(end), cause) for start, end, cause in gaps.skipped(motion)]
    assert found == [(-15, 0, "no accelerometer"), (165, 185, "no gyroscope")]
    with pytest.warns(ms.InputWarning, match="loses (15|20) s, because the (acc|gyro)"):
        gaps.warn_of_lost_time(motion)
