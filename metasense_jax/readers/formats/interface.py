"""What a format returns: `RawTable`s, with columns yet to interpret, or a device's `Log`."""

import dataclasses
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from metasense_jax.core.channels import squash
from metasense_jax.core.clock import Clock
from metasense_jax.readers.formats import cells
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.formats.sniffing import SAMPLE_ROWS
from metasense_jax.readers.options import ReadOptions

FRAME_FORMAT = "DataFrame"


@dataclasses.dataclass(frozen=True)
class RawTable:
    """A table whose header and first rows have been sampled, and whose body is read on request.

    Attributes:
        sample: the first rows of data as text, to tell what the columns hold.
        chunks: a function that yields frames whose columns are numbered from 0 and whose index is
            the line or row in the file. It takes the columns that must stay text, such as a user
            named `007`.
        part: its name within a file that holds several, such as a worksheet's.
        added: how many of the last columns the format made itself. `columns` does not name those.
        rate_hz, start_s, clock: the clock, where the file states it apart from its rows.
        notes: what the format decided or left out, for `inspect`.
        is_sensor: the file's other tables are sensors that recorded together with this one.
    """

    name: str
    format: str
    header: list[str] | None
    sample: list[list[str]]
    chunks: Callable[[Collection[int]], Iterator[pd.DataFrame]]
    preamble: tuple[str, ...] = ()
    decimal: str = "."
    part: str = ""
    added: int = 0
    rate_hz: float | None = None
    start_s: float = 0.0
    notes: tuple[str, ...] = ()
    is_sensor: bool = False
    clock: Clock = dataclasses.field(default_factory=Clock.fixed)

    def sample_of(self, column: int) -> list[str]:
        found = (row[column] for row in self.sample if column < len(row))
        return [cell for cell in found if cell.lower() not in cells.MISSING]

    def numbers_of(self, column: int) -> NDArray[np.float64]:
        """Returns the numbers in a column's sample. Cells that are not numbers are left out."""
        numbers = cells.to_numbers(pd.Series(self.sample_of(column), dtype=object), self.decimal)[0]
        return numbers[np.isfinite(numbers)]

    def records(self) -> list[dict[str, str]]:
        """Returns every row of a small table as text, keyed by the columns' squashed names."""
        names = [squash(name) for name in self.header or ()]
        return [
            dict(zip(names, map(cells.to_name, row), strict=False))
            for chunk in self.chunks(range(len(names)))
            for row in chunk.to_numpy(object)
        ]


class Samples(NamedTuple):
    time: NDArray[np.float64]  # Increasing; readings of the log's clock.
    values: NDArray[np.float32]  # (samples, channels), in the library's units.


class Log(NamedTuple):
    """A device's file that states its own channels, units and clock. It is read in chunks."""

    name: str
    format: str
    channels: tuple[str, ...]
    chunks: Callable[[], Iterator[Samples]]
    note: str
    expected: int = 0  # About how many samples it holds, if that is known.
    clock: Clock = Clock.fixed()  # Most devices are set to local time once.


class Format(NamedTuple):
    suffixes: tuple[str, ...]  # Which files of a folder are opened. The contents decide the rest.
    recognises: Callable[[Entry, bytes], bool]  # Takes the file and its first bytes.
    read: Callable[[Entry, ReadOptions], list[RawTable] | Log]


def from_frame(name: str, format: str, frame: pd.DataFrame, **fields: Any) -> RawTable:
    """Returns a frame as a table. `fields` are any further attributes of `RawTable`."""
    numbered = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(range(1, len(frame) + 1))
    is_unnamed = frame.shape[1] and isinstance(frame.columns, pd.RangeIndex)
    header = None if is_unnamed else [cells.clean(column) for column in frame.columns]
    return RawTable(name, format, header, as_text(frame), lambda _: iter([numbered]), **fields)


def as_text(frame: pd.DataFrame, rows: int = SAMPLE_ROWS) -> list[list[str]]:
    head = frame.head(rows).astype(object)
    return [[cells.clean(cell) for cell in row] for row in head.where(head.notna(), "").to_numpy()]
