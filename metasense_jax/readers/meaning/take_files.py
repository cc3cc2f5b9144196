"""Reads the files of one take as streams, with what its metadata and annotations add."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from metasense_jax.core.channels import GPS_CHANNELS, MOTION_CHANNELS, axes, squash
from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.recording import period
from metasense_jax.readers.formats import cells, detect
from metasense_jax.readers.formats.delimited import read_cells
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.formats.excel import PHYPHOX_CLOCK
from metasense_jax.readers.formats.interface import Log, RawTable, from_frame
from metasense_jax.readers.meaning import apps, logs, sensor_logger
from metasense_jax.readers.meaning.constants import without_constants
from metasense_jax.readers.meaning.dialect import Dialect
from metasense_jax.readers.meaning.schema import names_of
from metasense_jax.readers.meaning.sensor_logger import (
    ANNOTATION,
    DEVICE_OF,
    METADATA,
    ORIENTATIONS,
)
from metasense_jax.readers.meaning.streams import SensorStream, streams_of
from metasense_jax.readers.meaning.synonyms import gps_column
from metasense_jax.readers.meaning.vocabulary import parse, sensor_in, sensor_named
from metasense_jax.readers.options import ReadOptions

MARKS_NOTE = "labels: the app's marks, each until the next, unless a folder names the label"
_CLOCK = squash(PHYPHOX_CLOCK)


class Part(NamedTuple):
    """One table of a take."""

    stem: str  # The name that it has, or would have, as a file.
    table: RawTable
    sensor: str | None = None  # Whose its x, y and z are, if its path says.


def read_take(files: dict[Entry, str | None], options: ReadOptions) -> list[SensorStream]:
    """Returns the streams of a take. `files` maps each file to the sensor that its path names."""
    parts: list[Part] = []
    signals = [file for file in files if not _remarks_in(file, len(files))]
    for file, sensor in files.items():
        if stem := _remarks_in(file, len(files)):
            parts.append(Part(stem, _table_of_words(file, options)))
        elif len(signals) == 1 or not _is_empty(file):  # Apps leave empty files.
            contents = detect.read_file(file, options)
            if isinstance(contents, Log):
                return list(logs.streams_of(contents))
            parts += _parts(file, contents, sensor or _sensor_of_folder(file))
    return read_parts(parts, options)


def read_parts(parts: list[Part], options: ReadOptions) -> list[SensorStream]:
    if options.rows_are_windows:
        raise InputError(
            "`rows_are_windows` is for `train` with `model='cruft'`, and for `predict` with such a "
            "model. Everything else takes signals."
        )
    remarks = {squash(p.stem): p.table for p in parts if len(parts) > 1 and _is_remarks(p.stem)}
    metadata = next(iter(remarks[METADATA].records()), {}) if METADATA in remarks else {}
    parts = _of_one_device([p for p in parts if squash(p.stem) not in remarks], options)
    known = [(p, apps.recognise(p.table, p.stem, metadata, options)) for p in parts]
    wanted, notes = _wanted(known, options)
    # Bare x, y and z are of the sensor in the file's name, else of the one whose unit is given.
    given = ["acc"] * bool(options.acc_unit or options.counts_per_g)
    given += ["gyro"] * bool(options.gyro_unit or options.counts_per_dps)
    streams = []
    for part, dialect in wanted:
        sensor = part.sensor or sensor_in(part.stem) or (given[0] if len(given) == 1 else None)
        if sensor in ("grav", "linacc") and (len(parts) > 1 or dialect.name == apps.PHYPHOX):
            dialect = _as_named(part, sensor, dialect, len(parts) > 1)
        if dialect.name in apps.PHONES_ONLY and options.sensor_device not in (None, "phone"):
            raise InputError(
                f"{part.table.name} holds a phone's motion. Leave out `sensor_device`."
            )
        streams += streams_of(part.table, dialect, sensor, options)
    streams = without_constants(streams, options)
    is_phyphox = any(dialect.name == apps.PHYPHOX for _, dialect in known)
    if is_phyphox and _CLOCK in remarks and remarks[_CLOCK].sample:
        streams = [_with_pauses(stream, remarks[_CLOCK]) for stream in streams]
    if ANNOTATION in remarks and streams:
        end_s = max(stream.time[-1] + period(stream.time) for stream in streams)
        if marks := sensor_logger.marks(remarks[ANNOTATION], end_s):
            streams = [dataclasses.replace(stream, intervals=marks) for stream in streams]
            notes.append(MARKS_NOTE)
    return [dataclasses.replace(stream, notes=(*stream.notes, *notes)) for stream in streams]


def is_phyphox_clock(file: Entry) -> bool:
    return file.name.replace("\\", "/").lower().removesuffix(".gz").endswith("meta/time.csv")


def _is_remarks(stem: str) -> bool:
    return squash(stem) in (METADATA, ANNOTATION, _CLOCK)


def _remarks_in(file: Entry, among: int) -> str | None:
    stem = PHYPHOX_CLOCK if is_phyphox_clock(file) else file.stem
    stem = stem if _is_remarks(stem) else sensor_logger.table_in(stem)
    return stem if among > 1 and _is_remarks(stem) else None


def _table_of_words(file: Entry, options: ReadOptions) -> RawTable:
    """Returns a table of text, which may be empty, or have no number to tell its header by."""
    rows = list(read_cells(file, options).values())
    widths = [sum(map(bool, row)) for row in rows]
    rows = rows[widths.index(max(widths)) :] if rows else []  # Titles are narrower.
    records = [dict(zip(rows[0], row, strict=False)) for row in rows[1:]]
    return from_frame(file.name, "CSV", pd.DataFrame(records))


def _sensor_of_folder(file: Entry) -> str | None:
    return None if sensor_in(file.stem) else sensor_named("".join(file.parts[-2:-1]))


def _is_empty(file: Entry) -> bool:
    return len(file.head(4096).replace(b"\0", b"").strip().splitlines()) < 2


def _parts(file: Entry, tables: list[RawTable], sensor: str | None) -> list[Part]:
    """Returns a file's tables as the parts of one take.

    Several tables must each be named by a sensor; otherwise the user has to choose one.
    """
    if all(table.is_sensor for table in tables):
        return [Part(table.part, table) for table in tables]
    logged = [table for table in tables if squash(table.part) in sensor_logger.TABLES]
    if any(map(_is_sensor_loggers, logged)):
        return [Part(table.part, table) for table in logged]
    signals = [table for table in tables if not _is_remarks(table.part)]
    if len(signals) == 1 and not sensor_named(signals[0].part):
        word = _is_sensor_loggers(signals[0]) and sensor_logger.TABLE_WORD.search(file.stem)
        stem = word[0] if word else file.stem
        return [Part(stem if t is signals[0] else t.part, t, sensor) for t in tables]
    is_export = len(signals) < len(tables)
    if not is_export and not all(sensor_named(t.part) or _is_gps(t) for t in signals):
        raise detect.several_parts(signals)
    return [Part(table.part, table) for table in tables]


def _of_one_device(parts: list[Part], options: ReadOptions) -> list[Part]:
    """Returns the parts of one device, where Sensor Logger exported several side by side."""
    stems = [squash(part.stem) if _is_sensor_loggers(part.table) else "" for part in parts]
    devices, moving = (
        list(map((DEVICE_OF | ORIENTATIONS).get, stems)),
        set(map(DEVICE_OF.get, stems)),
    )
    present = [device for device in dict.fromkeys(DEVICE_OF.values()) if device in moving]
    if not present:
        return parts
    name, chosen = parts[0].table.name, options.sensor_device or present[0]
    choices = " or ".join(f"`sensor_device={device!r}`" for device in present)
    if chosen not in present:
        raise InputError(f"{name}: this export holds no motion of the {chosen}. Give {choices}.")
    if len(present) > 1 and not options.sensor_device:
        both = f"{name}: this export holds the motion of the {' and the '.join(present)}."
        if present != ["phone", "headphones"]:
            raise InputError(f"{both} Choose with {choices}.")
        warn(f"{both} The phone's is used. Choose with {choices}.")
    return [part for part, device in zip(parts, devices, strict=True) if device in (None, chosen)]


def _wanted(
    known: list[tuple[Part, Dialect]], options: ReadOptions
) -> tuple[list[tuple[Part, Dialect]], list[str]]:
    """Returns the parts to read, and a note on the rest.

    Beside motion, GPS and an app's other sensors are read only if `channels` asks for them.
    """
    is_app = any(dialect.name for _, dialect in known)
    asked = {squash(channel) for channel in options.channels}
    motion, others = [], {}
    for i, (part, dialect) in enumerate(known):
        names, _ = names_of(part.table.header or [], dialect, options)
        roles = {parse(name, part.sensor or sensor_in(part.stem)).role for name in names}
        roles |= {column.role for column in map(gps_column, names) if column}
        if roles & set(MOTION_CHANNELS):
            motion.append(i)
        elif (is_app or _is_gps(part.table)) and not asked & set(map(squash, roles)):
            others[i] = "GPS" if GPS_CHANNELS[0] in roles or _is_gps(part.table) else part.stem
    if not (motion and others):
        return known, []
    note = f"not used unless `channels` asks for it: {listing(others.values())}"
    return [pair for i, pair in enumerate(known) if i not in others], [note]


def _as_named(part: Part, sensor: str, dialect: Dialect, has_other_parts: bool) -> Dialect:
    """Returns the dialect with acceleration columns renamed to the sensor in the file's name.

    A file `Gravity`, for example, may call its columns acceleration.
    """
    columns = {name: parse(name) for name in part.table.header or ()}
    is_sure = has_other_parts or sensor_named(part.stem)
    if not is_sure or any(column.role.startswith(sensor) for column in columns.values()):
        return dialect
    rename = {
        squash(name): sensor + role[-2:] + f" ({unit})" * bool(unit)
        for name, (role, unit, *_) in columns.items()
        if role in axes("acc")
    }
    return dataclasses.replace(dialect, rename={**dialect.rename, **rename})


def _is_sensor_loggers(table: RawTable) -> bool:
    return "secondselapsed" in map(squash, table.header or ())


def _is_gps(table: RawTable) -> bool:
    names = [squash(name) for name in table.header or ()]
    return "lat" in names or any(own.role == "latitude" for own in map(gps_column, names) if own)


def _with_pauses(stream: SensorStream, events: RawTable) -> SensorStream:
    """Returns the stream on the real clock, with phyphox's pauses restored.

    phyphox's time stands still in a pause. The table `events` has the real time of each start.
    """
    starts = [
        (row.get("experimenttime", ""), row.get("systemtime", ""))
        for row in events.records()
        if squash(row.get("event", "")) == "start"
    ]
    numbers = pd.Series([cell.replace(",", ".") for row in starts for cell in row], dtype=object)
    own, real = cells.to_numbers(numbers, ".")[0].reshape(-1, 2).T
    time = stream.time
    if is_dated := len(own) and ((real > 1e9) & (real < 4e9)).all():
        time = time + (real - own)[(np.searchsorted(own, time + 1e-9) - 1).clip(0)]
    if not (is_dated and np.isfinite(time).all() and (time[1:] > time[:-1]).all()):
        warn(f"{events.name} does not fit the signals, so any pauses in them are not known.")
        return stream
    note = "time: dated, and its pauses restored, by the app's own record"
    return dataclasses.replace(stream, time=time, notes=(*stream.notes, note))
