"""The live `Stages` of a model with rings: its windows' pipeline, and beside it `cycles.step`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from metasense_jax.core.ring_settings import RATE_HZ
from metasense_jax.core.settings import RotationSearch
from metasense_jax.cycles import AnyAngle
from metasense_jax.recognition.counting.counting_stream import Moment
from metasense_jax.recognition.counting.exercises import Exercises
from metasense_jax.recognition.counting.follower import Follower
from metasense_jax.recognition.counting.found import Found, FoundSet
from metasense_jax.recognition.counting.live_bouts import ActivityBouts, GestureBouts
from metasense_jax.recognition.counting.ticks import Ticker
from metasense_jax.recognition.pipeline import PredictOptions
from metasense_jax.recognition.streaming import Streaming

_BLOCK = 5  # So an event waits for at most 0.2 s of further samples.


class ModelStages:
    """The rings decide the bouts of a taught model too. For gestures, that takes a second pass."""

    def __init__(self, model: Any, options: PredictOptions, name: str, clock_s: float) -> None:
        exercises: Exercises = model.exercises
        self.layout, self.form = model.layout, exercises.settings.form
        self.labels, self.inside = [e.label for e in exercises.examples], exercises.settings.inside
        spots = model.is_taught and model.settings.are_gestures
        bouts = GestureBouts if spots else ActivityBouts
        self.bouts = bouts(exercises.counted) if model.is_taught else None
        self._windows = Streaming(model, options, name, clock_s)
        search, any_angle = options.settings_for(model, is_recording=True).wearing, None
        rule = search and (search.any_angle or RotationSearch())
        if rule and (references := model.references(rule)):
            any_angle = AnyAngle(references, round(model.layout.seconds * RATE_HZ), rule)
        views = [exercises] + [exercises.as_gestures] * spots
        self._followers = {own: Follower(own, _BLOCK, any_angle) for own in views}
        self._ticker, self._count = Ticker(self.layout), 0

    def push(self, signals: np.ndarray) -> Iterator[Moment]:
        size = self.layout.samples
        for piece in np.split(signals, range(size - self._count % size, len(signals), size)):
            self._count, ticks = self._count + len(piece), self._ticker.push(piece)
            events = [_reported(view, own.push(ticks)) for view, own in self._followers.items()]
            yield Moment(self._count, self._windows.push(piece), events)

    def finish(self, gap_s: float) -> Moment:
        events = [_reported(view, own.finish()) for view, own in self._followers.items()]
        count, self._ticker, self._count = self._count, Ticker(self.layout), 0
        return Moment(count, self._windows.finish(gap_s), events)


def _reported(exercises: Exercises, events: list[Found]) -> list[Found]:
    return [
        own
        for own in events
        if exercises.reports(own.example, own.confidence if isinstance(own, FoundSet) else 1)
    ]
