"""Teaching with counts, `count` and its files, on simulated exercises."""

import dataclasses
import itertools
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import metasense_jax as ms
from tests import strokes
from tests.lifts import LOG, WORKOUT, log_of, moves, recording, rest, take, write


def test_the_frames_hold_what_was_done(lifter):
    log = ms.count(lifter, recording(*WORKOUT, name="monday", clock_s=1_700_000_000))
    sets, each = log.sets, log.repetitions
    assert list(zip(sets["label"], sets["repetitions"], strict=True)) == LOG
    true = [[5, 24.2], [54.2, 66.2], [91.2, 105.6]]
    np.testing.assert_allclose(sets[["start_s", "end_s"]], true, atol=0.6)
    np.testing.assert_allclose(sets["rest_s"], [np.nan, 30, 25], atol=1.2)
    assert str(sets["start_time"][0]) in ("2023-11-14 22:13:25", "2023-11-14 22:13:26")
    assert each.groupby("set").size().tolist() == [8, 5, 6] == sets["good"].tolist()
    np.testing.assert_allclose(each["start_s"][:8], 5 + 2.4 * np.arange(8), atol=0.5)
    np.testing.assert_allclose(each[["tempo", "range", "likeness"]], 1, atol=0.15)
    assert (sets["confidence"] > 0.9).all() and set(each["recording"]) == {"monday"}
    assert log.summary() == ["curl, 2 sets: 8 and 6", "raise, 1 set: 5"]


@pytest.mark.parametrize("seed", range(5))
def test_random_workouts_give_their_counts(lifter, seed):
    random, parts, done = np.random.default_rng(seed), [], []
    for name in random.choice(["curl", "raise"], 3):
        done.append((name, int(random.integers(3, 13))))
        parts.append(rest(random.uniform(16, 25)))
        parts += [
            moves(name, 1, *random.uniform([1.7, 0.7], [3.4, 1.1])) for _ in range(done[-1][1])
        ]
    assert log_of(lifter, recording(*parts, rest(3), seed=seed)) == done


def test_tempo_and_range_are_ratios_to_the_example_and_their_limits_are_options(lifter):
    kinds = {"good": (2.4, 1), "fast": (1.2, 1), "slow": (4.8, 1), "shallow": (2.4, 0.6)}
    parts = [(moves("curl", 5, *how), rest(20)) for how in kinds.values()]
    workout = recording(rest(3), *itertools.chain(*parts))
    log = ms.count(lifter, workout)
    assert list(log.repetitions["form"]) == [form for form in kinds for _ in range(5)]
    np.testing.assert_allclose(log.sets["tempo"], [1, 2, 0.5, 1], rtol=0.2)
    np.testing.assert_allclose(log.sets["range"], [1, 1, 1, 0.6], rtol=0.12)
    lenient = {"fast": 3, "slow": 0.3, "shallow": 0.4}
    assert set(ms.count(lifter, workout, **lenient).repetitions["form"]) == {"good"}
    strict = ms.count(lifter, workout, **lenient, different=1.1)
    assert set(strict.repetitions["form"]) == {"different"}
    with pytest.raises(ms.InputError, match="`fast` must be 1 or more"):
        ms.count(lifter, workout, fast=0.65)


@pytest.mark.parametrize(("rate_hz", "channels"), [(10, 3), (100, 6)])
def test_one_exercise_is_enough_at_any_rate_and_without_a_gyroscope(rate_hz, channels):
    model = ms.teach(take("curl", 5, rate_hz, channels))
    parts = rest(4, rate_hz=rate_hz), moves("curl", 9, 2, rate_hz=rate_hz), rest(4, rate_hz=rate_hz)
    assert model.repetitions == {"curl": [5]}
    assert log_of(model, recording(*parts, rate_hz=rate_hz, channels=channels)) == [("curl", 9)]


def test_one_marked_repetition_is_enough():
    model = ms.teach(recording(moves("curl", 1), label="curl"), repetitions={"curl": 1})
    assert log_of(model, recording(*WORKOUT)) == [("curl", 8), ("curl", 6)]


