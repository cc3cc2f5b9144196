"""A stream's bouts, for a model with rings."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from metasense_jax.core.bout import Bout
from metasense_jax.core.predictions import Predictions
from metasense_jax.core.workout import ExerciseSet
from metasense_jax.recognition import set_bouts
from metasense_jax.recognition.bouts import WindowDecoder, find_bouts

_UNSEEN_S = 10.0  # A set shows itself within so long of its start, or of a gesture's end.


class ActivityBouts:
    """Holds back the windows' bouts until no set can overlap them any more."""

    def __init__(self, counted: dict[str, bool]) -> None:
        self._counted, self._windows = counted, WindowDecoder()
        self._held: list[Bout] = []
        self._sets: list[ExerciseSet] = []  # Those that windows may still overlap.

    def push(
        self, found: Sequence[Predictions], sets: Sequence[ExerciseSet], settled_s: float
    ) -> list[Bout]:
        """Returns the bouts that are certain. No further set begins before `settled_s`."""
        for own in found:
            own = set_bouts.without_counted(dataclasses.replace(own, counted=self._counted))
            self._held += self._windows.push(own)
        ended: list[Bout] = []
        for one in sets:
            before = [b for b in self._held + self._windows.unfinished if b.start_s < one.start_s]
            before = [set_bouts.part(b, b.start_s, min(b.end_s, one.start_s)) for b in before]
            ended += [*self._after_sets(before), set_bouts.as_bout(one)]
            self._sets = [one]
        ready = [bout for bout in self._held if bout.end_s <= settled_s - _UNSEEN_S]
        del self._held[: len(ready)]
        return ended + self._after_sets(ready)

    def finish(self) -> list[Bout]:
        ended, self._held = self._after_sets(self._held + self._windows.finish()), []
        return ended

    def _after_sets(self, bouts: list[Bout]) -> list[Bout]:
        """Returns what lies after the last set. All before it has been reported."""
        return [
            own
            for own in set_bouts.around(bouts, self._sets)
            if not self._sets or own.start_s >= self._sets[0].end_s
        ]


class GestureBouts:
    """Reports a gesture between rests at once, and one that only a ring finds after its set."""

    def __init__(self, counted: dict[str, bool]) -> None:
        self._counted = counted
        self._recent: list[Predictions] = []

    def push(
        self, found: Sequence[Predictions], sets: Sequence[ExerciseSet], settled_s: float
    ) -> list[Bout]:
        self._recent += found
        ended = [bout for own in found for bout in find_bouts(own)]
        if sets:
            told = [bout for own in self._recent for bout in find_bouts(own)]
            spans = [span for own in self._recent for span in np.c_[own.start_s, own.end_s]]
            ended += [
                turn
                for turn in set_bouts.unexplained(spans, sets, self._counted)[0]
                if not any(b.start_s < (turn.start_s + turn.end_s) / 2 < b.end_s for b in told)
            ]
        self._recent = [own for own in self._recent if own.end_s[-1] > settled_s - 3 * _UNSEEN_S]
        return ended

    def finish(self) -> list[Bout]:
        self._recent = []
        return []
