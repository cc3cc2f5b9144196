"""Splits a table's rows into streams: one sensor's samples on one clock, for one person."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from metasense_jax.core.channels import CONTEXT_CHANNELS, MOTION_CHANNELS, squash
from metasense_jax.core.clock import Clock
from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.recording import Interval, period
from metasense_jax.readers.formats.interface import RawTable
from metasense_jax.readers.meaning import clocks, date_order, filler, sessions
from metasense_jax.readers.meaning.dialect import Dialect
from metasense_jax.readers.meaning.parsing import Rows, read_rows
from metasense_jax.readers.meaning.schema import REPETITIONS, Schema, schema_of
from metasense_jax.readers.meaning.synonyms import quaternion_stem
from metasense_jax.readers.meaning.vocabulary import COUNTER, Column, sensor_named
from metasense_jax.readers.options import ReadOptions

DATED_BY_COLUMN = "time: times of day in"  # The start of the note on such a table.


class Owner(NamedTuple):
    """Whose samples a stream holds. The streams of one owner make one recording."""

    user: str = ""
    device: str = ""
    recording: str = ""
    take: int = 0  # Counts the times that the clock has started over.

    def __str__(self) -> str:
        return "/".join(filter(None, [*self[:3], str(self.take + 1) if self.take else ""])) or "1"


@dataclasses.dataclass(frozen=True, eq=False)
class SensorStream:
    """One sensor's values as the file has them, with increasing times in seconds on its clock."""

    file: str
    format: str
    dialect: Dialect
    owner: Owner
    time: NDArray[np.float64]
    values: NDArray[np.float32]
    columns: tuple[Column, ...]
    intervals: tuple[Interval, ...] = ()
    notes: tuple[str, ...] = ()
    tick_s: float = 1.0
    usual: dict[str, str] = dataclasses.field(default_factory=dict)  # Units of files like it.
    label_columns: tuple[str, ...] = ()
    clock: Clock = dataclasses.field(default_factory=Clock)
    repetitions: tuple[tuple[float, float, int], ...] = ()


def streams_of(
    table: RawTable, dialect: Dialect, file_sensor: str | None, options: ReadOptions
) -> list[SensorStream]:
    schema = schema_of(table, dialect, file_sensor, options)
    rows = read_rows(table, schema, options.date_order, is_dated=bool(dialect.start_s))
    streams, parted, clock = [], [], _clock_of(table, schema)
    if rows.takes and not (table.rate_hz or dialect.rate_hz):  # A stated rate is of one stretch.
        rows.names["recording"] = rows.takes
        parted = ["takes: blank lines part them"]
    counts = rows.names.pop(REPETITIONS, None)
    for names, index in _groups(table, rows):
        columns = _of_sensor(tuple(schema.channels.values()), names.pop("sensor", None))
        values = rows.values[index]
        time, tick_s, note = _seconds(table, schema, dialect, options, rows, index, columns)
        unused = [f"columns not used: {', '.join(schema.ignored)}"] if schema.ignored else []
        labels = rows.names["label"].codes[index] if "label" in rows.names else None
        dropped, said = filler.rows_of(table.name, dialect, columns, time, values)
        notes = (note, *parted, *table.notes, *dialect.notes, *unused, *said)
        if unstamped := np.sum(np.isnan(time) & ~dropped):
            warn(f"{table.name}: {unstamped} rows have no time, and are skipped.")
        if not (used := ~(dropped | np.isnan(time))).all():
            time, values = time[used], values[used]
            labels = None if labels is None else labels[used]
        repeats = clocks.repeated_hours(time, rows.clock)
        cuts = sorted({0, *clocks.restarts(time, values), *repeats, len(time)})
        if labels is not None and "recording" in names and "sensor" not in rows.names:
            places_in_table = np.asarray(index)[used]
            cuts = sorted({*cuts, *sessions.reused_names(time, places_in_table, labels)})
        if len(cuts) > 2 + len(repeats):
            notes = (*notes, "time: each session of the clock is a recording of its own")
        if len(cuts) > 2 + len(repeats) and not rows.names:
            warn(
                f"{table.name}: the clock starts over, so it is read as {len(cuts) - 1} recordings."
            )
        for take, piece in enumerate(map(slice, cuts, cuts[1:])):
            for places, present in _sensors(table, columns, values[piece], options):
                part = values[piece][present][:, places]
                own_time, part, kept = clocks.increasing(clock, time[piece][present], part)
                intervals: tuple[Interval, ...] = ()
                if labels is not None:
                    own_labels = labels[piece][present][kept]
                    intervals = runs_of(own_time, own_labels, rows.names["label"].names)
                stated: tuple[Interval, ...] = ()
                if counts:
                    codes = counts.codes[index][used][piece][present][kept]
                    stated = runs_of(own_time, codes, counts.names)
                own = tuple(columns[i] for i in np.arange(len(columns))[places])
                owner = Owner(**names, take=take)
                source = table.name, table.format, dialect, owner
                stream = SensorStream(*source, own_time, part, own, intervals, notes, tick_s)
                streams.append(_with_counts(stream, stated))
    tags = tuple(schema.tags.values())
    return [
        dataclasses.replace(s, label_columns=tags, clock=_clock(s, table, rows)) for s in streams
    ]


