"""JSON: Sensor Logger's list of readings, Edge Impulse's payload, packets, or other records."""

import dataclasses
import json
from typing import Any

import pandas as pd

from metasense_jax.core.errors import InputError
from metasense_jax.readers.formats import microbit, movesense, nested
from metasense_jax.readers.formats.delimited import read_text
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.formats.interface import Format, RawTable, from_frame
from metasense_jax.readers.options import ReadOptions

EDGE_IMPULSE = "Edge Impulse"
MALFORMED = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)


def recognises(entry: Entry, head: bytes) -> bool:
    start = head[:64].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return entry.suffix in FORMAT.suffixes or start.startswith((b"{", b"[{", b"[\n", b"[\r"))


def read(entry: Entry, options: ReadOptions) -> list[RawTable]:
    content = parse(entry, options)
    try:
        if isinstance(content, dict) and "values" in content.get("payload", content):
            return [_edge_impulse(entry.name, content.get("payload", content))]
        is_records = isinstance(content, list) and all(isinstance(row, dict) for row in content)
        if is_records and any("seconds_elapsed" in row and "sensor" in row for row in content):
            return _sensor_logger(entry.name, content)
        if microbit.wrote(content):
            return [microbit.table(entry.name, content, options)]
        return movesense.tables(entry.name, content) or nested.tables(entry.name, content, options)
    except InputError:
        raise
    except MALFORMED as error:
        raise InputError(
            f"{entry.name} is JSON, but not a recording of Sensor Logger, Edge Impulse, "
            f"micro:bit or Movesense, nor a list of rows ({type(error).__name__}: {error})."
        ) from error


def parse(entry: Entry, options: ReadOptions) -> Any:
    content = read_text(entry, options)
    try:
        if entry.suffix == ".jsonl":
            return [json.loads(line) for line in content.splitlines() if line.strip()]
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{entry.name} is not valid JSON: {error}. Export it again.") from error


def _table(name: str, rows: Any, columns: list[str] | None = None) -> RawTable:
    is_records = columns is None and isinstance(rows, list)
    frame = pd.json_normalize(rows) if is_records else pd.DataFrame(rows, columns=columns)
    lists = [
        c for c in frame if frame[c].dtype == object and frame[c].map(type).isin([list, dict]).any()
    ]
    return from_frame(name, "JSON", frame.drop(columns=lists))


def _edge_impulse(name: str, payload: dict[str, Any]) -> RawTable:
    columns = [
        sensor["name"] + ("" if sensor.get("units", "N/A") == "N/A" else f" ({sensor['units']})")
        for sensor in payload["sensors"]
    ]
    if columns == ["audio (wav)"]:
        columns = ["audio"]
    rate_hz = 1000 / float(payload["interval_ms"])
    if not 0 < rate_hz < float("inf"):
        raise ValueError("interval_ms must be positive")
    table = _table(name, payload["values"], columns)
    return dataclasses.replace(table, format=EDGE_IMPULSE, rate_hz=rate_hz)


def _sensor_logger(name: str, rows: list[dict[str, Any]]) -> list[RawTable]:
    sensors: dict[str, list[dict[str, Any]]] = {}
    for row in rows:
        sensors.setdefault(str(row.pop("sensor", "")), []).append(row)
    return [dataclasses.replace(_table(name, own), part=part) for part, own in sensors.items()]


FORMAT = Format((".json", ".jsonl"), recognises, read)
