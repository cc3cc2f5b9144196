"""`score` agrees with scikit-learn on windows, and with a workout whose sets are known."""

import dataclasses
import html

import numpy as np
import pytest
from sklearn import metrics

import metasense_jax as ms
from tests import lifts, simulate, strokes

pytestmark = pytest.mark.filterwarnings("ignore::metasense_jax.InputWarning")
NAME = "<b>day</b> & $1 or $2"


def workout():
    """Four sets. The second is marked with a wrong count, and the third with a wrong label."""
    done = [("curl", 6, "curl", 6), ("raise", 7, "raise", 9), ("twist", 5, "curl", 5)]
    parts, intervals, counts, at = [], [], [], 0
    for name, count, label, marked in [*done, ("twist", 8, "Twist", 8)]:
        parts += [lifts.rest(15, name), lifts.moves(name, count)]
        span = at + 15, (at := at + 15 + 2.4 * count)
        intervals.append(ms.Interval(*span, label))
        counts.append((*span, marked))
    whole = lifts.recording(*parts, lifts.rest(8, "twist"), name=NAME, repetitions=tuple(counts))
    return dataclasses.replace(whole, intervals=(ms.Interval(0, 10, "<i>idle"), *intervals))


def test_the_windows_scores_are_scikit_learns(trained):
    model, windows = ms.adapt(trained("stats"), simulate.windows([9], 1)), simulate.windows([9], 9)
    labels = np.where(np.random.default_rng(0).random(27) < 0.3, 2, windows.labels).clip(1)
    card = ms.score(model, dataclasses.replace(windows, labels=labels))
    true, said = np.array(model.classes)[labels], ms.predict(model, windows).labels
    assert card.confusion == metrics.confusion_matrix(true, said).tolist()
    assert card.value("stats") == pytest.approx(metrics.accuracy_score(true, said))
    assert card.overall["macro_f1"] == pytest.approx(metrics.f1_score(true, said, average="macro"))
    expected = metrics.precision_recall_fscore_support(true, said, zero_division=np.nan)
    found = card.by_class()[["precision", "accuracy", "f1", "windows"]]
    np.testing.assert_allclose(found.to_numpy().T, expected)
    assert card.confusion_frame().loc["sit", "jump"] == np.sum((true == "sit") & (said == "jump"))
    assert len(card.mistakes) == np.sum(true != said)


def test_sets_counts_and_the_worst_mistakes_of_a_workout(lifter, tmp_path):
    card = ms.score(lifter, workout(), tmp_path)
    expected = {"sets": 4, "sets_found": 3, "false_sets": 1, "set_f1": 0.75, "counted_sets": 3}
    expected |= {"count_exact": 2 / 3, "count_within_one": 2 / 3, "count_error": 2 / 3}
    assert {name: card.overall[name] for name in expected} == pytest.approx(expected)
    assert card.overall["untaught_windows"] == 4 and card.by_class()["count_error"]["raise"] == 2
    assert [(own["kind"], own["label"], own["answer"]) for own in card.mistakes[:4]] == [
        ("wrong_label", "curl", "twist"),
        ("missed_set", "curl", ""),
        ("wrong_count", "raise", "raise"),
        ("false_set", "", "twist"),
    ]
    assert ms.Scorecard.load(tmp_path) == card and ms.Results.load(tmp_path).rows == card.rows
    page = (tmp_path / "report.html").read_text()
    assert html.escape(NAME) in page and "<b>" not in page and "<i>" not in page
    assert page.count("<img") == 1 + min(len(card.mistakes), 8)


def test_the_command_scores_a_folder_and_replaces_only_its_own_files(lifter, cli, tmp_path):
    lifter.save(tmp_path / "mine")
    padded = lifts.recording(lifts.rest(25), lifts.moves("curl", 7), lifts.rest(5))
    simulate.write(tmp_path / "day" / "curl" / "a.csv", simulate.frame(padded.signals))
    simulate.write(tmp_path / "day" / "raise" / "a.csv", simulate.frame(padded.signals[:30]))
    given = "score", "--checkpoint", tmp_path / "mine", "--data", tmp_path / "day"
    for _ in range(2):
        out, err = cli(*given, "--repetitions", "curl=7", "--out", tmp_path / "scores")
    lines = [line.split() for line in out.splitlines()]
    assert ["sets_found", "1"] in lines and ["count_exact", "100.0%"] in lines
    assert ["sets", "2"] in lines and "count as missed" in err
    assert "no take has that label" in cli(*given, "--repetitions", "squat=7", status=2)[1]
    (tmp_path / "results.json").write_text(ms.Results({}, []).to_json())
    assert "is not such a result" in cli(*given, "--out", tmp_path, status=2)[1]


def test_a_models_own_takes_and_strange_labels_are_pointed_out(lifter):
    assert "too good" in ms.score(lifter, lifts.take("curl")).notes[0]
    with pytest.raises(ms.InputError, match="the labels squat, and the model has curl"):
        ms.score(lifter, lifts.recording(lifts.moves("curl", 3), label="squat"))
    with pytest.raises(ms.InputError, match="no labels"):
        ms.score(lifter, lifts.recording(lifts.moves("curl", 3)))


def test_the_gestures_of_one_interval_are_its_repetitions(strokes_model):
    takes = [
        strokes.recording(strokes.joined(*[strokes.stroke(name)] * count), label)
        for name, count, label in (("left", 3, "left"), ("up", 2, "right"))
    ]
    card = ms.score(strokes_model, takes, repetitions={"left": 3})
    assert card.confusion == [[3, 0, 0], [0, 0, 2], [0, 0, 0]]
    assert [card.overall[name] for name in ("sets_found", "false_sets", "count_error")] == [1, 2, 0]


def test_an_exported_file_and_another_kind_of_model(released, tmp_path):
    stored, windows = released("c55be09"), simulate.windows([9], each=4)
    assert list(ms.score(stored / "cruft", windows, tmp_path).overall) == ["balanced_accuracy"]
    with pytest.raises(ms.InputError, match="does not apply"):
        ms.score(stored / "cruft", windows, wearing="as_is")
    pytest.importorskip("ai_edge_litert")
    assert ms.score(stored / "fusion.unlabelled.tflite", windows).overall["accuracy"] == 1
