"""Summarises how a path is read, for `inspect`."""

import collections
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from metasense_jax.core.cutting import choose_layout, cut
from metasense_jax.core.errors import InputError, warn
from metasense_jax.core.files import PathLike, natural_key
from metasense_jax.core.recording import Recording
from metasense_jax.core.windows import UNLABELLED, Windows
from metasense_jax.datasets import tfds_reader
from metasense_jax.datasets.sources import as_recordings, dataset_named
from metasense_jax.readers.layouts.folders import Swapped
from metasense_jax.readers.options import ReadOptions
from metasense_jax.readers.quality import summary
from metasense_jax.readers.read import Source, find


class Inspected(NamedTuple):
    recordings: list[Recording]
    passed_over: dict[str, str]  # Each file that was not read, with the reason.
    layout_problem: str = ""  # Why the files, as they are laid out, cannot be trained on.


def look_at(path: Source, read: ReadOptions, data_dir: PathLike | None) -> Inspected:
    """Returns the recordings at a path, labelled by their folders where the layout allows it."""
    if dataset := dataset_named(path):
        loaded = dataset.load(data_dir)
        return Inspected(as_recordings(loaded) if isinstance(loaded, Windows) else loaded, {})
    if isinstance(path, str) and path.startswith(tfds_reader.PREFIX):
        recordings, _ = tfds_reader.read(path.removeprefix(tfds_reader.PREFIX), data_dir, read)
        return Inspected(recordings, {})
    reading = find(path, read)
    try:
        return Inspected(reading.sources(), reading.passed_over)
    except InputError as error:
        layout_problem = str(error) if len({item.files for item in reading.found}) > 1 else ""
        if isinstance(error, Swapped):
            warn(layout_problem)
    try:
        return Inspected(reading.shots(), reading.passed_over, layout_problem)
    except InputError:
        return Inspected(reading.recordings(), reading.passed_over, layout_problem)


def describe(
    found: Inspected, window_seconds: float | None, rate_hz: float | None
) -> dict[str, Any]:
    """Returns totals over all recordings, a summary of each, and the counts of their windows."""
    recordings, passed_over, layout_problem = found
    each = [summary(recording) for recording in recordings]
    names = dict.fromkeys(name for one in each for name in one["channels"])
    result: dict[str, Any] = {
        "format": ", ".join(dict.fromkeys(one["format"] for one in each)),
        "rate_hz": float(np.median([one["rate_hz"] for one in each])),
        "duration_s": sum(one["duration_s"] for one in each),
        "channels": {name: _pooled(name, each) for name in names},
        "gaps": [{"recording": one["name"], **gap} for one in each for gap in one["gaps"]],
        "notes": each[0]["notes"] if len(each) == 1 else _counted_notes(each),
        "people": _distinct(one["user"] for one in each),
        "devices": _distinct(one["device"] for one in each),
        "classes": _distinct(i["label"] for one in each for i in one["labels"]),
        "passed_over": [{"file": file, "reason": why} for file, why in passed_over.items()],
        "recordings": each,
    }
    if layout_problem:
        result["notes"] = [*result["notes"], f"not laid out for training: {layout_problem}"]
    if any(recording.intervals for recording in recordings):
        try:
            layout = choose_layout(recordings, window_seconds, rate_hz)
            result["windows"] = _counts(cut(recordings, layout))
        except InputError as error:
            result["notes"] = [*result["notes"], f"cannot be cut into windows: {error}"]
    return result


def _distinct(names: Iterable[str]) -> list[str]:
    return sorted(set(names) - {""}, key=natural_key)


def _pooled(name: str, each: list[dict[str, Any]]) -> dict[str, Any]:
    parts = [one["channels"][name] for one in each if name in one["channels"]]
    weights = [one["samples"] for one in each if name in one["channels"]]
    means, stds, clipped = (
        np.array([part[key] for part in parts]) for key in ("mean", "std", "clipped")
    )
    mean = np.average(means, weights=weights)
    return {
        "unit": parts[0]["unit"],
        "mean": float(mean),
        "std": float(np.sqrt(np.average(stds**2 + (means - mean) ** 2, weights=weights))),
        "min": min(part["min"] for part in parts),
        "max": max(part["max"] for part in parts),
        "clipped": float(np.average(clipped, weights=weights)),
    }


def _counted_notes(each: list[dict[str, Any]]) -> list[str]:
    """Returns each note once with its count, without the reasons, which differ by file."""
    notes = (re.sub(r" \([^)]*\)", "", note) for one in each for note in one["notes"])
    return [
        f"{note} ({n} of {len(each)} recordings)" for note, n in collections.Counter(notes).items()
    ]


def _counts(windows: Windows) -> dict[str, Any]:
    known = windows[windows.labels != UNLABELLED]
    counts = {}
    for user in known.people:
        row = np.bincount(known.labels[known.users == user], minlength=len(known.classes))
        counts[user] = dict(zip(known.classes, row.tolist(), strict=True))
    return {"seconds": windows.layout.seconds, "rate_hz": windows.layout.rate_hz, "counts": counts}
