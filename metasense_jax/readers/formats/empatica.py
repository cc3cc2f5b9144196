"""An Empatica E4's signals: a file each, whose first two rows are the start and the rate."""

import dataclasses
import re
from collections.abc import Collection, Iterator

import pandas as pd

from metasense_jax.core.clock import Clock
from metasense_jax.core.errors import InputError
from metasense_jax.readers.formats import cells, delimited
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.formats.interface import Format, RawTable
from metasense_jax.readers.options import ReadOptions

NAME = "Empatica E4"
SIGNALS, EVENTS = ("acc", "bvp", "eda", "hr", "temp"), ("ibi", "tags", "info")
_COUNTS_PER_G = 64
_START = r"\d{10}(?:[.,]\d*)?|\d{4}-\d\d-\d\d[ T][\d:.]+"
_RATE = r"\d{1,3}(?:[.,]\d*)?"
_ONE = re.compile(rf"({_START})[,;\t ]*\n({_RATE})[,;\t ]*\n")
_THREE = re.compile(rf"({_START})(?:[,;\t] *\1){{2}}[,;\t ]*\n({_RATE})(?:[,;\t] *\2){{2}}")


def _clock(entry: Entry, head: bytes) -> re.Match[str] | None:
    text = re.sub(r"\s*[\r\n]\s*", "\n", re.sub(r'[^\t-~]|"', "", head[:1024].decode("latin-1")))
    is_named = re.split(r"[\W_]", entry.stem.lower())[-1] in SIGNALS
    return _THREE.match(text.lstrip()) or (_ONE.match(text.lstrip()) if is_named else None)


def read(entry: Entry, options: ReadOptions) -> list[RawTable]:
    clock, (table,) = _clock(entry, entry.head(1024)), delimited.read(entry, options)
    assert clock is not None
    start, rate_hz = clock[1].replace(",", "."), float(clock[2].replace(",", "."))
    try:
        start_s = float(start) if cells.is_number(start) else pd.Timestamp(start).timestamp()
    except ValueError:
        start_s = 0.0
    if not (start_s and rate_hz):
        raise InputError(f"{entry.name} must begin with a row of its start and one of its rate.")
    is_motion = clock.re is _THREE
    signal = re.split(r"[\W_]", entry.stem.lower())[-1]

    def chunks(as_text: Collection[int]) -> Iterator[pd.DataFrame]:
        for i, chunk in enumerate(table.chunks(as_text)):
            rows = chunk.dropna(how="all").iloc[0 if i else 2 :]
            if is_motion and not options.counts_per_g:
                scaled = {c: cells.to_numbers(rows[c], table.decimal)[0] for c in range(3)}
                rows = pd.DataFrame(scaled, rows.index) / _COUNTS_PER_G
            yield rows

    header = [f"acc_{axis} (g)" for axis in "xyz"] if is_motion else [signal]
    timed = dataclasses.replace(table, format=NAME, rate_hz=rate_hz, start_s=start_s, clock=Clock())
    return [dataclasses.replace(timed, header=header, sample=table.sample[2:], chunks=chunks)]


FORMAT = Format((".csv",), lambda entry, head: _clock(entry, head) is not None, read)
