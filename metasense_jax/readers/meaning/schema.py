"""Decides which of a table's columns are the time, the names and the channels."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from metasense_jax.core.channels import CONTEXT_CHANNELS, MOTION_CHANNELS, squash
from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.files import natural_key
from metasense_jax.readers.formats import cells, take_rows
from metasense_jax.readers.formats.interface import RawTable
from metasense_jax.readers.meaning import clocks
from metasense_jax.readers.meaning.dialect import Dialect
from metasense_jax.readers.meaning.synonyms import gps_column, synonyms
from metasense_jax.readers.meaning.vocabulary import (
    COUNTER,
    NAME_ROLES,
    SKIP,
    TIME,
    Column,
    parse,
    sensor_word,
    unit_in,
)
from metasense_jax.readers.options import ReadOptions

_COUNTS = re.compile(r"axis[123]|(activity)?counts?|[xyz]counts?|counts?[xyz]")
_ELAPSED = re.compile(r"(?:t|uptime|runtime|.*timestamp)?(ms|us|ns)|uptime|.*timestamp|")
_CLOCK = re.compile(r"time|clock|stamp|epoch|elapsed|ticks?$|nanos|micros|millis")
_DATE_NAME = re.compile(r"(local|utc|gps|log|sample)?(date|day|datum|fecha|data|jour)(utc|[dmy]*)")
REPETITIONS = "repetitions"  # The role of a column of each labelled stretch's count.
TAG = re.compile(r"(?i)label\s*:\s*(.+)")


class NoSuchSensorError(LookupError):
    """A table has no columns under the name of the one sensor that was asked for."""


class Schema(NamedTuple):
    """The role of each column, by its index in the table."""

    header: list[str]
    time: tuple[int, Column] | None  # Failing a time, a counter of samples.
    names: dict[str, int]
    channels: dict[int, Column]  # In the library's order.
    ignored: list[str]
    tags: dict[int, str]  # Columns such as `label:walk`, which together are the label.
    keeps_empty_rows: bool = False  # A row counts even if it has no time and no number.
    date: int | None = None  # The days, if the time column has only the time of day.


def schema_of(
    table: RawTable, dialect: Dialect, file_sensor: str | None, options: ReadOptions
) -> Schema:
    header = header_of(table, dialect, options)
    named, renamed = names_of(header, dialect, options)
    columns = {i: parse(name, file_sensor) for i, name in enumerate(named)}
    wanted = set(map(squash, options.channels))
    columns |= synonyms(table, named, columns, wanted)
    columns |= {i: _as_renamed(columns[i], header[i], file_sensor) for i in renamed}
    if not options.columns and any(_COUNTS.fullmatch(squash(c.role)) for c in columns.values()):
        _refuse_counts(table, columns)

    for i, column in columns.items():  # A `position` may be a place on the body, or an encoder's.
        if column.role in NAME_ROLES and column.rank and _varies_like_a_signal(table.sample_of(i)):
            columns[i] = Column(squash(header[i]))

    keys = _keys(table, named)
    columns |= {i: Column("t") for i in keys if columns[i].role == TIME}

    def best(role: str) -> int | None:
        found = [i for i, column in columns.items() if column.role == role and table.sample_of(i)]
        found = found or [i for i, column in columns.items() if column.role == role != TIME]
        found.sort(key=lambda i: columns[i].rank)
        if role != TIME and len(found) > 1 and columns[found[0]].rank == columns[found[1]].rank:
            raise _twice(table, role, header[found[0]], header[found[1]])
        if role == TIME:  # Stamps that tell samples apart beat those that count whole seconds.
            found.sort(key=lambda i: len(set(table.sample_of(i))) < 0.5 * len(table.sample_of(i)))
        return found[0] if found else None

    tags = {
        i: match[1]
        for i, column in columns.items()
        if column.is_channel and (match := TAG.fullmatch(named[i]))
    }
    columns = {i: column for i, column in columns.items() if i not in tags}
    time = best(TIME)
    if time is None and (clock := _other_clock(table, named, columns)):
        time, columns[clock[0]] = clock
    date = None if time is None else _date_beside(table, named, time)
    roles = (*NAME_ROLES, *[REPETITIONS] * dialect.states_counts)
    names = {role: at for role in roles if (at := best(role)) is not None}
    columns = {
        i: column for i, column in columns.items() if i not in (date, names.get(REPETITIONS))
    }
    channels = {i: c for i, c in columns.items() if c.is_channel and _is_signal(table, i, c, time)}
    context = CONTEXT_CHANNELS if options.several_labels and not dialect.name else ()
    for i, column in columns.items():
        if squash(column.role) in context and i not in channels and not wanted:
            warn(f"{table.name}: {header[i]!r} is not used, since it holds no numbers. Give codes.")
    asked = wanted | set(map(squash, (*MOTION_CHANNELS, *context)))
    has_motion = any(column.role in MOTION_CHANNELS for column in channels.values())
    is_of_an_app = dialect.name and not dialect.states_counts

    def is_kept(i: int, column: Column) -> bool:
        if i in renamed or squash(column.role) in asked:
            return True
        if has_motion and (is_of_an_app or i in keys or _is_bookkeeping(table, i, column)):
            return False
        return time is None or not _is_second_clock(table, i, column)

    channels = {i: column for i, column in channels.items() if is_kept(i, column)}
    if not channels:
        raise InputError(f"{table.name} has no column of signals among: {listing(header)}.")
    seen: dict[str, int] = {}
    for i, column in channels.items():
        if seen.setdefault(column.role, i) != i:
            raise _twice(table, column.role, header[seen[column.role]], header[i])
    used = {time, date, *names.values(), *channels, *tags}
    return Schema(
        header,
        None if time is None else (time, columns[time]),
        names,
        {seen[role]: channels[seen[role]] for role in sorted(seen, key=channel_order)},
        [name for i, name in enumerate(header) if i not in used and name and name != SKIP],
        tags,
        date=date,
    )


def channel_order(channel: str) -> tuple[object, ...]:
    """Returns a sort key with known sensors first, so that column order does not matter."""
    known = channel in MOTION_CHANNELS
    return (0, MOTION_CHANNELS.index(channel)) if known else (1, natural_key(channel))


def names_of(
    header: list[str], dialect: Dialect, options: ReadOptions
) -> tuple[list[str], set[int]]:
    """Returns each column's name after any renaming, and the columns that the user renamed."""
    own = {squash(old): new for old, new in options.rename.items()}
    # A unit from a row of its own need not be typed.
    given = [own.get(squash(n), own.get(squash(re.sub(r" \(.*\)$", "", n)))) for n in header]
    names = [
        dialect.rename.get(squash(old), old) if new is None else new
        for old, new in zip(header, given, strict=True)
    ]
    if len(options.sensors) == 1 and options.sensors[0] != "none":
        names = _of_one_sensor(names, options.sensors[0])
    return names, {i for i, new in enumerate(given) if new is not None}


