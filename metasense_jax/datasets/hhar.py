"""Heterogeneity Activity Recognition (Stisen et al. 2015): people with many phones and watches."""

import collections
import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from metasense_jax.core.channels import SENSOR_UNITS, axes
from metasense_jax.core.errors import InputError
from metasense_jax.core.files import PathLike
from metasense_jax.core.recording import Recording
from metasense_jax.datasets.archives import Member, members
from metasense_jax.readers.meaning import clocks
from metasense_jax.readers.meaning.assemble import assemble
from metasense_jax.readers.meaning.dialect import Dialect
from metasense_jax.readers.meaning.streams import Owner, SensorStream, runs_of
from metasense_jax.readers.meaning.vocabulary import Column
from metasense_jax.readers.options import ReadOptions

# The conditions of the MetaSense paper.
USERS = tuple("abcdef")
MODELS = ("nexus4", "s3", "s3mini", "lgwatch")
ACTIVITIES = ("", "bike", "sit", "stairsdown", "stairsup", "stand", "walk")
CHUNK_ROWS = 500_000
_LEAST_ROWS = 50
_APP = Dialect("HHAR", units=SENSOR_UNITS)
_SENSORS = {"accelerometer": "acc", "gyroscope": "gyro"}


class _Run(NamedTuple):
    """One sensor's samples while its clock ran without a jump."""

    stream: SensorStream
    offset_s: float  # `Arrival_Time` less `Creation_Time`.


def load(data_dir: PathLike | None = None, *, whole: bool = False) -> list[Recording]:
    """Returns a recording for each user, handset and run of its clock.

    The handset's model is the recording's device.

    Args:
        whole: keep all nine users and six models, as DeepSense does, and not only MetaSense's.
    """
    runs: dict[str, list[_Run]] = {sensor: [] for sensor in _SENSORS}
    with members("hhar", data_dir, r"(Phones|Watch)_(accelerometer|gyroscope)\.csv") as files:
        for file in files:
            runs[file.groups[1]] += _runs(file, whole)
    recordings: list[Recording] = []
    for acc in sorted(runs["accelerometer"], key=lambda run: run.stream.time[0] + run.offset_s):
        for gyro in runs["gyroscope"]:
            if gyro.stream.owner != acc.stream.owner:
                continue
            # On some handsets the two sensors' clocks have different origins.
            shift = gyro.offset_s - acc.offset_s
            time = gyro.stream.time + (shift if abs(shift) > 1 else 0)
            low, high = np.searchsorted(acc.stream.time, time[[0, -1]])
            gyro_rows = np.ptp(np.searchsorted(time, acc.stream.time[[0, -1]]))
            if min(high - low, gyro_rows) > _LEAST_ROWS:
                streams = [acc.stream, dataclasses.replace(gyro.stream, time=time)]
                name = f"{acc.stream.owner}/{len(recordings) + 1}"
                recordings += assemble(name, streams, ReadOptions(gravity="included"))
    if not recordings:
        raise InputError("The 'hhar' files hold no stretch with both accelerometer and gyroscope.")
    return recordings


def _runs(file: Member, whole: bool) -> Iterator[_Run]:
    """Yields the runs of a file between jumps of the clock.

    `Creation_Time` is exact, but it can jump. Its offset from `Arrival_Time` then jumps too.
    """
    columns = tuple(map(Column, axes(_SENSORS[file.groups[1]])))
    for names, parts in _rows(file, whole).items():
        time, values, labels, offset = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(offset)
        for rows in map(np.sort, np.split(order, np.flatnonzero(np.diff(offset[order]) > 30) + 1)):
            if len(np.unique(time[rows])) > _LEAST_ROWS:
                stamps, signals, kept = clocks.increasing(file.name, time[rows], values[rows])
                intervals = runs_of(stamps, labels[rows][kept], list(ACTIVITIES))
                source = file.name, "CSV", _APP, Owner(names[0], names[1], names[2])
                stream = SensorStream(*source, stamps, signals, columns, intervals)
                yield _Run(stream, float(np.median(offset[rows])))


def _rows(file: Member, whole: bool) -> dict[tuple[str, ...], list[tuple[np.ndarray, ...]]]:
    """Returns the wanted rows as compact arrays, by user, model and device. It reads in chunks."""
    with file.open() as stream:
        separator = "\t" if b"\t" in stream.read(200) else ","
    found: dict[tuple[str, ...], list[tuple[np.ndarray, ...]]] = collections.defaultdict(list)
    names = dict.fromkeys(("User", "Model", "Device", "gt"), "category")
    with (
        file.open() as stream,
        pd.read_csv(stream, sep=separator, dtype=names, chunksize=CHUNK_ROWS) as chunks,
    ):
        for chunk in chunks:
            wanted = chunk[(chunk["User"].isin(USERS) & chunk["Model"].isin(MODELS)) | whole]
            wanted = wanted.dropna(subset=["Creation_Time", "Arrival_Time", "x", "y", "z"])
            for key, rows in wanted.groupby(["User", "Model", "Device"], observed=True):
                created = rows["Creation_Time"].to_numpy(np.float64) * 1e-9
                offset = rows["Arrival_Time"].to_numpy(np.float64) * 1e-3 - created
                labels = pd.Index(ACTIVITIES).get_indexer(rows["gt"]).clip(0).astype(np.int8)
                values = rows[["x", "y", "z"]].to_numpy(np.float32)
                found[key].append((created, values, labels, offset))
    return found