def test_a_class_without_a_cycle_is_timed(lifter):
    with pytest.warns(ms.InputWarning, match="If 'plank' is a posture or a rest, all is well"):
        model = ms.adapt(lifter, recording(rest(12, "twist"), label="plank"))
    sets = ms.count(model, recording(*WORKOUT[:3], rest(31, "twist"), rest(10))).sets
    assert "plank" not in model.repetitions and list(sets["label"]) == ["curl", "plank"]
    assert sets["repetitions"].isna().tolist() == [False, True]
    np.testing.assert_allclose(sets.loc[1, ["start_s", "end_s"]].tolist(), [54.2, 85.2], atol=2.6)
    assert ms.adapt(lifter, take("twist"), repetitions={"twist": 0}).repetitions.keys() == {
        "curl",
        "raise",
    }


def test_rest_in_an_exercises_posture_is_no_exercise():
    model = ms.teach([take("curl", seconds=6), take("raise", seconds=6)])
    parts = moves("raise", 4, 6), rest(35), moves("raise", 4, 6), rest(35)
    bouts = ms.find_bouts(ms.predict(model, recording(*parts)))
    assert model.method == "activities" and model.repetitions == {"curl": [6], "raise": [6]}
    assert [bout.label or bout.kind for bout in bouts] == ["raise", "unknown"] * 2


@pytest.mark.filterwarnings("ignore:No clear motion of up to 6 s")
@pytest.mark.parametrize("kind", ["activities", "gestures"])
def test_a_wrong_kind_counts_all_the_same(kind):
    model = ms.teach([take("curl"), take("raise")], kind=kind, repetitions={"curl": 6, "raise": 6})
    bouts = ms.find_bouts(ms.predict(model, recording(*WORKOUT)))
    assert log_of(model, recording(*WORKOUT)) == LOG
    assert [bout.label for bout in bouts if bout.label] == ["curl", "raise", "curl"]


def test_gestures_without_rests_between_them_are_found():
    takes = [recording(moves(name, 1), label=name) for name in ("curl", "raise")]
    model, order = (
        ms.teach(takes, repetitions={"curl": 1, "raise": 1}),
        ["curl", "raise", "raise", "curl", "raise"],
    )
    unbroken = recording(rest(2), *(moves(name, 1) for name in order), rest(2))
    assert model.method == "gestures"
    assert [bout.label for bout in ms.find_bouts(ms.predict(model, unbroken))] == order
    stream = ms.Stream(model)
    assert [b.label for b in stream.push(unbroken.signals).bouts + stream.finish().bouts] == order


def test_a_turned_watch_and_a_gap_and_two_recordings_of_one_name(lifter):
    turned = recording(*(part * [-1, -1, 1, -1, -1, 1] for part in WORKOUT))
    assert log_of(lifter, turned) == LOG
    whole = recording(*WORKOUT, name="day")
    kept = (whole.time < 30) | (whole.time > 50)
    holed = dataclasses.replace(whole, time=whole.time[kept], signals=whole.signals[kept])
    sets = ms.count(lifter, [holed, whole]).sets
    np.testing.assert_allclose(sets["start_s"][:3], sets["start_s"][3:], atol=0.1)
    assert sets["set"].tolist() == [1, 2, 3] * 2
    assert len([b for b in ms.find_bouts(ms.predict(lifter, [holed, whole])) if b.label]) == 6


def test_arrays_and_windows_are_taken_too(lifter):
    signals = recording(*WORKOUT).signals[: 43 * 64]
    assert log_of(lifter, signals) == log_of(lifter, signals.reshape(-1, 64, 6)) == LOG


