"""`Spans`: the labels of any tool's file, before their times are placed on a recording."""

from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from metasense_jax.readers.formats import cells

Rows = dict[int, list[str]]  # A file's cells, by their lines.


class Span(NamedTuple):
    line: int
    start: float
    end: float
    label: str
    recording: str = ""
    tier: str = ""


class Spans(NamedTuple):
    """The labels of one file.

    Attributes:
        frame: start, end and label by line; and recording, user, tier or repetitions where the file
            has them.
        in_ticks: times count units of the recording's time column, or its rows; else seconds.
        time_of_day: times are seconds since a midnight.
        loose_names: a tool may have changed the recordings' names.
        fits_any: if there is one recording, it is meant, whatever the file calls it.
        may_be_days: the file states no unit, so its times may be a spreadsheet's dates.
        origins: the files that were synchronised, by name, with the second of each at time 0.
        on_request: the tiers that are read only if `tier` names them.
    """

    name: str
    frame: pd.DataFrame
    in_ticks: bool = False
    time_of_day: bool = False
    loose_names: bool = False
    fits_any: bool = False
    may_be_days: bool = False
    origins: tuple[tuple[str, float], ...] = ()
    on_request: frozenset[str] = frozenset()


def spans_of(name: str, found: Iterable[Span], *, in_ticks: bool = False) -> Spans:
    """Returns the spans as one frame. Point events, which have no duration, are left out."""
    frame = pd.DataFrame([s for s in found if s.start != s.end], columns=Span._fields)
    unused = [column for column in ("recording", "tier") if not any(frame[column])]
    frame = frame.drop(columns=unused).set_index("line")
    frame["label"] = frame["label"].map(cells.to_label)
    return Spans(name, frame, in_ticks, loose_names=True)


def seconds(cell: str) -> float:
    """Returns the seconds in a cell that holds a number or `hh:mm:ss.mmm`, or else NaN.

    >>> seconds("01:02:03.5"), seconds("2,25")
    (3723.5, 2.25)
    """
    try:
        parts = [float(part) for part in cell.replace(",", ".").split(":")]
    except ValueError:
        return float("nan")
    if len(parts) > 3:
        return float("nan")
    return sum(part * 60**i for i, part in enumerate(parts[::-1]))
