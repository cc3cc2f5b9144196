"""The files of watches, motion boards and cars: their quaternions, units, names and clocks."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation

import metasense_jax as ms
from metasense_jax import InputError, InputWarning, ReadOptions
from metasense_jax.datasets import utd_mhad
from metasense_jax.readers.layouts.survey import survey
from metasense_jax.readers.read import read_with_quaternions
from tests import simulate

G, TIME = 9.80665, np.arange(200) / 25
ACC, GYRO, Q = simulate.CHANNELS[:3], simulate.CHANNELS[3:], ("qx", "qy", "qz", "qw")
TURNS = Rotation.from_rotvec(np.outer(0.5 + np.sin(TIME), [0.6, 0.8, 0]))
UP, SPIN = TURNS.inv().apply([0, 0, 1]), np.outer(np.cos(TIME), [0.6, 0.8, 0])


def table(time=TIME, clock="time", **sensors):
    """Each keyword is a pattern for the names of a sensor's columns, such as `acc_{}`."""
    named = {
        name.format(axis, axis.upper()): column
        for name, values in sensors.items()
        for axis, column in zip("xyzw", np.transpose(values), strict=False)
    }
    return pd.DataFrame({clock: time, **named})


def read(source, **options):
    (found,) = ms.read_recordings(source, ReadOptions(**options))
    return pd.DataFrame(found.signals, columns=found.channels)


def logged(path, **sensors):
    stamps = 1_700_000_000 * 10**9 + np.arange(200) * 40_000_000
    return simulate.write(path, table(stamps, **sensors).assign(seconds_elapsed=TIME))


def wrist_motion(path):
    sensors = {"rotationRate{1}": SPIN, "gravity{1}": -UP, "acceleration{1}": 0 * UP}
    return logged(path, **sensors, **{"quaternion{1}": TURNS.as_quat()})


def drive(names=GYRO, per_radian=1.0):
    """A minute on the level, with one left turn of 90 degrees in four seconds."""
    time, noise = np.arange(300) / 5, np.random.default_rng(0).normal(size=(300, 9))
    rate = np.pi / 8 * ((time >= 28) & (time < 32))
    field = Rotation.from_rotvec(np.outer(rate.cumsum() / 5, [0, 0, -1])).apply([20, 0, -44])
    gyro = (np.outer(rate, [0, 0, 1]) + 0.002 * noise[:, :3]) * per_radian
    acc = np.outer(rate, [0, 10, 0]) + [0, 0, G] + 0.1 * noise[:, 3:6]
    found = table(time, **{"acc_{}": acc, "mag_{}": field + 0.3 * noise[:, 6:]})
    return found.assign(**dict(zip(names, gyro.T, strict=True)))


def turned_degrees(found):
    return np.degrees(found["gyro_z"].sum() / 5)


@pytest.mark.parametrize("name", ["Take{}{}", "take {} - {}", "{1}_run{0}"])
def test_a_takes_name_in_each_file_changes_nothing(tmp_path, name):
    for take in (1, 10):
        wrist_motion(tmp_path / f"{name.format(take, 'WristMotion')}.csv")
        logged(
            tmp_path / f"{name.format(take, 'WatchAccelerometerUncalibrated')}.csv", **{"{}": -UP}
        )
    found = ms.read_recordings(tmp_path)
    assert [own.channels for own in found] == [simulate.CHANNELS] * 2
    np.testing.assert_allclose(found[1].signals, np.c_[G * UP, SPIN], atol=1e-4)


def test_a_named_takes_metadata_and_orientation_are_its_own(tmp_path):
    logged(tmp_path / "Take1Accelerometer.csv", **{"{}": 0 * UP})
    logged(tmp_path / "Take1Gravity.csv", **{"{}": -G * UP})
    logged(tmp_path / "Take1Orientation.csv", **{"q{}": TURNS.as_quat()})
    simulate.write(
        tmp_path / "Take1Barometer.csv", table().assign(seconds_elapsed=TIME, pressure=1)
    )
    (tmp_path / "Take1Metadata.csv").write_text("version,platform\n3,ios\n")
    np.testing.assert_allclose(read(tmp_path), G * UP, atol=1e-4)
    np.testing.assert_allclose(read(tmp_path, channels=Q), TURNS.as_quat(), atol=1e-6)


def test_an_uncalibrated_watch_does_not_show_its_sign(tmp_path):
    path = logged(tmp_path / "WatchAccelerometerUncalibrated.csv", **{"{}": -UP})
    with pytest.raises(InputError, match="acc_sign"):
        read(path)
    np.testing.assert_allclose(read(path, acc_sign="ios"), G * UP, atol=1e-4)


