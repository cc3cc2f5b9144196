"""The stream of a model with rings: its windows, and beside them its repetitions and sets."""

import numpy as np
from numpy.typing import ArrayLike

from metasense_jax.core import orientations
from metasense_jax.core.clock import Clock
from metasense_jax.core.predictions import Predictions
from metasense_jax.core.ring_settings import FormLimits
from metasense_jax.core.workout import ExerciseSet, Repetition
from metasense_jax.recognition.counting.exercises import Exercises
from metasense_jax.recognition.counting.live import LiveCounter
from metasense_jax.recognition.counting.live_bouts import ActivityBouts, GestureBouts
from metasense_jax.recognition.pipeline import PredictOptions
from metasense_jax.recognition.recogniser import Recogniser
from metasense_jax.recognition.streaming import Streaming, Update, checked_samples


class CountingStream:
    """Gives the rings each sample in the wearing that the last whole window was found to have.

    Args:
        gives_bouts: whether the rings decide the bouts too, as they do for a taught model.
    """

    def __init__(
        self,
        exercises: Exercises,
        limits: FormLimits | None,
        gives_bouts: bool,
        model: Recogniser,
        options: PredictOptions,
        name: str,
        clock_s: float,
    ) -> None:
        self._windows, self._layout = Streaming(model, options, name, clock_s), model.layout
        self._exercises, self._limits = exercises, limits or exercises.settings.form
        self._name, self._clock_s = name, clock_s
        self._spots = gives_bouts and model.settings.are_gestures
        bouts = GestureBouts if self._spots else ActivityBouts
        self._bouts = bouts(exercises.counted) if gives_bouts else None
        self._signs = dict(
            zip(orientations.NAMES, orientations.signs(model.layout.channels), strict=True)
        )
        self._wearing = "as_is"
        self._begin(0.0)

    def push(self, samples: ArrayLike) -> Update:
        signals, size = checked_samples(samples, self._layout), self._layout.samples
        pieces = np.split(signals, range(size - self._count % size, len(signals), size))
        updates = []
        for piece in pieces:  # Each ends with a window, so that the sizes of pushes change nothing.
            self._count += len(piece)
            counted = [own.push(piece * self._signs[self._wearing]) for own in self._counters]
            updates.append(self._update(self._windows.push(piece), counted))
        return _joined(updates)

    def finish(self, gap_s: float = 0.0) -> Update:
        update = self._update(self._windows.finish(gap_s), [own.finish() for own in self._counters])
        update.bouts.extend(self._bouts.finish() if self._bouts else ())
        self._begin(self._now_s + gap_s)
        return update

    @property
    def _now_s(self) -> float:
        return self._start_s + self._count / self._layout.rate_hz

    def _begin(self, start_s: float) -> None:
        self._start_s, self._count = start_s, 0
        given = self._limits, self._layout, self._name, start_s
        # The first counter gives the sets, and the last the bouts.
        views = [self._exercises] + [self._exercises.as_gestures] * self._spots
        self._counters = [LiveCounter(own, *given) for own in views]

    def _update(
        self, plain: Update, counted: list[tuple[list[Repetition], list[ExerciseSet]]]
    ) -> Update:
        windows, bouts = plain
        self._wearing = windows.wearing[-1] if len(windows) else self._wearing
        sets = [list(map(self._dated, own)) for _, own in counted]
        for counter in self._counters:
            counter.forget(self._now_s)
        if self._bouts:
            settled_s = min(self._now_s, self._counters[-1].open_since)
            bouts = self._bouts.push([windows] * bool(len(windows)), sets[-1], settled_s)
        update = Update(windows, bouts)
        update.repetitions, update.sets = counted[0][0], sets[0]
        return update

    def _dated(self, one: ExerciseSet) -> ExerciseSet:
        return one._replace(unix_s=float(Clock().readings(self._clock_s + one.start_s)))


def _joined(updates: list[Update]) -> Update:
    if len(updates) == 1:
        return updates[0]
    windows = Predictions.concatenate([own.windows for own in updates])
    joined = Update(windows, [bout for own in updates for bout in own.bouts])
    joined.repetitions = [each for own in updates for each in own.repetitions]
    joined.sets = [one for own in updates for one in own.sets]
    return joined
