"""The time that recordings cover, and the time that two of them both claim."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Covered = NDArray[np.float64]  # (stretches, 2): the start and the end of each, in order.

_SLACK_S = 0.01
# Consecutive files may overlap by a little, when a clock was corrected between them.
_SLIGHT_S, _SLIGHT_SHARE = 60.0, 0.1


class Overlap(NamedTuple):
    """The stretches that two recordings, given by their indices, both cover."""

    earlier: int
    later: int
    shared: Covered
    is_slight: bool

    @property
    def minutes(self) -> float:
        return float(np.diff(self.shared).sum() / 60)


def covered(start: np.ndarray, end: np.ndarray) -> Covered:
    """Returns the stretches that these spans fill.

    >>> covered(np.array([2.0, 0, 9]), np.array([4.0, 3, 10])).tolist()
    [[0.0, 4.0], [9.0, 10.0]]
    """
    order = np.argsort(start, kind="stable")
    start, end = start[order], np.maximum.accumulate(end[order])
    is_first = start > np.r_[-np.inf, end[:-1]] + _SLACK_S
    return np.column_stack([start[is_first], end[np.roll(is_first, -1)]])


def overlapping(recordings: Sequence[Covered]) -> Iterator[Overlap]:
    """Yields each pair of recordings that have time in common."""
    begun: list[int] = []
    for later in sorted(range(len(recordings)), key=lambda i: recordings[i][0, 0]):
        begun = [i for i in begun if recordings[i][-1, 1] > recordings[later][0, 0]]
        for earlier in begun:
            pair = recordings[earlier], recordings[later]
            edges = np.sort(np.concatenate(pair), axis=0)
            # Two hold at once where a start comes before the end of the same rank less one.
            shared = np.column_stack([edges[1:, 0], edges[:-1, 1]])
            if len(shared := shared[np.diff(shared)[:, 0] > _SLACK_S]):
                slight_s = min(_SLIGHT_S, *(_SLIGHT_SHARE * np.diff(own).sum() for own in pair))
                yield Overlap(earlier, later, shared, bool(np.diff(shared).sum() < slight_s))
        begun.append(later)


def seconds_between(start: np.ndarray, end: np.ndarray, stretches: Covered) -> NDArray[np.float64]:
    """Returns how much of each span the stretches cover.

    >>> seconds_between(np.array([0, 5]), np.array([5, 10]), np.array([[1.0, 2], [4, 7]])).tolist()
    [2.0, 2.0]
    """
    if not len(stretches):
        return np.zeros(len(start))
    so_far = np.r_[0, np.diff(stretches)[:, 0].cumsum()].repeat(2)[1:-1]
    return np.diff(np.interp([start, end], stretches.ravel(), so_far), axis=0)[0]
