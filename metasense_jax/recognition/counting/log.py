"""Adds a recording's sets to its predictions, in hindsight."""

import dataclasses
from collections.abc import Callable

import numpy as np
from tqdm.auto import tqdm

from metasense_jax.core.predictions import Predictions
from metasense_jax.core.ring_settings import RATE_HZ, FormLimits
from metasense_jax.core.workout import ExerciseSet
from metasense_jax.recognition.counting.exercises import Exercises
from metasense_jax.recognition.counting.hindsight import find_sets
from metasense_jax.recognition.counting.refitting import refitted
from metasense_jax.recognition.counting.ticks import Stretch
from metasense_jax.recognition.recordings import Segmented
from metasense_jax.recognition.set_bouts import credited
from metasense_jax.rotations import turned

_FEWEST_TO_REFIT = 3  # With fewer sets for each class, a recording has too little to teach.


@dataclasses.dataclass(frozen=True)
class SetFinder:
    """Is called by `batch.predict` once the windows of a recording are answered.

    Attributes:
        seen: is given each recording's predictions, and the recording, whose ticks are turned.
        refits: how often the rings are refitted to what they found, and search again.
    """

    exercises: Exercises
    limits: FormLimits
    progress: bool = False
    seen: Callable[[Predictions, Segmented], object] | None = None
    refits: int = 0

    def __call__(self, found: Predictions, recording: Segmented) -> Predictions:
        stretches = [_oriented(own, found) for own in recording.stretches]
        seconds = sum(len(own.ticks) for own in stretches) / RATE_HZ * (1 + self.refits)
        hidden, exercises = None if self.progress else True, self.exercises
        with tqdm(total=round(seconds), unit=" s", disable=hidden, leave=False, delay=1) as bar:
            for refits_left in range(self.refits, -1, -1):
                sets = [
                    _dated(one, recording)
                    for stretch in stretches * bool(exercises.examples)
                    for one in find_sets(exercises, self.limits, stretch, bar.update)
                ]
                if not refits_left or len(sets) < _FEWEST_TO_REFIT * len(exercises.counts):
                    break
                exercises = refitted(self.exercises, stretches, sets)
        found = dataclasses.replace(found, sets=tuple(sets), counted=self.exercises.counted)
        found = credited(found, [one[1:3] for one in sets], self.exercises.settings.inside)
        if self.seen:
            self.seen(found, recording)
        return found


def _oriented(stretch: Stretch, found: Predictions) -> Stretch:
    """Returns the stretch, whose ticks it turns to the takes' axes by each window's wearing."""
    if found.rotation is None or (found.wearing == "as_is").all():
        return stretch
    changes = np.flatnonzero((found.rotation[1:] != found.rotation[:-1]).any(axis=(1, 2, 3))) + 1
    cuts = ((found.start_s[changes] - stretch.start_s) * RATE_HZ).clip(0).astype(int)
    runs = zip(np.split(stretch.ticks, cuts), found.rotation[np.r_[0, changes]], strict=True)
    for ticks, rotations in runs:
        for device, rotation in enumerate(rotations):
            ticks[:, device] = turned(rotation, ticks[:, device])
    return stretch


def _dated(one: ExerciseSet, recording: Segmented) -> ExerciseSet:
    assert recording.clock
    return one._replace(unix_s=float(recording.clock.readings(recording.clock_s + one.start_s)))
