"""Aligns ticks of any length with one ring, and cuts that path into repetitions."""

from typing import Any, NamedTuple

import jax
import numpy as np

from metasense_jax import cycles
from metasense_jax.core.ring_settings import PHASES, RATE_HZ, RingCosts, RingFeatures
from metasense_jax.cycles.pacing import RESTING
from metasense_jax.cycles.rings import AWAY
from metasense_jax.recognition.counting.ticks import Ticks
from metasense_jax.training.devices import exact_jit

_FORBIDDEN = 1e3
_AWAY = AWAY / PHASES  # A repetition is timed without this share of its turn at either end.
_learn, _align = (exact_jit(own, static_argnums=()) for own in (cycles.learn, cycles.align))


class Turn(NamedTuple):
    """One repetition, in ticks.

    Attributes:
        length: what a whole turn takes at this pace, without any rest at either end.
    """

    start: float
    end: float
    length: float


class Alignment(NamedTuple):
    """A path through a ring. Each run is a stay in it, from entering to leaving.

    Attributes:
        turns: at each tick, the turns since the rest before its run; NaN outside the ring.
    """

    turns: np.ndarray
    paused: np.ndarray
    runs: list[slice]
    likeness: np.ndarray
    depth: np.ndarray

    @property
    def moving(self) -> np.ndarray:
        return np.isfinite(self.turns) & ~self.paused

    @property
    def travelled(self) -> float:
        """The turns of all runs together."""
        return sum(np.ptp(self.turns[run]) for run in self.runs)

    def touching(self, start: int, stop: int) -> "Alignment":
        """Returns the alignment without the runs that lie outside these ticks."""
        runs, turns = (
            [r for r in self.runs if r.start < stop and r.stop > start],
            self.turns * np.nan,
        )
        for run in runs:
            turns[run] = self.turns[run]
        return self._replace(turns=turns, runs=runs)

    def repetitions(self, counted_at: float) -> list[Turn]:
        """Returns a repetition for each time that the path passes this share of its turn."""
        found: list[Turn] = []
        for run in self.runs:
            turns = self.turns[run]
            for k in range(*(np.floor(turns[[0, -1]] - counted_at).astype(int) + 1)):
                bounds = np.clip([k, k + _AWAY, k + 1 - _AWAY, k + 1], turns[0], turns[-1])
                first, sets_off, is_back, last = np.searchsorted(turns, bounds - 1e-6) + run.start
                sets_off, is_back = self._without_rest(sets_off, is_back)
                length = max(is_back - sets_off, 1) / max(bounds[2] - bounds[1], 1 / PHASES)
                # A path enters a little into the first repetition, which began so much earlier.
                unseen = min(bounds[0] - k, 2 * _AWAY) * length
                start = max(first, sets_off - _AWAY * length) - unseen
                end = min(last + 1, is_back + _AWAY * length)
                found.append(Turn(max(start, found[-1].end if found else 0), end, length))
        return found

    def _without_rest(self, start: int, stop: int) -> tuple[int, int]:
        """Returns these ticks without a wait at either end, which the path may put in any phase."""
        depth, turns = self.depth[start : stop + 1], self.turns[start : stop + 1]
        if len(depth) < 2 * RATE_HZ:
            return start, stop

        def wait(depth: np.ndarray, turns: np.ndarray) -> int:
            moves = abs(depth - depth[0]) > RESTING * np.ptp(depth)
            ticks = int((moves | (abs(turns - turns[0]) > 1.5 * _AWAY)).argmax())
            return ticks if ticks > max(RATE_HZ, len(depth) / 5) else 0

        return start + wait(depth, turns), stop - wait(depth[::-1], turns[::-1])

    def measures(self, turn: Turn) -> tuple[float, float]:
        """Returns the spread of the depth and the mean likeness, over a repetition."""
        ticks = slice(int(turn.start), max(round(turn.end), int(turn.start) + 1))
        inside = np.isfinite(self.turns[ticks])
        likeness = (np.where(self.paused, 1, self.likeness)[ticks] * inside)[inside.argmax() :]
        return float(np.ptp(self.depth[ticks])), float(likeness.mean())


def learn(
    ticks: Ticks, turns: np.ndarray, period: float, features: RingFeatures
) -> tuple[cycles.Ring, float]:
    """Returns what `cycles.learn` does, for the ticks whose `turns` are not NaN."""
    weights, turns = np.isfinite(turns), np.nan_to_num(turns)
    given = _padded(ticks, mode="edge"), _padded(turns), _padded(weights)
    ring, explained = jax.device_get(_learn(*given, np.float32(period), _floats(features)))
    return ring, float(explained)


def relearn(
    ticks: Ticks, found: Alignment, period: float, features: RingFeatures
) -> tuple[cycles.Ring, float]:
    """Returns the ring of an alignment's moving ticks, and the share that it explains."""
    return learn(ticks, np.where(found.moving, found.turns, np.nan), period, features)


def align(
    ring: cycles.Ring, costs: RingCosts, ticks: Ticks, offsets: np.ndarray | float = 0
) -> Alignment:
    """Returns the cheapest path through the ring. `offsets` are added to each tick's cost."""
    offsets = _padded(np.broadcast_to(offsets, len(ticks)), constant_values=_FORBIDDEN)
    found = _align(ring, _floats(costs), _padded(ticks, mode="edge"), offsets)
    path, likeness, depth = jax.tree.map(lambda own: np.asarray(own)[: len(ticks)], found)
    starts, turns = np.flatnonzero(path.enters).tolist(), np.full(len(ticks), np.nan)
    runs = [
        slice(start, start + int((path.phase[start:stop] >= 0).sum()))
        for start, stop in zip(starts, [*starts[1:], len(ticks)], strict=False)
    ]
    for run in runs:
        turns[run] = np.cumsum(np.diff(path.phase[run], prepend=0) % PHASES) / PHASES
    return Alignment(turns, path.paused, runs, likeness, depth)


def within(count: int, start: float, stop: float, pull: float = 1.0) -> np.ndarray:
    """Returns offsets that keep a path inside these ticks, and draw it through all of them."""
    at = np.arange(count)
    return np.where((at >= start) & (at < stop), -pull, _FORBIDDEN)


def _padded(values: np.ndarray, **how: Any) -> np.ndarray:
    """Returns float32 values in one of a few lengths, so that little is compiled."""
    size = next(size for size in 2048 * 4 ** np.arange(12) if size >= len(values))
    widths = [(0, size - len(values))] + [(0, 0)] * (values.ndim - 1)
    return np.pad(values.astype(np.float32), widths, **how)


def _floats(settings: RingCosts | RingFeatures) -> object:
    return jax.tree.map(np.float32, settings)
