import dataclasses

import numpy as np
import pytest
from scipy.special import softmax
from sklearn.calibration import calibration_curve

import metasense_jax as ms
from metasense_jax import InputWarning
from metasense_jax.evaluation.tally import Tally
from metasense_jax.recognition.smoothing import smooth
from metasense_jax.uncertainty.calibration import Calibration, Scored, label_sets, probabilities
from tests import simulate


def overconfident(count, seed, sharpness=3.0):
    """Labels drawn from known probabilities, and logits that are too sharp by a known factor."""
    random = np.random.default_rng(seed)
    logits = random.normal(0, 1.5, (count, 5))
    labels = (logits + random.gumbel(size=logits.shape)).argmax(axis=1)
    return Scored(0, labels, sharpness * logits)


@pytest.mark.parametrize("coverage", [0.7, 0.9, 0.99])
def test_the_temperature_is_recovered_and_sets_cover_new_windows(coverage):
    fitted = Calibration.fit({1: [overconfident(20_000, 0)]}, held_out=True)
    temperature, threshold = fitted.at(np.ones(5), coverage)
    assert temperature == pytest.approx(3, rel=0.03)
    _, labels, logits = overconfident(20_000, 1)
    tally = Tally.of(probabilities(logits, temperature), labels, threshold)
    assert tally.coverage == pytest.approx(coverage, abs=0.01) and tally.ece < 0.015
    assert Tally.of(probabilities(logits, 1), labels, threshold).ece > 0.2


def test_one_wild_shot_does_not_flatten_every_confidence():
    wild = overconfident(200, 1)
    wild.logits[np.arange(200), wild.labels] = -4000
    fitted = Calibration.fit({1: [overconfident(200, 0)] * 199 + [wild]}, held_out=True)
    clean = Calibration.fit({1: [overconfident(200, 0)]}, held_out=True)
    assert fitted.temperatures == pytest.approx(clean.temperatures, rel=0.25)


def test_few_windows_give_neither_certainty_nor_a_promise_that_they_cannot_back():
    perfect = Scored(0, np.zeros(18, int), np.tile([1.0, 0.0], (18, 1)))
    fitted = Calibration.fit({1: [perfect] * 5}, held_out=True)
    sure = probabilities(perfect.logits, fitted.at(np.ones(2), 0.9)[0])
    assert sure[0, 0] == pytest.approx(19 / 20, abs=1e-3)  # Laplace's rule of succession.
    assert label_sets(sure, fitted.at(np.ones(2), 0.99)[1]).all()


def test_each_class_takes_its_own_level_of_shots():
    fitted = Calibration((0, 1, 5), (8.0, 2.0, 1.0), ([0.1] * 201, [0.4] * 201, [0.9] * 201), True)
    assert fitted.at(np.array([3, 4]), 0.9) == pytest.approx((2, 0.4))
    assert fitted.at(np.array([0, 1]), 0.9) == pytest.approx((4, 0.2))
    assert fitted.at(np.array([50, 5]), 0.9) == pytest.approx((1, 0.9))


def test_the_tally_against_scikit_learn_and_brute_force():
    _, labels, logits = overconfident(5000, 0, sharpness=1.5)
    p = softmax(logits, axis=1)
    right, confidence = p.argmax(axis=1) == labels, p.max(axis=1)
    tally = Tally.of(p[:99], labels[:99], 0.2) + Tally.of(p[99:], labels[99:], 0.2)
    accuracy, mean_confidence = calibration_curve(right, confidence, n_bins=15)
    counts = np.histogram(confidence, 15, (0, 1))[0]
    assert tally.ece == pytest.approx(
        np.abs(accuracy - mean_confidence) @ counts[counts > 0] / 5000
    )
    assert tally.set_size == pytest.approx((p >= 0.2).sum(axis=1).mean())
    for kept, value in list(zip(*tally.selective(), strict=True))[::20]:
        assert value == pytest.approx(right[np.argsort(-confidence)[: round(5000 * kept)]].mean())


def test_higher_coverage_gives_larger_sets_that_start_with_the_label(trained):
    queries = simulate.windows([9])
    usual, wide = (ms.predict(trained("stats"), queries, coverage=c) for c in (None, 0.995))
    assert (wide.in_set >= usual.in_set).all() and wide.in_set.sum() > usual.in_set.sum()
    assert [names[0] for names in wide.label_sets] == wide.labels.tolist()


def test_unfamiliar_input_is_flagged_until_shots_show_it(trained):
    usual = simulate.windows([9], each=6)
    assert not ms.predict(trained("stats"), usual).unfamiliar.any()
    in_degrees = dataclasses.replace(
        usual, signals=usual.signals * np.float32([1, 1, 1, 57, 57, 57])
    )
    with pytest.warns(InputWarning, match="unlike anything.*p9/walk"):
        assert ms.predict(trained("stats"), in_degrees).unfamiliar.mean() > 0.9
    assert not ms.predict(ms.adapt(trained("stats"), in_degrees), in_degrees).unfamiliar.any()


def test_smoothing_mends_a_blip_but_does_not_reach_across_a_gap():
    windows = ms.Windows.from_arrays(np.zeros((6, 4, 1)), rate_hz=4, start_s=[0, 1, 2, 3, 4, 9])
    p = np.eye(2)[[0, 0, 1, 0, 0, 1]]
    np.testing.assert_allclose(smooth(p, windows, 3)[:, 1], [0, 1 / 3, 1 / 3, 1 / 3, 0, 1])
    np.testing.assert_allclose(smooth(p, windows, 2)[:, 1], [0, 1 / 4, 1 / 2, 1 / 4, 0, 1])
    assert smooth(p, windows, 0) is p
