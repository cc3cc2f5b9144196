"""An Edge Impulse project's `info.labels`, whose paths are relative to itself."""

import dataclasses
import math
import posixpath
import unicodedata
from collections.abc import Iterable
from typing import Any

from metasense_jax.core.errors import InputError
from metasense_jax.core.recording import Interval, Recording
from metasense_jax.readers.formats import json_records
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.options import ReadOptions

NAME = "info.labels"
CATEGORIES = ("training", "testing", "validation")
Listed = list[tuple[float, float, str]]  # The first and last index of each label.


def listed(files: Iterable[Entry]) -> dict[tuple[str, ...], Listed]:
    """Returns each recording's labels, by its path."""
    found = {}
    for file in files:
        content = json_records.parse(file, ReadOptions())
        try:
            for item in content["files"]:
                own = unicodedata.normalize("NFC", item["path"].replace("\\", "/"))
                path = posixpath.normpath(posixpath.join(*file.parts[:-1], own))
                found[tuple(path.split("/"))] = _labels(item.get("label") or {})
        except json_records.MALFORMED as error:
            raise InputError(
                f"{file.name} is not Edge Impulse's list of labels ({error!r}). Export it again."
            ) from error
    return found


def labelled(recording: Recording, labels: Listed) -> Recording:
    """Returns the recording with the listed labels.

    Their indices count samples or milliseconds: whichever brings the last one nearer to the end.
    """
    step_s, last = 1 / recording.rate_hz, max((end for _, end, _ in labels), default=0)
    unit_s = min(step_s, 1e-3, key=lambda unit_s: abs(last * unit_s - recording.duration_s))
    if last * step_s <= recording.duration_s * 1.001 and step_s > 1e-3:
        unit_s = step_s  # They fit as samples, though the labels may stop before the end.
    starts = [first * unit_s for first, _, _ in sorted(labels)]
    intervals = (
        Interval(start, min(end * unit_s + step_s, following), label)  # The last index counts too.
        for (_, end, label), start, following in zip(
            sorted(labels), starts, [*starts[1:], math.inf], strict=False
        )
    )
    return dataclasses.replace(recording, intervals=tuple(intervals))


def _labels(label: dict[str, Any]) -> Listed:
    if label.get("type") == "multi-label":
        return [
            (float(p["startIndex"]), float(p["endIndex"]), str(p["label"])) for p in label["labels"]
        ]
    return [(0, math.inf, str(label["label"]))] if label.get("label") else []
