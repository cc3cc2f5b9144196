"""Reads tables of ready-made features, in which each row is a window and cells may be empty."""

import contextlib
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from metasense_jax.core.channels import squash
from metasense_jax.core.clock import UNIX_TIMES
from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.readers.formats import cells, detect
from metasense_jax.readers.formats.interface import RawTable
from metasense_jax.readers.layouts.survey import survey, warn_of_passed
from metasense_jax.readers.meaning import clocks
from metasense_jax.readers.meaning.dialect import GENERAL
from metasense_jax.readers.meaning.parsing import Rows, read_rows
from metasense_jax.readers.meaning.schema import TAG, Schema, header_of, names_of
from metasense_jax.readers.meaning.vocabulary import SKIP, TIME, Column, parse
from metasense_jax.readers.options import ReadOptions
from metasense_jax.readers.read import Source

_SIGNAL_OPTIONS = (
    *("acc_unit", "gyro_unit", "counts_per_g", "counts_per_dps", "acc_offset", "gyro_offset"),
    *("gravity", "acc_sign", "sensor_device", "labels", "tier", "label_names", "drop_labels"),
)
_CLOCK = re.compile(r"(?<![a-z])(start|begin|end|stop)(time)?(?![a-z])|(time|stamp)(_[mun]?s)?$")
_FEW_NAMES = 20


class FeatureTable(NamedTuple):
    """One table's rows, in the order in which they stand.

    Attributes:
        values: (rows, features), with NaN for an empty cell.
        time: each row's start in seconds, or None if the table has no clock.
        labels: each row's labels, joined as a `Recording`'s are. Empty if none was reported.
        label_columns: the labels that have a column of their own.
    """

    name: str
    features: tuple[str, ...]
    values: NDArray[np.float32]
    time: NDArray[np.float64] | None
    users: NDArray[np.str_]
    recordings: NDArray[np.str_]
    labels: NDArray[np.str_]
    label_columns: tuple[str, ...]


def read_feature_tables(source: Source, options: ReadOptions) -> list[FeatureTable]:
    """Returns the tables of a file, a folder or a frame.

    Without a `user` column or a pattern, the first folder names the person, or else the file does.
    """
    if given := [f"`{n}`" for n in _SIGNAL_OPTIONS if _is_given(getattr(options, n))]:
        raise InputError(f"Rows of features are used as they stand. Drop {listing(given)}.")
    if isinstance(source, pd.DataFrame):
        return [_read(detect.frame_table(source), "frame", "", options)]
    with contextlib.ExitStack() as stack:
        contents, tables = survey(source, options, stack), []
        warn_of_passed(source, contents.passed)
        for take in contents.takes:
            for file in take.files:
                user = file.parts[0] if len(file.parts) > 1 else file.stem
                user, name = (take.fields or {}).get("user", user), "/".join(file.parts)
                table = detect.read_table(file, contents.options)
                tables.append(_read(table, name, user, contents.options))
    if not tables:
        raise InputError(f"{source} holds no table of features.")
    return tables


def _is_given(option: object) -> bool:
    return isinstance(option, pd.DataFrame) or bool(option)


def _read(table: RawTable, name: str, user: str, options: ReadOptions) -> FeatureTable:
    schema = _schema(table, options)
    rows = read_rows(table, schema, options.date_order)
    named = {role: np.array(own.names, np.str_)[own.codes] for role, own in rows.names.items()}
    recordings = np.full(len(rows.values), name)
    owners = [own for role, own in named.items() if role != "label" and (own != own[0]).any()]
    for own, mark in zip(owners, "#//", strict=False):
        recordings = np.char.add(np.char.add(recordings, mark), own)
    users = named.get("user", np.full(len(recordings), user))
    if 0 < (count := np.sum(users == "")) < len(users):
        raise InputError(f"{table.name}: {count} rows have no user. Fill them in, or delete them.")
    return FeatureTable(
        name,
        tuple(column.role for column in schema.channels.values()),
        rows.values,
        _seconds(table, schema, rows, options),
        users,
        recordings,
        named.get("label", np.full(len(users), "")),
        tuple(schema.tags.values()),
    )