def test_no_exercise_gives_empty_frames_and_says_so(lifter, tmp_path):
    with pytest.warns(ms.InputWarning, match="No exercise was found"):
        log = ms.count(lifter, recording(rest(30)), tmp_path)
    full = ms.count(lifter, recording(*WORKOUT))
    assert log.sets.empty and list(log.sets) == list(full.sets)
    assert log.repetitions.empty and list(log.repetitions) == list(full.repetitions)
    assert pd.read_csv(tmp_path / "sets.csv").empty
    assert "No exercise was found" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("counts", "said"),
    [
        ({"squat": 6}, "names 'squat', but no take has that label; they have curl"),
        ({"curl": 500}, "'curl'.* cannot hold 500 repetitions"),
        ({"curl": 2.5}, "'curl' must be a whole number"),
        ({"curl": -1}, "'curl' must be a whole number"),
        ({"plank": 3}, "'plank'.* no motion to count"),
        (6, "must map labels to counts"),
    ],
)
def test_a_count_that_cannot_be_is_refused(counts, said):
    with pytest.raises(ms.InputError, match=said):
        ms.teach([take("curl"), recording(rest(9), label="plank")], repetitions=counts)


@pytest.mark.parametrize("count", [3, 20])
def test_a_count_that_the_take_does_not_show_is_questioned_and_can_be_corrected(count):
    with pytest.warns(ms.InputWarning, match=f"seems to hold 10 repetitions, and not {count}"):
        model = ms.teach(take("curl", 10), repetitions={"curl": count})
    model = ms.adapt(model, take("curl", 10), repetitions={"Curl": 10})
    assert model.repetitions == {"curl": [10]}
    assert log_of(model, recording(*WORKOUT[:3])) == [("curl", 8)]


def test_several_takes_of_one_exercise_share_its_sets(lifter):
    model = ms.adapt(lifter, take("curl", 4, depth=0.6, seconds=1.6), repetitions={"curl": 4})
    tiring = recording(rest(3), moves("curl", 5), moves("curl", 6, 1.6, 0.6), rest(3))
    assert model.repetitions["curl"] == [6, 4] and log_of(model, tiring) == [("curl", 11)]


def test_counts_come_from_a_column_of_the_labels(tmp_path):
    path, labels = write(tmp_path / "day.csv", recording(*WORKOUT)), tmp_path / "day.labels.csv"
    labels.write_text(
        "start,end,label,repetitions\n5,24.2,curl,8\n54.2,66.2,raise,\n91.2,93.6,curl,1\n"
    )
    assert ms.teach(path).repetitions == {"curl": [8, 1], "raise": [5]}
    labels.write_text("start,end,label,repetitions\n5,24.2,curl,8\n54.2,66.2,raise,five\n")
    with pytest.raises(ms.InputError, match="line 3: repetitions must be a whole number"):
        ms.teach(path)


def test_a_stored_model_counts_alike_and_one_without_rings_learns_them_from_its_shots(
    lifter, tmp_path
):
    lifter.save(tmp_path / "new")
    dataclasses.replace(lifter, exercises=None).save(tmp_path / "old")
    expected = ms.count(lifter, workout := recording(*WORKOUT)).repetitions
    pd.testing.assert_frame_equal(ms.count(tmp_path / "new", workout).repetitions, expected)
    assert log_of(tmp_path / "old", workout) == LOG
    with pytest.raises(ms.InputError, match="Teach it again"):
        ms.count(ms.teach(ms.load_windows([take("curl"), take("raise")])[[2, 9]]), workout)


def test_fusion_counts_and_other_models_say_what_to_do(trained):
    with pytest.warns(ms.InputWarning):
        mine = ms.adapt(trained("fusion"), [take("curl"), take("raise")], repetitions={"curl": 6})
    assert log_of(mine, recording(*WORKOUT)) == LOG
    with pytest.raises(ms.InputError, match=r"A stats model does not count.*`teach`"):
        ms.count(trained("stats"), recording(*WORKOUT))
    with pytest.raises(ms.InputError, match="A stats model does not count"):
        ms.adapt(trained("stats"), take("curl"), repetitions={"curl": 6})
    with pytest.raises(ms.InputError, match="Teach it again"):
        ms.count(trained("fusion"), recording(*WORKOUT))