def test_acceleration_against_gravity_is_warned_of(tmp_path):
    wrist_motion(tmp_path / "wrist.csv")
    simulate.write(tmp_path / "raw.csv", table(1.7e9 + TIME, **{"acc_{}": -UP}))
    with pytest.warns(InputWarning, match="opposite ways"):
        read(tmp_path)
    read(table(**{"acc_{}": G * UP, "grav_{}": G * UP}))


def test_a_watchs_quaternion_comes_when_asked_for_or_renamed(tmp_path):
    path = wrist_motion(tmp_path / "WristMotion.csv")
    assert tuple(read(path)) == simulate.CHANNELS
    renamed = read(path, rename={f"quaternion{name[1]}": name for name in Q})
    for found in (read(path, channels=ACC + Q), renamed):
        np.testing.assert_allclose(found[list(Q)], TURNS.as_quat(), atol=1e-6)
    (whole,) = read_with_quaternions(path)
    np.testing.assert_allclose(whole.signals, np.c_[G * UP, SPIN, TURNS.as_quat()], atol=1e-4)


def test_a_real_phones_quaternion_turns_its_acceleration_up(public_data):
    (found,) = read_with_quaternions(public_data("app_exports") / "app_exports" / "sensor_logger_1")
    up = Rotation.from_quat(found.signals[:, 6:]).apply(found.signals[:, :3])
    assert found.channels[6:] == Q and up.mean(axis=0) == pytest.approx([0, 0, G], abs=0.3)


@pytest.mark.parametrize("lost", [["qx"], list(Q)])
def test_a_quaternion_is_not_bridged_through_zero(lost):
    signs = np.where(TIME < 5, 1, -1)[:, None]
    given = table(**{"acc_{}": G * UP, "q{}": TURNS.as_quat() * signs})
    given.loc[124, lost] = np.nan
    with pytest.warns(InputWarning, match="quaternion in 1"):
        found = read(given)[list(Q)]
    np.testing.assert_allclose(found, TURNS.as_quat() * signs, atol=1e-3)


def test_a_longitude_is_bridged_the_short_way():
    east = (179.999 + 1e-5 * np.arange(200) + 180) % 360 - 180
    given = table(**{"acc_{}": G * UP}).assign(longitude=np.where(np.arange(200) % 3, np.nan, east))
    with pytest.warns(InputWarning, match="missing"):
        assert read(given)["longitude"].abs().min() > 179.99


def test_a_boards_messages_are_one_recording(tmp_path):
    def write(name, **sensors):
        simulate.write(
            tmp_path / f"{name}.csv", table(392e6 + TIME * 1e6, "Timestamp (us)", **sensors)
        )

    write("Inertial", **{"Gyroscope {1} (deg/s)": np.degrees(SPIN), "Accelerometer {1} (g)": UP})
    write("Magnetometer", **{"{1} Axis (a.u.)": TURNS.inv().apply([0.4, 0, -0.9])})
    write("Quaternion", **{"{1} Element": TURNS.as_quat()})
    write("HighGAccelerometer", **{"{1} Axis (g)": UP + 0.1})
    write("LinearAcceleration", **{"{1} Element": TURNS.as_quat(), "{1} Axis (g)": 0 * UP})
    write("Battery", **{"Voltage (V)": np.full((200, 1), 4.05)})
    found = read(tmp_path)[[*ACC, *GYRO, *Q]]
    np.testing.assert_allclose(found, np.c_[G * UP, SPIN, TURNS.as_quat()], atol=1e-4)
    assert len(ms.inspect(tmp_path)["passed_over"]) == 3


@pytest.mark.parametrize(
    ("motion", "turns"),
    [
        ("linacc", "orientation"),
        ("linear_acceleration", "quat"),
        ("run1_linacc", "run1_orientation"),
        ("wrist", "angles"),
    ],
)
def test_a_file_of_quaternions_joins_its_acceleration(tmp_path, motion, turns):
    simulate.write(tmp_path / f"{motion}.csv", table(**{"linacc_{}": SPIN}))
    simulate.write(tmp_path / f"{turns}.csv", table(**{"{}": TURNS.as_quat()}))
    np.testing.assert_allclose(read(tmp_path)[list(Q)], TURNS.as_quat(), atol=1e-6)


def test_two_devices_and_a_label_that_is_named_like_a_message_stay_apart(tmp_path):
    for name in ("left_imu", "right_imu", "orientation", "battery"):
        simulate.write(tmp_path / f"{name}.csv", table(**{"acc_{}": G * UP}))
    assert len(ms.read_recordings(tmp_path)) == 4


def test_the_field_proves_the_unit_of_a_cars_level_turns():
    names = "rollrate", "pitchrate", "yawrate"
    given, rename = drive(names, 180 / np.pi), dict(zip(names, GYRO, strict=True))
    with pytest.warns(InputWarning, match="yaw about z"):
        found = [read(given)]
    found += [read(given, rename=rename), read(given.rename(columns=rename)), read(drive())]
    assert list(map(turned_degrees, found)) == pytest.approx([90] * 4, abs=2)