def _schema(table: RawTable, options: ReadOptions) -> Schema:
    """Returns each column's role. A feature keeps its name, since nothing is made of that."""
    header = header_of(table, GENERAL, options)
    names = names_of(header, GENERAL, options)[0]
    tags = {i: match[1] for i, name in enumerate(names) if (match := TAG.fullmatch(name))}
    asked = set(map(squash, options.channels))
    columns = {i: parse(n) for i, n in enumerate(names) if i not in tags and squash(n) not in asked}
    roles: dict[str, int] = {}
    for i, column in sorted(columns.items(), key=lambda item: item[1].rank):
        if _is_no_feature(table, i, column):
            roles.setdefault(column.role, i)
    rest = [i for i in range(len(names)) if i not in (*tags, *roles.values())]
    chosen = [i for i in rest if i not in columns] if asked else [*_features(table, names, rest)]
    if not chosen:
        lacking = f" of {listing(options.channels, 5)}" if asked else ""
        raise InputError(f"{table.name} has no feature{lacking} among: {listing(header)}.")
    distinct = [*(names[i] for i in chosen), *(f"label:{name}" for name in tags.values())]
    if twice := sorted({name for name in distinct if distinct.count(name) > 1}):
        raise InputError(f"{table.name} has two columns named {listing(twice)}. Rename one.")
    time = (roles[TIME], columns[roles.pop(TIME)]) if TIME in roles else None
    return Schema(header, time, roles, {i: Column(names[i]) for i in chosen}, [], tags, True)


def _features(table: RawTable, names: list[str], candidates: list[int]) -> Iterator[int]:
    """Yields the columns of numbers, but none that is a clock or an identifier, or names labels."""
    unused, timing = [], []
    for i in candidates:
        column, name = parse(names[i]), squash(names[i])
        if (
            column.role == SKIP or name == "labelsource"
        ):  # ExtraSensory's, on how a label was given.
            continue
        if (
            _is_no_feature(table, i, column)
            or name.startswith("label")
            or not _is_numeric(table, i)
        ):
            unused.append(names[i])
        elif _is_clock(column.role, table.numbers_of(i)):
            timing.append(names[i])
        else:
            yield i
    if unused:
        warn(
            f"{table.name}: {listing(unused)} are not used as features, since they hold words or "
            "are named like labels, people or times. Name a label's column like label:walk."
        )
    if timing:
        warn(
            f"{table.name}: {listing(timing)} are not used as features, since they seem to be "
            "clocks. Name the column of the rows' starts `timestamp`, or list the features in "
            "`channels`."
        )


def _is_clock(name: str, numbers: NDArray[np.float64]) -> bool:
    """Returns whether two of three signs show: a clock's name, Unix time, and a steady rise."""
    (first, last), steps = UNIX_TIMES, np.diff(numbers)
    seconds = np.outer([clocks.SECONDS_IN[unit] for unit in ("s", "ms", "us", "ns")], numbers)
    is_unix = len(numbers) > 0 and ((first < seconds) & (seconds < last)).all(axis=1).any()
    rises = len(steps) >= 10 and np.mean(steps > 0) > 0.9
    return sum(map(bool, (_CLOCK.search(name), is_unix, rises))) >= 2


def _is_no_feature(table: RawTable, index: int, column: Column) -> bool:
    """Returns whether a column is the time or a name. A `position` or a `t` may be a feature."""
    if column.role not in (TIME, "user", "device", "recording", "label"):
        return False
    if not _is_numeric(table, index):
        return True
    numbers = table.numbers_of(index)
    if column.role != TIME and (numbers % 1).any():  # A plain `label` or a `session` may be 1.5.
        is_plain = not column.rank or column.role in ("user", "recording")
        return is_plain and len(set(numbers)) <= _FEW_NAMES
    if column.role != TIME:
        return column.role != "device" or not column.rank
    steps = np.diff(numbers)
    return column.rank < 2 or not len(steps) or bool(np.mean(steps > 0) > 0.9)


def _is_numeric(table: RawTable, index: int) -> bool:
    sample = table.sample_of(index)
    return 2 * sum(cells.is_number(c) or c.lower() in ("true", "false") for c in sample) >= len(
        sample
    )


def _seconds(
    table: RawTable, schema: Schema, rows: Rows, options: ReadOptions
) -> NDArray[np.float64] | None:
    """Returns the rows' times. Numbers are seconds, unless they are Unix time in another unit."""
    if rows.stamps is None or schema.time is None or np.isnan(rows.stamps).all():
        return None
    if count := np.isnan(rows.stamps).sum():
        raise InputError(
            f"{table.name}: {count} rows have no {schema.header[schema.time[0]]}. Fill them in, or "
            f"drop the column with `rename={{{schema.header[schema.time[0]]!r}: '-'}}`."
        )
    if rows.stamps_were_text:
        return rows.stamps
    size, (first, last) = np.median(rows.stamps), UNIX_TIMES
    as_unix = (u for u in ("ms", "us", "ns") if first < size * clocks.SECONDS_IN[u] < last)
    unit = options.time_unit or schema.time[1].unit
    return (
        rows.stamps * clocks.SECONDS_IN[unit if unit in clocks.SECONDS_IN else next(as_unix, "s")]
    )
