"""Reads the chosen columns of a table into compact arrays, a chunk at a time."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from metasense_jax.core.clock import Clock
from metasense_jax.core.errors import InputError, warn
from metasense_jax.core.recording import UNREPORTED
from metasense_jax.core.resample import check_size
from metasense_jax.readers.formats import cells
from metasense_jax.readers.formats.interface import FRAME_FORMAT, RawTable
from metasense_jax.readers.meaning import clocks, date_order
from metasense_jax.readers.meaning.schema import Schema
from metasense_jax.readers.meaning.vocabulary import TIME

MAX_MAGNITUDE = 1e15  # Squares of larger values overflow float32 when summed.
_LEAST_ROWS = 8
_YES, _NO = ("1", "true", "yes"), ("0", "false", "no")


class Names(NamedTuple):
    codes: NDArray[np.int32]
    names: list[str]


class Rows(NamedTuple):
    stamps: NDArray[np.float64] | None  # Seconds if they were text, else as they stood.
    values: NDArray[np.float32]  # NaN where a cell is missing.
    names: dict[str, Names]
    stamps_were_text: bool
    takes: Names | None = None  # The takes that blank lines separate, if there is no clock.
    clock: Clock | None = None  # That of stamps which were text.
    date_order: str = ""  # That of dates such as 01/02/2024.


def read_rows(table: RawTable, schema: Schema, order: str | None, is_dated: bool = False) -> Rows:
    """Returns the table's rows. Raises `InputError` at the first cell that is invalid.

    Args:
        order: that of day, month and year in dates such as 01/02/2024, if the user gave it.
        is_dated: the file states its first day elsewhere, so a doubt about that does not matter.
    """
    sample = table.sample_of(schema.time[0]) if schema.time else []
    sample = sample if schema.date is None else table.sample_of(schema.date)
    if not clocks.has_local_dates(sample):
        return _read(table, schema, order)
    readings, errors = {}, []
    for own in date_order.candidates(table.name, sample, order):
        try:
            readings[own] = _read(table, schema, own)
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    stamps = {own: np.asarray(rows.stamps) for own, rows in readings.items()}
    plausible = date_order.likeliest(stamps)
    if not is_dated:
        date_order.warn_of_rivals(table.name, {own: stamps[own] for own in plausible})
    return readings[plausible[0]]._replace(date_order=plausible[0])


def _read(table: RawTable, schema: Schema, order: str | None) -> Rows:
    sample = table.sample_of(schema.time[0]) if schema.time else []
    is_text = sum(map(cells.is_number, sample)) < len(sample) / 2
    stamps, values, lines, stated = [], [], [], clocks.StatedZones()
    is_timed = schema.time is not None and schema.time[1].role == TIME
    roles = [*schema.names, *["label"] * bool(schema.tags)]
    codes: dict[str, list[NDArray[np.int32]]] = {role: [] for role in roles}
    known: dict[str, dict[str, int]] = {role: {} for role in roles}
    indices = [*schema.channels, *schema.time[:1]] if schema.time else list(schema.channels)
    dates = [] if schema.date is None else [schema.date]
    for chunk in table.chunks({*schema.names.values(), *schema.tags, *dates}):
        chunk = chunk.reindex(columns=range(len(schema.header)))
        parsed = {
            i: clocks.from_text(chunk[i], order)
            if is_text and i not in schema.channels
            else cells.to_numbers(chunk[i], table.decimal)
            for i in indices
        } | {i: clocks.midnights(chunk[i], order) for i in dates}
        keep = _rows_of_data(table, schema, chunk, parsed)
        block = np.empty((len(chunk), len(schema.channels)), np.float32)
        for place, i in enumerate(schema.channels):
            block[:, place] = _bounded(table, schema.header[i], chunk, parsed[i][0])
        values.append(block[keep])
        if not is_timed:
            lines.append(chunk.index.to_numpy()[keep])
        if schema.time:
            stamps.append(parsed[schema.time[0]][0][keep])
        if schema.date is not None:
            stamps[-1] = stamps[-1] + parsed[schema.date][0][keep]
        if schema.time and is_text:
            stated.add(chunk[schema.time[0]][keep], stamps[-1])
        named = {role: chunk[i][keep] for role, i in schema.names.items()}
        if schema.tags:
            named["label"] = _tags(table, schema.tags, chunk[keep], named.get("label"))
        for role, column in named.items():
            codes[role].append(_encode(column, role, known[role]))
        check_size(table.name, sum(map(len, values)), len(schema.channels))
    if not sum(map(len, values)):
        raise InputError(f"{table.name} has a header but no rows of data.")
    time = np.concatenate(stamps) if schema.time else None
    if time is not None:
        time[np.isinf(time)] = np.nan
        if clocks.is_clock_time(sample):
            time = clocks.across_midnight(time, is_dated=schema.date is not None)
    names = {role: Names(np.concatenate(codes[role]), list(known[role])) for role in codes}
    takes = _takes(np.concatenate(lines)) if lines and "recording" not in names else None
    clock = stated.clock(schema.header[schema.time[0]]) if schema.time and is_text else None
    return Rows(time, np.concatenate(values), names, is_text, takes, clock)


def _takes(lines: NDArray[np.int64]) -> Names | None:
    """Returns each row's take, as blank lines separate them, or None if there is only one.

    A blank line that would leave a take too short is ignored.
    """
    starts = np.diff(lines, prepend=lines[0]) > 1
    at = np.flatnonzero(starts)
    lengths = np.diff(at, prepend=0, append=len(lines))
    starts[at[np.minimum(lengths[:-1], lengths[1:]) < _LEAST_ROWS]] = False
    if not starts.any():
        return None
    return Names(starts.cumsum(dtype=np.int32), [str(i + 1) for i in range(starts.sum() + 1)])


def _rows_of_data(
    table: RawTable,
    schema: Schema,
    chunk: pd.DataFrame,
    parsed: dict[int, tuple[np.ndarray, np.ndarray]],
) -> NDArray[np.bool_] | slice:
    """Returns the rows to keep: all but blank rows and rows of words, such as a footer."""
    has_value = np.logical_or.reduce([~np.isnan(numbers) for numbers, _ in parsed.values()])
    for i, (_, wrong) in parsed.items():
        if (wrong & has_value).any():
            row = int((wrong & has_value).argmax())
            kind = "number" if i in schema.channels else "time"
            is_date = kind == "time" and clocks.has_local_dates([str(chunk[i].iloc[row])])
            raise InputError(
                f"{table.name}, line {chunk.index[row]}: {str(chunk[i].iloc[row])[:40]!r} in the "
                f"column {schema.header[i]!r} is not a {kind}. Mend or delete that line, or check "
                f"`{'date_order' if is_date else 'decimal'}`."
            )
    words = np.logical_or.reduce([wrong for _, wrong in parsed.values()]) & ~has_value
    for line, row in chunk[words].head(50).iterrows():
        said = [cells.clean(cell) for cell in row.dropna()]
        if said and not said[0].startswith("#") and not set(said) <= set(schema.header):
            warn(f"{table.name}, line {line}: no number in {' '.join(said)[:60]!r}; it is skipped.")
            break
    if schema.keeps_empty_rows:  # A file's blank lines are still no rows, but a frame has none.
        has_value |= ~words & (
            chunk.notna().any(axis=1).to_numpy() | (table.format == FRAME_FORMAT)
        )
    return slice(None) if has_value.all() else has_value


def _bounded(table: RawTable, column: str, chunk: pd.DataFrame, numbers: np.ndarray) -> np.ndarray:
    large = np.abs(numbers) > MAX_MAGNITUDE
    if not large.any():
        return numbers
    if (large & np.isfinite(numbers)).any():
        row = int((large & np.isfinite(numbers)).argmax())
        raise InputError(
            f"{table.name}, line {chunk.index[row]}: {numbers[row]:.3g} in the column {column!r} "
            f"is too large for a signal. Mend it, or drop it with `rename={{{column!r}: '-'}}`."
        )
    return np.where(large, np.nan, numbers)


def _tags(
    table: RawTable, tags: dict[int, str], chunk: pd.DataFrame, label: pd.Series | None
) -> pd.Series:
    """Returns each row's labels joined by `|`. A row with only negative reports gets a bare `|`."""
    label = pd.Series("", chunk.index, object) if label is None else label
    joined = label.map(cells.to_label).astype(object)
    reported = joined != ""
    for i, name in tags.items():
        answers = {cell: cells.to_answer(cell) for cell in chunk[i].unique()}
        said = chunk[i].map(answers).fillna("")
        meanings = dict.fromkeys(_YES, f"|{name}") | dict.fromkeys(_NO, "")
        meanings[""] = f"|{UNREPORTED}{name}"
        if len(wrong := said[~said.isin(meanings)]):
            raise InputError(
                f"{table.name}, line {wrong.index[0]}: {wrong.iloc[0][:40]!r} under label:{name} "
                "must be 1, 0, or empty where it was not reported."
            )
        joined, reported = joined + said.map(meanings).astype(object), reported | (said != "")
    return joined.str.removeprefix("|").replace("", "|").where(reported, "")


def _encode(column: pd.Series, role: str, known: dict[str, int]) -> NDArray[np.int32]:
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    names = map(cells.to_label if role == "label" else cells.to_name, distinct)
    return np.array([known.setdefault(name, len(known)) for name in names], np.int32)[codes]
