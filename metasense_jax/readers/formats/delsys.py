"""Delsys Trigno, as EMGworks exports it: each channel beside a column `X[s]` of its own times.

A row is not one moment, since the channels have different rates. The slower ones end early.
"""

import dataclasses
import re
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from metasense_jax.core.channels import squash
from metasense_jax.core.errors import InputError, listing
from metasense_jax.readers.formats import cells, delimited
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.formats.interface import Format, RawTable, as_text
from metasense_jax.readers.options import ReadOptions

NAME = "Delsys EMGworks"
_HEADER = re.compile(rb'(?i)X ?\[s\]["\s]*[,;\t][^\r\n]*:[^\r\n]*[,;\t]["\s]*X ?\[s\]')
_LABEL = re.compile(
    r"Label: (.*?) Sampling frequency: (\d[\d.,]*(?:e[-+]\d+)?) .*? Unit: (.*?) ?Domain Unit"
)
_MOTION = re.compile(r"(?i)(.*):\s*(acc|gyro|mag)[\s._\d]*([xyz])(?![a-z]).*?(\[.*\])?")


class _Axis(NamedTuple):
    place: int
    name: str
    rate_hz: float | None


def recognises(entry: Entry, head: bytes) -> bool:
    return b"[" in head and bool(_HEADER.search(head[: 1 << 16].replace(b"\0", b"")))


def read(entry: Entry, options: ReadOptions) -> list[RawTable]:
    (table,) = delimited.read(entry, options)
    if options.columns:
        return [table]
    labels = _LABEL.findall(delimited.read_text(entry, options, 1 << 16))
    stated = {squash(name): (float(rate.replace(",", ".")), unit) for name, rate, unit in labels}
    sensors: dict[tuple[str, str], list[_Axis]] = {}
    header, unused = table.header or [], []
    for place, name in enumerate(header):
        if match := _MOTION.fullmatch(name):
            if not (place and squash(header[place - 1]).startswith("xs")):
                raise InputError(
                    f"{entry.name}: {name!r} does not follow a column X[s] of its times. Export "
                    "the file again, and keep the order of its columns."
                )
            rate_hz, unit = stated.get(squash(name.removesuffix(match[4] or "")), (None, ""))
            unit = f"({unit})" if unit else match[4] or ""
            axis = _Axis(place, f"{match[2]}_{match[3]} {unit}".strip(), rate_hz)
            sensors.setdefault((match[1].strip(), match[2].lower()), []).append(axis)
        elif squash(name) != "xs":
            unused.append(name)
    if not sensors:
        raise InputError(
            f"{entry.name} is an export of Delsys EMGworks with no motion, only {listing(unused)}. "
            "Export the ACC or GYRO channels; or, to use others, name the columns with `columns`."
        )
    notes = (f"columns not used: {listing(unused)}",) * bool(unused)
    table = dataclasses.replace(table, format=NAME, notes=notes, is_sensor=True)
    is_one = len({device for device, _ in sensors}) == 1
    return [_sensor(table, "" if is_one else device, own) for (device, _), own in sensors.items()]


def _sensor(table: RawTable, device: str, axes: list[_Axis]) -> RawTable:
    """Returns the table of one sensor's axes, which share the first one's times."""
    clock, rate_hz = axes[0].place - 1, axes[0].rate_hz

    def chunks(_: Collection[int]) -> Iterator[pd.DataFrame]:
        done = 0
        for chunk in table.chunks(()):
            time = cells.to_numbers(chunk[clock], table.decimal)[0]
            rows, time = chunk[np.isfinite(time)], time[np.isfinite(time)]
            if rate_hz:  # The stamps have six digits, too few to tell late samples apart.
                exact = (done + np.arange(len(time))) / rate_hz
                time = np.where(np.abs(exact - time) <= 1e-5 * time, exact, time)
            done += len(time)
            columns = [time, *(rows[axis.place] for axis in axes), *[device] * bool(device)]
            yield pd.DataFrame(dict(enumerate(columns)), rows.index)

    header = ["time (s)", *(axis.name for axis in axes), *["device"] * bool(device)]
    sample = as_text(next(chunks(()), pd.DataFrame()))
    return dataclasses.replace(table, header=header, sample=sample, chunks=chunks)


FORMAT = Format((".csv",), recognises, read)
