import dataclasses
import json
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import chi2, multivariate_normal

import metasense_jax as ms
from experiments.lib import car_rivals
from experiments.lib.outage_rivals import rival_ends
from metasense_jax.cli.main import run
from metasense_jax.export.stepper import LiteTracker
from metasense_jax.losses import displacement_loss
from metasense_jax.systems.car import journeys, kalman, simulate
from metasense_jax.systems.car.drives import CHANNELS, Drive, read_drives, to_degrees, to_local
from metasense_jax.systems.car.network import with_ramp
from metasense_jax.systems.car.with_gps import doubt_of_the_start
from tests.export.runtimes import assert_same_on_the_oldest_runtime

MOTION = list(CHANNELS)
both_modes = pytest.mark.parametrize("live", [False, True], ids=["hindsight", "live"])


def table_of(drive):
    """As a logger writes it: 10 Hz, with a fix on some rows only."""
    motion, fixes = drive
    table = pd.DataFrame(motion.signals, columns=motion.channels).assign(time=motion.time)
    table = table.groupby(np.arange(len(table)) // 5).mean()
    rows = np.arange(len(fixes.time)) * 10
    gps = np.c_[to_degrees(fixes.position, fixes.origin), fixes.speed]
    return table.join(pd.DataFrame(gps, rows, ["latitude", "longitude", "speed"]))


def test_the_smoother_equals_one_large_least_squares_problem():
    random, ends = np.random.default_rng(0), np.arange(1.0, 13)
    time = np.sort(random.uniform(0, 12, 9))
    position = np.c_[5 * time, time**2] + random.normal(size=(9, 2))
    # The unknowns are the first position, and the displacements from the one before the first.
    seen = np.c_[np.ones(9), np.zeros(9), (time[:, None] - ends + 1).clip(0, 1)] / kalman.FIX_M
    changes = np.diff(np.eye(14)[1:], axis=0) / kalman.CHANGE_M
    prior = np.eye(2, 14) / np.sqrt(np.diag(kalman.PRIOR))[:, None]
    design = np.vstack([seen, changes, prior])
    wanted = np.vstack(
        [position / kalman.FIX_M, np.zeros((12, 2)), position[:1] / 1e3, np.zeros((1, 2))]
    )
    mean, variance = kalman.displacements(time, position, ends)
    np.testing.assert_allclose(mean, np.linalg.lstsq(design, wanted)[0][2:], atol=1e-5)
    np.testing.assert_allclose(variance, np.diag(np.linalg.inv(design.T @ design))[2:], rtol=1e-5)


def test_the_loss_is_scipys_density_with_the_penalty_and_is_smooth_at_rest():
    covariance, mean = np.array([[2.0, 0.5], [0.5, 1]]), np.array([10.0, 0])
    for predicted, astray in (([9.0, 1], 0), ([0.0, 10], 0.5)):
        expected = -multivariate_normal(mean, covariance).logpdf(predicted) + 4 * astray
        assert displacement_loss(
            np.array(predicted), mean, covariance, 4, np.pi / 3
        ) == pytest.approx(expected, abs=1e-3)
    for truth in (mean, 0 * mean):
        assert np.isfinite(jax.grad(displacement_loss)(0 * mean, truth, covariance, 4, 0.2)).all()


def test_local_coordinates_by_hand():
    np.testing.assert_allclose(
        to_local(np.array([0.001]), np.array([0.001]), (0, 0)), [[111.32, 110.57]], atol=0.01
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_heading_is_found_whatever_the_mounting_and_journeys_run_from_stop_to_stop(seed):
    found = journeys.of_drives([simulate.simulate(seed, 30)], 1)
    assert len(found) > 2 and all(j.stopped[[0, 1, -1]].all() for j in found)
    assert abs(np.degrees(journeys.declination(found))) < 8


def test_sensor_fusion_is_exact_without_noise():
    journey = journeys.of_drives([simulate.simulate(0, 10)], 1)[0][:10]
    journey.linear[:], journey.heading[:] = [2, 0, 0], np.pi / 2
    np.testing.assert_allclose(car_rivals.fuse(journey, 30, 0).sum(axis=0), [0, 100], atol=1e-6)


def test_enav_integrates_the_principal_axis_whatever_the_slope():
    journey = journeys.of_drives([simulate.simulate(0, 10)], 1)[0][:10]
    journey.car[:], journey.heading[:] = 0, 0
    journey.car[:, :3, 0] = np.outer([2] * 5 + [-2] * 5, [0.8, 0, 0.6]) + np.array([-5.9, 0, 7.8])
    np.testing.assert_allclose(car_rivals.enav(journey, 0).sum(axis=0), [50, 0], atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_live_heading_is_found_and_found_again_after_the_phone_is_moved(seed):
    motion, fixes = simulate.simulate(seed, 60)
    half, signals = len(motion.time) // 2, motion.signals.copy()
    bias = np.r_[0, 0, 0, signals[:250, 3:6].mean(axis=0), 0, 0, 0]  # It stays with the phone.
    turn = np.kron(np.eye(3), [[0, 1, 0], [0, 0, 1], [1, 0, 0]])
    signals[half:] = (signals[half:] - bias) @ turn + bias
    drive = Drive(dataclasses.replace(motion, signals=signals), fixes)
    (whole,) = journeys.stretches(drive, 1, live=True)
    errors = np.abs(np.angle(whole.truth @ [1, 1j] * np.exp(-1j * whole.heading), deg=True))
    for quarter in np.array_split(errors, 4)[1::2]:
        assert np.nanmedian(quarter) < 10


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A model from three drives, and a fourth drive with and without its GPS."""
    home = tmp_path_factory.mktemp("car")
    (home / "drives").mkdir()
    for seed in range(3):
        table = table_of(simulate.simulate(50 + seed, 40))
        table.to_csv(home / "drives" / f"{seed}.csv", index=False)
    flags = "--data", home / "drives", "--out", home / "model", "--simulated_drives", 3
    assert run(["train-car", *map(str, flags), "--steps", "80"]) == 0
    table = table_of(simulate.simulate(99, 8))
    table.ffill().to_csv(home / "with.csv", index=False)
    table.iloc[:, :10].to_csv(home / "without.csv", index=False)
    lines = [to_degrees(line, simulate.ORIGIN)[:, ::-1].tolist() for line in simulate.streets(9)]
    (home / "roads.json").write_text(json.dumps({"type": "MultiLineString", "coordinates": lines}))
    return home


def test_a_user_trains_with_gps_and_tracks_without_it(cli, home, tmp_path):
    model, without = home / "model", home / "without.csv"
    flags = "--checkpoint", model, "--out", tmp_path / "out", "--roads", home / "roads.json"
    assert "--origin" in cli("track-car", without, *flags, status=2)[1]
    assert "longitude first" in cli("track-car", without, *flags, "--origin", "0,45", status=2)[1]
    cli("track-car", without, *flags, "--origin", "45,0")
    found = pd.read_csv(tmp_path / "out" / "track.csv")[["east_m", "north_m"]].to_numpy()
    gps = simulate.simulate(99, 8).fixes.position
    driven = np.linalg.norm(np.diff(found, axis=0), axis=1).sum()
    farthest = np.linalg.norm(gps, axis=1).max()
    assert np.linalg.norm(found[-1] - gps[-1]) < 0.3 * farthest < 0.3 * driven
    with_gps = ms.track_car(home / "with.csv", ms.load(model))
    np.testing.assert_allclose(with_gps.position, found, atol=1e-3)
    np.testing.assert_allclose(with_gps.gps[-1], gps[-1] - gps[0], atol=2)
    flags = "--checkpoint", model, "--data", "x", "--out", tmp_path / "p.csv"
    assert "track-car" in cli("predict", *flags, status=2)[1]
    assert "latitude" in cli("train-car", "--data", without, "--out", tmp_path / "m", status=2)[1]
    (tmp_path / "track.png").write_text("mine")
    flags = "--checkpoint", model, "--out", tmp_path
    assert "not such a result" in cli("track-car", without, *flags, status=2)[1]


@pytest.mark.parametrize("rows", [205, 777])
def test_cutting_off_the_future_changes_no_live_row(rows, cli, home, tmp_path):
    table = pd.read_csv(home / "without.csv")
    table["time"] += np.random.default_rng(0).uniform(0, 0.03, len(table))
    found = []
    for own in (table, table[:rows]):
        own.to_csv(tmp_path / "drive.csv", index=False)
        flags = "--checkpoint", home / "model", "--roads", home / "roads.json", "--origin", "45,0"
        cli("track-car", tmp_path / "drive.csv", "--live", "--out", tmp_path / "out", *flags)
        found.append(pd.read_csv(tmp_path / "out" / "track.csv"))
    assert len(found[1]) == rows // 10
    pd.testing.assert_frame_equal(found[1], found[0][: rows // 10], rtol=0, atol=1e-6)


def test_the_live_network_beats_its_filter_and_an_older_model_falls_back_on_that(home):
    model, drive = ms.load(home / "model"), simulate.simulate(98, 30)
    older = model.restore(model._stored._replace(arrays={"variables": model.network(False)[1]}))
    (whole,) = parts = model.parts(drive, live=True)
    with pytest.warns(ms.InputWarning, match="Kalman filter alone"):
        filtered = older.displacements(parts, live=True)
    np.testing.assert_allclose(np.hypot(*filtered.T), whole.speed, atol=1e-3)
    tracker, variables = model.network(live=True)
    errors = []
    for seed in range(95, 99):  # The gain differs much from one drive to the next.
        (whole,) = parts = model.parts(simulate.simulate(seed, 30), live=True)
        at_once = tracker.track(with_ramp(variables, 0), whole, model.declination)
        every = at_once, *(own.displacements(parts, True) for own in (model, model.filter_alone()))
        errors.append([np.nanmean(np.hypot(*(x - whole.truth).T)) for x in every])
    unfaded, ours, theirs = np.mean(errors, axis=0)
    assert max(unfaded, ours) < 0.9 * theirs


def test_the_exported_step_gives_the_live_track(cli, home, tmp_path):
    pytest.importorskip("tensorflow")
    flags = "--checkpoint", home / "model", "--out", tmp_path / "car.tflite"
    cli("export", *flags)
    lite, table = LiteTracker(tmp_path / "car.tflite"), pd.read_csv(home / "without.csv")
    samples = table[lite.metadata["channels"]].to_numpy()
    seconds = samples[: len(samples) // 10 * 10].reshape(-1, 10, 9)
    positions = [lite.step(samples=second)["position"] for second in seconds[:50]]
    resumed = LiteTracker(tmp_path / "car.tflite")
    resumed.state = lite.state
    positions += [resumed.step(samples=second)["position"] for second in seconds[50:]]
    expected = ms.track_car(home / "without.csv", home / "model", live=True).position
    np.testing.assert_allclose(positions[: len(expected)], expected, atol=0.05)
    assert_same_on_the_oldest_runtime(tmp_path / "car.tflite")

    table, speed, heading = under_way(home, tmp_path / "moving.csv")
    lite.reset(start_speed=speed, start_heading=heading)
    seconds = np.pad(table[MOTION[:6]].to_numpy()[:600], ((0, 0), (0, 3))).reshape(-1, 10, 9)
    start = {"start_speed": speed, "start_heading": heading}
    expected = ms.track_car(tmp_path / "moving.csv", home / "model", live=True, **start).position
    positions = [lite.step(samples=second)["position"] for second in seconds]
    np.testing.assert_allclose(positions, expected[:60], atol=0.05)
    with pytest.raises(ValueError, match="speed from 0"):
        lite.reset(start_speed=np.nan)


def under_way(home, path):
    """The drive from its fastest 8 s, and its speed and heading then. The file has no compass."""
    table = pd.read_csv(home / "with.csv")
    table = table[table.speed[: len(table) - 600].rolling(80).min().idxmax() - 79 :]
    table[["time", *MOTION[:6]]].to_csv(path, index=False)
    east, north = to_local(*table[["latitude", "longitude"]].iloc[20], table.iloc[0, 10:12])
    return table, table.speed.iloc[0], np.degrees(np.arctan2(east, north))


def tracked(table, model, tmp_path, **options):
    table.to_csv(tmp_path / "drive.csv", index=False)
    return ms.track_car(tmp_path / "drive.csv", model, **options)


@both_modes
def test_a_parked_car_stays_put_also_with_a_noisier_phone_or_a_released_model(
    live, home, released, tmp_path
):
    table, random = pd.read_csv(home / "without.csv"), np.random.default_rng(0)
    rest = table[-30:][MOTION]
    noise = random.normal(size=(6000, 9)) * rest.std().to_numpy()
    noise[3000:] *= 5
    parked = pd.DataFrame(rest.mean().to_numpy() + noise, columns=MOTION)
    whole = pd.concat([table, parked]).assign(time=np.arange(len(table) + 6000) / 10)
    for model in (home / "model", released("c55be09") / "car"):
        moves = np.hypot(*np.diff(tracked(whole, model, tmp_path, live=live).position.T))
        assert moves[-600:].mean() < 0.1 and moves[:-600].sum() > 20


@both_modes
def test_a_start_in_motion_needs_no_compass_and_the_gps_can_give_it(live, cli, home, tmp_path):
    table, speed, heading = under_way(home, tmp_path / "moving.csv")
    flags = tmp_path / "moving.csv", "--checkpoint", home / "model", "--out", tmp_path / "out"
    error = cli("track-car", *flags, status=2)[1]
    assert "--start_heading" in error and "channels" not in error
    assert "km/h" in cli("track-car", *flags, "--start_speed", 100, status=2)[1]
    start = "--start_speed", speed, f"--start_heading={heading}", *["--live"] * live
    cli("track-car", *flags, *start)
    given = pd.read_csv(tmp_path / "out" / "track.csv")[["east_m", "north_m"]].to_numpy()
    with pytest.warns(ms.InputWarning, match="starts in motion"):
        by_gps = tracked(table, home / "model", tmp_path, live=live).position
    for second in (2, 15 if live else 30):  # Live, the first turn leaves the mounting in doubt.
        true = to_local(*table.iloc[10 * second, 10:12], table.iloc[0, 10:12])
        for found in (given, by_gps):
            assert np.linalg.norm(found[second - 1] - true) < 0.25 * speed * second


@both_modes
def test_every_second_has_a_row_or_a_cause(live, home, tmp_path):
    table = pd.read_csv(home / "without.csv")
    whole = tracked(table, home / "model", tmp_path, live=live)
    with pytest.warns(ms.InputWarning, match="filled in"):
        holed = tracked(table[table.time % 8 < 7.5], home / "model", tmp_path, live=live)
    driven = np.hypot(*np.diff(whole.position.T)).sum()
    np.testing.assert_allclose(holed.time, whole.time, atol=0.01)
    assert np.hypot(*(holed.position - whole.position).T).max() < 0.1 * driven
    lost = table.time.between(30, 45) | table.time.between(50, 70)
    with pytest.warns(ms.InputWarning, match="30 to 45 s, 50 to 70 s|last 10 s: 45 to 50 s"):
        cut = tracked(table[~lost], home / "model", tmp_path, live=live)
    assert [span.cause for span in cut.skipped] == ["gap", "too short", "gap"]
    assert len(cut.time) + sum(b - a for a, b, _ in cut.skipped) == pytest.approx(
        len(whole.time), abs=1.5
    )


def test_a_late_first_fix_is_not_the_start(home, tmp_path):
    table = pd.read_csv(home / "with.csv")
    table.loc[table.time < 60, ["latitude", "longitude", "speed"]] = np.nan
    with pytest.warns(ms.InputWarning, match="first fix .* 60 s"):
        tracked(table, home / "model", tmp_path, out=tmp_path / "out")
    found = pd.read_csv(tmp_path / "out" / "track.csv")[["latitude", "longitude"]]
    at_the_fix = to_local(*found.iloc[59], table.iloc[600, 10:12])
    at_the_start = to_local(*found.iloc[0], simulate.ORIGIN)
    assert np.hypot(*at_the_fix) < 5 and np.hypot(*at_the_start) < 150


def test_a_drive_that_leaves_the_map_is_said_to(home, tmp_path):
    line = to_degrees(np.array([[-20.0, 0], [20, 0]]), simulate.ORIGIN)[:, ::-1].tolist()
    (roads := tmp_path / "r.json").write_text(
        json.dumps({"type": "LineString", "coordinates": line})
    )
    with pytest.warns(ms.InputWarning, match="off the map"):
        track = ms.track_car(home / "with.csv", home / "model", roads=roads)
    assert np.hypot(*(track.on_roads - track.position)[-1]) < 60


def test_a_dead_sensor_is_named(home, tmp_path):
    table = pd.read_csv(home / "without.csv")
    for name, columns in (("gyroscope", MOTION[3:6]), ("magnetometer", MOTION[6:])):
        with pytest.warns(ms.InputWarning, match=f"The {name} never changes in drive"):
            dead = table.assign(**dict.fromkeys(columns, 0))
            found = tracked(dead, home / "model", tmp_path, start_heading=0)
        assert np.isfinite(found.position).all()
    with pytest.warns(ms.InputWarning) as caught:
        northward = tracked(dead, home / "model", tmp_path)
    assert any("set off north. Give `start_heading`" in str(own.message) for own in caught)
    np.testing.assert_allclose(northward.position, found.position, atol=1e-3)


@pytest.mark.filterwarnings("ignore:.*missing values")  # One of its rows has no motion.
def test_a_real_drive_at_one_hertz_gives_its_magnetic_declination(public_data):
    found = journeys.of_drives(
        read_drives(public_data("drives") / "drives" / "2023-08-09_16-37-41.csv"), 1
    )
    assert len(found) > 5 and 5 < np.degrees(journeys.declination(found)) < 20


@pytest.mark.parametrize("name", ["sl_location", "sensorlog_location.csv", "phyphox_location"])
def test_the_gps_of_logging_apps(name):
    """Six fixes, a second apart, going east at 10 m/s."""
    if not (path := Path("../shared/cases/apps") / name).exists():
        pytest.skip(f"{path} is not here")
    ((motion, fixes),) = read_drives(path)
    assert motion.rate_hz == pytest.approx(50) and fixes.origin == (45, 0)
    np.testing.assert_allclose(fixes.position, np.outer(range(6), [10, 0]), atol=0.05)
    np.testing.assert_allclose([fixes.time, fixes.speed], [range(6), [10] * 6], atol=0.03)


GPS = ["latitude", "longitude", "speed"]
LIVE = {"live": True, "use_gps": True}


@pytest.fixture(scope="module")
def car(home):
    return ms.load(home / "model")


@pytest.fixture(scope="module")
def trip():
    return table_of(simulate.simulate(9, 30))


def tunnel(trip, start=150, end=180):
    lost = trip.copy()
    lost.loc[trip["time"].between(start, end), GPS] = np.nan
    return lost


def test_the_track_follows_the_gps_and_the_ellipse_grows_without_it(car, trip):
    whole, lost = (ms.track_car(own, car, **LIVE) for own in (trip, tunnel(trip)))
    true = np.stack([np.interp(whole.time, whole.gps_time, own) for own in whole.gps.T], axis=1)
    assert np.linalg.norm(whole.position - true, axis=1)[2:-1].mean() < 3
    inside = np.flatnonzero(~lost.has_fix & whole.has_fix)
    assert len(inside) == 30 + 1  # The first fix after it does not yet show the velocity.
    assert (np.diff(lost.ellipse[inside, 0]) > -1).all()
    assert lost.ellipse[inside[-1], 0] > 5 * whole.ellipse[inside[-1], 0]
    error, last = true[inside[-1]] - lost.position[inside[-1]], inside[0] - 1
    assert np.linalg.norm(error) < np.linalg.norm(true[inside[-1]] - true[last]) / 2
    assert error @ np.linalg.solve(lost.covariance[inside[-1]], error) < chi2(2).ppf(0.999)
    np.testing.assert_allclose(lost.position[-20:], whole.position[-20:], atol=0.1)


def test_no_row_knows_a_later_fix_and_frozen_fixes_are_an_outage(car, trip):
    lost = tunnel(trip)
    whole = ms.track_car(lost, car, **LIVE)
    cut = ms.track_car(lost[lost["time"] < 175], car, **LIVE)
    np.testing.assert_allclose(cut.position, whole.position[: len(cut.time)], atol=0.01)
    time, place = np.arange(8.0), np.outer([0, 20, 40, 40, 40, 100, 102, 102], [1, 0])
    assert kalman.live_fixes(time, place, time + 0.5)[:, 4].tolist() == [0, 1, 1, 0, 0, 1, 1, 1]


def test_a_car_that_parks_after_an_empty_outage_has_its_fixes():
    time, east = np.array([0.0, 1, 2, 30, 31, 32, 33]), [0, 20, 40, 300, 300, 300, 300]
    assert kalman.live_fixes(time, np.outer(east, [1, 0]), np.arange(34.0))[-1, 4] == 1


@pytest.mark.parametrize(("rows_hz", "every_s"), [(1, 1), (1, 2), (1, 3), (10, 3), (10, 5)])
def test_frozen_fixes_are_an_outage_however_often_the_receiver_has_a_new_one(rows_hz, every_s):
    time = np.arange(90 * rows_hz) / rows_hz
    east = 20 * np.minimum(time // every_s * every_s, 30)
    east[29 * rows_hz] = east[29 * rows_hz - 1]
    has_fix = kalman.live_fixes(time, np.outer(east, [1, 0]), np.arange(90.0))[:, 4]
    assert has_fix[30] and not has_fix[31:].any()


def test_rows_before_a_late_fix_or_a_known_heading_are_in_doubt():
    position, fixes = np.outer([0, 10, 20, 30.0], [1, 0]), np.zeros((4, 5))
    fixes[2:] = [[20, 0, 10, 0, 1], [30, 0, 10, 0, 1]]
    for arguments, deviations in {
        (True, False): [0, 0, 0, 0],
        (False, False): [6, 3, 0, 0],
        (True, True): [0, 10, 0, 0],
        (False, True): [20, 10, 0, 0],
    }.items():
        found = doubt_of_the_start(position, fixes, *arguments)
        np.testing.assert_allclose(np.sqrt(found[:, 0, 0]), deviations)


def test_without_the_flag_a_lost_gps_changes_nothing(car, trip):
    whole, lost = (ms.track_car(own, car, live=True) for own in (trip, tunnel(trip)))
    np.testing.assert_array_equal(whole.position, lost.position)
    assert whole.ellipse is None


def test_the_ellipse_by_hand():
    turned = np.array([[[5.0, 3], [3, 5]]])  # Variances of 8 toward north-east, and of 2 across.
    track = ms.CarTrack(np.zeros(1), np.zeros((1, 2)), None, None, covariance=turned)
    np.testing.assert_allclose(
        track.ellipse[0], [*np.sqrt(chi2(2).ppf(0.9) * np.array([8, 2])), 45]
    )


def test_with_gps_the_command_and_the_file_agree(home, car, trip, tmp_path, cli):
    pytest.importorskip("ai_edge_litert")
    tunnel(trip).to_csv(drive := tmp_path / "trip.csv", index=False)
    cli(
        "track-car",
        drive,
        "--checkpoint",
        home / "model",
        "--live",
        "--use_gps",
        "--out",
        tmp_path / "t",
    )
    found = pd.read_csv(tmp_path / "t" / "track.csv")
    assert list(found)[-4:] == ["has_fix", "ellipse_long_m", "ellipse_short_m", "ellipse_degrees"]
    report = ms.export_tflite(car, tmp_path / "car.tflite", adaptable=True, data=drive)
    assert report.windows == len(found) and report.largest_difference < 1e-4
    step = ms.LiteTracker(tmp_path / "car.tflite").step
    assert step(samples=np.ones((10, 9)), gps=[5, 7, 1, 0, 1])["position"].tolist() == [5, 7]


def test_adapt_changes_the_outages_alone(car, trip, tmp_path):
    ms.adapt(car, trip, out=tmp_path / "mine")
    before, after = (ms.track_car(tunnel(trip), own, **LIVE) for own in (car, tmp_path / "mine"))
    np.testing.assert_array_equal(before.position[before.has_fix], after.position[before.has_fix])
    assert np.abs(before.position - after.position).max() > 0.1


def test_what_cannot_work_says_why(car, trip, released):
    for data, model, options, message in (
        (trip, car, {"use_gps": True}, "goes with `live`"),
        (trip.drop(columns=GPS), car, LIVE, "needs fixes"),
        (trip, released("c55be09") / "car", LIVE, "no network for outages"),
    ):
        with pytest.raises(ms.InputError, match=message):
            ms.track_car(data, model, **options)


def test_the_ridge_rival_finds_a_biased_gyroscope():
    heading = 0.01 * np.arange(400)
    velocity = 20 * np.c_[np.cos(heading), np.sin(heading)]
    fixes = np.c_[velocity.cumsum(axis=0), velocity, np.ones(400)]
    ends = rival_ends(fixes, np.tile([0, 0, 9.8, 0, 0, 0.012], (400, 1)), 320, 60)
    errors = {name: np.linalg.norm(end - fixes[380, :2]) for name, end in ends.items()}
    assert errors["ridge"] < 20 < errors["gyroscope"] < 80 < errors["straight_on"]
