"""Detects a file's format from its contents, and opens it."""

import pandas as pd

from metasense_jax.core.errors import InputError, listing
from metasense_jax.readers.formats import (
    actigraph,
    arff,
    axivity,
    delimited,
    delsys,
    edf,
    empatica,
    excel,
    geneactiv,
    joints,
    json_records,
    matlab,
    npy,
    parquet,
    ros,
    sound,
    take_rows,
    uea,
    witmotion,
)
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.formats.interface import FRAME_FORMAT, Log, RawTable, from_frame
from metasense_jax.readers.formats.sniffing import SAMPLE_BYTES
from metasense_jax.readers.options import ReadOptions

LOGS = (axivity.FORMAT, actigraph.FORMAT, geneactiv.FORMAT, sound.FORMAT)
FORMATS = (
    *LOGS,
    npy.FORMAT,
    excel.FORMAT,
    parquet.FORMAT,
    matlab.FORMAT,
    edf.FORMAT,
    ros.FORMAT,
    witmotion.FORMAT,
    json_records.FORMAT,
    arff.FORMAT,
    uea.FORMAT,
    delsys.FORMAT,
    empatica.FORMAT,
    delimited.FORMAT,  # Takes whatever is left.
)
SUFFIXES = tuple(dict.fromkeys(s for kind in reversed(FORMATS) for s in kind.suffixes))
FRAME = "the frame"


def read_file(entry: Entry, options: ReadOptions) -> list[RawTable] | Log:
    head = entry.head(SAMPLE_BYTES)
    found = next(kind for kind in FORMATS if kind.recognises(entry, head)).read(entry, options)
    if isinstance(found, Log):
        return found
    return [joints.with_missing_parts(take_rows.unfolded(t, options), options) for t in found]


def is_log(entry: Entry) -> bool:
    head = entry.head(1024)
    return any(kind.recognises(entry, head) for kind in LOGS)


def read_table(entry: Entry, options: ReadOptions) -> RawTable:
    """Returns the table of a file that must hold exactly one."""
    tables = read_file(entry, options)
    if isinstance(tables, Log) or not tables:
        raise InputError(f"{entry.name} is not a table.")
    if len(tables) > 1:
        raise several_parts(tables)
    return tables[0]


def several_parts(tables: list[RawTable]) -> InputError:
    parts = listing(table.part for table in tables)
    return InputError(f"{tables[0].name} has the sheets {parts}. Choose one with `sheet`.")


def frame_table(frame: pd.DataFrame, name: str = FRAME) -> RawTable:
    """Returns a user's frame as a table. A named index, or one of times, becomes a column."""
    if isinstance(frame.columns, pd.MultiIndex):
        frame = frame.set_axis(["_".join(map(str, parts)) for parts in frame.columns], axis=1)
    if any(frame.index.names) or frame.index.dtype.kind in "Mmf":
        own = [level for level in frame.index.names if level is None or level not in frame.columns]
        if own:
            levels = None if len(own) == frame.index.nlevels else own
            unnamed = [level or "" for level in frame.index.names]
            frame = frame.reset_index(levels, names=unnamed, allow_duplicates=True)
    return from_frame(name, FRAME_FORMAT, frame)
