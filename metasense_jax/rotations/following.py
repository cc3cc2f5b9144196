"""Finds a sensor's rotation from the past alone, one window at a time and in constant memory."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from metasense_jax.core.orientations import IS_MIRROR, MATRICES
from metasense_jax.core.settings import RotationSearch
from metasense_jax.rotations import waveforms
from metasense_jax.rotations.procrustes import Either, best_rotation
from metasense_jax.rotations.waveforms import CANDIDATES, References

_IS_MIRROR = np.pad(IS_MIRROR, (0, len(CANDIDATES) - len(MATRICES)))


class Following(NamedTuple):
    """The evidence for each candidate rotation. Zeros are the state at the start.

    Attributes:
        last, totals: each class's gain in the last two windows, and the sum of its steady gains.
        moments: the sum of the matches' moments, which refines the candidate.
    """

    last: Float[Either, "candidates 2 classes"]
    totals: Float[Either, "candidates classes"]
    moments: Float[Either, "candidates 3 3"]


def not_yet_followed(classes: int) -> Following:
    """Returns the state before the first window.

    >>> not_yet_followed(3).totals.shape
    (508, 3)
    """
    shapes = (2, classes), (classes,), (3, 3)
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
    >>> references = waveforms.references_of(wave[None, None], 0.35)
    >>> for window in [wave * [1, -1, -1, 1, -1, -1]] * 6:
    ...     state, found = follow(references, RotationSearch(), state, window)
    >>> found.diagonal().tolist()
    [1.0, -1.0, -1.0]
    """
    xp, forms = window.__array_namespace__(), waveforms.comparisons(references, rule, window)
    now, moments = waveforms.gains(forms, rule, CANDIDATES)
    steady = waveforms.steady(now, state.last.max(axis=1), rule)
    each = steady.max(axis=1)
    kept = xp.exp(-xp.maximum(each.max() - each - rule.slack, 0) / rule.memory)
    totals = kept[:, None] * state.totals + steady
    weights = (steady / xp.sqrt(totals + 1)).sum(axis=1)
    moments = kept[:, None, None] * state.moments + weights[:, None, None] * moments
    best = standing(rule, waveforms.support(totals)).argmax()
    candidate, is_mirror = xp.asarray(CANDIDATES)[best], xp.asarray(_IS_MIRROR)[best]
    refined = waveforms.snapped(best_rotation(moments[best] + rule.stiffness * candidate), rule)
    last = xp.stack([now, state.last[:, 0]], axis=1)
    return Following(last, totals, moments), xp.where(is_mirror, candidate, refined)


def standing(rule: RotationSearch, supports: Float[Either, " candidates"]) -> Either:
    """Returns each candidate's support with its head start. A further one counts as `as_is`."""
    places = np.arange(len(supports))
    is_kept = np.float32((places == 0) | (places >= len(CANDIDATES)))
    is_plain = np.float32((places > 0) & (places < len(MATRICES)))
    return supports + is_kept * (rule.as_is + rule.favour * supports) + is_plain * rule.plain