def runs_of(time: NDArray[np.float64], codes: np.ndarray, names: list[str]) -> tuple[Interval, ...]:
    """Returns the runs of per-sample labels as intervals. An empty name means no label."""
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    ends = np.append(time[starts[1:]], time[-1] + period(time))
    runs = zip(time[starts].tolist(), ends.tolist(), codes[starts].tolist(), strict=True)
    return tuple(Interval(start, end, names[code]) for start, end, code in runs if names[code])


def _with_counts(stream: SensorStream, stated: tuple[Interval, ...]) -> SensorStream:
    """Returns the stream with the count that is stated at the start of each labelled interval."""
    if wrong := [run.label for run in stated if not run.label.isdecimal()]:
        raise InputError(
            f"{stream.file}: repetitions must be a whole number or be left empty, not {wrong[0]!r}."
        )
    found = tuple(
        (start_s, end_s, int(run.label))
        for run in stated
        for start_s, end_s, _ in stream.intervals
        if run.start_s <= start_s < run.end_s
    )
    return dataclasses.replace(stream, repetitions=found)


def _groups(
    table: RawTable, rows: Rows
) -> Iterator[tuple[dict[str, str], NDArray[np.intp] | slice]]:
    keys = {role: names for role, names in rows.names.items() if role != "label"}
    if not keys:
        yield {}, slice(None)
        return
    if "user" in keys and "" in keys["user"].names and len(keys["user"].names) > 1:
        count = np.sum(keys["user"].codes == keys["user"].names.index(""))
        raise InputError(f"{table.name}: {count} rows have no user. Fill them in, or delete them.")
    frame = pd.DataFrame({role: names.codes for role, names in keys.items()}, copy=False)
    for index in frame.groupby(list(keys), sort=False).indices.values():
        yield {role: names.names[names.codes[index[0]]] for role, names in keys.items()}, index


def _of_sensor(columns: tuple[Column, ...], name: str | None) -> tuple[Column, ...]:
    """Returns the columns prefixed with the sensor's `name`, for a table with a sensor column."""
    if not name or any(column.role in MOTION_CHANNELS for column in columns):
        return columns
    prefix = sensor_named(name) or name.lower()
    return tuple(column._replace(role=f"{prefix}_{column.role}") for column in columns)


def _clock_of(table: RawTable, schema: Schema) -> str:
    """Returns how a message names the table's clock."""
    return f"{table.name}, column {schema.header[schema.time[0]]!r}" if schema.time else table.name