def test_gestures_between_rests_are_counted_too(strokes_model):
    signals = strokes.joined(*[strokes.stroke("up")] * 6)
    assert log_of(strokes_model, strokes.recording(signals, "up")) == [("up", 6)]


def test_the_commands_write_the_files_and_keep_text_as_text(cli, tmp_path):
    name = "=<b>curl$"
    write(tmp_path / "first" / name / "1.csv", take("curl"))
    for day, count in enumerate((8, 10)):
        write(tmp_path / "days" / f"{day}.csv", recording(rest(3), moves("curl", count), rest(3)))
    said = cli("teach", "--data", tmp_path / "first", "--out", tmp_path / "mine")[0]
    assert re.search(rf"counted +{re.escape(name)} 6", said)
    line = (
        "count",
        "--checkpoint",
        tmp_path / "mine",
        "--data",
        tmp_path / "days",
        "--out",
        tmp_path / "log",
    )
    assert f"1.csv: {name}, 1 set: 10" in cli(*line)[0]
    sets, page = pd.read_csv(tmp_path / "log/sets.csv"), (tmp_path / "log/report.html").read_text()
    assert sets[["label", "repetitions", "workout_format"]].values.tolist() == [
        [f"'{name}", n, 1] for n in (8, 10)
    ]
    assert (
        sets["repetitions"].dtype == int
        and len(pd.read_csv(tmp_path / "log/repetitions.csv")) == 18
    )
    assert "<b>" not in page and page.count("<img") == 3 and "no medical judgement" in page
    (tmp_path / "log/repetitions.csv").write_text("my,own\n1,2\n")
    assert "repetitions.csv exists" in cli(*line, status=2)[1]
    assert (
        "whole number"
        in cli("teach", "--data", "x", "--out", "y", "--repetitions", "a=b", status=2)[1]
    )


def updates_of(model, signals, size):
    stream = ms.Stream(model)
    pushed = [
        (at + size, stream.push(signals[at : at + size])) for at in range(0, len(signals), size)
    ]
    return [*pushed, (len(signals), stream.finish())]


def test_a_stream_reports_each_repetition_within_a_second_and_each_set_when_it_is_over(lifter):
    updates = updates_of(lifter, recording(*WORKOUT).signals, 1)
    told = [(at / 25, each) for at, update in updates for each in update.repetitions]
    ends = np.concatenate(
        [s + 2.4 * np.arange(1, n + 1) for s, n in ((5, 8), (54.2, 5), (91.2, 6))]
    )
    assert [each.number for _, each in told] == [*range(1, 9), *range(1, 6), *range(1, 7)]
    np.testing.assert_allclose([at for at, _ in told], ends, atol=1)
    assert {each.form for _, each in told} == {"good"}
    sets = [(at / 25, one) for at, update in updates for one in update.sets]
    assert [(one.label, one.repetitions) for _, one in sets] == LOG
    assert 10 < sets[0][0] - 24.2 < 13
    windows, bouts = updates[-1][1]
    assert isinstance(windows, ms.Predictions) and isinstance(bouts, list)
    bouts = [bout for _, update in updates for bout in update.bouts]
    assert [bout.label for bout in bouts] == ["", "curl", "", "raise", "", "curl", ""]
    assert [bout.end_s for bout in bouts[:-1]] == [bout.start_s for bout in bouts[1:]]


def test_the_sizes_of_a_streams_pieces_change_nothing(lifter):
    signals = recording(*WORKOUT).signals
    first, second = (
        [
            [own for _, u in updates_of(lifter, signals, size) for own in getattr(u, part)]
            for part in ("repetitions", "sets", "bouts")
        ]
        for size in (7, 1000)
    )
    assert first[0] and repr(first) == repr(second)


def test_correcting_one_count_leaves_the_others_and_a_timed_class_stays_timed(tmp_path):
    takes = [take("curl"), take("raise"), take("twist")]
    model = ms.teach(takes, tmp_path / "m", repetitions={"raise": 7, "twist": 0})
    again = ms.adapt(tmp_path / "m", [*takes, take("twist", 9)], repetitions={"curl": 5})
    assert model.repetitions == {"curl": [6], "raise": [7]}
    assert again.repetitions == {"curl": [5], "raise": [7]}


