"""Reads the data sets of workouts, and holds what their trials share."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import metasense_jax as ms
from experiments.lib.launch import Setup
from metasense_jax.datasets.archives import data_root
from metasense_jax.evaluation.score_rows import row_over_people
from metasense_jax.evaluation.span_matching import Span

Tallies = dict[str, dict[str, tuple[float, float]]]  # By method and metric: a sum, and its divisor.


@dataclasses.dataclass(frozen=True)
class Workouts:
    """One data set: its recordings without their labels, and its tables of marks."""

    name: str
    data_dir: str | None

    @functools.cached_property
    def recordings(self) -> dict[str, ms.Recording]:
        table = pd.read_parquet(self._path("parquet"))
        channels = tuple(name for name in table if name.startswith(("acc_", "gyro_")))
        return {
            name: ms.Recording(
                own["time"], own[list(channels)], channels, name, own["user"].iloc[0]
            )
            for name, own in table.groupby("recording")
        }

    def marks(self, kind: str = "sets") -> pd.DataFrame:
        return pd.read_csv(self._path(f"{kind}.csv"))

    def teach(
        self, sets: pd.DataFrame, with_counts: bool = True, on: ms.Model | None = None
    ) -> ms.Model:
        """Returns the model of these sets, which are one of each label: taught, or adapted `on`."""
        takes = [
            cut(self.recordings[one.recording], one.start_s, one.end_s, one.label)
            for one in sets.itertuples()
        ]
        counts = dict(zip(sets["label"], sets["repetitions"], strict=True))
        if on:
            return ms.adapt(on, takes, repetitions=counts)
        return ms.teach(takes, repetitions=counts if with_counts else None)

    def _path(self, suffix: str) -> Path:
        if not (path := data_root(self.data_dir) / "workouts" / f"{self.name}.{suffix}").is_file():
            raise ms.InputError(f"{path} is missing. data/README.md says where it comes from.")
        return path


def cut(recording: ms.Recording, start_s: float, end_s: float, label: str = "") -> ms.Recording:
    rows = (recording.time >= start_s) & (recording.time < end_s)
    intervals = (ms.Interval(-np.inf, np.inf, label),) * bool(label)
    return dataclasses.replace(
        recording, time=recording.time[rows], signals=recording.signals[rows], intervals=intervals
    )


def spans(table: pd.DataFrame) -> list[Span]:
    return list(table[["start_s", "end_s", "label"]].itertuples(index=False, name=None))


def share(flags: Iterable[Any]) -> tuple[float, float]:
    values = list(flags)
    return float(sum(values)), len(values)


def on_grid(model: ms.Model, recording: ms.Recording) -> np.ndarray:
    """Returns the samples as a device would push them, at the model's rate."""
    times = np.arange(0, recording.time[-1], 1 / model.layout.rate_hz)
    return np.stack([np.interp(times, recording.time, own) for own in recording.signals.T], 1)


def streamed(model: ms.Model, recording: ms.Recording, seconds: float) -> list[tuple[float, Any]]:
    """Returns each update of a stream that gets so many seconds at a time, with its time."""
    rate_hz, stream, samples = model.layout.rate_hz, ms.Stream(model), on_grid(model, recording)
    size = round(seconds * rate_hz)
    updates = [
        (min(at + size, len(samples)) / rate_hz, stream.push(samples[at : at + size]))
        for at in range(0, len(samples), size)
    ]
    return [*updates, (len(samples) / rate_hz, stream.finish())]


def report(setup: Setup, data: str, people: Mapping[tuple, Tallies]) -> None:
    """Adds each metric, pooled over the people, with an interval over them."""
    names = {
        (method, metric): 0 for own in people.values() for method in own for metric in own[method]
    }
    for method, metric in names:
        by_person = {
            (str(key), ""): np.array(own[method][metric])
            for key, own in people.items()
            if own.get(method, {}).get(metric, (0, 0))[1]
        }
        if by_person:
            setup.report.extend([row_over_people((data, method, None, metric), by_person, _pooled)])  # type: ignore[arg-type]


def _pooled(people: Sequence[np.ndarray]) -> float:
    return float(np.divide(*np.sum(people, axis=0)))
