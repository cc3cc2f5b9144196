"""A table of a skeleton's joints, in which empty cells are a body part that was not tracked."""

import dataclasses
import re
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from metasense_jax.core.channels import squash
from metasense_jax.core.skeleton import PARTS, SKELETON_CHANNELS, columns_of
from metasense_jax.readers.formats import cells
from metasense_jax.readers.formats.interface import RawTable, as_text
from metasense_jax.readers.options import ReadOptions

_LONGEST_HOLE = 3  # In rows. A part that is lost for no longer is interpolated.
_BESIDE = ("uncertaintym", "leandegrees")  # What the tracker writes that is not a joint.


def with_missing_parts(table: RawTable, options: ReadOptions) -> RawTable:
    """Returns a skeleton's table with zeros for each missing part, and any other table as it is.

    A part is missing in a row if any of its cells is empty. The table stays as it is if the caller
    asks for only some of the joints, since those must then be there.
    """
    names = [squash(re.sub(r"[(\[].*", "", name)) for name in table.header or ()]  # Without units.
    wanted = set(map(squash, SKELETON_CHANNELS))
    if not wanted <= set(names) & (set(map(squash, options.channels)) or wanted):
        return table
    kept = [i for i, name in enumerate(names) if name not in _BESIDE or options.channels]
    joints = [kept.index(names.index(squash(channel))) for channel in SKELETON_CHANNELS]

    def chunks(as_text: Collection[int]) -> Iterator[pd.DataFrame]:
        for chunk in table.chunks([kept[i] for i in as_text]):
            frame = chunk.reindex(columns=kept).set_axis(range(len(kept)), axis=1)
            yield _filled(frame, joints, table.decimal)

    first = next(chunks(set(range(len(kept))) - set(joints)), pd.DataFrame())
    sample = as_text(first)
    for row in sample if table.decimal == "," else ():
        for i in joints:
            row[i] = row[i].replace(".", ",")
    header = [(table.header or [])[i] for i in kept]
    return dataclasses.replace(table, header=header, sample=sample, chunks=chunks)


def _filled(frame: pd.DataFrame, joints: list[int], decimal: str) -> pd.DataFrame:
    parsed = [cells.to_numbers(frame[column], decimal) for column in joints]
    values, is_wrong = (np.stack(own, axis=1) for own in zip(*parsed, strict=True))
    if is_wrong.any():  # The general reader names such a cell.
        return frame
    is_tracked = np.zeros(len(frame), bool)
    for part in map(columns_of, PARTS):
        is_there = _bridge(values[:, part])
        values[~is_there, part], is_tracked = 0, is_tracked | is_there
    values[~is_tracked] = np.nan  # A row without any part is a gap.
    frame = frame.copy()
    frame[joints] = values
    return frame


def _bridge(part: np.ndarray) -> np.ndarray:
    """Fills short holes in place, and returns whether each row then has the part."""
    is_there = np.isfinite(part).all(axis=1)
    known = np.flatnonzero(is_there)
    for hole in np.flatnonzero((np.diff(known) > 1) & (np.diff(known) <= _LONGEST_HOLE + 1)):
        first, last = known[hole : hole + 2]
        part[first : last + 1] = np.linspace(part[first], part[last], last - first + 1)
        is_there[first:last] = True
    return is_there
