"""The live `Stages` of a live file, which read its outputs. They import no JAX."""

from collections.abc import Iterator, Sequence

import numpy as np

from metasense_jax.core.clock import Clock
from metasense_jax.core.predictions import Predictions
from metasense_jax.core.ring_settings import RATE_HZ, FormLimits
from metasense_jax.core.settings import Settings
from metasense_jax.core.windows import Layout
from metasense_jax.export.lite_stream import LiteStream, Outputs
from metasense_jax.recognition.bouts import decoder_for
from metasense_jax.recognition.counting.counting_stream import Moment
from metasense_jax.recognition.counting.found import Found, FoundRepetition, FoundSet
from metasense_jax.recognition.counting.live_bouts import ActivityBouts, GestureBouts
from metasense_jax.recognition.streaming import Update, joined


class FileStages:
    """Gathers samples into whole steps. Fewer wait for more, or for the end of the stretch."""

    def __init__(
        self, lite: LiteStream, layout: Layout, settings: Settings, name: str, clock_s: float
    ) -> None:
        metadata, self.layout, self._settings = lite.metadata, layout, settings
        self.labels, self.inside = metadata["ring_labels"], metadata["inside"]
        self.form = FormLimits(**metadata["form_limits"])
        self.bouts: ActivityBouts | GestureBouts | None = None
        if metadata["bouts_are_sets"]:
            self.bouts = ActivityBouts(metadata["counted"])
        self._lite, self._name, self._clock_s = lite, name, clock_s
        self._waiting = np.empty((0, len(layout.channels)), np.float32)
        self._start_s, self._count = 0.0, 0  # The stretch's start, and the samples of its steps.
        self._nothing = Update(self._windows([], []), [])
        self._decoder = decoder_for(self._nothing.windows)

    def push(self, signals: np.ndarray) -> Iterator[Moment]:
        signals, size = (
            np.concatenate([self._waiting, signals]),
            self._lite.metadata["step_samples"],
        )
        whole = len(signals) - len(signals) % size
        self._waiting = signals[whole:].copy()
        for samples in signals[:whole].reshape(-1, size, signals.shape[1]):
            if moment := self._moment(self._lite.step(samples), np.inf):
                yield moment
        yield Moment(self._count, self._nothing, [[]])

    def finish(self, gap_s: float) -> Moment:
        count, size = self._count + len(self._waiting), self._lite.metadata["step_samples"]
        samples = np.pad(self._waiting, ((0, size - len(self._waiting)), (0, 0)))
        steps = (
            [self._lite.step(samples, np.arange(size) < len(self._waiting))] if count % size else []
        )
        moments = [own for step in steps + self._lite.end() if (own := self._moment(step, count))]
        windows, bouts = joined([self._nothing, *(own.plain for own in moments)])
        self._start_s += count / self.layout.rate_hz + gap_s
        self._waiting, self._count = self._waiting[:0], 0
        events = [event for own in moments for event in own.events[0]]
        return Moment(count, Update(windows, bouts + self._decoder.finish()), [events])

    def _moment(self, outputs: Outputs, real: float) -> Moment | None:
        """Returns what a step has shown, if anything. Nothing reaches beyond the `real` samples."""
        self._count += self._lite.metadata["step_samples"]
        plain, events = self._nothing, self._events(outputs, real)
        if "window" in outputs and outputs["window"][0]:
            span = self._count - np.round(outputs["window"][1:] * self.layout.rate_hz).astype(int)
            if span[1] <= real or self._settings.are_gestures:
                found = self._windows([outputs], [np.minimum(span, real)])
                plain = Update(found, self._decoder.push(found))
        return Moment(self._count, plain, [events]) if events or len(plain.windows) else None

    def _events(self, outputs: Outputs, real: float) -> list[Found]:
        now, last = (count * RATE_HZ / self.layout.rate_hz for count in (self._count, real))
        found: list[Found] = []
        if outputs["set"][0]:
            count, _, *ages, confidence, ring = outputs["set"].tolist()
            start, stop = (round(min(max(now - age * RATE_HZ, 0), last)) for age in ages)
            found.append(FoundSet(int(ring), int(count), start, stop, confidence))
        if outputs["repetition"][0]:
            number, _, began_s, ended_s, *measures, _, ring = outputs["repetition"].tolist()
            span = max(now - began_s * RATE_HZ, 0), min(now - ended_s * RATE_HZ, last)
            found.append(FoundRepetition(int(ring), int(number), *span, *measures))
        return found

    def _windows(self, steps: Sequence[Outputs], spans: Sequence[np.ndarray]) -> Predictions:
        """Returns the windows of these steps, given each one's first and last sample."""
        metadata, classes = self._lite.metadata, self._lite.classes

        def column(name: str, *shape: int) -> np.ndarray:
            return np.array([step[name] for step in steps], float).reshape(len(steps), *shape)

        start_s, end_s = self._start_s + np.reshape(spans, (-1, 2)).T / self.layout.rate_hz
        sensors = metadata["turned_sensors"]
        return Predictions(
            classes,
            np.full(len(steps), self._name),
            start_s,
            end_s,
            column("probabilities", len(classes)),
            column("in_set", len(classes)) > 0,
            column("unfamiliar") > 0,
            unfamiliar_score=column("unfamiliar"),
            has_open_set="false_alarms" in metadata,
            wearing=np.array(metadata["wearings"])[column("wearing").astype(int)],
            rotation=column("rotation", sensors, 3, 3).astype(np.float32) if sensors else None,
            unix_s=Clock().readings(self._clock_s + start_s),
            are_gestures=self._settings.are_gestures,
            label_dtype=metadata.get("label_dtype", ""),
            decoding=self._settings.decoding,
            tree=self._settings.tree,
        )
