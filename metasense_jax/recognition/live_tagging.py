"""Several labels at once, on samples as they arrive, in constant memory and from the past alone."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from metasense_jax.core.dead_sensors import LiveSensorCheck, lacks_fix, warn_of_no_fix
from metasense_jax.core.errors import InputError
from metasense_jax.core.predictions import ContextPredictions
from metasense_jax.recognition.bouts import LabelDecoder
from metasense_jax.recognition.pipeline import PredictOptions
from metasense_jax.recognition.streaming import Update, checked_samples
from metasense_jax.recognition.tagging import Tagger, Tags, middles, predictions_of, threshold_for


class LiveTagging:
    """Answers each window as it ends, as the last of a chunk. `Streaming` explains the calls."""

    def __init__(self, model: Tagger, options: PredictOptions, name: str, clock_s: float) -> None:
        self.model, self._name, self._clock_s = model, name, clock_s
        self._threshold, self._decoder = threshold_for(model, options), LabelDecoder()
        has_signals, self._start_s = model.layout.samples > 1, 0.0
        self._check = LiveSensorCheck(model.layout, name) if has_signals else None
        self._checks_fixes = has_signals
        self._rest = np.empty((0, len(model.layout.channels)), np.float32)
        self._recent: list[NDArray[np.float32]] = []  # The windows of the present chunk.
        self._count = self._windows = 0  # The samples and the windows of the present stretch.

    def push(self, samples: ArrayLike) -> Update:
        layout, step = self.model.layout, self.model.step
        signals = checked_samples(samples, layout)
        self._count += len(signals)
        if self._checks_fixes and lacks_fix(layout.channels, signals):
            self._checks_fixes = False
            warn_of_no_fix([self._name or "the stream"])
        if self._check:
            self._check.push(signals)
        rest, found = np.concatenate([self._rest, signals]), []
        while len(rest) >= layout.samples:
            found.append(self._answer(rest[: layout.samples].copy()))
            rest = rest[step:]
        self._rest = rest.copy()
        bouts = [bout for own in found for bout in self._decoder.push(own)]
        return Update(ContextPredictions.concatenate(found or [self._nothing()]), bouts)

    def finish(self, gap_s: float = 0.0) -> Update:
        if not 0 <= gap_s < np.inf:
            raise InputError(f"`gap_s` must be 0 or more, not {gap_s}.")
        if self._check:
            self._check.finish()
        self._start_s += self._count / self.model.layout.rate_hz + gap_s
        self._rest, self._recent, self._count, self._windows = self._rest[:0], [], 0, 0
        return Update(self._nothing(), self._decoder.finish())

    def _answer(self, window: NDArray[np.float32]) -> ContextPredictions:
        self._recent = [*self._recent, window][-self.model.chunk :]
        self._windows += 1
        tags = Tags(*(own[-1:] for own in self.model.tag(np.stack(self._recent))))
        return self._predictions(tags, np.array([self._windows - 1]))

    def _nothing(self) -> ContextPredictions:
        empty = np.empty((0, len(self.model.classes)))
        return self._predictions(Tags(empty, empty, np.empty(0)), np.empty(0))

    def _predictions(self, tags: Tags, numbers: np.ndarray) -> ContextPredictions:
        step_s, names = (
            self.model.step / self.model.layout.rate_hz,
            np.full(len(numbers), self._name),
        )
        spans = middles(self._start_s + numbers * step_s, self.model.layout, step_s)
        return predictions_of(self.model, tags, self._threshold, names, *spans, self._clock_s)
