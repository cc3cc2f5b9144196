"""The Laplace approximation of a classifier's last layer (Kristiadi et al. 2020)."""

from collections.abc import Iterable

import numpy as np

from metasense_jax.core.errors import InputError
from metasense_jax.uncertainty.argument_checks import Array, array_module
from metasense_jax.uncertainty.confidence import probabilities
from metasense_jax.uncertainty.metrics import negative_log_likelihood


def fit_laplace(features: Array, logits: Array, prior_precision: float) -> np.ndarray:
    """Returns a root R of the posterior covariance of the layer's weights, which is R R'.

    precision = sum_i (x_i x_i') kron (diag(p_i) - p_i p_i') + prior_precision * I

    The curvature is that of the summed loss, and not of the mean. Adding the same to every logit
    changes nothing, so those directions are left out. It is computed once, in NumPy's float64.

    Args:
        features: the layer's inputs on the training windows, with a column of ones for a bias.
        logits: its outputs on them.

    Returns:
        An array of the shape (features, classes, directions).

    >>> fit_laplace(np.ones((4, 1)), np.zeros((4, 2)), 2.0).shape
    (1, 2, 1)
    """
    axes, curvatures = _curvature(features, logits)
    return axes * _deviations(curvatures, prior_precision)


def posterior_samples(
    features: Array, logits: Array, prior_precisions: Iterable[float], members: int
) -> np.ndarray:
    """Returns samples of the change in the layer's weights, under each of several priors.

    The shape is (priors, members, features, classes), and the other arguments are as for
    `fit_laplace`. Members come in opposite pairs, so that their mean is the layer as it is.

    >>> posterior_samples(np.ones((4, 1)), np.zeros((4, 2)), [1.0, 2.0], members=6).shape
    (2, 6, 1, 2)
    """
    axes, curvatures = _curvature(features, logits)
    normal = np.random.default_rng(0).normal(size=(-(-members // 2), len(curvatures)))
    normal = np.concatenate([normal, -normal])[:members]
    each = [axes @ (normal * _deviations(curvatures, prior)).T for prior in prior_precisions]
    return np.moveaxis(np.array(each), -1, 1)


def laplace_members(root: Array, features: Array, logits: Array, normal: Array) -> Array:
    """Returns the probabilities under samples of the posterior, as `decompose` takes them.

    p_m = softmax(logits + features @ (root @ normal_m))

    Args:
        root: from `fit_laplace`.
        normal: standard normal numbers, of the shape (members, directions).

    >>> root = fit_laplace(np.ones((4, 1)), np.zeros((4, 2)), 2.0)
    >>> laplace_members(root, np.ones((5, 1)), np.zeros((5, 2)), np.ones((3, 1))).shape
    (3, 5, 2)
    """
    xp = array_module((root, 3), (features, 2), (logits, 2), (normal, 2))
    sampled = logits + features @ xp.moveaxis(root @ normal.T, 2, 0)
    return probabilities(sampled.reshape(-1, logits.shape[1])).reshape(sampled.shape)


def fit_prior(
    training: tuple[Array, Array],
    held_out: tuple[Array, Array],
    labels: Array,
    candidates: Iterable[float] = tuple(10.0 ** np.arange(-4, 5)),
    members: int = 64,
) -> float:
    """Returns the prior precision with the least log loss on held-out windows.

    Args:
        training, held_out: each is (features, logits).
        labels: those of the held-out windows.

    >>> wrong = np.ones((2, 1)), np.array([[9.0, 0], [9, 0]])
    >>> fit_prior(wrong, wrong, np.array([0, 1]), [0.01, 100.0])
    0.01
    """
    losses, (features, logits) = {}, map(np.asarray, held_out)
    for prior in candidates if all(np.isfinite(own).all() for own in training) else ():
        root = fit_laplace(*training, prior)
        normal = np.random.default_rng(0).normal(size=(members, root.shape[2]))
        with np.errstate(invalid="ignore", over="ignore"):
            mean = laplace_members(root, features, logits, normal).mean(axis=0)
        if np.isfinite(mean).all():
            losses[float(prior)] = negative_log_likelihood(mean, labels)
    if not losses:
        raise InputError("No prior gives a finite loss. Look for NaN in the features and logits.")
    return min(losses, key=losses.__getitem__)


def _deviations(curvatures: np.ndarray, prior_precision: float) -> np.ndarray:
    if not 0 < prior_precision < np.inf:
        raise InputError(f"`prior_precision` must be a positive number, not {prior_precision}.")
    return (curvatures + prior_precision) ** -0.5


def _curvature(features: Array, logits: Array) -> tuple[np.ndarray, np.ndarray]:
    """Returns the curvature's axes, (features, classes, directions), and its value along each."""
    x, p = np.asarray(features, np.float64), probabilities(np.asarray(logits))
    basis = np.linalg.svd(np.ones((1, p.shape[1])))[2][1:].T  # Of the logits that sum to zero.
    spread = basis - (p @ basis)[:, None]
    curvature = np.einsum("nk,nka,nkb->nab", p, spread, spread)
    size = x.shape[1] * basis.shape[1]
    blocks = [(own[:, None, :] * x[:, :, None]).T @ x for own in curvature.swapaxes(0, 1)]
    values, vectors = np.linalg.eigh(np.transpose(blocks, (2, 0, 3, 1)).reshape(size, size))
    return basis @ vectors.reshape(x.shape[1], -1, size), values.clip(0)
