"""CRUFT, fitted to a person from a few labelled rows or minutes."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import balanced_accuracy_score

import metasense_jax as ms
from tests import simulate
from tests.systems.test_context import day

ROWS = ms.ReadOptions(rows_are_windows=True)


def rows(person, count=200, seed=0):
    """Everyone walks alike, but `home` shows in the second feature by a sign of one's own."""
    random = np.random.default_rng([person, seed])
    walk, home, sleep = random.random((3, count)) < 0.5
    values = np.c_[walk, (home - 0.5) * (-1) ** person, sleep] + random.normal(0, 0.2, (count, 3))
    labels = {"label:walk": walk, "label:home": home, "label:sleep": sleep}
    return pd.DataFrame(values, columns=list("abc")).assign(
        user=f"p{person}", **{n: 1.0 * own for n, own in labels.items()}
    )


def accuracy(model, frame, label):
    found = ms.predict(model, frame)
    return balanced_accuracy_score(
        frame[f"label:{label}"], found.in_set[:, found.classes.index(label)]
    )


@pytest.fixture(scope="module")
def general():
    return ms.train(
        pd.concat(map(rows, range(4))), model="cruft", read=ROWS, steps=60, validation_folds=0
    )


def test_a_persons_own_label_is_learned_and_an_unreported_one_is_kept(general, tmp_path):
    shots, later = rows(9, 64).assign(**{"label:sleep": np.nan}), rows(9, seed=1)
    ms.adapt(general, shots, out=tmp_path / "me")
    personal = ms.load(tmp_path / "me")
    assert accuracy(general, later, "home") < 0.7 < 0.9 < accuracy(personal, later, "home")
    assert personal.shots == 64 and accuracy(personal, later, "sleep") > 0.9


def test_shots_in_two_calls_equal_the_same_shots_in_one(general, tmp_path):
    shots = rows(9, 64)
    ms.adapt(general, shots[:30], out=tmp_path / "first")
    found = ms.predict(ms.adapt(tmp_path / "first", shots[30:]), shots).probabilities
    np.testing.assert_allclose(
        found, ms.predict(ms.adapt(general, shots), shots).probabilities, atol=1e-5
    )


def test_shots_that_can_teach_nothing_say_so(general):
    shots = rows(9, 64)
    with pytest.warns(ms.InputWarning, match="cannot learn new labels.*swim"):
        ms.adapt(general, shots.assign(**{"label:swim": shots["label:walk"]}))
    with pytest.raises(ms.InputError, match="in some windows and not in others"):
        ms.adapt(general, shots.assign(**{f"label:{name}": 1 for name in general.classes}))
    with pytest.raises(ms.InputError, match="several people"):
        ms.adapt(general, pd.concat([shots, rows(8)]))
    with pytest.raises(ms.InputError, match="`shots`"):
        ms.adapt(general, shots, shots=3)


def test_a_study_compares_the_adaptations():
    variants = [ms.Variant(own, "cruft", adaptation=own) for own in ("maml", "fine_tune", "none")]
    variants.append(variants[0].changed("mixed", task_kinds=["multi_condition"]))
    found = ms.evaluate(
        pd.concat(map(rows, range(5))), methods=variants, read=ROWS, shots=[0, 64], folds=[0],
        episodes=2, steps=60, meta_steps=5,
    )  # fmt: skip
    scores = found.by_person().set_index(["method", "shots"])["balanced_accuracy"]
    assert scores["none", 64] == scores["none", 0] == scores["fine_tune", 0] != scores["maml", 0]
    assert min(scores[own, 64] for own in ("maml", "fine_tune", "mixed")) > scores["none", 0] + 0.1


def test_a_model_of_signals_adapts_from_the_command_line(cruft, tmp_path, cli):
    file = simulate.write(tmp_path / "day.csv", day(9))
    said, _ = cli("adapt", "--checkpoint", cruft, "--data", file, "--out", tmp_path / "me")
    before, after = (ms.predict(own, file) for own in (cruft, tmp_path / "me"))
    assert f"{len(after)} windows" in said
    assert np.abs(after.probabilities - 0.5).mean() > np.abs(before.probabilities - 0.5).mean()
