"""How good probabilities are: calibration, proper scores, and rankings.

Each function takes JAX arrays, also under `jit` and `vmap`, or NumPy's without importing JAX.
`probabilities` has the shape (windows, classes), and `labels` count its columns from 0.
"""

import numpy as np

from metasense_jax.core.errors import InputError
from metasense_jax.uncertainty.argument_checks import (
    Array,
    array_module,
    as_array,
    check_labels,
    check_probabilities,
    check_scores,
    known,
)

BINS = 15
_LEAST = 1e-15  # The least probability that the negative log likelihood counts.


def expected_calibration_error(probabilities: Array, labels: Array, bins: int = BINS) -> Array:
    """Returns the mean gap between the top label's confidence and its accuracy (Guo et al. 2017).

    sum_b |right answers in b - summed confidence in b| / windows

    The bins are equally wide, and each holds its lower edge. The last holds 1 too.

    >>> float(expected_calibration_error([[0.9, 0.1], [0.1, 0.9]], [0, 0]).round(2))
    0.4
    """
    windows, right, confidence = reliability_bins(probabilities, labels, bins)
    return abs(right - confidence).sum() / windows.sum()


def reliability_bins(probabilities: Array, labels: Array, bins: int = BINS) -> Array:
    """Returns three rows: each bin's windows, its right answers, and its summed confidence.

    Those of several batches add up, and give both the calibration error and a reliability diagram.

    >>> reliability_bins([[0.75, 0.25], [0.0, 1.0]], [0, 0], bins=2).tolist()
    [[0.0, 2.0], [0.0, 1.0], [0.0, 1.75]]
    """
    xp, probabilities, is_true = _checked(probabilities, labels)
    confidence = probabilities.max(axis=1)
    place = xp.minimum(xp.floor(confidence * bins), bins - 1)
    each = xp.stack([xp.ones_like(confidence), _is_right(probabilities, is_true), confidence])
    return each @ (place[:, None] == xp.arange(bins))


def negative_log_likelihood(probabilities: Array, labels: Array) -> Array:
    """Returns the mean of -log p[i, y_i], in nats. A probability counts as at least 1e-15.

    >>> float(negative_log_likelihood([[0.5, 0.5]], [1]).round(3))
    0.693
    """
    xp, probabilities, is_true = _checked(probabilities, labels)
    return -xp.log(xp.maximum((probabilities * is_true).sum(axis=1), _LEAST)).mean()


def brier_score(probabilities: Array, labels: Array) -> Array:
    """Returns the mean of sum_k (p[i, k] - [y_i = k])^2 (Brier 1950), which is from 0 to 2.

    >>> float(brier_score([[0.5, 0.5]], [1]))
    0.5
    """
    xp, probabilities, is_true = _checked(probabilities, labels)
    return xp.square(probabilities - is_true).sum(axis=1).mean()


def risk_coverage(probabilities: Array, labels: Array) -> tuple[Array, Array]:
    """Returns the share of windows kept, the most confident first, and the error rate on those.

    There is a point for each window. Windows of equal confidence are kept together, and so share
    one point (El-Yaniv and Wiener 2010).

    >>> coverage, risk = risk_coverage([[0.6, 0.4], [0.9, 0.1]], [1, 0])
    >>> coverage.tolist(), risk.tolist()
    ([0.5, 1.0], [0.0, 0.5])
    """
    xp, probabilities, is_true = _checked(probabilities, labels)
    doubt = -probabilities.max(axis=1)
    order = xp.argsort(doubt)
    kept = xp.searchsorted(doubt[order], doubt[order], side="right")
    errors = xp.cumsum(~_is_right(probabilities, is_true)[order])[kept - 1]
    return kept / len(kept), errors / kept


def auroc(scores: Array, is_positive: Array) -> Array:
    """Returns the area under the ROC curve: how often a positive scores above a negative.

    A tie counts half. `is_positive` holds truth values, or 0 and 1.

    >>> float(auroc([0.1, 0.4, 0.4, 0.8], [False, False, True, True]))
    0.875
    """
    scores, is_positive = as_array(scores), as_array(is_positive)
    xp = array_module((scores, 1), (is_positive, 1))
    check_scores(scores)
    values = known(is_positive)
    if len(scores) != len(is_positive) or (values is not None and set(values.tolist()) != {0, 1}):
        raise InputError(
            "`is_positive` must be true or false for each of the `scores`, with some of each."
        )
    ranked, is_positive = xp.sort(scores), is_positive > 0
    below = sum(xp.searchsorted(ranked, scores, side=side) for side in ("left", "right")) / 2
    count = 1.0 * is_positive.sum()
    return ((below * is_positive).sum() / count - count / 2) / (len(scores) - count)


def _checked(probabilities: Array, labels: Array) -> tuple[Array, Array, Array]:
    """Returns the array module, the probabilities as floats, and the labels as a mask."""
    probabilities, labels = as_array(probabilities), as_array(labels)
    if np.ndim(probabilities) != 2:
        raise InputError(
            f"`probabilities` must have the shape (windows, classes), not {probabilities.shape}."
        )
    check_labels(labels, probabilities)
    check_probabilities(probabilities)
    xp = array_module((probabilities, 2), (labels, 1))
    is_true = labels[:, None] == xp.arange(probabilities.shape[1])
    return xp, xp.asarray(probabilities).astype(float), is_true


def _is_right(probabilities: Array, is_true: Array) -> Array:
    return probabilities.argmax(axis=1) == is_true.argmax(axis=1)
