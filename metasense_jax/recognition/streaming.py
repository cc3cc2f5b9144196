"""The pipeline on samples as they arrive, in constant memory and from the past alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from metasense_jax.core.dead_sensors import LiveSensorCheck
from metasense_jax.core.errors import InputError, listing
from metasense_jax.core.predictions import Predictions
from metasense_jax.core.windows import Layout
from metasense_jax.core.workout import ExerciseSet, Repetition
from metasense_jax.recognition.bouts import Bout, decoder_for
from metasense_jax.recognition.pipeline import SEGMENTERS, Pipeline, PredictOptions
from metasense_jax.recognition.recogniser import Recogniser
from metasense_jax.recognition.recordings import piece_of
from metasense_jax.recognition.segmenter import Segment, Segmenter


class _Pair(NamedTuple):
    windows: Predictions
    bouts: list[Bout]


class Update(_Pair):
    """What has just ended. It unpacks into `windows` and `bouts`, and any part may be empty.

    Attributes:
        repetitions, sets: those of a model that counts. A repetition is provisional, and its set
            has the last word.
    """

    repetitions: Sequence[Repetition] = ()
    sets: Sequence[ExerciseSet] = ()


def joined(updates: Sequence[Update]) -> Update:
    """Returns consecutive updates as one."""
    if len(updates) == 1:
        return updates[0]
    windows = type(updates[0].windows).concatenate([own.windows for own in updates])
    whole = Update(windows, [bout for own in updates for bout in own.bouts])
    whole.repetitions = [each for own in updates for each in own.repetitions]
    whole.sets = [one for own in updates for one in own.sets]
    return whole


class Streaming:
    """Runs the stages of `batch.predict` and `find_bouts` on one segment at a time."""

    def __init__(
        self, model: Recogniser, options: PredictOptions, name: str, clock_s: float
    ) -> None:
        self.model, self._name = model, name
        self._limits = model.limits(options.coverage, options.false_alarms)
        self._settings = options.settings_for(model, is_recording=True)
        self._pipeline = Pipeline(model, self._settings, clock_s, remembers=False)
        self._nothing = self._answer([])
        self._decoder = decoder_for(self._nothing)
        self._start_s, self._count = 0.0, 0  # The present stretch's start, and its samples so far.
        self._segmenter = self._new_segmenter()
        self._check = LiveSensorCheck(model.layout, name)

    def push(self, samples: ArrayLike) -> Update:
        """Returns the windows and the bouts that these samples complete.

        Args:
            samples: (samples, channels), or one sample, in the model's units and at its rate.
        """
        signals = checked_samples(samples, self.model.layout)
        self._count += len(signals)
        self._check.push(signals)
        return self._update(self._segmenter.push(signals))

    def finish(self, gap_s: float = 0.0) -> Update:
        """Returns the last windows and bouts of the present stretch, which it ends.

        Args:
            gap_s: if more samples follow, how many seconds are missing ahead of them.
        """
        check_gap(gap_s)
        self._check.finish()
        windows, bouts = self._update(self._segmenter.finish())
        self._start_s += self._count / self.model.layout.rate_hz + gap_s
        self._count, self._segmenter = 0, self._new_segmenter()
        return Update(windows, bouts + self._decoder.finish())

    def _new_segmenter(self) -> Segmenter:
        return SEGMENTERS[self._settings.segmenter](
            self.model.layout, self._settings, self._start_s
        )

    def _update(self, segments: list[Segment]) -> Update:
        found = [self._answer([segment]) for segment in segments]
        bouts = [bout for own in found for bout in self._decoder.push(own)]
        return Update(Predictions.concatenate(found) if found else self._nothing, bouts)

    def _answer(self, segments: list[Segment]) -> Predictions:
        return self._pipeline.answer(
            piece_of(segments, self.model.layout, self._name), self._limits
        )


def check_gap(gap_s: float) -> None:
    if not 0 <= gap_s < np.inf:
        raise InputError(f"`gap_s` must be 0 or more, not {gap_s}.")


def checked_samples(samples: ArrayLike, layout: Layout) -> np.ndarray:
    """Returns (samples, channels). Only a row of ready-made features may hold NaN."""
    channels = layout.channels
    try:
        signals = np.asarray(samples, np.float32)
    except (TypeError, ValueError) as error:
        raise InputError(f"Samples must be an array of numbers: {error}") from error
    signals = signals[:, None] if signals.ndim == len(channels) == 1 else signals
    if signals.size and (signals.ndim not in (1, 2) or signals.shape[-1] != len(channels)):
        raise InputError(
            f"Samples must have shape (count, {len(channels)}), with the channels "
            f"{listing(channels)}; the array has shape {signals.shape}."
        )
    if np.isinf(signals).any() or (layout.samples > 1 and np.isnan(signals).any()):
        raise InputError("The samples hold NaN or infinity. Mark lost ones in `valid`.")
    return signals.reshape(-1, len(channels))
