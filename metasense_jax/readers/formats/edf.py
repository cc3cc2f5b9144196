"""EDF, EDF+ and BDF, through edfio: a table for the signals of each rate."""

import dataclasses
import datetime
import re
import warnings
from collections.abc import Collection, Iterator
from typing import Any

import pandas as pd

from metasense_jax.core.channels import squash
from metasense_jax.core.errors import InputError, listing, require, warn
from metasense_jax.readers.formats.delimited import CHUNK_ROWS
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.formats.interface import Format, RawTable, from_frame
from metasense_jax.readers.formats.sniffing import SAMPLE_ROWS
from metasense_jax.readers.options import ReadOptions

NAME = "EDF"
_BDF = b"\xffBIOSEMI"
_START = re.compile(rb"(?s)(0 {7}|\xffBIOSEMI).{160}(\d\d\D\d\d\D\d\d){2}")
# Any other unit would only become part of a channel's name.
_MOTION_UNITS = re.compile(r"m?g|ms2|mss|(deg|rad)(s|sec)|dps|[mnu]t|gauss")
_SUFFIXES = (".edf", ".bdf")


def recognises(entry: Entry, head: bytes) -> bool:
    return entry.suffix in _SUFFIXES or bool(_START.match(head))


def read(entry: Entry, options: ReadOptions) -> list[RawTable]:
    edfio = require("edfio", "devices")
    load = edfio.read_bdf if entry.head(len(_BDF)) == _BDF else edfio.read_edf
    source = entry.plain_path() or entry.head(-1)
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            file = load(source, header_encoding="latin-1")
            is_continuous, start_s = file.is_continuous, _start_s(file)
            rates: dict[float, list[Any]] = {}
            for signal in file.signals:
                if signal.digital_min == signal.digital_max or (
                    signal.physical_min == signal.physical_max
                ):
                    continue  # It has no scale.
                rates.setdefault(signal.sampling_frequency, []).append(signal)
            tables = [_table(entry.name, own, file.duration, start_s) for own in rates.values()]
    except Exception as error:  # A damaged file fails in too many ways to list.
        raise InputError(
            f"{entry.name} is not a whole EDF file ({error}). Export it again."
        ) from error
    if not tables:
        raise InputError(f"{entry.name} is an EDF file with no signal that states its scale.")
    if not is_continuous:
        raise InputError(
            f"{entry.name} is a discontinuous EDF+D file, whose pauses would be lost. Split it "
            "into continuous EDF+C files, as EDFbrowser can."
        )
    if any(re.search(r"Incomplete|indicates \d", str(own.message)) for own in caught):
        warn(f"{entry.name} is not as long as its header says. Its {file.duration:g} s are read.")
    return tables


def _start_s(file: Any) -> float:
    """Returns the local start as if it were UTC; or its time of day, if the date was removed."""
    try:
        date = file.startdate
    except ValueError:
        date = datetime.date(1970, 1, 1)
    return datetime.datetime.combine(date, file.starttime, datetime.UTC).timestamp()


def _table(name: str, signals: list[Any], duration_s: float, start_s: float) -> RawTable:
    rate_hz = float(signals[0].sampling_frequency)
    count = round(duration_s * rate_hz)

    def rows(start: int, most: int) -> pd.DataFrame:
        end = min(start + most, count)
        columns = (own.get_data_slice(start / rate_hz, end / rate_hz) for own in signals)
        return pd.DataFrame(dict(enumerate(columns)), range(start + 1, end + 1))

    def chunks(_: Collection[int]) -> Iterator[pd.DataFrame]:
        return (rows(start, CHUNK_ROWS) for start in range(0, count, CHUNK_ROWS))

    first = rows(0, SAMPLE_ROWS).set_axis([_column(own) for own in signals], axis=1)
    part = listing(own.label for own in signals)
    table = from_frame(name, NAME, first, part=part, rate_hz=rate_hz, start_s=start_s)
    return dataclasses.replace(table, chunks=chunks, is_sensor=True)


def _column(signal: Any) -> str:
    unit = signal.physical_dimension
    return f"{signal.label} ({unit})" if _MOTION_UNITS.fullmatch(squash(unit)) else signal.label


FORMAT = Format(_SUFFIXES, recognises, read)
