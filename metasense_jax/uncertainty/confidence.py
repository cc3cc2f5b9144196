"""Temperature scaling and conformal label sets.

Each function takes JAX arrays, also under `jit`, `vmap` and `grad`. Given only NumPy arrays, it
works in float64 and does not import JAX, so that an exported file can be run without JAX.
"""

import numpy as np

from metasense_jax.core.arrays import floating
from metasense_jax.uncertainty.argument_checks import (
    Array,
    array_module,
    check_labels,
    check_scores,
    check_share,
)

_MOST_MARGINS = 20
_RULED_OUT = -1e9  # It stands for a logit of minus infinity, whose product with 0 would be NaN.


def probabilities(logits: Array, temperature: Array = 1.0) -> Array:
    """Returns softmax(logits / temperature) (Guo et al. 2017).

    `logits` has the shape (windows, classes).

    >>> probabilities(np.log([[1.0, 9.0]]), temperature=2.0).round(2).tolist()
    [[0.25, 0.75]]
    """
    xp = array_module((logits, 2), (temperature, 0))
    odds = xp.exp(_below_best(logits) / temperature)
    return odds / odds.sum(axis=1, keepdims=True)


def fit_temperature(
    logits: Array, labels: Array, weights: Array | None = None, count: int | None = None
) -> Array:
    """Returns the temperature that minimises the log loss on held-out windows (Guo et al. 2017).

    argmin_T sum_i weights_i * (logsumexp(logits_i / T) - target_i / T)

    The target is the true class's logit, moved 1 / (count + 2) of the way to its best rival's,
    so that a run without errors does not lead to certainty (Platt 1999).

    Args:
        weights: one weight for each window. They sum to one, and are equal by default.
        count: the effective number of independent windows. The default is their actual number.

    >>> logits, labels = np.array([[2.0, 0.0]] * 8), np.zeros(8, int)
    >>> probabilities(logits, fit_temperature(logits, labels))[0].round(2).tolist()
    [0.9, 0.1]
    """
    check_labels(labels, logits)
    xp = array_module((logits, 2), (labels, 1))
    weights = xp.full(len(labels), 1 / len(labels)) if weights is None else weights
    logits = xp.maximum(_below_best(logits), _RULED_OUT)
    is_true = labels[:, None] == xp.arange(logits.shape[1])
    true, rival = (xp.where(own, logits, -xp.inf).max(axis=1) for own in (is_true, ~is_true))
    # One outlying shot can put a class a thousand typical margins away. Clip the logits, so that
    # such a window does not raise the temperature of all others. A tie is no typical margin.
    margins = xp.abs(true - rival)
    floor = -_MOST_MARGINS * xp.nanmedian(xp.where((margins > 0) | ~margins.any(), margins, xp.nan))
    true, rival = xp.maximum(true, floor), xp.maximum(rival, floor)
    target = weights @ (true + (rival - true) / ((count or len(labels)) + 2))

    def derivatives(inverse: Array) -> tuple[Array, Array]:
        """Returns the loss's first two derivatives in 1 / T, in which it is convex."""
        shares = probabilities(logits, 1 / inverse)
        mean = (shares * logits).sum(axis=1, keepdims=True)
        return weights @ mean[:, 0] - target, weights @ (shares * (logits - mean) ** 2).sum(axis=1)

    log_inverse = xp.asarray(-1.0)  # Bisection, for T from exp(-7) to exp(9).
    for step in 4 / 2 ** np.arange(14.0):
        log_inverse += xp.where(derivatives(xp.exp(log_inverse))[0] > 0, -step, step)
    # A final Newton step refines the root, and makes it differentiable.
    inverse = xp.exp(log_inverse)
    first, second = derivatives(inverse)
    return 1 / (inverse - xp.clip(first / (second + 1e-12), -inverse / 500, inverse / 500))


def conformal_threshold(
    scores: Array, miss: Array, weights: Array | None = None, count: int | None = None
) -> Array:
    """Returns a threshold that a new true label falls below with probability at most `miss`.

    This is split conformal prediction (Vovk et al. 2005; Sadinle et al. 2019): of n held-out
    scores, take the floor(miss * (n + 1))-th smallest, or 0 if that rank is zero.

    Args:
        scores: the probability that each held-out window gave its true label.
        miss: the miscoverage rate, 1 - coverage. It may be an array.
        weights: as for `fit_temperature`.
        count: as for `fit_temperature`.

    >>> conformal_threshold(np.arange(1, 10) / 10, np.array([0.05, 0.25])).tolist()
    [0.0, 0.2]
    """
    xp, count = array_module((scores, 1)), count or len(scores)
    check_scores(scores)
    check_share("miss", miss)
    share = rank_for(miss, count) / count
    order = xp.argsort(scores)
    below = xp.cumsum(xp.ones(len(scores)) if weights is None else weights[order])
    place = xp.searchsorted(below / below[-1], share - 1e-3 / len(scores))
    return xp.where(share > 0, scores[order][xp.minimum(place, len(scores) - 1)], 0)


def label_sets(probabilities: Array, threshold: Array) -> Array:
    """Returns a mask of the labels at least as probable as `threshold`, and of the top labels.

    set_i = {k : p[i, k] >= min(threshold_k, max_j p[i, j])}  (Sadinle et al. 2019)

    `threshold` is one number, or one for each class.

    >>> label_sets(np.array([[0.5, 0.4, 0.1]]), 0.3).tolist()
    [[True, True, False]]
    """
    xp = array_module((probabilities, 2), (threshold, min(np.ndim(threshold), 1)))
    return probabilities >= xp.minimum(threshold, probabilities.max(axis=1, keepdims=True))


def rank_for(miss: Array, count: int) -> Array:
    """Returns floor(miss * (count + 1)), allowing for the rounding of `miss` in its own type."""
    xp = miss.__array_namespace__() if hasattr(miss, "__array_namespace__") else np
    slack = (count + 1) * xp.finfo(xp.asarray(miss * 1.0).dtype).eps
    return xp.floor(miss * (count + 1) + min(max(slack, 1e-6), 0.25))


def _below_best(logits: Array) -> Array:
    logits = floating(logits)
    return (logits - logits.max(axis=1, keepdims=True)).astype(float)