@pytest.mark.parametrize("label", ["biceps", "anything else"])
def test_a_take_under_a_new_label_loses_its_old_ring(lifter, label, tmp_path):
    again = dataclasses.replace(take("curl"), intervals=(ms.Interval(0, 99, label),))
    with warnings.catch_warnings(action="ignore", category=ms.InputWarning):  # No curl is left.
        ms.adapt(lifter, again, out=tmp_path / "m")
    expected = [(label, 8), ("raise", 5), (label, 6)] if label == "biceps" else [("raise", 5)]
    assert log_of(tmp_path / "m", recording(*WORKOUT)) == expected


def test_a_take_of_anything_else_takes_its_sets_from_a_like_exercise():
    model, other = ms.teach(take("curl")), moves("curl", 8, 1.5, 0.7)
    rival = ms.adapt(model, recording(rest(2), other, rest(2), label="Anything else"))
    workout = recording(rest(3), other, rest(20), moves("curl", 5), rest(3))
    assert log_of(model, workout) == [("curl", 8), ("curl", 5)]
    assert log_of(rival, workout) == [("curl", 5)] and rival.repetitions == {"curl": [6]}


def test_a_posture_that_sways_is_timed():
    sway = recording(moves("twist", 8, depth=0.04), label="standing")
    assert ms.teach([take("curl"), sway]).repetitions == {"curl": [6]}


def test_a_wait_at_the_bottom_is_no_slowness(lifter):
    log = ms.count(lifter, recording(rest(2), *[moves("curl", 1), rest(5)] * 6))
    assert log.sets["good"].tolist() == [6]


def test_a_count_of_one_and_a_take_with_a_gap_are_questioned():
    with pytest.warns(ms.InputWarning, match="seems to hold 6 repetitions, and not 1"):
        ms.teach(take("curl"), repetitions={"curl": 1}, kind="activities")
    whole = take("curl", 10)
    kept = (whole.time < 7) | (whole.time > 9)
    holed = dataclasses.replace(whole, time=whole.time[kept], signals=whole.signals[kept])
    with pytest.warns(ms.InputWarning, match="has a gap that ends at 9.0 s"):
        assert ms.teach(holed, repetitions={"curl": 10}).repetitions == {"curl": [7]}


def test_dates_are_local_and_a_day_without_exercise_is_named(lifter, tmp_path):
    evening = recording(*WORKOUT[:3], name="monday", clock_s=1_773_113_400)  # 03:30 in UTC.
    idle = recording(rest(30), name="sunday", clock_s=1_773_000_000)
    log = ms.count(lifter, [evening, idle], tmp_path / "days" / "log", timezone="America/New_York")
    assert f"{log.sets['start_time'][0]:%F %H:%M}" == "2026-03-09 23:30"
    assert log.summary() == ["monday: curl, 1 set: 8", "sunday: no exercise was found"]
    write(tmp_path / "days" / "today.csv", evening)
    assert log_of(lifter, tmp_path / "days") == [("curl", 8)]  # Its own tables are no recordings.


def test_a_pace_beyond_the_limits_gets_a_warning(lifter):
    with pytest.warns(ms.InputWarning, match="The pace is far from the example's in curl at 3 s"):
        ms.count(lifter, recording(rest(3), moves("curl", 12, 0.9), rest(3)))


def test_the_range_of_a_swing_of_half_a_turn_does_not_wrap_around():
    model = ms.teach(take("curl", depth=1.6))
    parts = [moves("curl", 1, depth=depth) for depth in (1.5, 1.7, 1.55, 1.65, 1.6, 0.9)]
    log = ms.count(model, recording(rest(3), *parts, rest(3))).repetitions
    assert list(log["form"]) == ["good"] * 5 + ["shallow"] and log["range"].max() < 1.1
