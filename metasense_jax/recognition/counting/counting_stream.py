"""The stream of a model with rings: its windows, and beside them its repetitions and sets."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metasense_jax.core.clock import Clock
from metasense_jax.core.ring_settings import RATE_HZ, FormLimits
from metasense_jax.core.settings import RotationSearch
from metasense_jax.core.workout import ExerciseSet, Repetition
from metasense_jax.cycles import AnyAngle
from metasense_jax.recognition.counting.exercises import Exercises
from metasense_jax.recognition.counting.live_bouts import ActivityBouts, GestureBouts
from metasense_jax.recognition.counting.live_counter import LiveCounter
from metasense_jax.recognition.pipeline import PredictOptions
from metasense_jax.recognition.set_bouts import credited
from metasense_jax.recognition.streaming import Streaming, Update, checked_samples, joined


class CountingStream:
    """Gives each sample to the windows' pipeline and to the rings' step, and joins their results.

    Args:
        gives_bouts: whether the rings decide the bouts too, as they do for a taught model.
    """

    def __init__(
        self,
        exercises: Exercises,
        limits: FormLimits | None,
        gives_bouts: bool,
        model: Any,
        options: PredictOptions,
        name: str,
        clock_s: float,
    ) -> None:
        self._windows, self._layout = Streaming(model, options, name, clock_s), model.layout
        self._clock_s, self._inside = clock_s, exercises.settings.inside
        self._spots = gives_bouts and model.settings.are_gestures
        bouts = GestureBouts if self._spots else ActivityBouts
        self._bouts = bouts(exercises.counted) if gives_bouts else None
        search, any_angle = options.settings_for(model, is_recording=True).wearing, None
        rule = search and (search.any_angle or RotationSearch())
        if rule and (references := model.references(rule)):
            any_angle = AnyAngle(references, round(model.layout.seconds * RATE_HZ), rule)
        # The first counter gives the sets, and the last the bouts.
        views = [exercises] + [exercises.as_gestures] * self._spots
        given = limits or exercises.settings.form, model.layout, name, any_angle
        self._counters = [LiveCounter(own, *given) for own in views]
        self._start_s, self._count = 0.0, 0

    def push(self, samples: ArrayLike) -> Update:
        signals, size = checked_samples(samples, self._layout), self._layout.samples
        pieces = np.split(signals, range(size - self._count % size, len(signals), size))
        updates = []
        for piece in pieces:  # Each ends with a window, so that the sizes of pushes change nothing.
            self._count += len(piece)
            counted = [own.push(piece) for own in self._counters]
            updates.append(self._update(self._windows.push(piece), counted))
        return joined(updates)

    def finish(self, gap_s: float = 0.0) -> Update:
        plain, next_s = self._windows.finish(gap_s), self._now_s + gap_s
        update = self._update(plain, [own.finish(next_s) for own in self._counters])
        update.bouts.extend(self._bouts.finish() if self._bouts else ())
        self._start_s, self._count = next_s, 0
        return update

    @property
    def _now_s(self) -> float:
        return self._start_s + self._count / self._layout.rate_hz

    def _update(
        self, plain: Update, counted: list[tuple[list[Repetition], list[ExerciseSet]]]
    ) -> Update:
        windows, bouts = plain
        sets = [list(map(self._dated, own)) for _, own in counted]
        for counter in self._counters:
            counter.forget(self._now_s)
        if self._bouts:
            windows = credited(windows, self._counters[0].present_set, self._inside)
            settled_s = min(self._now_s, self._counters[-1].open_since)
            bouts = self._bouts.push([windows] * bool(len(windows)), sets[-1], settled_s)
        update = Update(windows, bouts)
        update.repetitions, update.sets = counted[0][0], sets[0]
        return update

    def _dated(self, one: ExerciseSet) -> ExerciseSet:
        return one._replace(unix_s=float(Clock().readings(self._clock_s + one.start_s)))
