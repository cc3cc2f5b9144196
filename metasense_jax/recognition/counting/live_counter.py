"""Repetitions and sets with their names and times, from the step's events as they come."""

import itertools
from collections.abc import Sequence

import numpy as np

from metasense_jax.core.ring_settings import RATE_HZ, FormLimits
from metasense_jax.core.workout import ExerciseSet, Repetition
from metasense_jax.recognition.counting.found import Found, FoundRepetition

_MOST_KEPT = 200  # A longer set, such as a walk, lists only its last repetitions.
_FORGOTTEN_S = 60.0  # Repetitions that came to no set are dropped after so long without another.


class LiveCounter:
    """Counts a stream, by giving the step's events their names and times.

    The step may pass over a repetition, such as a first one that showed too little. That is then
    reported with the next one or with its set, and has an even share of the time but no measures.
    """

    def __init__(self, labels: Sequence[str], limits: FormLimits, name: str) -> None:
        self._labels, self._limits, self._name, self._start_s = labels, limits, name, 0.0
        self._open: list[Repetition] = []  # Those that are reported, of sets that are not yet over.

    @property
    def open_since(self) -> float:
        """The start of the earliest repetition whose set is not yet over."""
        return self._open[0].start_s if self._open else np.inf

    @property
    def present_set(self) -> list[tuple[float, float]]:
        """The span of a set that has two repetitions so far, up to the likely end of its next."""
        if not self._open or (last := self._open[-1]).number < 2:
            return []
        return [(self._open[-last.number :][0].start_s, 2 * last.end_s - last.start_s)]

    def finish(
        self, events: Sequence[Found], next_start_s: float
    ) -> tuple[list[Repetition], list[ExerciseSet]]:
        """Returns what `push` does for a stretch's last events."""
        found = self.push(events)
        self._start_s, self._open = next_start_s, []
        return found

    def forget(self, now_s: float) -> None:
        if self._open and now_s - self._open[-1].end_s > _FORGOTTEN_S:
            self._open = []

    def push(self, events: Sequence[Found]) -> tuple[list[Repetition], list[ExerciseSet]]:
        repetitions, sets = [], []
        for event in events:
            label = self._labels[event.example]
            start_s, end_s = (self._start_s + at / RATE_HZ for at in (event.start, event.stop))
            if isinstance(event, FoundRepetition):
                repetitions += self._repetition(event, label, start_s, end_s)
                continue
            each = [own for own in self._open if start_s < (own.start_s + own.end_s) / 2 < end_s]
            each = list({own.number: own for own in each if own.label == label}.values())
            each = sorted(each, key=lambda own: own.number)
            each = [own for own in each if own.number <= event.repetitions]
            after = each[-1] if each else None
            missed = self._missed(label, after, event.repetitions, start_s, end_s)
            self._open = [own for own in self._open if own.start_s + own.end_s >= 2 * end_s]
            end_s = end_s if missed or not after else min(after.end_s, end_s)
            span = start_s, end_s, label, event.repetitions, event.confidence
            sets.append(
                ExerciseSet(self._name, *span, each=(*each, *missed), example=event.example)
            )
            repetitions += missed
        return repetitions, sets

    def _repetition(
        self, event: FoundRepetition, label: str, start_s: float, end_s: float
    ) -> list[Repetition]:
        """Returns this repetition, after any earlier ones of its set that were passed over."""
        last, began = self._open[-1] if self._open else None, start_s
        if not last or last.label != label or last.number > event.number or event.number == 1:
            last, began = None, max(start_s - (event.number - 1) * (end_s - start_s), self._start_s)
        elif last.number == event.number:  # The path has been revised, and the count stands.
            return []
        measures = event.tempo, event.range, event.likeness
        own = Repetition(
            self._name, event.number, start_s, end_s, label, *measures,
            self._limits.form_of(*measures),
        )  # fmt: skip
        self._open += (found := [*self._missed(label, last, event.number - 1, began, start_s), own])
        del self._open[:-_MOST_KEPT]
        return found

    def _missed(
        self, label: str, after: Repetition | None, number: int, start_s: float, end_s: float
    ) -> list[Repetition]:
        """Returns the repetitions that follow `after`, up to this number and this end."""
        first, start_s = (after.number, min(after.end_s, end_s)) if after else (0, start_s)
        edges = np.linspace(start_s, end_s, max(number - first, 0) + 1).tolist()
        return [
            Repetition(self._name, i, *span, label, np.nan, np.nan, np.nan, "")
            for i, span in enumerate(itertools.pairwise(edges), start=first + 1)
        ]
