import json
import math

import numpy as np
import pandas as pd
import pytest

import metasense_jax as ms
from metasense_jax import InputError, InputWarning
from metasense_jax.systems.health.index import match
from tests import simulate


def predictions(path, spans, length=2.56, step=None, confidence=1.0, **options):
    """`spans` are (start, seconds, label)."""
    rows = [
        ("day.csv", start, start + length, label, confidence, label)
        for first, seconds, label in spans
        for start in first + np.arange(0, seconds - length + 1e-6, step or length)
    ]
    columns = ["recording", "start_s", "end_s", "label", "confidence", "label_set"]
    return simulate.write(path, pd.DataFrame(rows, columns=columns), **options)


@pytest.mark.parametrize(("windows", "argument"), [(3000, 2), (750, 0.5), (150, 0.1)])
def test_the_papers_worked_examples(tmp_path, windows, argument):
    (day,) = ms.health(
        predictions(tmp_path / "p.csv", [(0, windows * 2.56, "WALKING"), (9000, 256, "standing")])
    )
    assert day.index == pytest.approx(math.tanh(argument)) == day.index_low == day.index_high


@pytest.mark.parametrize(("length", "step"), [(2, 2), (10, 10), (4, 1), (5, 2.5)])
def test_the_window_and_its_overlap_do_not_matter(tmp_path, length, step):
    (day,) = ms.health(
        predictions(tmp_path / "p.csv", [(0, 600, "run"), (900, 300, "sit")], length, step)
    )
    assert day.index == pytest.approx(math.tanh(2 * 2 * 600 / 2.56 / 3000))
    assert day.minutes == pytest.approx(
        {"run": 10, "sit": 5}
    ) and day.unrecorded_minutes == pytest.approx(1425)


def test_calendar_days_split_at_local_midnight_and_may_have_23_hours(tmp_path):
    path = predictions(tmp_path / "p.csv", [(0, 1800, "walk")], 9)
    days = ms.health(path, start="2025-03-29 23:50", timezone="Europe/Paris")
    assert [(d.day, round(d.minutes["walk"]), round(d.unrecorded_minutes)) for d in days] == [
        ("2025-03-29", 10, 1430),
        ("2025-03-30", 20, 1360),
    ]


def test_the_interval_by_hand(tmp_path):
    (day,) = ms.health(
        predictions(tmp_path / "p.csv", [(0, 256, "walk"), (256, 512, "sit")], confidence=0.9),
        q=1,
        daily_windows=100,
    )
    assert np.arctanh([day.index_low, day.index, day.index_high]) == pytest.approx([0.9, 1, 1.2])


def test_labels_match_by_name_and_never_by_a_part_of_it():
    labels = ["WALKING_UPSTAIRS", "stairs down", "LAYING", "Jog", "stand to sit", "Row"]
    assert match(labels, {"row": "1.8"}) == {
        "WALKING_UPSTAIRS": 1.1,
        "stairs down": 0.9,
        "LAYING": 0,
        "Jog": 1.5,
        "Row": 1.8,
    }
    with pytest.raises(InputError, match="must be a number"):
        match(labels, {"row": "much"})


def test_a_spreadsheets_copy_gives_the_same_and_a_bad_line_is_named(tmp_path):
    spans = [(0, 256, "walk")]
    plain = ms.health(predictions(tmp_path / "a.csv", spans))
    saved = ms.health(
        predictions(tmp_path / "b.csv", spans, sep=";", decimal=",", encoding="utf-16")
    )
    assert saved[0].index == pytest.approx(plain[0].index)
    with pytest.raises(InputError, match="line 2"):
        ms.health(predictions(tmp_path / "a.csv", spans, confidence=90))


def test_the_page_reports_unmatched_labels_as_text(tmp_path):
    with pytest.warns(InputWarning, match="no coefficient"):
        ms.health(predictions(tmp_path / "p.csv", [(0, 256, "<script>")]), out=tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert "<script>" not in page and "&lt;script&gt;" in page and "not medical advice" in page


def test_a_recording_and_its_predictions_give_the_same_day(cli, trained, tmp_path):
    trained("stats").save(tmp_path / "m")
    table = simulate.frame(np.vstack([simulate.noisy(label, 640) for label in ("walk", "sit")]))
    recording = simulate.write(tmp_path / "r.csv", table.assign(time=table["time"] + 1_741_000_000))
    assert "--checkpoint" in cli("health", "--data", recording, status=2)[1]
    cli("predict", "--checkpoint", tmp_path / "m", "--data", recording, "--out", tmp_path / "p.csv")
    cli("health", "--data", recording, "--checkpoint", tmp_path / "m", "--out", tmp_path / "a")
    cli(
        "health",
        "--data",
        tmp_path / "p.csv",
        "--start",
        "2025-03-03 11:00",
        "--out",
        tmp_path / "b",
    )
    a, b = (json.loads((tmp_path / name / "health.json").read_text())["days"][0] for name in "ab")
    assert a["day"] == b["day"] == "2025-03-03" and a["minutes"]["walk"] == pytest.approx(25.6 / 60)
    assert a["index_high"] == pytest.approx(b["index_high"], abs=1e-6)


@pytest.mark.parametrize("scores", [{}, {"score:walking": 0.8}])
def test_the_activity_counts_among_labels_that_hold_together(tmp_path, scores):
    row = {"start_s": 0, "end_s": 1800, "label": "in pocket", "confidence": 0.6 if scores else 0.95}
    frame = pd.DataFrame([{**row, "label_set": "in pocket|walking", **scores}])
    (day,) = ms.health(simulate.write(tmp_path / "p.csv", frame))
    assert day.minutes == {"walking": 30} and day.index == pytest.approx(0.437, abs=1e-3)


def test_unknown_and_unworn_time_stand_apart_and_short_days_are_marked(cli, tmp_path):
    rows = [
        (0, 9, "walk", 0, 1),
        (9, 11, "walk", 1, 1),
        (11, 30, "walk", 1, 0),
        (30, 31, "sit", 0, 1),
    ]
    frame = pd.DataFrame(rows, columns=["start_s", "end_s", "label", "unfamiliar", "worn"])
    frame[["start_s", "end_s"]] *= 3600
    path = simulate.write(tmp_path / "p.csv", frame)
    first, second = ms.health(path, daily_windows=1e5)
    assert (first.minutes["walk"], first.unknown_minutes, first.unworn_minutes) == (540, 120, 780)
    hour = 2 * 3600 / 2.56 / 1e5
    assert np.arctanh([first.index, first.index_high]) == pytest.approx([9 * hour, 11 * hour])
    assert first.enough_wear and not second.enough_wear and second.index == 0
    header = cli("health", "--data", path)[0].splitlines()[0]
    assert "unworn" not in header and "unworn, min" in cli("health", "--data", path, "--details")[0]
    (tmp_path / "health.json").write_text("mine")
    assert "not such a result" in cli("health", "--data", path, "--out", tmp_path, status=2)[1]


@pytest.mark.filterwarnings("ignore:.*(unlike|coefficient)")
def test_a_dead_sensor_is_named(trained, tmp_path):
    model = ms.adapt(trained("stats"), simulate.windows([9], each=2))
    for dead, name in ((slice(0, 3), "accelerometer"), (slice(3, 6), "gyroscope")):
        signals = simulate.noisy("walk", 500, 9)
        signals[:, dead] = 0
        path = simulate.write(tmp_path / "today.csv", simulate.frame(signals))
        with pytest.warns(InputWarning, match=f"The {name} never changes in today.csv"):
            ms.health(path, checkpoint=model)
