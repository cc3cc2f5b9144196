"""Finds a sensor's rotation from the past alone, one window at a time and in constant memory."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from metasense_jax.core.orientations import IS_MIRROR, MATRICES
from metasense_jax.core.settings import RotationSearch
from metasense_jax.rotations import matching
from metasense_jax.rotations.matching import CANDIDATES, References
from metasense_jax.rotations.procrustes import Either, best_rotation

_PLACES = np.arange(len(CANDIDATES))
_IS_MIRROR = np.pad(IS_MIRROR, (0, len(CANDIDATES) - len(MATRICES)))


class Following(NamedTuple):
    """The evidence for each candidate rotation. Zeros are the state at the start.

    Attributes:
        last, totals: each class's gain in the last window, and the sum of its steady gains.
        moments: the sum of the matches' moments, which refines the candidate.
    """

    last: Float[Either, "candidates classes"]
    totals: Float[Either, "candidates classes"]
    moments: Float[Either, "candidates 3 3"]


def not_yet_followed(classes: int) -> Following:
    """Returns the state before the first window.

    >>> not_yet_followed(3).totals.shape
    (508, 3)
    """
    shapes = (classes,), (classes,), (3, 3)
    return Following(*(np.zeros((len(CANDIDATES), *shape), np.float32) for shape in shapes))


def follow(
    references: References,
    rule: RotationSearch,
    state: Following,
    window: Float[Either, "samples 6"],
) -> tuple[Following, Float[Either, "3 3"]]:
    """Returns the state after one more window, and the rotation that has the most support now.

    A candidate forgets its evidence only while another explains the motion better. So a rest
    changes nothing, and a device that is put on again is followed after a set or two.

    >>> wave, state = np.sin(np.arange(64)[:, None] / np.arange(3, 9)), not_yet_followed(1)
    >>> references = matching.references_of(wave[None, None], 0.35)
    >>> for window in [wave * [1, -1, -1, 1, -1, -1]] * 6:
    ...     state, found = follow(references, RotationSearch(), state, window)
    >>> found.diagonal().tolist()
    [1.0, -1.0, -1.0]
    """
    xp, forms = window.__array_namespace__(), matching.comparisons(references, rule, window)
    now, moments = matching.gains(forms, rule, CANDIDATES)
    steady = matching.steady(now, state.last, rule)
    each = steady.max(axis=1)
    kept = xp.exp(-xp.maximum(each.max() - each - rule.slack, 0) / rule.memory)
    totals = kept[:, None] * state.totals + steady
    weights = (steady / xp.sqrt(totals + 1)).sum(axis=1)
    moments = kept[:, None, None] * state.moments + weights[:, None, None] * moments
    best = (matching.support(totals) + head_starts(rule)).argmax()
    candidate, is_mirror = xp.asarray(CANDIDATES)[best], xp.asarray(_IS_MIRROR)[best]
    refined = matching.snapped(best_rotation(moments[best] + rule.stiffness * candidate), rule)
    return Following(now, totals, moments), xp.where(is_mirror, candidate, refined)


def head_starts(rule: RotationSearch) -> Float[Either, " candidates"]:
    """Returns the support that each candidate has before any window."""
    is_plain = np.float32(len(MATRICES) > _PLACES)
    return (rule.as_is - rule.plain) * np.float32(_PLACES == 0) + rule.plain * is_plain
