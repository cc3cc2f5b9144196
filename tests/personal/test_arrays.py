"""The library from the side of arrays, frames and scikit-learn."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GroupKFold, cross_val_score

import metasense_jax as ms
from metasense_jax.datasets.overlaps import with_true_starts
from tests import simulate

SOURCES, PERSON = simulate.windows(), simulate.windows([9])
NUMBERS = np.array([10, 2, 33])  # As text they sort in another order.


@pytest.mark.parametrize(
    "labels", [NUMBERS, NUMBERS + 0.5, NUMBERS.astype(object), np.array(["b", "a", "c"])]
)
def test_labels_come_back_in_their_own_type_also_from_a_folder(labels, tmp_path):
    arrays = SOURCES.signals, labels[SOURCES.labels], SOURCES.users
    ms.train(arrays, rate_hz=25, method="stats", out=tmp_path / "m")
    truth = labels[PERSON.labels]
    found = ms.predict(ms.adapt(tmp_path / "m", (PERSON.signals, truth), shots=3), PERSON.signals)
    assert (found.original_labels == truth).all() and (found.to_frame()["label"] == truth).all()
    assert found.labels.tolist() == list(map(str, truth))


def test_the_estimator_clones_cross_validates_and_adapts():
    estimator = clone(ms.FewShotClassifier(method="stats", rate_hz=25, channels=simulate.CHANNELS))
    with pytest.raises(NotFittedError):
        estimator.predict(PERSON.signals)
    x, y, groups = SOURCES.signals, NUMBERS[SOURCES.labels], SOURCES.users
    scores = cross_val_score(
        estimator, x, y, groups=groups, cv=GroupKFold(2), params={"groups": groups}
    )
    assert scores.min() > 0.8
    truth = NUMBERS[PERSON.labels]
    estimator.fit(x, y, groups=groups).adapt(PERSON.signals[::12], truth[::12])
    assert (
        estimator.classes_.tolist() == [2, 10, 33] and estimator.score(PERSON.signals, truth) == 1
    )
    assert np.array_equal(
        estimator.classes_[estimator.predict_proba(PERSON.signals).argmax(1)], truth
    )
    assert len(estimator.adapt(PERSON.signals[1::12], truth[1::12]).model_.shots) == 3


@pytest.mark.parametrize("method", ["fusion", "stats", "metasense"])
def test_an_embedding_has_a_row_a_window_and_puts_a_class_together(trained, method):
    rows = ms.embed(trained(method), PERSON.signals)
    apart = np.linalg.norm(rows[:, None] - rows, axis=2) + 1e9 * np.eye(len(PERSON))
    assert np.array_equal(PERSON.labels[apart.argmin(axis=1)], PERSON.labels)
    np.testing.assert_allclose(
        ms.embed(trained(method), PERSON.signals.reshape(-1, 6)), rows, atol=1e-5
    )


@pytest.mark.filterwarnings("ignore:Some of these windows overlap")
@pytest.mark.parametrize("shuffled", [False, True])
def test_overlapping_windows_of_noise_do_not_leak_into_the_queries(shuffled):
    random = np.random.default_rng(0)
    noise = random.normal(size=(12, 280, 3))
    x = np.concatenate([[own[i : i + 128] for i in range(0, 153, 8)] for own in noise])
    x = x[np.concatenate([20 * i + random.permutation(20) for i in range(12)])] if shuffled else x
    y, users = np.repeat(np.arange(12) % 4, 20), np.repeat(range(3), 80)
    with pytest.warns(ms.InputWarning, match="overlap"):
        windows = with_true_starts(ms.Windows.from_arrays(x, y, users, rate_hz=50))
    assert np.diff(np.sort(windows.start_s[:20])) == pytest.approx(8 / 50)
    with pytest.raises(ms.InputError, match="overlap"):  # Every query shares samples with the pool.
        ms.evaluate((x, y, users), rate_hz=50, methods=["stats"], shots=[5])


@pytest.mark.filterwarnings("ignore:Some of these windows overlap")
def test_longer_overlapping_noise_is_scored_at_chance_and_results_make_a_frame():
    noise = np.random.default_rng(0).normal(size=(24, 1200, 3))
    x = np.concatenate([[own[i : i + 128] for i in range(0, 1073, 16)] for own in noise])
    y, users = np.repeat(np.arange(24) % 4, 68), np.repeat(range(6), 4 * 68)
    found = ms.evaluate((x, y, users), rate_hz=50, methods=["stats"], shots=[5], episodes=3)
    assert found.value("stats", 5) == pytest.approx(0.25, abs=0.08)
    assert found.to_frame().query("metric == 'accuracy'")["value"].item() == found.value("stats", 5)
