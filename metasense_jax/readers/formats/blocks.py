"""Shared code for device files that hold blocks of samples, each with one time stamp."""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.errors import InputError, warn
from metasense_jax.readers.formats.interface import Samples

CHUNK_BYTES = 1 << 19  # The arrays decoded from this many bytes still fit the processor's cache.
DRIFT = 0.2  # The most by which a device's true rate is off the one that it was set to.


class Blocks(NamedTuple):
    """Undamaged blocks, in the order of the file."""

    start_s: NDArray[np.float64]  # The time of each block's first sample.
    counts: NDArray[np.integer]  # How many of each block's places hold a sample.
    values: NDArray[np.float32]  # (blocks, places, channels)
    period_s: float
    damaged: int = 0  # The number of blocks that were lost.


def timed(name: str, runs: Iterable[Blocks]) -> Iterator[Samples]:
    """Yields the blocks' samples with a time for each.

    A block's samples are spaced evenly up to the next block, unless that is too far away.

    A new chunk begins wherever the clock steps back. Damage is reported once, at the end.
    """
    intact, damaged, before = 0, 0, -np.inf

    def filled() -> Iterator[Blocks]:
        nonlocal damaged
        for run in runs:
            damaged += run.damaged
            if len(run.start_s):
                yield run

    for run, following in itertools.pairwise(itertools.chain(filled(), [None])):
        assert run is not None
        around = np.r_[before, run.start_s, following.start_s[0] if following else np.inf]
        earlier, own, later = around[:-2], around[1:-1], around[2:]
        stray = (earlier < later) & ~((earlier < own) & (own <= later)) & np.isfinite(later)
        if stray.any():  # One wrong stamp among right ones.
            run = Blocks(own[~stray], run.counts[~stray], run.values[~stray], run.period_s)
        intact, damaged = intact + len(run.start_s), damaged + int(stray.sum())
        if len(run.start_s):
            before = run.start_s[-1]
            yield from _samples(run, around[-1])
    if not intact:
        raise InputError(f"{name} holds no whole block of samples. Download it again.")
    if damaged:
        warn(f"{name}: {damaged} damaged or cut-off blocks are read as gaps; {intact} are whole.")


def _samples(run: Blocks, next_s: float) -> Iterator[Samples]:
    room = np.diff(run.start_s, append=next_s) / run.counts
    steps = np.where(np.abs(room / run.period_s - 1) < DRIFT, room, run.period_s)
    places = np.arange(run.values.shape[1], dtype=np.float64)
    time = steps[:, None] * places
    time += run.start_s[:, None]
    cuts = [0, *np.flatnonzero(room[:-1] < steps[:-1]) + 1, len(time)]
    for rows in map(slice, cuts, cuts[1:]):
        if (run.counts[rows] == len(places)).all():
            yield Samples(time[rows].ravel(), run.values[rows].reshape(-1, run.values.shape[2]))
        else:
            used = places < run.counts[rows, None]
            yield Samples(time[rows][used], run.values[rows][used])


def unix_time(fields: NDArray[np.int64]) -> NDArray[np.float64]:
    """Returns the Unix time of rows of year, month, day, hour, minute and second, read as UTC.

    An impossible date gives NaN.

    >>> unix_time(np.array([[2024, 3, 4, 10, 0, 0], [2023, 2, 29, 0, 0, 0]])).tolist()
    [1709546400.0, nan]
    """
    year, month, day, hour, minute, second = fields.T
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, after = (m.astype("datetime64[D]").astype(np.int64) for m in (months, months + 1))
    exists = (month >= 1) & (month <= 12) & (day >= 1) & (day <= after - first)
    exists &= (hour < 24) & (minute < 60) & (second < 60)
    return np.where(exists, (((first + day - 1) * 24 + hour) * 60 + minute) * 60.0 + second, np.nan)


def twelve_bit(rows: NDArray[np.uint8]) -> NDArray[np.int16]:
    """Returns the signed big-endian 12-bit numbers that are packed along each row.

    >>> twelve_bit(np.array([[0x00, 0x6E, 0xBD]], np.uint8)).tolist()
    [[6, -323]]
    """
    if spare := -rows.shape[1] % 3:
        rows = np.pad(rows, ((0, 0), (0, spare)))
    pairs = np.empty((rows.size // 3, 2), np.int16)
    if rows.size:
        packed = np.ascontiguousarray(rows)
        first, second = (np.ndarray(len(pairs), ">i2", packed, at, (3,)) for at in (0, 1))
        pairs[:, 0] = first
        np.left_shift(second, 4, out=pairs[:, 1])
        pairs >>= 4
    return pairs.reshape(len(rows), rows.shape[1] // 3 * 2)
