"""The pure library on raw counts, large offsets, NaN and infinite values, and signals of zeros."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import log_softmax

from metasense_jax import features, losses, meta, sequences, uncertainty
from metasense_jax.core.windows import Layout

COUNTS = np.random.default_rng(0).integers(-32000, 32000, (2, 64, 6)).astype(np.int16)
KEY, TRIADS = jax.random.key(0), [[0, 1, 2], [3, 4, 5]]
LAYOUT = Layout(("acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z"), 64, 25)
SCALE = {"mean": np.zeros(8, np.float32), "std": np.full(8, 1e4, np.float32)}
ONE_HOT = np.eye(2, dtype=np.int16)
OF_SIGNALS = {
    "along_gravity": lambda x: features.along_gravity(x, TRIADS, TRIADS[0]),
    "correlations": lambda x: features.correlations(x[:, :3]),
    "describe": lambda x: features.describe(LAYOUT, SCALE, x[:, :8], with_upright=True),
    "ecdf": lambda x: features.ecdf(x, 3),
    "filter_energies": lambda x: features.filter_energies(x, np.ones((2, 6, 1), np.float32)),
    "fourier_magnitudes": features.fourier_magnitudes,
    "interval_spectra": lambda x: features.interval_spectra(features.intervals(x, 2)),
    "log_mel": lambda x: features.log_mel(x[..., 0], 1000),
    "overlap": lambda x: features.overlap(*x),
    "profile": lambda x: jnp.concatenate(list(features.profile(x[0]).values())),
    "resemblance": lambda x: features.resemblance(*x),
    "rotate": lambda x: features.rotate(KEY, x, TRIADS, 30),
    "sensor_features": lambda x: features.sensor_features(x[:, :8, :3], 25),
    "smooth_magnitudes": features.smooth_magnitudes,
    "waveform": lambda x: features.waveform(x[..., :1]),
    "waveform_shape": lambda x: features.waveform_shape(x[:, :2]),
    "distances": lambda x: meta.distances(*x),
    "prototype_head": lambda x: meta.prototype_head(x[0, :4], ONE_HOT[[0, 0, 1, 1]])["bias"],
    "span_of_change": lambda x: meta.span_of_change(abs(x[0, :, 0]) + 1, 0.5),
    "warping_distance": lambda x: meta.warping_distance(*x, band=3),
    "cross_entropy": lambda x: losses.cross_entropy(x[:, 0, :2], ONE_HOT),
    "displacement_loss": lambda x: losses.displacement_loss(*x[:, 0, :2], ONE_HOT, 1.0, 0.2),
    "probabilities": lambda x: uncertainty.probabilities(x[0], 1e4),
}


@pytest.mark.parametrize("function", OF_SIGNALS.values(), ids=OF_SIGNALS)
def test_counts_give_what_their_floats_do_and_zeros_have_a_finite_gradient(function):
    @jax.jit
    def outcomes(counts, floats, zeros):
        return function(counts), function(floats), jax.grad(lambda x: function(x).sum())(zeros)

    found, expected, gradient = outcomes(COUNTS, np.float32(COUNTS), np.zeros(COUNTS.shape))
    np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5, equal_nan=False)
    assert np.isfinite(gradient).all()


def warped_by_hand(a, b):
    cost, total = cdist(a, b, "sqeuclidean"), np.full((len(a) + 1, len(b) + 1), np.inf)
    total[0, 0] = 0
    for (i, j), own in np.ndenumerate(cost):
        total[i + 1, j + 1] = own + min(total[i, j] + own, total[i, j + 1], total[i + 1, j])
    return total[-1, -1] / (len(a) + len(b))


@pytest.mark.parametrize(
    "pair", [COUNTS, np.float32(1013 + COUNTS / 2e5), np.float32(COUNTS / 2e5 - 1013)]
)
def test_distances_are_right_for_counts_and_for_air_pressure(pair):
    assert meta.warping_distance(*pair) == pytest.approx(warped_by_hand(*pair), rel=1e-4)
    expected = np.sqrt(cdist(*pair, "sqeuclidean") + 0.01)
    np.testing.assert_allclose(meta.distances(*pair), expected, rtol=1e-4)


def test_a_chain_passes_over_a_step_that_was_not_observed_and_says_when_it_has_no_path():
    start, sticky = np.zeros(2), np.log([[0.9, 0.1], [0.1, 0.9]])
    seen = np.log([[0.01, 0.99]] * 4 + [[0.99, 0.01]])
    blank, lost, certain, impossible = (seen.copy() for _ in range(4))
    blank[1], lost[1, 0], certain[1, 0], impossible[1] = 0, np.nan, np.inf, -np.inf
    assert sequences.viterbi(start, sticky, lost).tolist() == [1, 1, 1, 1, 0]
    assert sequences.viterbi(start, sticky, certain).tolist() == [1, 0, 1, 1, 0]
    assert sequences.viterbi(start, sticky, impossible).tolist() == [-1] * 5
    found, expected = (sequences.forward_backward(start, sticky, x) for x in (lost, blank))
    np.testing.assert_allclose(found.marginals, expected.marginals, equal_nan=False)


def test_a_class_that_is_ruled_out_and_a_row_of_padding_leave_the_losses_finite():
    logits = np.array([[1, 2, -np.inf], [-np.inf] * 3, [np.nan] * 3], np.float32)
    targets = np.array([[1.0, 0, 0], [0, 0, 0], [0, 0, 0]])
    loss, gradient = jax.value_and_grad(losses.cross_entropy)(logits, targets)
    assert loss == pytest.approx(-log_softmax([1, 2])[0]) and np.isfinite(gradient).all()
    assert losses.cross_entropy(logits[:1], np.array([[0.0, 0, 1]])) == np.inf
    assert losses.accuracy(logits[2:], targets[:1]) == 0
    assert losses.sparsity_penalty(np.array([0.5]), 0.0) == pytest.approx(np.log(2))
    assert losses.without_absent(np.zeros((1, 2)), np.uint8([[1, 0]])).tolist() == [[0, -1e4]]


def test_a_class_that_is_ruled_out_does_not_move_the_temperature():
    logits, labels = np.array([[2.0, 0, -np.inf]] * 8), np.zeros(8, int)
    found, expected = (uncertainty.fit_temperature(x, labels) for x in (logits, logits[:, :2]))
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("ridge", [0.0, 0.5])
def test_ridge_regression_takes_any_targets_and_only_zeros_for_padding(ridge):
    gram = np.array([[2, 1, np.nan], [1, 3, np.nan], [np.nan] * 3])
    targets = np.array([[1.0, -1], [0.5, 2], [0, 0]])
    expected = np.linalg.solve(gram[:2, :2] + ridge * np.eye(2), targets[:2])
    found = meta.ridge_weights(gram, targets, ridge)
    np.testing.assert_allclose(found, [*expected, [0, 0]], atol=1e-6)
