"""Rows that a device or its software wrote for time in which it measured nothing."""

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.channels import axes
from metasense_jax.core.errors import warn
from metasense_jax.readers.meaning.dialect import Dialect
from metasense_jax.readers.meaning.vocabulary import Column

IDLE_S = 2.0  # A sensor's noise changes the last digit sooner than this.
_FEW_ROWS = 10


def rows_of(
    file: str,
    dialect: Dialect,
    columns: tuple[Column, ...],
    time: NDArray[np.float64],
    values: NDArray[np.float32],
) -> tuple[NDArray[np.bool_], list[str]]:
    """Returns a mask of the filler rows, and a note for each kind of filler."""
    roles = tuple(column.role for column in columns[:3])
    dropped, notes = np.zeros(len(values), bool), []
    zeros = _unstamped(time, values)
    if roles == axes("acc"):
        zeros |= _zeros(values[:, :3])
    if roles == axes("acc") and dialect.repeats_when_idle:
        idle = np.sum(_repeats(time, values[:, :3]) & ~zeros)
        notes += [f"idle sleep: rows that repeat the last sample are kept ({idle})"] * bool(idle)
    if dialect.name and (first := _first_measured(values)):
        dropped[:first] = True
        notes.append(f"filler: empty rows before the first sample are left out ({first})")
    if _ends_in_totals(values):
        dropped[-1] = True
        notes.append("filler: the last row is the sum of the others, and is left out")
    if (count := zeros.sum()) and np.sum(~(dropped | zeros)) > 1:
        dropped |= zeros
        notes.append(f"filler: rows that are all zeros are left out ({count})")
        if count > _FEW_ROWS:
            warn(f"{file}: {count} rows are all zeros. They are read as gaps.")
    return dropped, notes


def _first_measured(values: NDArray[np.float32]) -> int:
    """Returns the first row with any value. An app may log for a moment before a sensor wakes."""
    return int(np.isnan(values[:1000]).all(axis=1).argmin()) if len(values) else 0


def _ends_in_totals(values: NDArray[np.float32]) -> bool:
    """Returns whether the last row holds the columns' sums, as a spreadsheet may add them."""
    if len(values) <= _FEW_ROWS:
        return False
    last, above = values[-1], values[:-1]
    if not (np.abs(last) > 2 * np.abs(np.nan_to_num(above[-1000:])).max(axis=0)).any():
        return False
    return bool(np.allclose(last, np.nansum(above, axis=0, dtype=float), rtol=1e-3, atol=1e-2))


def _unstamped(time: NDArray[np.float64], values: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Returns a mask of rows of zeros at time 0, where all other rows come much later."""
    rows = time == 0
    rows[rows] = ~values[rows].any(axis=1)
    return rows & bool(rows.any() and not (time[~rows] < 60).any())


def _zeros(acc: NDArray[np.float32]) -> NDArray[np.bool_]:
    """Returns a mask of rows of zeros, if the other rows include gravity.

    Without gravity, zero is a valid reading.
    """
    zeros = acc[:, 0] == 0
    zeros[zeros] = ~acc[zeros].any(axis=1)
    if not zeros.any():
        return zeros
    rest = acc[~zeros & ~np.isnan(acc).any(axis=1)][:100_000].astype(float)
    runs = rest[: len(rest) // 20 * 20].reshape(-1, 20, 3)
    steady, size = np.linalg.norm(runs.mean(axis=1), axis=-1), np.linalg.norm(runs, axis=-1)
    is_steady = len(runs) and np.median(steady) > 0.5
    return zeros & bool(is_steady and np.percentile(size, 10) / np.median(size) > 0.5)


def _repeats(time: NDArray[np.float64], acc: NDArray[np.float32]) -> NDArray[np.bool_]:
    changed = np.r_[True, (acc[1:] != acc[:-1]).any(axis=1)]
    starts = np.flatnonzero(changed)
    lengths = np.diff(starts, append=len(acc))
    is_long = time[starts + lengths - 1] - time[starts] >= IDLE_S
    return np.repeat(is_long, lengths) & ~changed
