"""Label Studio's exports of time series or sound: JSON, JSON-MIN and CSV."""

import json
import re
import urllib.parse
from collections.abc import Iterator
from typing import Any

import pandas as pd

from metasense_jax.core.errors import InputError, warn
from metasense_jax.readers.formats.cells import is_number
from metasense_jax.readers.formats.detect import SUFFIXES
from metasense_jax.readers.formats.json_records import MALFORMED
from metasense_jax.readers.layouts.labels.spans import Rows, Span, Spans, spans_of
from metasense_jax.readers.meaning import clocks

Task = dict[str, Any]


def read(name: str, rows: Rows) -> Spans | None:
    """Returns the labels of a CSV export, whose cells hold JSON; or None if it is not one."""
    header, body = next(iter(rows.values()), []), list(rows.values())[1:]
    if not any(re.match(r'\[\s*\{.*"start"', cell, re.DOTALL) for row in body for cell in row):
        return None
    return read_tasks(name, [dict(zip(header, row, strict=False)) for row in body])


def read_tasks(name: str, tasks: Any) -> Spans:
    """Returns the labels of the tasks.

    Each project chooses its own keys, so values are recognised by their contents.
    """
    try:
        each: dict[str, list[list[tuple[str, Task]]]] = {}
        for task in [tasks] if isinstance(tasks, dict) else tasks:
            each.setdefault(_file_of(task), []).extend(filter(None, _annotations(task)))
        if several := [file for file, annotations in each.items() if len(annotations) > 1]:
            warn(f"{name}: {several[0]} was labelled more than once. The last labels are used.")
        regions = [(file, *region) for file, own in each.items() if own for region in own[-1]]
        if not regions:
            raise ValueError("no task has a region with a start, an end and a label")
        times = [str(region[end]) for *_, region in regions for end in ("start", "end")]
        are_numbers = all(map(is_number, times))
        found = list(map(float, times)) if are_numbers else _dates(pd.Series(times))
        spans = [
            Span(i + 1, found[2 * i], found[2 * i + 1], str(label), file, control)
            for i, (file, control, region) in enumerate(regions)
            for label in region.get("timeserieslabels") or region.get("labels") or ()
            if not region.get("instant")
        ]
    except MALFORMED as error:
        raise InputError(
            f"{name} is not an export of Label Studio with labelled regions ({error})."
        ) from error
    return spans_of(name, spans, in_ticks=are_numbers)


def _dates(times: pd.Series) -> list[float]:
    """Returns the seconds of dates. Label Studio puts the month first, where that fits."""
    order = "mdy" if "mdy" in clocks.orders_that_fit(times) else None
    return clocks.from_text(times, order)[0].tolist()


def _annotations(task: Task) -> Iterator[list[tuple[str, Task]]]:
    """Yields each annotator's regions with their controls' names, or only the ground truth's."""
    if "annotations" in task:
        done = [own for own in task["annotations"] if not own.get("was_cancelled")]
        for own in [own for own in done if own.get("ground_truth")][-1:] or done:
            regions = [(item.get("from_name", ""), item.get("value", {})) for item in own["result"]]
            yield [(control, region) for control, region in regions if "start" in region]
        return
    is_json = {
        key for key, cell in task.items() if isinstance(cell, str) and re.match(r"\[\s*\{", cell)
    }
    values = {key: json.loads(cell) if key in is_json else cell for key, cell in task.items()}
    items = ((key, item) for key, own in values.items() if isinstance(own, list) for item in own)
    yield [(key, item) for key, item in items if isinstance(item, dict) and "start" in item]


def _file_of(task: Task) -> str:
    """Returns the name of a task's data file, without the prefix that uploading adds."""
    for value in [*task.get("data", task).values(), task.get("file_upload")]:
        path = re.sub(r"\?(?!d=).*", "", urllib.parse.unquote(str(value))).rpartition("?d=")[2]
        if path.lower().removesuffix(".gz").endswith(SUFFIXES):
            return re.sub(r"^(.*/upload/\d+/)?[0-9a-f]{8}-(?=[^/]*$)", "", path)
    return ""
