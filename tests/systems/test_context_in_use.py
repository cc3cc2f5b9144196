"""CRUFT from a user's file to a result: bouts, streams, untaught motion and rows of features."""

import dataclasses
import itertools
import subprocess
import sys
from unittest import mock

import jax
import numpy as np
import pandas as pd
import pytest

import metasense_jax as ms
from experiments.lib.recording_scores import area_under_curve
from metasense_jax import InputError, InputWarning
from metasense_jax.datasets.rows import load_rows
from metasense_jax.datasets.tagged import labels_in
from metasense_jax.features.context_table import location
from metasense_jax.readers.read import read_pieces
from metasense_jax.recognition.live_tagging import LiveTagging
from metasense_jax.recognition.pipeline import PredictOptions
from metasense_jax.recognition.tagging import inputs_of
from metasense_jax.recognition.viterbi_path import two_state_paths
from metasense_jax.systems.context.kind import tagged
from tests import simulate
from tests.systems.test_context import day

ROWS, MARCH = ms.ReadOptions(rows_are_windows=True), 1_740_817_800
SPANS = [(name, 24 * i, 24 * i + 24) for i, name in enumerate(simulate.CLASSES)]
SPANS += [(("=hand", "bag")[i % 2], 12 * i, 12 * i + 12) for i in range(6)]


def signals_of(table):
    return table[list(simulate.CHANNELS)].to_numpy()


def assert_spans(bouts, expected, atol):
    found = sorted((bout.label, bout.start_s, bout.end_s) for bout in bouts if bout.label)
    assert [own[0] for own in found] == [own[0] for own in sorted(expected)]
    np.testing.assert_allclose([f[1:] for f in found], [e[1:] for e in sorted(expected)], atol=atol)


def streamed(model, signals, size):
    stream = ms.Stream(model, clock_s=MARCH)
    updates = [stream.push(signals[i : i + size]) for i in range(0, len(signals), size)]
    updates.append(stream.finish())
    windows = ms.Predictions.concatenate([update.windows for update in updates])
    return windows, [bout for update in updates for bout in update.bouts]


