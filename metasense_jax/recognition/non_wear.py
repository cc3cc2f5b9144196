"""Non-wear detection, by the rule of van Hees et al. (2013) as their package GGIR applies it.

Over an hour, a device that nobody wears deviates by less than 13 mg and ranges over less than
150 mg, on two of its three axes. A quiet sleeper may deviate as little, but moves now and then.
"""

import collections

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.channels import GRAVITY, sensor_columns
from metasense_jax.core.settings import Unworn
from metasense_jax.core.windows import Layout

_MOST_BLOCKS = 60  # The rule's span slides forward by one block at a time.


class NonWearDetector:
    """Takes the windows of one recording in order, and finds the spans in which it lies still.

    Args:
        seconds: the length of a window.
        remembers: keep what `in_hindsight` needs. Without it, the memory is constant.
    """

    def __init__(self, rule: Unworn, seconds: float, remembers: bool) -> None:
        self._rule, self._seconds = rule, seconds
        self._count = int(np.clip(60 * rule.minutes / seconds + 1e-6, 1, _MOST_BLOCKS))
        self._block_s = max(60 * rule.minutes / self._count, seconds)
        # The number and the sums of each of the latest blocks. The last one is still growing.
        self._blocks: collections.deque = collections.deque(maxlen=self._count)
        self._is_unworn = False
        self._seen: collections.deque = collections.deque(maxlen=None if remembers else 0)
        self._span_ends: collections.deque = collections.deque(maxlen=None if remembers else 0)

    def push(self, start_s: np.ndarray, sums: np.ndarray) -> NDArray[np.bool_]:
        """Returns whether each window is worn, from the past alone: that takes one whole span.

        Args:
            sums: the windows' `summaries`.
        """
        still, worn = self._rule.is_still(sums), np.empty(len(sums), bool)
        blocks = self._block_of(start_s)
        self._seen.append((start_s, still))
        for block in np.unique(blocks):
            rows = slice(*np.searchsorted(blocks, [block, block + 1]))
            if self._blocks and self._blocks[-1][0] == block:
                self._blocks[-1] = block, pooled(np.r_[sums[rows], self._blocks[-1][1][None]])
            else:
                self._is_unworn = self._close_block()
                self._blocks.append((block, pooled(sums[rows])))
            worn[rows] = ~(self._is_unworn & np.logical_and.accumulate(still[rows]))
            self._is_unworn = not worn[rows][-1]
        return worn

    def in_hindsight(self) -> NDArray[np.bool_]:
        """Returns whether each window so far is worn. One that is not is still, and lies in or
        beside a still span."""
        self._close_block()
        start_s, still = map(np.concatenate, zip(*self._seen, strict=True))
        if not self._span_ends or np.ptp(start_s) + self._seconds < 60 * self._rule.minutes:
            return np.ones(len(still), bool)
        blocks, ends = self._block_of(start_s), np.r_[self._span_ends, np.inf]
        in_span = ends[np.searchsorted(ends, blocks)] < blocks + self._count
        runs = np.cumsum(~still)  # Blocks are coarse, so a span takes in the stillness at its ends.
        return ~(still & np.isin(runs, runs[in_span & still]))

    def _block_of(self, start_s: np.ndarray) -> NDArray[np.int64]:
        return (start_s / self._block_s + 1e-6).astype(np.int64)

    def _close_block(self) -> bool:
        """Returns whether the span that ends with the latest block is still. Half may be gaps."""
        if not self._blocks:
            return False
        first = self._blocks[-1][0] - self._count + 1
        numbers, sums = zip(*(block for block in self._blocks if block[0] >= first), strict=True)
        whole = pooled(np.array(sums))
        is_recorded = whole[0, 0] * self._seconds >= self._count * self._block_s / 2
        is_still = bool(numbers[0] == first and is_recorded and self._rule.is_still(whole))
        self._span_ends.extend([numbers[-1]] * is_still)
        return is_still


def summaries(layout: Layout, signals: NDArray[np.float32]) -> np.ndarray:
    """Returns the sums of each window's acceleration that `Unworn.is_still` takes."""
    axes = signals[..., sensor_columns(layout.channels)[0]].swapaxes(1, 2)
    x, mg = np.ascontiguousarray(axes, np.float64), 1000 / GRAVITY
    mean, squares = x.mean(axis=2), np.einsum("wat,wat->wa", x, x) * (mg / x.shape[2])
    sums = mg * np.stack([mean, mean, squares, x.min(axis=2), x.max(axis=2)], axis=1)
    sums[:, 0] = 1
    return sums


def pooled(sums: np.ndarray) -> np.ndarray:
    """Returns the sums of one stretch, from those of its parts along the first axis."""
    return np.concatenate([sums[:, :3].sum(axis=0), sums[:, 3:4].min(0), sums[:, 4:].max(0)])
