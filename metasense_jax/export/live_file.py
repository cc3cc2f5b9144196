"""A live file in the place of a model, for `Stream`, `predict` and `count`. It imports no JAX."""

import collections
import dataclasses
from collections.abc import Callable

import numpy as np
from tqdm.auto import tqdm

from metasense_jax.core.errors import InputError, warn
from metasense_jax.core.predictions import Predictions
from metasense_jax.core.recording import Recording
from metasense_jax.core.ring_settings import FormLimits
from metasense_jax.core.semantic_tree import SemanticTree
from metasense_jax.core.settings import Settings, updated
from metasense_jax.core.windows import Layout
from metasense_jax.datasets.sources import Data
from metasense_jax.export.file_stages import FileStages
from metasense_jax.export.lite_stream import LiteStream
from metasense_jax.export.quiet import silenced
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition.counting.counting_stream import CountingStream
from metasense_jax.recognition.pipeline import PredictOptions
from metasense_jax.recognition.recordings import (
    Resampled,
    Segmented,
    from_recordings,
    joined_up,
    recordings_of,
)
from metasense_jax.recognition.streaming import Update, joined

Seen = Callable[[Predictions, Segmented], object]
_AT_ONCE = 1 << 12


class LiveFile:
    """Answers from the past alone, so a recording gets what a stream of it would."""

    def __init__(self, content: bytes) -> None:
        self._content = content
        self.metadata = metadata = self._opened().metadata
        self.method, self.classes = metadata["method"], tuple(metadata["classes"])
        self.layout = Layout(
            tuple(metadata["channels"]), metadata["window_samples"], metadata["rate_hz"]
        )
        self.settings = updated(Settings(), metadata["settings"])
        self.form = FormLimits(**metadata["form_limits"])

    def stream(
        self, form: FormLimits | None, options: PredictOptions, name: str, clock_s: float
    ) -> CountingStream:
        """Returns a new stream, which has an interpreter and a state of its own."""
        stages = FileStages(self._opened(), self.layout, self._settings(options), name, clock_s)
        return CountingStream(stages, form, name, clock_s)

    def predict(
        self,
        data: Data,
        options: PredictOptions,
        read: ReadOptions | None,
        form: FormLimits | None = None,
        seen: Seen | None = None,
    ) -> Predictions:
        """Returns the windows and the sets of each recording. Windows are joined into recordings.

        Args:
            seen: is given each recording's predictions with its sets, and the recording.
        """
        settings, updates, every = self._settings(options), list[Update](), []
        if "arena_bytes" in self.metadata and not seen:
            warn("A board's file answers no windows. Its sets are the bouts, as in `events`.")
        bar = tqdm(
            unit=" samples", disable=None if options.progress else True, leave=False, delay=1
        )

        def streamed(first: Recording, resampled: Resampled) -> Resampled:
            stream, began_s, count = self.stream(form, options, first.name, np.nan), 0.0, 0
            for start_s, samples in resampled:
                if start_s != began_s:
                    gap_s = start_s - began_s - count / self.layout.rate_hz
                    updates.append(stream.finish(max(gap_s, 0)))
                    began_s, count = start_s, 0
                for piece in np.split(samples, range(_AT_ONCE, len(samples), _AT_ONCE)):
                    updates.append(stream.push(piece))
                    bar.update(len(piece))
                count += len(samples)
                yield start_s, samples
            updates.append(stream.finish())

        recordings = recordings_of(data, self.layout, read) or joined_up(data, self.layout, read)
        with bar:
            for own in from_recordings(recordings, self.layout, settings, bool(seen), streamed):
                collections.deque(own.pieces, maxlen=0)  # This runs the stream.
                found = self._dated(joined(updates), own)
                updates.clear()
                if seen:
                    seen(found, own)
                has_sets = self.metadata["bouts_are_sets"]
                every.append(found if has_sets else dataclasses.replace(found, sets=(), counted={}))
        return Predictions.concatenate(every)

    def _opened(self) -> LiteStream:
        with silenced():  # The runtime logs at its first call.
            lite = LiteStream(self._content)
            lite.step(np.zeros((lite.metadata["step_samples"], len(lite.metadata["channels"]))), 0)
        lite.state = np.zeros_like(lite.state)
        return lite

    def _settings(self, options: PredictOptions) -> Settings:
        """Returns the file's settings, or raises if the options ask for what it has fixed."""
        metadata, searches = self.metadata, self.metadata["turned_sensors"] > 0
        differs = {
            "coverage": options.coverage not in (None, metadata["coverage"]),
            "false_alarms": options.false_alarms not in (None, metadata.get("false_alarms")),
            "wearing": options.wearing is not None and (options.wearing != "as_is") != searches,
            "unworn": options.unworn and options.unworn.minutes,
            "smooth_seconds": options.smooth_seconds,
        }
        for name in filter(differs.get, differs):
            raise InputError(
                f"`{name}` is fixed in a live file. Leave it out, or give the model's folder as "
                "`checkpoint`."
            )
        if tree := self.settings.tree if options.tree is None else SemanticTree.of(options.tree):
            tree.check(self.classes)
        return dataclasses.replace(self.settings, tree=tree)

    def _dated(self, update: Update, recording: Segmented) -> Predictions:
        """Returns the windows with their sets, both on the recording's clock."""
        found, clock = update.windows, recording.clock
        assert clock
        dates = clock.readings(recording.clock_s + np.array([one.start_s for one in update.sets]))
        return dataclasses.replace(
            found,
            unix_s=clock.readings(recording.clock_s + found.start_s),
            clocks=np.full(len(found), clock),
            unanswered=tuple(recording.unanswered),
            sets=tuple(
                o._replace(unix_s=float(at)) for o, at in zip(update.sets, dates, strict=True)
            ),
            counted=self.metadata["counted"],
        )