def features(person, rows=240):
    """A row a minute. Each label shows in two features, of which one is often missing."""
    random, minutes = np.random.default_rng(person), np.arange(rows)
    tags = {"walk": minutes // 20 % 2, "in pocket": minutes // 30 % 2}
    table = pd.DataFrame({"timestamp": MARCH + 60 * minutes + random.integers(3, size=rows)})
    for i, holds in enumerate(tags.values()):
        table[f"acc:mean {i}"] = holds + random.normal(0, 0.1, rows)
        table[f"gps:{i}"] = np.where(random.random(rows) < 0.3, np.nan, 100 * holds)
    return table.assign(user=f"p{person}", **{f"label:{n}": own for n, own in tags.items()})


@pytest.fixture(scope="module")
def of_rows():
    return ms.train(pd.concat(map(features, range(4))), model="cruft", read=ROWS, steps=60)


def test_events_hold_every_label_with_its_date_and_health_counts_them_whole(cli, cruft, tmp_path):
    table = day(1, seed=1).drop(columns="label")
    new = simulate.write(tmp_path / "new.csv", table.assign(time=table["time"] + MARCH))
    out, events = tmp_path / "out.csv", tmp_path / "events.csv"
    outputs = "--out", out, "--events", events, "--details"
    text, _ = cli("predict", "--checkpoint", cruft, "--data", new, *outputs)
    found, windows = pd.read_csv(events).fillna(""), pd.read_csv(out)
    assert_spans(found.assign(label=found["label"].str.lstrip("'")).itertuples(), SPANS, 3)
    assert found["start_s"].is_monotonic_increasing and all(name in text for name, *_ in SPANS)
    assert found["start_time"][0] == "2025-03-01T08:30:00.760"
    np.testing.assert_allclose(windows["unix_s"] - windows["start_s"], MARCH, rtol=0, atol=1e-3)
    walk, others = found[found["label"] == "walk"], found["label"].isin(["jump", "sit"])
    with pytest.warns(InputWarning, match="no coefficient"):  # For the time with a placement only.
        (health,) = ms.health(simulate.write(events, found[~others]))
    assert health.minutes["walk"] == pytest.approx((walk["end_s"] - walk["start_s"]).sum() / 60)


def test_a_stream_gives_the_same_bouts_whatever_the_pieces(cruft):
    model, signals = ms.load(cruft), signals_of(day(1, seed=1))
    (windows, bouts), (whole, same) = streamed(model, signals, 13), streamed(cruft, signals, 9999)
    assert bouts == same and np.array_equal(windows.variances, whole.variances)
    assert_spans(bouts, SPANS, 3)
    hindsight = ms.predict(model, signals)
    np.testing.assert_allclose(windows.start_s, hindsight.start_s)
    np.testing.assert_allclose(windows.unfamiliar_score, hindsight.unfamiliar_score, atol=1e-3)
    early = ms.Stream(model).push(signals[:900])
    np.testing.assert_array_equal(early.windows.probabilities, windows.probabilities[:23])
    assert "jump" in [bout.label for bout in early.bouts]


def test_no_bout_spans_a_gap(cruft):
    stream, signals = ms.Stream(cruft), simulate.noisy("walk", 300, 1)
    live = [stream.push(signals), stream.finish(gap_s=8), stream.push(signals), stream.finish()]
    time = np.r_[np.arange(300), 500 + np.arange(300)] / 25
    whole = ms.predict(cruft, ms.Recording(time, np.tile(signals, (2, 1)), simulate.CHANNELS))
    for bouts in (ms.find_bouts(whole), [bout for update in live for bout in update.bouts]):
        walks = [bout for bout in bouts if bout.label == "walk"]
        assert_spans(walks, [("walk", 0.76, 11.12), ("walk", 20.76, 31.12)], 0.01)


def test_the_exported_file_gives_those_bouts_without_jax(cruft, cruft_file, tmp_path):
    signals = np.r_[signals_of(day(1, seed=1)), simulate.noisy("wave", 300, 1)]
    ours, theirs = (ms.predict(own, signals) for own in (cruft, cruft_file))
    np.testing.assert_allclose(theirs.unfamiliar_score, ours.unfamiliar_score, atol=5e-3)
    live = [streamed(own, signals, 500)[1] for own in (cruft, ms.open_file(cruft_file))]
    for one, other in (map(ms.find_bouts, (ours, theirs)), live):
        assert [bout[:4] for bout in one] == [bout[:4] for bout in other]
    new = simulate.write(tmp_path / "new.csv", simulate.frame(signals))
    code = (
        f"import sys, metasense_jax as ms; ms.Stream({str(cruft_file)!r}); "
        f"ms.predict({str(cruft_file)!r}, {str(new)!r}); sys.exit('jax' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_untaught_motion_is_unfamiliar(cruft):
    taught, waving = signals_of(day(1, seed=1)), simulate.noisy("wave", 600, 1)
    found = ms.predict(cruft, np.r_[taught, waving])
    is_taught = found.end_s < 71
    assert area_under_curve(found.unfamiliar_score[is_taught], found.unfamiliar_score[-14:]) > 0.9
    assert found.unfamiliar[-14:].all() and found.unfamiliar[is_taught].mean() < 0.2
    (last,) = [bout for bout in ms.find_bouts(found) if bout.end_s > 75]
    assert last.kind == "unknown" and last.start_s == pytest.approx(72, abs=3)
    stricter = ms.predict(cruft, np.r_[taught, waving], false_alarms=0.5)
    assert (stricter.unfamiliar_score > found.unfamiliar_score).all()


@pytest.mark.filterwarnings("ignore::metasense_jax.InputWarning")
@pytest.mark.parametrize("name", ["cruft", "fusion.shots.tflite"])
def test_without_an_open_set_score_the_column_is_empty(released, name, tmp_path):
    if name.endswith(".tflite"):
        pytest.importorskip("ai_edge_litert")
    stored, out = released("c55be09"), tmp_path / "p.csv"
    found = ms.predict(stored / name, stored / "day.csv", out=out, details=True)
    assert (
        pd.read_csv(out)["unfamiliar"].isna().all() and found.to_frame()["unfamiliar"].isna().all()
    )
    assert [ms.health(own)[0].unknown_minutes for own in (out, found)] == [0, 0]


@pytest.mark.filterwarnings("ignore:.*unlike")
def test_a_dead_gyroscope_is_named(cruft):
    table = day(1).assign(gyro_x=0.0, gyro_y=0.0, gyro_z=0.0, user="p1")
    for use in (
        lambda: ms.predict(cruft, table),
        lambda: ms.Stream(cruft).push(signals_of(table)[:800]),
        lambda: tagged(table, None, None, None, None),
    ):
        with pytest.warns(InputWarning, match="gyroscope never changes"):
            use()


@pytest.mark.parametrize("seed", range(5))
def test_two_state_paths_are_the_best_of_all(seed):
    random, before = np.random.default_rng(seed), np.array([False, True, False])
    odds, change = random.normal(0, 2, (9, 3)), random.choice([0, 1.5, 1.5], 9)
    every = np.array(list(itertools.product([False, True], repeat=9)))
    for chain, found in enumerate(two_state_paths(before, odds, change).T):
        gains = every @ odds[:, chain] - np.diff(every, prepend=before[chain]) @ change
        assert found.tolist() == every[gains.argmax()].tolist()


def test_gps_updates_are_counted_when_compiled_and_across_the_meridian():
    steps = np.repeat([0, 1, 2], 25)
    latitude, longitude = np.float32([[48.137 + 1e-4 * steps], [11.575 + 1e-4 * steps]])
    assert jax.jit(location)(latitude, longitude)[0, 0] == 2
    across = np.float32([np.where(steps, -179.9999, 179.9999)])
    for longitude in (across, -across):
        found = jax.jit(location)(np.full((1, 75), -16.8, np.float32), longitude)[0]
        assert found[0] == 1 and found[3] == pytest.approx(21.3, abs=2)


def test_states_and_fixes_reach_the_model_as_they_were_reported(tmp_path):
    time = np.arange(3600) / 100  # Twice the model's rate, so that the signals are filtered.
    table = simulate.frame(simulate.noisy("walk", len(time)), 100).assign(
        battery_state=np.where(time < 17, 1, 4),
        hour=22,
        latitude=-16.8,
        longitude=np.where(time < 10, 179.9999, -179.9999),
        label=np.where(time < 17, "walk", "sit+charging"),
        user="p1",
    )
    windows = tagged(table, None, None, None, None)[0].windows
    for name in ("battery_state", "hour", "latitude", "longitude"):
        found = windows.signals[..., windows.layout.channels.index(name)]
        assert set(found.ravel()) == set(np.float32(table[name]))
    with pytest.warns(InputWarning, match="ring_mode"):
        tagged(table.assign(ring_mode="silent"), None, None, None, None)
    pytest.importorskip("ai_edge_litert")
    model = ms.train(table, model="cruft", steps=2, arms=["mlp"])
    assert ms.export_tflite(model, tmp_path / "gps.tflite").largest_difference < 1e-4


def test_a_file_without_a_labels_column_does_not_say_no(tmp_path):
    table = simulate.frame(simulate.noisy("walk", 100))
    files = [
        {"label": "walk", "label:pocket": 1},
        {"label": "sit"},
        {"label:pocket": 0, "label:bag": 1},
        {"label:walk": 1},
    ]
    for i, columns in enumerate(files):
        simulate.write(tmp_path / f"p{i}" / "day.csv", table.assign(**columns))
    expected = [[None, 1, 0, 1], [None, None, 1, 0], [1, 0, None, None], [None, None, None, 1]]
    for data in (tagged(tmp_path, None, None, None, None)[0], load_rows(tmp_path, ROWS)):
        firsts = np.unique(data.windows.users, return_index=True)[1]
        assert data.names == ("bag", "pocket", "sit", "walk")
        np.testing.assert_array_equal(data.tags[firsts], np.array(expected, float))


@pytest.mark.parametrize(
    "labels", [("floor1", "sit"), ("चलना", "जेब"), ("1", "2"), ("run (fast)", "bag"), ("走", "袋")]
)
def test_a_plus_joins_labels_in_any_script(labels):
    assert labels_in("+".join(labels)) == labels_in(" + ".join(labels)) == set(labels)


@pytest.mark.parametrize("label", ["C++", "turn+90", "65+", "+x", "tilt_+x", "1e+5"])
def test_a_sign_joins_nothing(label):
    assert labels_in(label) == {label}


def test_rows_give_a_prediction_each_and_overlapping_bouts(of_rows):
    table = features(9).drop(index=range(100, 110)).sample(frac=1, random_state=0)
    found = ms.predict(of_rows, table[table.columns[::-1]])
    assert of_rows.learner.arms == ("mlp",) and of_rows.validation_accuracy[0] > 0.95
    assert of_rows.layout == ms.Layout(tuple(table.filter(regex="^(acc|gps)")), 1, 1 / 60)
    assert np.mean(found.in_set == table[["label:in pocket", "label:walk"]]) > 0.97
    np.testing.assert_array_equal(found.unix_s, table["timestamp"])
    spans = [("walk", a, b) for a, b in [(20, 40), (60, 80), (110, 120), (140, 160), (180, 200)]]
    spans += [("in pocket", a, b) for a, b in [(30, 60), (90, 100), (110, 120), (150, 180)]]
    spans += [("walk", 220, 240), ("in pocket", 210, 240)]
    bouts = ms.find_bouts(ms.predict(of_rows, table, false_alarms=0.001))
    assert_spans(bouts, [(name, 60 * a, 60 * b) for name, a, b in spans], 65)


def test_a_file_a_folder_a_frame_and_arrays_give_the_same_rows(tmp_path):
    table = pd.concat([features(0, 40), features(1, 40)], ignore_index=True)
    table.loc[5, "label:walk"] = table.loc[7, table.columns[1:5]] = np.nan
    simulate.write(tmp_path / "all.csv", table, sep=";", decimal=",")
    for user, own in table.groupby("user"):
        simulate.write(tmp_path / "each" / f"{user}.csv.gz", own.drop(columns="user"))
    x, y = table.iloc[:, 1:5].to_numpy(), table[["label:in pocket", "label:walk"]].to_numpy()
    for data in (table, tmp_path / "all.csv", tmp_path / "each", (x, y, table["user"])):
        found = load_rows(data, ROWS)
        np.testing.assert_array_equal(found.windows.signals[:, 0], np.float32(x))
        np.testing.assert_array_equal(found.tags, y)
        assert found.windows.users.tolist() == table["user"].tolist()
    assert len(load_rows(x, ROWS).tags) == 80


def test_rows_from_the_command_line_to_a_file_and_a_stream(cli, tmp_path):
    pytest.importorskip("ai_edge_litert")
    data = simulate.write(tmp_path / "rows.csv", features(0).drop(columns=["user", "timestamp"]))
    model, file = tmp_path / "model", tmp_path / "rows.tflite"
    cli(
        "train", "--data", data, "--rows_are_windows", "--model=cruft", "--steps=60", "--out", model
    )
    cli("export", "--checkpoint", model, "--out", file)
    ours, theirs = (ms.predict(own, data) for own in (model, file))
    live, _ = streamed(file, features(0).iloc[:, 1:5].to_numpy(), 7)
    for found in (theirs, live):
        np.testing.assert_allclose(found.probabilities, ours.probabilities, atol=1e-4)
        assert found.end_s.tolist() == list(range(1, 241))
    assert ours.unfamiliar.mean() < 0.1


def test_mistakes_with_rows_name_their_remedy(of_rows, cruft):
    table = features(0, 40)
    with pytest.warns(InputWarning, match="lacks 1 of 4 features: gps:1"):
        ms.predict(of_rows, table.drop(columns="gps:1"))
    with pytest.warns(InputWarning, match="label_sit, city are not used"):
        assert (
            len(load_rows(table.assign(label_sit=1, city="Oslo"), ROWS).windows.layout.channels)
            == 4
        )
    with pytest.warns(InputWarning, match="rows_are_windows"):
        tagged(features(0).fillna(0), None, None, None, None)
    hours = table.drop(columns="timestamp").assign(time_of_day=np.arange(40) % 3)
    assert "time_of_day" in load_rows(hours, ROWS).windows.layout.channels
    for mistake, message in (
        (lambda: ms.predict(of_rows, day(0)), "no feature of acc:mean 0"),
        (lambda: ms.predict(of_rows, np.zeros((5, 3))), "4 features"),
        (lambda: ms.predict(of_rows, table.assign(timestamp=table["timestamp"].shift())), "1 rows"),
        (lambda: ms.predict(cruft, table, read=ROWS), "takes signals"),
        (lambda: ms.train(table, read=ROWS), "model='cruft'"),
        (lambda: ms.train("extrasensory"), "model='cruft'"),
        (lambda: ms.train(table, model="cruft", read=ROWS, window_seconds=3), "window already"),
        (lambda: load_rows(table, dataclasses.replace(ROWS, acc_unit="g")), "acc_unit"),
    ):
        with pytest.raises(InputError, match=message):
            mistake()


def test_extrasensory_by_name(public_data):
    data, step = tagged("extrasensory", None, None, public_data("extrasensory"), None)
    assert (len(data.names), data.windows.layout.shape, step) == (39, (1, 225), 1)


@pytest.mark.parametrize("rows", [slice(900, 1800), slice(0, 900), slice(1800, None)])
def test_fixes_and_states_hold_through_holes_for_cruft_alone(rows):
    whole = simulate.frame(simulate.noisy("walk", 2700)).assign(label="walk", user="p1")
    whole = whole.assign(latitude=40 + whole.index // 25 / 1e4, longitude=11.5, battery_state=1.0)
    holed = whole.copy()
    holed.loc[rows, ["latitude", "longitude", "battery_state"]] = np.nan
    found, filled = (tagged(t, None, None, None, None)[0] for t in (holed, holed.ffill().bfill()))
    assert len(found.windows) == 71
    np.testing.assert_array_equal(found.windows.signals, filled.windows.signals)
    with pytest.warns(InputWarning, match="missing values"):
        (other,) = read_pieces(holed, ms.ReadOptions(channels=("acc_x", "latitude")), seconds=3600)
    assert len(other.time) < 1810


def test_sparse_and_untimed_rows_last_as_long_as_the_models(of_rows):
    sparse = features(9).iloc[[25, 100]]
    with pytest.warns(InputWarning, match="taken to last 60 s"):
        found = ms.predict(of_rows, sparse)
    assert {bout.end_s - bout.start_s for bout in ms.find_bouts(found)} == {60}
    stated = ms.predict(of_rows, sparse, read=ms.ReadOptions(input_rate_hz=1 / 4500))
    assert stated.end_s[0] == stated.start_s[1]
    untimed = ms.predict(of_rows, sparse.drop(columns="timestamp"))
    np.testing.assert_allclose(untimed.end_s, [60, 120])


def test_fractions_are_features_and_clocks_are_not():
    table = features(0, 40).assign(activity=np.random.default_rng(0).random(40))
    table = table.assign(start=table["timestamp"], end=1000 * (table["timestamp"] + 60))
    for given in (table, table.sample(frac=1, random_state=0)):
        with pytest.warns(InputWarning, match="start, end are not used"):
            found = load_rows(given, ROWS)
        assert found.names == ("in pocket", "walk")
        assert found.windows.layout.channels[4:] == ("activity",)
    assert load_rows(features(0, 40).assign(activity=3.0), ROWS).names[0] == "3"


def test_a_label_that_never_holds_is_named(of_rows):
    never = {"label:sleep": 0}
    signals = simulate.frame(simulate.noisy("walk", 100)).assign(label="walk", user="p1")
    for table, read in ((features(0, 40), ROWS), (signals, None)):
        with pytest.warns(InputWarning, match="not learned: sleep"):
            tagged(table.assign(**never), None, None, None, read)
    assert len(ms.predict(of_rows, features(0, 10).assign(**never))) == 10


def test_a_repeated_time_stamp_parts_no_bout(of_rows):
    table = features(9)
    expected = [bout[:4] for bout in ms.find_bouts(ms.predict(of_rows, table))]
    twice = pd.concat([table, table.iloc[[25]]])
    for given in (twice.sort_index(), twice.sample(frac=1, random_state=0)):
        with pytest.warns(InputWarning, match="1 of 241 rows repeat"):
            found = ms.predict(of_rows, given)
        assert [bout[:4] for bout in ms.find_bouts(found)] == expected


def test_gps_without_a_fix_is_named():
    table = simulate.frame(simulate.noisy("walk", 200)).assign(latitude=0.0, longitude=32.5)
    layout = ms.Layout((*simulate.CHANNELS, "latitude", "longitude"), 75, 25.0)
    model = mock.Mock(layout=layout, classes=("walk",), step=37, **{"threshold.return_value": 1.0})
    inputs_of(model, table, None)  # The equator is a true place.
    lost = table.assign(longitude=0.0)
    for use in (
        lambda: tagged(lost.assign(label="walk", user="p1"), None, None, None, None),
        lambda: inputs_of(model, lost, None),
        lambda: LiveTagging(model, PredictOptions(), "", 0).push(np.zeros((5, 8))),
    ):
        with pytest.warns(InputWarning, match="no fix"):
            use()