def _seconds(
    table: RawTable,
    schema: Schema,
    dialect: Dialect,
    options: ReadOptions,
    rows: Rows,
    index: NDArray[np.intp] | slice,
    columns: tuple[Column, ...],
) -> tuple[NDArray[np.float64], float, str]:
    """Returns each row's time, the seconds in one unit of the file's clock, and a note on both."""
    if rows.stamps is None or schema.time is None or schema.time[1].role == COUNTER:
        rate_hz = options.input_rate_hz or table.rate_hz or dialect.rate_hz
        if not rate_hz:
            raise InputError(
                f"{table.name} has no time column and states no rate. Give `input_rate_hz`; or, if "
                "one of its columns is the time, say which with `rename=dict(COLUMN='time')`."
                + f" These are not used: {listing(map(repr, schema.ignored))}."
                * bool(schema.ignored)
            )
        source = "`input_rate_hz`" if options.input_rate_hz else "the file's header"
        if rows.stamps is None or schema.time is None:
            places = np.arange(len(rows.values) if isinstance(index, slice) else len(index)) * 1.0
        else:
            places = clocks.counted(rows.stamps[index])
            source += f", counted by {schema.header[schema.time[0]]!r}"
        time = (table.start_s or dialect.start_s) + places / rate_hz
        return time, 1 / rate_hz, f"time: {rate_hz:g} Hz, from {source}"
    stamps, (place, column) = rows.stamps[index], schema.time
    if rows.stamps_were_text:
        days = (dialect.start_s - stamps[0]) / clocks.DAY  # 3/4/2024 may have been read wrongly.
        stamps += round(days) * clocks.DAY if dialect.start_s and np.isfinite(days) else 0
        order = f", {date_order.WORDS[rows.date_order]}" if rows.date_order else ""
        order *= not dialect.start_s
        if schema.date is not None:
            dates = f"with the dates in {schema.header[schema.date]!r}{order}"
            return stamps, 1.0, f"{DATED_BY_COLUMN} {schema.header[place]!r}, {dates}"
        return stamps, 1.0, f"time: dates or times of day in {schema.header[place]!r}{order}"
    if dialect.tick_s and not options.time_unit:
        stamps = clocks.unwrapped(stamps, 2**32) * dialect.tick_s
        stamps += dialect.start_s - np.nanmin(stamps) if dialect.start_s else 0
        note = f"time: {schema.header[place]!r} in ticks of {dialect.tick_s:g} s"
        return stamps, dialect.tick_s, note
    if options.time_unit:
        unit, reason = options.time_unit, "`time_unit`"
    elif column.unit in clocks.SECONDS_IN:
        unit, reason = column.unit, "the header says so"
    elif column.unit not in ("", "txt", "utc"):
        raise InputError(
            f"{table.name}: the unit of {schema.header[place]!r} is not known. Give `time_unit`."
        )
    elif "time" in dialect.units:
        unit, reason = dialect.units["time"], f"as {dialect.name} writes it"
    else:
        is_motion = any(column.role in MOTION_CHANNELS for column in columns)
        unit, reason = clocks.unit_of_stamps(_clock_of(table, schema), stamps, is_motion)
    stamps *= clocks.SECONDS_IN[unit]
    return stamps, clocks.SECONDS_IN[unit], f"time: {schema.header[place]!r} in {unit} ({reason})"


def _clock(stream: SensorStream, table: RawTable, rows: Rows) -> Clock:
    """Returns the kind of clock that `_seconds` read."""
    if stream.tick_s == clocks.DAY:
        return clocks.SPREADSHEET
    is_dated = stream.dialect.start_s or stream.dialect.date_offset_s
    if is_dated and not (rows.clock and rows.clock.offsets):
        return stream.dialect.clock
    return rows.clock or (table.clock if table.start_s else Clock())


def _sensors(
    table: RawTable, columns: tuple[Column, ...], values: NDArray[np.float32], options: ReadOptions
) -> Iterator[tuple[list[int] | slice, NDArray[np.bool_] | slice]]:
    """Yields each sensor's columns and the rows in which it has values.

    A table without missing values is yielded whole.
    """
    if len(values) < 2:
        warn(f"{table.name}: a stretch of a single row is skipped.")
        return
    if not np.isnan(values.sum(dtype=np.float64)):
        yield slice(None), slice(None)
        return
    sensors: dict[str, list[int]] = {}
    for place, (role, *_) in enumerate(columns):
        sensor = role[:-2] if role in MOTION_CHANNELS else role
        sensors.setdefault("quaternion" if quaternion_stem(role) else sensor, []).append(place)
    holes, asked = [], [squash(name) for name in options.channels]
    for sensor, places in sensors.items():
        missing = np.isnan(values[:, places])
        present = np.asarray(~missing.any(axis=1))
        if present.sum() >= 2:
            yield places, present
        role = columns[places[0]].role
        is_asked = any(name.endswith(squash(role)) for name in asked)  # It may gain a prefix.
        is_unread = asked and not is_asked and role not in MOTION_CHANNELS  # As GPS is.
        is_held = options.several_labels and squash(sensor) in CONTEXT_CHANNELS
        if not (present.all() or missing.all() or is_unread or is_held):
            holes.append(f"{sensor} in {np.sum(~present)}")
    if holes:
        warn(
            f"{table.name} has missing values (empty, NaN or infinite): {', '.join(holes)} of "
            f"{len(values)} rows. Short holes are interpolated, and long ones are not."
        )
