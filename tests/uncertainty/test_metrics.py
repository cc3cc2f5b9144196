"""Metrics, adaptive sets, ensembles and Laplace, against scikit-learn, SciPy and by hand."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats
from sklearn import metrics

import metasense_jax as ms
from metasense_jax import uncertainty as u
from metasense_jax.uncertainty.calibration import Calibration, Scored

RANDOM = np.random.default_rng(0)
P = special.softmax(RANDOM.normal(0, 1.5, (4000, 5)), axis=1)
Y = (np.log(P) + RANDOM.gumbel(size=P.shape)).argmax(axis=1)
Z, LABELS = np.tile(2 * np.eye(3), (3, 1)), np.tile(np.arange(3), 3)
OF_LABELS = u.expected_calibration_error, u.negative_log_likelihood, u.brier_score, u.risk_coverage


def test_the_metrics_are_scikit_learns_and_scipys_in_numpy_and_under_jit():
    ties = P[:, 0].round(1)
    expected = {
        u.negative_log_likelihood: ((P, Y), metrics.log_loss(Y, P)),
        u.brier_score: ((P, Y), sum(metrics.brier_score_loss(k == Y, P[:, k]) for k in range(5))),
        u.auroc: ((ties, Y == 0), metrics.roc_auc_score(Y == 0, ties)),
        u.entropy: ((P,), stats.entropy(P, axis=1)),
        u.expected_calibration_error: ((P, Y), u.expected_calibration_error(P, Y)),
    }
    for function, (arguments, value) in expected.items():
        np.testing.assert_allclose(function(*arguments), value, rtol=1e-10)
        np.testing.assert_allclose(jax.jit(function)(*arguments), value, rtol=1e-3)


def test_the_risk_is_that_of_every_window_at_least_as_confident():
    sure = RANDOM.choice([0.6, 0.7, 0.9], 50)
    rows, labels = np.c_[sure, 1 - sure], RANDOM.integers(0, 2, 50)
    expected = [((sure >= own).mean(), labels[sure >= own].mean()) for own in np.sort(sure)[::-1]]
    for function in (u.risk_coverage, jax.jit(u.risk_coverage)):
        np.testing.assert_allclose(np.transpose(function(rows, labels)), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("rows", "labels", "bins", "error"),
    [
        ([[0.05, 0.95], [0, 1]], [1, 0], 10, 0.475),
        ([[0.05, 0.95], [0, 1]], [1, 0], 15, 0.475),
        ([[0.9, 0.1]] * 3 + [[0.45, 0.55]], [0] * 4, 15, 0.2125),
        ([[0.9, 0.1], [0.1, 0.9]], [0, 0], 15, 0.4),
        ([[0.8, 0.2], [0.82, 0.18]], [0, 1], 15, 0.31),
    ],
)
def test_the_calibration_error_by_hand(rows, labels, bins, error):
    assert u.expected_calibration_error(rows, labels, bins) == pytest.approx(error)


@pytest.mark.parametrize("function", OF_LABELS)
@pytest.mark.parametrize(
    ("rows", "labels", "message"),
    [
        ([[2, -1]], [0], "softmax"),
        ([[np.nan, 1]], [0], "softmax"),
        ([[0.5, 0.5]], [2], "one is 2"),
        ([[0.5, 0.5]], [-1], "one is -1"),
        ([[0.5, 0.5]], [0, 1], "one label for each"),
        ([[1.0]], [0], "a column for each class"),
        ([0.5, 0.5], [0], r"\(windows, classes\)"),
    ],
)
def test_what_is_no_probability_or_label_is_refused(function, rows, labels, message):
    with pytest.raises(ms.InputError, match=message):
        function(rows, labels)


def test_an_area_needs_both_kinds():
    with pytest.raises(ms.InputError, match="some of each"):
        u.auroc([0.1, 0.2], [1, 1])


def test_an_ensemble_averages_probabilities_and_zeros_add_nothing():
    found = u.decompose(special.softmax([[[10.0, 0]], [[0, 2]]], axis=2))
    assert found.probabilities[0, 0] == pytest.approx(0.5596, abs=1e-4)
    np.testing.assert_allclose(np.ravel(found[1:]), [0.1829, 0.5031], atol=1e-4)
    assert u.mutual_information([[[1, 0]], [[0, 1]]]) == pytest.approx(np.log(2))
    assert u.mutual_information([[[1, 0]], [[1, 0]]]) == 0
    assert np.isfinite(jax.grad(lambda p: u.entropy(p).sum())(jnp.array([[1.0, 0]]))).all()


def test_the_temperature_with_a_masked_class_ties_and_one_logit():
    masked = np.c_[Z, np.full(9, -np.inf)]
    for logits in (Z, masked, jnp.array(masked)):
        assert u.fit_temperature(logits, LABELS) == pytest.approx(0.668, abs=1e-3)
    ties = np.array([[0.0, 0]] * 5 + [[4, 0]] * 4)
    found = u.fit_temperature(ties, np.array([0, 1, 0, 1, 0, 0, 0, 0, 1]))
    assert found == pytest.approx(4.60, abs=0.01)
    with pytest.raises(ms.InputError, match="a column for each class"):
        u.fit_temperature(np.array([[2.0], [-2]]), np.array([1, 0]))


def test_a_coverage_that_cannot_be_backed_lets_every_label_in():
    fitted = Calibration.fit({1: [Scored(0, LABELS[:6], Z[:6])]}, held_out=True)
    temperature, threshold = fitted.at(np.ones(3), 0.9)
    assert u.label_sets(u.probabilities(np.array([[200.0, 0, 0]]), temperature), threshold).all()
    with pytest.warns(ms.InputWarning, match="up to a `coverage` of 0.995"):
        assert fitted.at(np.ones(3), 0.998)[1] == 0


def test_a_miss_that_was_worked_out_in_float32_gives_the_same_rank():
    found = u.conformal_threshold(jnp.arange(1, 200) / 200, 1 - jnp.array(0.99))
    assert found == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("scores", "miss", "name"),
    [
        *((np.arange(4, 10) / 10, miss, "miss") for miss in (90, 1.5, -0.1)),
        (np.zeros(0), 0.1, "scores"),
        (np.array([np.nan, 0.5, 0.6]), 0.2, "scores"),
    ],
)
def test_a_bad_argument_of_the_threshold_is_named(scores, miss, name):
    with pytest.raises(ms.InputError, match=f"`{name}`"):
        u.conformal_threshold(scores, miss)


def test_the_quantile_is_the_right_rank():
    found = [u.conformal_quantile(np.arange(1, 10) / 10, own) for own in (0.5, 0.8, 0.9, 0.95)]
    assert found == [0.5, 0.8, 0.9, np.inf] and u.adaptive_sets([[1, 0, 0]], found[3]).all()


def test_adaptive_sets_by_hand():
    def labels(row, threshold, **options):
        return np.flatnonzero(u.adaptive_sets([row], threshold, **options)).tolist()

    sure = u.conformal_quantile(u.adaptive_scores([[1, 0, 0]] * 19)[:, 0], 0.9)
    assert labels([1, 0, 0], sure) == labels([0.95, 0.03, 0.02], 0.9) == [0]
    assert labels([0.4, 0.3, 0.3], 0.7) == [0] and labels([0.4, 0.3, 0.3], 1) == [0, 1, 2]
    assert labels([0.5, 0.3, 0.15, 0.05], 1.2, penalty=0.1) == [0, 1, 2]
    for row, sets in (([0.7, 0.3, 0], {(0,), (0, 1)}), ([1, 0, 0], {(0,)})):
        assert {tuple(labels(row, 0.9, uniform=own)) for own in RANDOM.random((40, 1))} == sets
    assert u.label_sets(np.array([[0.4, 0.4, 0.2]]), 0.5).tolist() == [[True, True, False]]


@pytest.mark.parametrize("penalty", [0.0, 0.05])
def test_random_adaptive_sets_cover_what_was_asked(penalty):
    uniform, rows = np.random.default_rng(1).random(4000), np.arange(2000)
    scores = u.adaptive_scores(P[:2000], penalty, uniform=uniform[:2000])[rows, Y[:2000]]
    threshold = u.conformal_quantile(scores, 0.9)
    sets = jax.jit(u.adaptive_sets)(P[2000:], threshold, penalty, uniform=uniform[2000:])
    assert np.mean(sets[rows, Y[2000:]]) == pytest.approx(0.9, abs=0.025)


def test_sets_by_class_cover_each_class_and_hold_every_rare_one():
    skewed = special.softmax(np.log(P) + np.array([0, 0, 0, 0, -2]), axis=1)
    sets = u.label_sets(skewed[2000:], u.class_thresholds(skewed[:2000], Y[:2000], 0.1))
    np.testing.assert_allclose([sets[Y[2000:] == k, k].mean() for k in range(5)], 0.9, atol=0.06)
    rows = np.array([[0.8, 0.1, 0.1]] * 20 + [[0.1, 0.2, 0.7]] * 8)
    with pytest.warns(ms.InputWarning, match="in every set: 1, 2"):
        assert u.class_thresholds(rows, [0] * 20 + [1] * 8, 0.1).tolist() == [0.8, 0, 0]
    with pytest.warns(ms.InputWarning, match="in every set: 1"):
        found = u.class_thresholds(np.r_[rows, rows[20:]], [0] * 20 + [2] * 16, 0.1)
    assert found.tolist() == [0.8, 0, 0.7]


def test_the_worst_tenth_of_twenty_people_is_two():
    people, windows = np.divmod(np.arange(400), 20)
    assert u.worst_coverage(windows < people + 1, people) == pytest.approx((1 + 2) / 40)


def variance_of_a_difference(root, feature):
    return np.square(feature * (root[0, 0] - root[0, 1])).sum()


def test_laplace_takes_the_summed_curvature_and_survives_a_weak_prior():
    # Two logits with a precision of 2 each give their difference a precision of 1.
    root = u.fit_laplace(np.ones((4, 1)), np.zeros((4, 2)), 2.0)
    assert variance_of_a_difference(root, 1) == pytest.approx(0.5)
    features, logits = np.full((1000, 1), 100, np.float32), np.zeros((1000, 3), np.float32)
    root = u.fit_laplace(features, logits, 1e-4).astype(np.float32)
    assert variance_of_a_difference(root, 100) == pytest.approx(0.006, rel=1e-4)


def test_laplaces_samples_have_the_covariance_that_autodiff_gives():
    x = RANDOM.normal(size=(30, 1)) + 0.5 * RANDOM.normal(size=(30, 2))
    weights, differences = RANDOM.normal(size=(2, 3)), np.kron(np.eye(2), [[1, -1, 0], [1, 0, -1]])
    curvature = jax.hessian(lambda w: jax.nn.logsumexp(x @ w, axis=1).sum())(weights)
    covariance = np.linalg.inv(np.reshape(curvature, (6, 6)) + 0.5 * np.eye(6))
    root, normal = u.fit_laplace(x, x @ weights, 0.5), RANDOM.normal(size=(40_000, 4))
    members = u.laplace_members(root, np.eye(2), np.zeros((2, 3)), normal)
    found = np.cov(differences @ np.log(members).reshape(-1, 6).T)
    expected = differences @ covariance @ differences.T
    np.testing.assert_allclose(found, expected, atol=0.02 * expected.max())


def test_the_search_for_a_prior_says_so_if_no_loss_is_finite():
    sound, broken = (np.ones((2, 1)), Z[:2]), (np.full((2, 1), np.inf), Z[:2])
    assert u.fit_prior(sound, sound, LABELS[:2], [0.01, 1e4]) == 1e4
    with pytest.raises(ms.InputError, match="No prior gives a finite loss"):
        u.fit_prior(sound, broken, LABELS[:2])
