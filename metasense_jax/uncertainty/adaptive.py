"""Conformal sets that grow with a window's difficulty (APS, RAPS), or that hold for each class."""

import numpy as np

from metasense_jax.core.errors import listing, warn
from metasense_jax.uncertainty.argument_checks import (
    Array,
    array_module,
    as_array,
    check_labels,
    check_probabilities,
    check_scores,
    check_share,
    known,
)
from metasense_jax.uncertainty.confidence import conformal_threshold, rank_for


def adaptive_scores(
    probabilities: Array, penalty: float = 0.0, free_ranks: int = 1, uniform: Array = 1.0
) -> Array:
    """Returns each label's score, which is higher for a less plausible one.

    s[i, k] = (mass of the likelier labels) + u_i * p[i, k] + penalty * max(rank - free_ranks, 0)

    Without a penalty this is APS (Romano et al. 2020), and with one it is RAPS (Angelopoulos et
    al. 2021). Labels of equal probability count as one, with their joint mass and their last rank.

    Args:
        uniform: u, a uniform random number for each window. With it, sets have just the coverage
            that was asked for. The default of 1 gives larger sets, which are not random.

    >>> adaptive_scores([[0.5, 0.3, 0.15, 0.05]], penalty=0.1).round(2).tolist()
    [[0.5, 0.9, 1.15, 1.3]]
    """
    xp, above, own, rank = _ranked(probabilities)
    spread = xp.reshape(xp.asarray(uniform), (-1, 1)) if np.ndim(uniform) else uniform
    return above + spread * own + penalty * xp.maximum(rank - free_ranks, 0)


def conformal_quantile(scores: Array, coverage: float) -> Array:
    """Returns a threshold that a new score stays within, with at least this probability.

    Of n held-out scores, where higher is worse, it is the ceil(coverage * (n + 1))-th smallest.
    If there is no such rank, it is infinite.

    >>> [float(conformal_quantile(np.arange(1, 10) / 10, own)) for own in (0.8, 0.95)]
    [0.8, inf]
    """
    scores = as_array(scores)
    xp = array_module((scores, 1))
    check_scores(scores)
    check_share("coverage", coverage)
    from_top = rank_for(1 - coverage, len(scores))
    place = xp.clip(len(scores) - from_top, 0, len(scores) - 1).astype(int)
    return xp.where(from_top > 0, xp.sort(scores)[place], xp.inf)


def adaptive_sets(
    probabilities: Array,
    threshold: Array,
    penalty: float = 0.0,
    free_ranks: int = 1,
    uniform: Array = 1.0,
) -> Array:
    """Returns a mask of the labels whose `adaptive_scores` are within the threshold.

    The threshold is the `conformal_quantile` of the true labels' scores on held-out windows. The
    top label is always in. A label is out if the likelier ones already reach the threshold, so a
    sure window gets one label although all of its scores are 1.

    >>> adaptive_sets([[0.5, 0.3, 0.2], [1.0, 0.0, 0.0]], 0.85).tolist()
    [[True, True, False], [True, False, False]]
    """
    _, above, _, _ = _ranked(probabilities)
    scores = adaptive_scores(probabilities, penalty, free_ranks, uniform)
    return ((scores <= threshold) & (above < threshold)) | (above == 0)


def class_thresholds(probabilities: Array, labels: Array, miss: float) -> np.ndarray:
    """Returns a threshold for each class, under which `label_sets` covers every class alike.

    Each is the `conformal_threshold` of that class's own held-out windows (Vovk 2012). A class
    with too few gets 0 and a warning, and is then in every set. This function cannot be traced.

    >>> sure = np.linspace(0.5, 0.9, 9)
    >>> rows = np.r_[np.c_[sure, 1 - sure], np.c_[1 - sure**2, sure**2]]
    >>> class_thresholds(rows, np.repeat([0, 1], 9), 0.1).tolist()
    [0.5, 0.25]
    """
    probabilities, labels = np.asarray(probabilities), np.asarray(labels)
    check_labels(labels, probabilities)
    check_probabilities(probabilities)
    check_share("miss", miss)
    scores = [column[labels == k] for k, column in enumerate(probabilities.T)]
    if rare := [k for k, own in enumerate(scores) if not rank_for(miss, len(own))]:
        warn(
            f"These classes have too few windows for a coverage of {1 - miss:g}, and so are in "
            f"every set: {listing(rare)}."
        )
    return np.array([conformal_threshold(own, miss) if len(own) else 0.0 for own in scores])


def worst_coverage(covered: Array, people: Array, share: float = 0.1) -> float:
    """Returns the mean coverage of the worst `share` of the people, or of the one worst person.

    Args:
        covered: for each window, whether its set held the true label.
        people: for each window, whose it is.

    >>> worst_coverage([True, False, True, True], ["a", "a", "b", "b"])
    0.5
    """
    check_share("share", share)
    person = np.unique(np.asarray(people), return_inverse=True)[1]
    each = np.sort(np.bincount(person, known(covered)) / np.bincount(person))
    return float(each[: max(int(share * len(each) + 1e-9), 1)].mean())


def _ranked(probabilities: Array) -> tuple[Array, Array, Array, Array]:
    """Returns the array module, and for each label the mass above it, its own, and its rank."""
    probabilities = as_array(probabilities)
    xp = array_module((probabilities, 2))
    check_probabilities(probabilities)
    others, own = probabilities[:, None, :], probabilities[:, :, None]
    above, level = ((others * mask).sum(axis=2) for mask in (others > own, others == own))
    return xp, above, level, (others >= own).sum(axis=2)
