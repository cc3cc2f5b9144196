"""Runs the rings' step on one unbroken stretch of ticks, as they come."""

import jax
import numpy as np

from metasense_jax import cycles
from metasense_jax.core.ring_settings import RATE_HZ
from metasense_jax.cycles.live import not_yet_worn
from metasense_jax.recognition.counting.exercises import Exercises
from metasense_jax.recognition.counting.found import Found, FoundRepetition, FoundSet
from metasense_jax.training.devices import exact_jit

_step = exact_jit(cycles.step, level=None, static_argnums=())
_start, _finish = (exact_jit(f, level=0, static_argnums=()) for f in (cycles.start, cycles.finish))


class Follower:
    """Holds the step's state. The sizes of the pieces that it is given do not change its events.

    Args:
        block: the ticks that one call of the step takes. Fewer wait for more, or for the end.
    """

    def __init__(
        self, exercises: Exercises, block: int, any_angle: cycles.AnyAngle | None = None
    ) -> None:
        self._exercises, self._block = exercises, block
        decoding = jax.device_put(jax.tree.map(np.float32, exercises.settings.sets))
        self._fixed, self._any_angle = (exercises.rings, decoding), jax.device_put(any_angle)
        self._fresh = _start(exercises.rings)
        self._state = self._fresh._replace(wearing=jax.device_put(not_yet_worn(any_angle)))
        self._waiting = np.empty((0, exercises.rings.ticks.shape[1], 6), np.float32)
        self._done = 0

    def push(self, ticks: np.ndarray) -> list[Found]:
        """Returns what these ticks have shown, in order. A sample that was lost is NaN."""
        ticks = np.concatenate([self._waiting, ticks]) if len(self._waiting) else ticks
        whole = len(ticks) - len(ticks) % self._block
        self._waiting = ticks[whole:].copy()
        blocks = ticks[:whole].reshape(-1, self._block, *ticks.shape[1:])
        return [found for block in blocks for found in self._run(block)]

    def finish(self) -> list[Found]:
        """Returns what the end of the stretch shows. Another may follow, in the same wearing."""
        found = self._run(self._waiting) if len(self._waiting) else []
        last = jax.device_get(_finish(*self._fixed, self._state._replace(wearing=())))
        count = self._done - -len(self._waiting) % self._block
        found += [_set(self._done, *own) for own in zip(*last, strict=True) if own[1] > 0]
        self._state = self._fresh._replace(wearing=self._state.wearing)
        self._waiting, self._done = self._waiting[:0], 0
        return [own._replace(stop=min(own.stop, count)) for own in found]  # type: ignore[arg-type]

    def _run(self, ticks: np.ndarray) -> list[Found]:
        missing = np.full((self._block - len(ticks), *ticks.shape[1:]), np.nan, np.float32)
        ticks = np.concatenate([ticks, missing])
        valid = np.nan_to_num(ticks).reshape(*ticks.shape[:2], 2, 3).any(axis=3)
        self._state, events = _step(*self._fixed, self._state, ticks, valid, self._any_angle)
        numbers, counts = np.asarray(events.repetition.number), np.asarray(events.set.repetitions)
        found: list[Found] = []
        for i in np.flatnonzero((numbers > 0) | (counts > 0)).tolist():
            now = self._done + i + 1
            if counts[i] > 0:
                found.append(_set(now, *(np.asarray(own)[i].item() for own in events.set)))
            if numbers[i] > 0:
                each = (np.asarray(own)[i].item() for own in events.repetition)
                found.append(self._repetition(now, *each))
        self._done += self._block
        return found

    def _repetition(
        self, now: int, ring: float, number: float, began: float, tempo: float, *form: float
    ) -> FoundRepetition:
        start, length = now - began, RATE_HZ * self._exercises.examples[int(ring)].seconds / tempo
        span = max(start, 0), max(start + length, now)
        return FoundRepetition(int(ring), int(number), *span, tempo, *form)


def _set(now: int, ring: float, count: float, began: float, ended: float, sure: float) -> FoundSet:
    return FoundSet(int(ring), int(count), int(now - began), int(now - ended), float(sure))
