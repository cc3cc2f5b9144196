"""Takes whole recordings of `hapt` through `train`, `predict`, `Stream` and `health`."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

import metasense_jax as ms
from experiments.lib.grouping import grouped
from experiments.lib.launch import Setup
from experiments.lib.recording_scores import bout_f1, truth_of
from metasense_jax.core.files import natural_key
from metasense_jax.datasets import hapt

METHODS = ("deepsense", "sae", "filterbank")
Score = tuple[str, dict[str, Any]]  # A method, and one person's metrics.


def on_hapt(setup: Setup, method: str, fold: int, folds: int) -> Iterator[Score]:
    """Yields each held-out person's scores. The model gets no shots."""
    sources, people = split(hapt.load(setup.data_dir), fold, folds)
    size = {"steps": 20} if setup.quick and method != "filterbank" else {}
    model = ms.train(sources, method=method, seed=setup.seed, progress=False, **size)
    for own in people:
        found = ms.predict(model, own, progress=False)
        truth = truth_of(found, own)
        inside = truth >= 0
        table = found.to_frame()[inside]
        true = table.assign(label=np.array(found.classes)[truth[inside]], unfamiliar=False)
        said, right = (
            _weighted_time(ms.health(t.assign(recording="", **_tiled(t)))) for t in (table, true)
        )
        metrics = {
            "accuracy": np.mean(found.probabilities.argmax(axis=1)[inside] == truth[inside]),
            "taught_flagged": found.unfamiliar[inside].mean(),
            "bout_f1": mean_f1(ms.find_bouts(found), own),
            "bout_f1_all_time": mean_f1(ms.find_bouts(found), own, labelled_only=False),
            "bout_f1_live": mean_f1(streamed(model, own), own),
            "weighted_time_error": abs(said / right - 1),
        }
        yield method, metrics


def split(
    recordings: Sequence[ms.Recording], fold: int, folds: int
) -> tuple[list[ms.Recording], list[list[ms.Recording]]]:
    """Returns the recordings to train on, and those of each person whom the fold holds out."""
    by_user = grouped((recording.user, recording) for recording in recordings)
    held_out = sorted(by_user, key=natural_key)[fold::folds]
    return [r for r in recordings if r.user not in held_out], [by_user[user] for user in held_out]


def streamed(model: Any, recordings: Sequence[ms.Recording]) -> list[ms.Bout]:
    """Returns the bouts that a stream gives. The recordings must have the model's rate."""
    streams = [(ms.Stream(model, name=own.name), own.signals) for own in recordings]
    return [bout for stream, x in streams for bout in stream.push(x).bouts + stream.finish().bouts]


def mean_f1(
    bouts: Sequence[ms.Bout], recordings: Sequence[ms.Recording], labelled_only: bool = True
) -> float:
    each = [
        bout_f1(
            [b for b in bouts if b.recording == r.name], r.intervals, labelled_only=labelled_only
        )
        for r in recordings
    ]
    return float(np.average(each, weights=[len(r.intervals) for r in recordings]))


def _tiled(table: Any) -> dict[str, np.ndarray]:
    """Returns times that put the windows end to end, so that they make one day."""
    seconds = (table["end_s"] - table["start_s"]).to_numpy()
    return {"start_s": seconds.cumsum() - seconds, "end_s": seconds.cumsum()}


def _weighted_time(days: Sequence[ms.HealthDay]) -> float:
    """Returns a multiple of the weighted time, from which the index was computed."""
    return float(np.arctanh(days[0].index))