def test_without_the_field_a_new_name_says_nothing_of_units():
    given = drive("rpw", 180 / np.pi).filter(regex="^(?!mag)")
    rename = dict(zip("rpw", GYRO, strict=True))
    with pytest.raises(InputError, match="gyro_unit"):
        read(given, rename=rename)
    with pytest.warns(InputWarning, match="deg/s"):
        read(given.rename(columns=rename))
    stated = given.rename(columns={name: f"{name} (deg/s)" for name in "rpw"})
    assert turned_degrees(read(stated, rename=rename)) == pytest.approx(90, abs=2)
    assert turned_degrees(read(drive().filter(regex="^(?!mag)"))) == pytest.approx(90, abs=2)


@pytest.mark.parametrize(
    ("name", "value", "channel", "expected"),
    [
        ("GPS LATITUDE (degrees)", 45.5, "latitude", 45.5),
        ("gnss_lon", 7.25, "longitude", 7.25),
        ("speed (km/h)", 36.0, "speed", 10),
        ("GPS SPEED (Kmh)", 36.0, "speed", 10),
        ("speed_mph", 10.0, "speed", 4.4704),
        ("Speed [knots]", 10.0, "speed", 5.1444),
        ("Altitude (ft)", 100.0, "altitude", 30.48),
    ],
)
def test_other_names_and_units_of_gps(name, value, channel, expected):
    given = drive().assign(**{name: value})
    for options in ({}, {"channels": [channel]}, {"rename": {name: channel}}):
        assert read(given, **options)[channel].to_numpy() == pytest.approx(expected, abs=1e-3)


def test_a_stored_model_gets_a_column_under_the_name_that_it_learned():
    given = drive().assign(**{"speed (km/h)": 36.0, "yawrate": 1.5})
    assert (read(given, channels=["speed_km_h", "yawrate"]) == [36, 1.5]).all(axis=None)


@pytest.mark.parametrize("name", ["uptimeNanos", "elapsedRealtimeNanos", "sensor_clock_s"])
def test_a_second_clock_is_no_channel(name):
    dates = pd.to_datetime(1_715_680_800 + np.floor(TIME), unit="s").strftime("%d/%m/%Y %H:%M:%S")
    given = table(dates, "timestamp", **{"{}": G * UP}).assign(**{name: 5e12 + TIME * 1e9})
    (found,) = ms.read_recordings(given)
    assert found.channels == tuple("xyz") and found.rate_hz == pytest.approx(25)


def test_an_accelerometer_of_zeros_is_dead_and_not_free_of_gravity():
    with pytest.warns(InputWarning, match="accelerometer never changes"):
        assert tuple(read(table(**{"acc_{}": 0 * UP}))) == ACC


@pytest.mark.parametrize("has_gravity", [True, False])
def test_a_short_raise_of_the_arm_shows_whether_it_has_gravity(has_gravity):
    """The arm turns over within a second, so that gravity cancels in the mean."""
    time = np.arange(125) / 50
    angle = np.pi * (1 - np.cos(np.pi * np.clip(time - 0.5, 0, 1))) / 2
    turns = Rotation.from_rotvec(np.outer(angle, [0, 1, 0]))
    acc = np.gradient(np.gradient(turns.apply([0.5, 0, 0]), time, axis=0), time, axis=0)
    acc = turns.inv().apply(acc + np.array([-G * has_gravity, 0, 0]))
    given = table(time, **{"acc_{}": acc, "gyro_{}": np.outer(np.gradient(angle, time), [0, 1, 0])})
    for own in (given, given.iloc[:, :4]):
        if has_gravity:
            np.testing.assert_allclose(read(own)[list(ACC)], acc, atol=1e-4)
        else:
            with pytest.raises(InputError, match="not clearly gravity"):
                read(own)


def test_real_gestures_read_as_they_stand(public_data):
    clips = [c.wrist for c in utd_mhad.clips(public_data("utd_mhad")) if c.wrist.name[-1] == "1"]
    for clip in clips:
        given = simulate.frame(clip.signals, 50)
        np.testing.assert_array_equal(read(given), clip.signals, err_msg=clip.name)
    assert len(clips) == 168


@pytest.mark.parametrize("word", ["error", "battery", "gravity", "orientation"])
@pytest.mark.parametrize(("first", "second"), [(6, 6), (3, 6), (3, 3)])
def test_a_whole_recording_is_no_message_of_a_board(tmp_path, word, first, second):
    given = table(**{"acc_{}": G * UP, "gyro_{}": SPIN})
    simulate.write(tmp_path / "squat_imu.csv", given.iloc[:, : 1 + first])
    simulate.write(tmp_path / f"squat_{word}.csv", given.iloc[:, : 1 + second])
    found = survey(tmp_path, ReadOptions(), contextlib.ExitStack())
    assert len(found.takes) == 2 and not found.passed