def _of_one_sensor(names: list[str], sensor: str) -> list[str]:
    """Returns the names without that of the sensor, and with all other motion skipped."""
    own = [sensor_word(sensor).sub("", name).strip("_.- ") for name in names]
    moves = [parse(name, None).role in MOTION_CHANNELS for name in own]
    if not any(ok and new != old for ok, new, old in zip(moves, own, names, strict=True)):
        raise NoSuchSensorError(f"No columns are of the sensor {sensor!r}.")
    return [
        (new if new != old else SKIP) if ok else old
        for ok, new, old in zip(moves, own, names, strict=True)
    ]


def _as_renamed(column: Column, old_name: str, file_sensor: str | None) -> Column:
    """Returns the column with the unit of its old name, since a new name says nothing of units."""
    as_gps = gps_column(column.role + "".join(re.findall(r"[(\[].*[)\]]", old_name)))
    as_gps = as_gps if as_gps and as_gps.unit else gps_column(old_name)
    unit = as_gps.unit if as_gps and as_gps.role == column.role else unit_in(old_name, column.role)
    is_plain = column.plain and parse(old_name, file_sensor).plain
    return column._replace(unit=column.unit or unit, plain=is_plain)


def header_of(table: RawTable, dialect: Dialect, options: ReadOptions) -> list[str]:
    widths = [max(i for i, cell in enumerate(["x", *row]) if cell) for row in table.sample]
    width = sorted(widths)[len(widths) // 2] if widths else 0
    if options.columns and table.added:
        width = len(table.header or ()) - table.added
    if options.columns:
        most = width if table.added else max(map(len, table.sample), default=0)
        if not width <= len(options.columns) <= most:
            raise InputError(
                f"{table.name} has {width} columns, but `columns` names {len(options.columns)}. "
                "Name each one in order; - skips one."
            )
        return [*options.columns, *(table.header or [])[width:][: table.added]]
    if table.header is None and width == len(dialect.header) > 0:
        return list(dialect.header)
    if table.header is None:
        raise InputError(
            f"{table.name} has no header, so what its {width} columns hold is not known. Name them "
            "in order, as in `columns=['time', 'acc_x', 'acc_y', 'acc_z']`."
            + take_rows.ADVICE
            * take_rows.is_wide(width, 3)
        )
    return table.header


def _keys(table: RawTable, names: list[str]) -> list[int]:
    """Returns the columns that mark a keyboard's keys: each has a letter's name, and holds 0 or 1.

    A clock `t` of whole seconds may begin so too, but it stands alone and never falls.
    """
    letters = {i: table.numbers_of(i) for i, name in enumerate(names) if len(name) == 1}
    keys = {i: own for i, own in letters.items() if len(own) and np.isin(own, (0, 1)).all()}
    return [i for i, own in keys.items() if len(keys) > 3 or (np.diff(own) < 0).any()]


def _other_clock(
    table: RawTable, names: list[str], columns: dict[int, Column]
) -> tuple[int, Column] | None:
    """Returns a column that can serve as the clock when none is named as the time, or None.

    It may hold dates, numbers that rise like a clock, or a counter.
    """
    counters = []
    for i, column in columns.items():
        if names[i] == SKIP or column.role in (*MOTION_CHANNELS, *NAME_ROLES):
            continue
        sample, steps = table.sample_of(i), np.diff(table.numbers_of(i))
        if not len(steps) and sum(map(cells.is_value, set(sample))) > max(2, len(sample) / 2):
            return i, Column(TIME)
        if len(steps) > 1 and (steps > 0).mean() > 0.9:
            elapsed = _ELAPSED.fullmatch(squash(names[i]))
            if elapsed and (elapsed[1] or (np.median(steps) != 1 and names[i]) or any(steps % 1)):
                return i, Column(TIME, elapsed[1] or "")
            if column.role == COUNTER and (steps == np.median(steps)).mean() > 0.5:
                counters.append((i, column))
    return counters[0] if counters else None


def _date_beside(table: RawTable, names: list[str], time: int) -> int | None:
    """Returns the column that has the date of each time of day, if there is one."""
    if not clocks.is_clock_time(times := table.sample_of(time)) or times[0].count(":") < 2:
        return None
    for i, name in enumerate(names):
        dates = table.sample_of(i) if _DATE_NAME.fullmatch(squash(name)) else []
        if sum(map(clocks.is_date, dates)) > len(times) / 2:
            return i
    return None


def _is_bookkeeping(table: RawTable, index: int, column: Column) -> bool:
    """Returns whether a column is a code, a counter or a second clock, which could leak labels."""
    steps = np.diff(table.numbers_of(index))
    counts_up = len(steps) >= 20 and (steps > 0).mean() > 0.9 and not any(steps % 1)
    is_clock = re.search("time|clock|tick|counter", column.role) and (steps >= 0).all()
    return bool(counts_up or is_clock) or _is_code(table.sample_of(index))


def _is_second_clock(table: RawTable, index: int, column: Column) -> bool:
    steps = np.diff(table.numbers_of(index))
    return bool(_CLOCK.search(column.role) and len(steps) > 1 and (steps > 0).mean() > 0.9)


def _varies_like_a_signal(sample: list[str]) -> bool:
    return all(map(cells.is_number, sample)) and len(set(sample)) > max(30, len(sample) / 2)


def _is_code(sample: list[str]) -> bool:
    """Returns whether a column holds whole numbers that seldom change, like a class or a person."""
    changes = sum(a != b for a, b in itertools.pairwise(sample))
    return bool(sample) and all(cell.isdecimal() for cell in sample) and changes <= len(sample) / 20


def _is_signal(table: RawTable, index: int, column: Column, time: int | None) -> bool:
    """Returns whether a column is a signal: not text, and not just the number of the row."""
    sample = table.sample_of(index)
    if column.role in MOTION_CHANNELS or not sample:
        return True
    if time is not None and len(sample) >= 50 and all(cell.isdecimal() for cell in sample):
        first = int(sample[0])
        if [int(cell) for cell in sample] == list(range(first, first + len(sample))):
            return False
    return sum(map(cells.is_number, sample)) > len(sample) / 2


def _refuse_counts(table: RawTable, columns: dict[int, Column]) -> None:
    if any(column.role in MOTION_CHANNELS for column in columns.values()):
        return
    counts = [i for i, column in columns.items() if _COUNTS.fullmatch(squash(column.role))]
    if all(cell.isdecimal() for i in counts for cell in table.sample_of(i)):
        raise InputError(
            f"{table.name} holds activity counts, not raw signals. Export the raw data; or, to use "
            "the counts as they are, name the columns with `columns`."
        )


def _twice(table: RawTable, role: str, first: str, second: str) -> InputError:
    return InputError(
        f"{table.name}: the columns {first!r} and {second!r} both stand for {role}. Drop one with "
        f"`rename={{{second!r}: '-'}}`, or name all of them with `columns`."
    )
