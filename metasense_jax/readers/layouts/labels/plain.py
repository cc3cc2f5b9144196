"""A table of labelled intervals: `start,end,label`, and optionally `recording`, `user` or
`repetitions`.
"""

import re

import numpy as np
import pandas as pd

from metasense_jax.core.channels import squash
from metasense_jax.core.errors import InputError
from metasense_jax.readers.formats import cells
from metasense_jax.readers.formats.interface import RawTable
from metasense_jax.readers.layouts.labels.spans import Spans
from metasense_jax.readers.meaning import clocks

_COLUMNS = {
    "start": r"(?:start|begin|from|onset)(?:time)?(ms|us|ns|s|sec|seconds)?",
    "end": r"(?:end|stop|to|offset)(?:time)?(ms|us|ns|s|sec|seconds)?",
    "label": r"label|activity|class",
    "recording": r"recording|file|filename|path",
    "user": r"user|subject|participant",
}
_COUNT = re.compile(r"(n|no|num|number)?(of)?rep(etition)?s(n)?|(rep(etition)?s?)?count")


def is_header(row: list[str]) -> bool:
    names = [squash(cell) for cell in row]
    return all(any(re.fullmatch(_COLUMNS[r], n) for n in names) for r in ("start", "end", "label"))


def no_labels(name: str) -> InputError:
    return InputError(
        f"{name} must have a header with the columns start, end and label; or be an export of "
        "Audacity, ELAN, BORIS or Label Studio."
    )


def read(table: RawTable, date_order: str | None = None) -> Spans:
    found = {
        role: (i, match)
        for role, pattern in _COLUMNS.items()
        for i, name in enumerate(table.header or ())
        if (match := re.fullmatch(pattern, squash(name)))
    }
    if not {"start", "end", "label"} <= set(found):
        raise no_labels(table.name)
    names = {i for role, (i, _) in found.items() if role not in ("start", "end")}
    rows = pd.concat(list(table.chunks(names))).dropna(how="all")
    texts = {role: rows[i] for role, (i, _) in found.items() if i in names}
    frame = pd.DataFrame(
        {r: own.map(cells.to_label if r == "label" else cells.to_name) for r, own in texts.items()}
    )
    for role in ("start", "end"):
        i, match = found[role]
        if all(map(cells.is_number, table.sample_of(i))):
            stamps = cells.to_numbers(rows[i], table.decimal)[0]
            frame[role] = stamps * clocks.SECONDS_IN.get(match[1] or _unit_by_size(stamps), 1.0)
        elif not date_order and clocks.has_local_dates(table.sample_of(i)):
            raise InputError(
                f"{table.name}: write dates as 2024-02-01; 01/02/2024 reads in two ways. Or give "
                "`date_order`."
            )
        else:
            frame[role] = clocks.from_text(rows[i], date_order)[0]
    for i, name in enumerate(table.header or ()):
        if _COUNT.fullmatch(squash(name)):
            frame["repetitions"] = _counts(table, rows[i])
    time_of_day = clocks.is_clock_time(table.sample_of(found["start"][0]))
    if time_of_day:
        frame.loc[frame["end"] < frame["start"] - clocks.DAY / 2, "end"] += clocks.DAY
    is_bare = not (time_of_day or found["start"][1][1] or found["end"][1][1])
    return Spans(table.name, frame, time_of_day=time_of_day, may_be_days=is_bare)


def _counts(table: RawTable, column: pd.Series) -> np.ndarray:
    """Returns each line's number of repetitions, or NaN where its cell is empty."""
    counts = cells.to_numbers(column, table.decimal)[0]
    is_empty = column.map(cells.to_name).str.lower().isin(["", "-", *cells.MISSING]).to_numpy()
    if len(bad := column.index[~(is_empty | ((counts >= 0) & (counts % 1 == 0)))]):
        raise InputError(
            f"{table.name}, line {bad[0]}: repetitions must be a whole number, or be left empty."
        )
    return counts


def _unit_by_size(stamps: np.ndarray) -> str:
    """Returns the unit in which the stamps are Unix time, or else seconds."""
    size = np.nanmax(stamps, initial=0)
    return next((u for u in ("ms", "us", "ns") if 1e9 < size * clocks.SECONDS_IN[u] < 4e9), "s")
