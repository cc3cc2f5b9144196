"""Lost packets, sensors that stop, and the time that gets no answer."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import metasense_jax as ms
from tests import simulate
from tests.lifts import LOG, WORKOUT, log_of, moves, recording, take, turned, write


def only(whole, kept):
    return dataclasses.replace(whole, time=whole.time[kept], signals=whole.signals[kept])


def lossy(whole):
    return only(whole, whole.time % 2 < 1.72)


def test_lost_packets_in_takes_and_workouts_change_no_count():
    model = ms.teach([lossy(take("curl")), lossy(take("raise"))], repetitions={"curl": 6})
    whole = recording(*WORKOUT)
    assert model.repetitions == {"curl": [6], "raise": [6]}
    assert log_of(model, lossy(whole)) == log_of(model, only(whole, abs(whole.time - 15) > 0.3))
    assert log_of(model, lossy(whole)) == LOG


def test_a_hole_between_two_parts_is_bridged_as_in_the_whole(lifter):
    whole = recording(*WORKOUT, name="day")
    parts = [only(whole, whole.time < 15), only(whole, whole.time > 15.6)]
    expected = ms.predict(lifter, only(whole, (whole.time < 15) | (whole.time > 15.6)))
    np.testing.assert_allclose(
        ms.predict(lifter, parts).probabilities, expected.probabilities, atol=1e-4
    )


def test_all_time_is_answered_or_listed_with_its_cause(lifter, cli, tmp_path):
    whole = recording(moves("curl", 50), name="day")
    time, rows = whole.time, np.arange(len(whole.time))
    given = only(
        whole, (time < 30) | ((time >= 40) & (time < 90)) | ((time > 90) & (rows % 6 == 0))
    )
    with pytest.warns(ms.InputWarning, match="no answer for 29.5 s .too few samples."):
        found = ms.predict(lifter, given)
    causes = [span.cause for span in found.unanswered]
    assert causes == ["shorter than a window", "no samples", *causes[:1], "too few samples"]
    assert found.unanswered[1][:3] == ("day", 30, 40)
    spans = sorted(
        [*zip(found.start_s, found.end_s, strict=True), *(s[1:3] for s in found.unanswered)]
    )
    np.testing.assert_allclose(np.ravel(spans)[1:-1:2], np.ravel(spans)[2::2], atol=1e-6)
    assert spans[0][0] == 0 and spans[-1][1] == pytest.approx(given.duration_s)

    lifter.save(tmp_path / "m")
    table = simulate.frame(whole.signals)
    simulate.write(tmp_path / "day.csv", table[(time < 30) | (time >= 40)])
    for command in ("predict", "count"):
        flags = "--checkpoint", tmp_path / "m", "--data", tmp_path / "day.csv"
        assert (
            "10.0 s (no samples)" in cli(command, *flags, "--out", tmp_path / f"{command}.csv")[0]
        )


@pytest.mark.parametrize("how", ["sticks", "reads zero", "leaves its cells empty"])
def test_the_accelerometer_goes_on_when_the_gyroscope_stops(lifter, how, tmp_path):
    whole = recording(*WORKOUT)
    signals, at = whole.signals.copy(), 320
    signals[at:, 3:] = {"sticks": signals[at, 3:], "reads zero": 0}.get(how, np.nan)
    path = write(tmp_path / "day.csv", type("Rows", (), {"signals": signals, "rate_hz": 25}))
    with pytest.warns(ms.InputWarning) as said:
        found, log = ms.predict(lifter, path), log_of(lifter, path)
    assert any("gyroscope is missing or stuck in day.csv" in str(own.message) for own in said)
    assert log == LOG and len(found) == 43
    plain = ms.teach([take(name, channels=3) for name in lifter.classes])
    expected = ms.predict(plain, recording(*WORKOUT, channels=3))
    assert found.labels[22:25].tolist() == expected.labels[22:25].tolist() == ["raise"] * 3
    np.testing.assert_allclose(
        found.unfamiliar_score[22:25], expected.unfamiliar_score[22:25], atol=0.3
    )


def test_a_stream_bridges_short_holes_and_ends_its_stretch_at_a_long_one(lifter):
    signals = recording(*WORKOUT).signals.copy()
    valid = np.arange(len(signals)) % 50 < 43
    valid[800:1100] = False
    signals[~valid] = np.nan
    ends = []
    for size in (7, len(signals)):
        stream, cuts = ms.Stream(lifter), range(size, len(signals), size)
        updates = [
            *map(stream.push, np.split(signals, cuts), np.split(valid, cuts)),
            stream.finish(),
        ]
        sets = [one for update in updates for one in update.sets]
        assert [one[3:5] for one in sets] == LOG and sets[1].start_s == pytest.approx(54.2, abs=1)
        ends.append(np.concatenate([update.windows.end_s for update in updates]))
        gaps = [span[1:3] for update in updates for span in update.windows.unanswered]
        assert (gaps[0][0], gaps[-1][1]) == pytest.approx((32.72, 44))
    np.testing.assert_allclose(*ends)
    assert not ((ends[0] > 33.1) & (ends[0] < 46)).any()
    with pytest.raises(ms.InputError, match="`valid` must have an entry for each sample"):
        stream.push(signals[:9], valid[:4])


def test_a_window_inside_a_set_is_less_unfamiliar_and_no_other_changes(lifter):
    workout = recording(*(turned(part, 35, 0, 0) for part in WORKOUT))
    plain = dataclasses.replace(lifter, exercises=None)
    found, alone = (ms.predict(own, workout, wearing="as_is") for own in (lifter, plain))
    credit = alone.unfamiliar_score - found.unfamiliar_score
    assert (alone.unfamiliar_score[3:9] > -1).all()
    np.testing.assert_allclose(
        found.unfamiliar_score[3:9], np.maximum(alone.unfamiliar_score[3:9] - 1.5, -1)
    )
    np.testing.assert_allclose(credit[10:21], 0)


def test_an_odd_clip_in_a_folder_is_read_as_its_neighbours_or_passed_over(lifter, cli, tmp_path):
    lifter.save(tmp_path / "m")
    for name in "ab":
        write(tmp_path / "clips" / f"{name}.csv", take("curl"))
    in_g = simulate.frame(take("curl").signals).assign(acc_z=3.0, acc_x=0.0, acc_y=0.0)
    simulate.write(tmp_path / "clips" / "odd.csv", in_g)
    flags = (
        "--checkpoint",
        tmp_path / "m",
        "--data",
        tmp_path / "clips",
        "--out",
        tmp_path / "o.csv",
    )
    assert "odd.csv is passed over" in cli("predict", *flags, status=2)[1]
    assert set(pd.read_csv(tmp_path / "o.csv")["recording"]) == {"a.csv", "b.csv"}
    with pytest.raises(ms.InputError, match=r"odd\.csv"):
        ms.read_recordings(tmp_path / "clips")


def test_the_noise_of_a_gyroscope_at_rest_shows_that_it_is_in_degrees(tmp_path):
    noise = np.random.default_rng(0).normal(size=(100, 6)) * np.repeat([0.004, 2.5], 3)
    table = pd.DataFrame(noise + np.eye(6)[2], columns=["ax", "ay", "az", "gx", "gy", "gz"])
    simulate.write(tmp_path / "idle.csv", table.assign(timestamp_ms=20 * np.arange(100)))
    (own,) = ms.read_recordings(tmp_path / "idle.csv")
    np.testing.assert_allclose(own.signals[:, 3:], np.radians(noise[:, 3:]), atol=1e-3)


def test_a_sensor_that_freezes_gets_a_warning_and_score_keeps_the_time_without_a_gyroscope(
    lifter, tmp_path
):
    whole = recording(*WORKOUT)
    table = simulate.frame(whole.signals)
    whole.signals[1000:] = whole.signals[1000]
    with pytest.warns(ms.InputWarning, match="does not change at all for 71 s from 40 s"):
        ms.count(lifter, whole)
    table.loc[700:, ["gyro_x", "gyro_y", "gyro_z"]] = np.nan
    simulate.write(tmp_path / "day.csv", table)
    (tmp_path / "day.labels.csv").write_text("start,end,label\n5,24.2,curl\n54.2,66.2,raise\n")
    with pytest.warns(ms.InputWarning):
        assert ms.score(lifter, tmp_path / "day.csv").confusion_frame().loc["raise", "raise"] > 0
