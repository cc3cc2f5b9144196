"""Open-set scores: how far a window lies from a person's shots, in a learned metric.

A classifier is as confident about noise as about the classes it knows, so these scores use
distances instead of its output. There are three steps:

1. `fit_metric` learns how features vary when one person repeats one class.
2. `anchors` places a new person's shots in that metric.
3. `terms` gives four numbers for each pair of a window and a shot. Their sum, with the weights
   from `fit_rule`, is the pair's open-set score. A higher score means less like the shot.

A *group* is one person's windows of one class, and a *landmark* is the mean of a group.
`fit_metric` and `fit_rule` need NumPy arrays. The other functions take NumPy or JAX arrays, and
convert to TFLite.
"""

from typing import Any, NamedTuple

import chex
import numpy as np
from jaxtyping import Float

from metasense_jax.features.whitening import group_means

Either = Any  # An array of NumPy's or of JAX's.

_SHRINKAGE = 0.6  # The share of the covariance that is replaced by its diagonal.
_BETWEEN = 4.0  # An axis has weight 1/2 if the group means have this variance along it.
_MOST_LANDMARKS = 160
PRIOR_RULE = np.array([4.0, 0.5, 0.0, 0.0], np.float32)  # Default weights of the four `terms`.


class Metric(NamedTuple):
    """A Mahalanobis metric and its landmarks, as `fit_metric` returns them.

    Attributes:
        mean, scale: the mean and standard deviation of each feature.
        basis: the matrix A, which whitens standardised features within groups and rotates them onto
            the principal axes of the group means.
        between: how well each of those axes separates the groups, from 0 to 1.
        landmarks: the whitened means of at most 160 groups, chosen at random.
        variances: the variance of each standardised feature within each of those groups.
        spreads: the log of each of those groups' root-mean-square radius, after whitening.
    """

    mean: Any
    scale: Any
    basis: Any
    between: Any
    landmarks: Any
    variances: Any
    spreads: Any


class Anchors(NamedTuple):
    """A person's shots, with the variation that is expected around each.

    Attributes:
        standard: the standardised features of each shot.
        white: the whitened features of each shot.
        precision: the inverse of each feature's expected variance.
        spreads: the expected log radius of the shot's class.
    """

    standard: Any
    white: Any
    precision: Any
    spreads: Any


def fit_metric(features: np.ndarray, groups: np.ndarray) -> tuple[Metric, np.ndarray]:
    """Returns the metric, and for each landmark the index of one row of its group.

    With W the covariance within groups and B that of their means, the basis A gives A' W A = I and
    A' B A = diag(b), as in probabilistic LDA (Ioffe 2006). W is first shrunk toward its diagonal.
    The weight of an axis is between = b / (b + 4).

    Args:
        groups: a number for each row of `features`, shared by one person's windows of one class.

    >>> x = np.random.default_rng(0).normal(size=(400, 2)) * [1, 5]
    >>> x[200:, 0] += 10
    >>> (fit_metric(x, np.arange(400) // 200)[0].between > 0.5).tolist()
    [False, True]
    """
    chex.assert_rank([features, groups], [2, 1])
    mean, scale = features.mean(axis=0, dtype=np.float64), features.std(axis=0, dtype=np.float64)
    scale = np.maximum(scale, 0.02)
    x = (features - mean) / scale
    _, first, group = np.unique(groups, return_index=True, return_inverse=True)
    means = group_means(x, group, len(first))
    residuals = x - means[group]
    within = residuals.T @ residuals / len(x)
    floor = np.diag(within) + 0.02 * np.diag(within).mean() + 1e-4
    values, vectors = np.linalg.eigh((1 - _SHRINKAGE) * within + _SHRINKAGE * np.diag(floor))
    basis = vectors / np.sqrt(values)  # Whitens W. The next rotation makes B diagonal.
    between, axes = np.linalg.eigh(np.atleast_2d(np.cov(means @ basis, rowvar=False, bias=True)))
    basis, between = basis @ axes, between.clip(0)
    variances = group_means(np.square(residuals), group, len(first)) + 0.05 * floor
    squares = np.square(residuals @ basis).sum(axis=1, keepdims=True)
    spreads = np.log(group_means(squares, group, len(first))[:, 0] + 1) / 2
    kept = np.sort(np.random.default_rng(0).permutation(len(first))[:_MOST_LANDMARKS])
    parts = mean, scale, basis, between / (between + _BETWEEN), means[kept] @ basis
    return Metric(*map(np.float32, (*parts, variances[kept], spreads[kept]))), first[kept]


def anchors(metric: Metric, features: Float[Either, "shots features"]) -> Anchors:
    """Returns the shots in the metric, each with the variation of the landmarks near it.

    One shot does not show how its class varies, so that is estimated from the landmarks by inverse
    distance weighting. With z_s the whitened shot and m_l a landmark,

    w[s, l] = (|z_s - m_l|^2 + 1)^-4,  normalised to sum to one over l
    precision_s = 1 / sum_l w[s, l] variances_l,  spreads_s = sum_l w[s, l] spreads_l

    >>> metric, _ = fit_metric(np.random.default_rng(0).normal(size=(40, 3)), np.arange(40) % 4)
    >>> anchors(metric, np.zeros((2, 3))).precision.shape
    (2, 3)
    """
    standard, white = _standardise_and_whiten(metric, features)
    squares = _squared_distances(white, metric.landmarks)
    near = (squares.min(axis=1, keepdims=True) / squares) ** 4
    near = near / near.sum(axis=1, keepdims=True)
    return Anchors(standard, white, 1 / (near @ metric.variances), near @ metric.spreads)


def terms(
    metric: Metric, shots: Anchors, features: Float[Either, "batch features"]
) -> list[Float[Either, "batch shots"]]:
    """Returns the four terms of the open-set score, for each pair of a window and a shot.

    With x the standardised features, z = x A the whitened ones, and s a shot, they are

    log(1 + sum_j (z_j - z_sj)^2) / 2               the Mahalanobis distance
    log(1 + sum_j between_j (z_j - z_sj)^2) / 2     the same, on the axes that separate groups
    log(1 + sum_j precision_sj (x_j - x_sj)^2) / 2  the distance by the shot's own variances
    -spreads_s                                      how compact the shot's class is

    The last term does not depend on the window, and has the shape (1, shots).

    >>> metric, _ = fit_metric(np.random.default_rng(0).normal(size=(40, 3)), np.arange(40) % 4)
    >>> near, far = terms(metric, anchors(metric, np.zeros((1, 3))), np.outer([1, 9], [1, 1, 1]))[0]
    >>> bool(near < far)
    True
    """
    xp = features.__array_namespace__()
    x, white = _standardise_and_whiten(metric, features)
    axis_weights, pulled = metric.between**0.5, shots.standard * shots.precision
    own = (x * x) @ shots.precision.T - 2 * x @ pulled.T + (pulled * shots.standard).sum(axis=1)
    whitened = _squared_distances(white, shots.white)
    separating = _squared_distances(white * axis_weights, shots.white * axis_weights)
    squares = whitened, separating, xp.maximum(own, 0) + 1
    return [*(xp.log(square) / 2 for square in squares), -shots.spreads[None]]


def to_landmarks(
    metric: Metric, features: Float[Either, "batch features"]
) -> Float[Either, "batch landmarks"]:
    """Returns the log distance from each window to each landmark, for classes without shots.

    log(1 + sum_j between_j (z_j - m_lj)^2) / 2,  which is the second of the `terms`

    >>> metric, _ = fit_metric(np.random.default_rng(0).normal(size=(40, 3)), np.arange(40) % 4)
    >>> to_landmarks(metric, np.zeros((2, 3))).shape
    (2, 4)
    """
    axis_weights = metric.between**0.5
    _, white = _standardise_and_whiten(metric, features)
    squares = _squared_distances(white * axis_weights, metric.landmarks * axis_weights)
    return features.__array_namespace__().log(squares) / 2


def fit_rule(taught: np.ndarray, untaught: np.ndarray, strength: float) -> np.ndarray:
    """Returns non-negative weights for the `terms`, by logistic regression with a Gaussian prior.

    mean softplus(taught @ w + b) + mean softplus(-untaught @ w - b) + strength / 2 |w - prior|^2

    Args:
        taught: the four terms of windows that belong to a known class, one row for each.
        untaught: the same for windows that belong to no known class.
        strength: how strongly the weights are pulled toward `PRIOR_RULE`.

    >>> x = np.random.default_rng(0).normal(size=(500, 4))
    >>> int(fit_rule(x, x + [0, 3, 0, 0], 0.001).argmax())
    1
    """
    from scipy.optimize import minimize
    from scipy.special import expit

    chex.assert_shape([taught, untaught], (None, len(PRIOR_RULE)))
    x = np.concatenate([taught, untaught], dtype=np.float64)
    sizes = [len(taught), len(untaught)]
    x = np.c_[x - x.mean(axis=0), np.ones(len(x))] * np.repeat([1, -1], sizes)[:, None]
    shares = np.repeat(1 / np.array(sizes), sizes)

    def objective(w: np.ndarray) -> tuple[float, np.ndarray]:
        from_prior = np.r_[w[:-1] - PRIOR_RULE, 0]
        loss = shares @ np.logaddexp(0, x @ w) + strength / 2 * from_prior @ from_prior
        return loss, (shares * expit(x @ w)) @ x + strength * from_prior

    # The first weight stays positive, so that a distant window always gets a high score.
    bounds = [(0.5, None)] + [(0, None)] * 3 + [(None, None)]
    return minimize(objective, np.r_[PRIOR_RULE, 0], jac=True, bounds=bounds).x[:-1].astype("f4")


def _standardise_and_whiten(metric: Metric, features: Any) -> tuple[Any, Any]:
    chex.assert_shape(features, (None, len(metric.mean)))
    standard = (features - metric.mean) / metric.scale
    return standard, standard @ metric.basis


def _squared_distances(a: Any, b: Any) -> Any:
    """Returns the pairwise squared distances plus one, so that their logs are stable near zero."""
    squares = (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T
    return squares.__array_namespace__().maximum(squares, 0) + 1
