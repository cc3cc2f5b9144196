"""Finds the sessions of a table to which a logger appended, with a clock that began anew in each.

Rows that are merely out of order fill each other's pauses. Those of two sessions claim the same
moments with different values, though perhaps only long after the later session has begun.
"""

import itertools

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from metasense_jax.core.recording import longest_step, unbroken

_LEAST_ROWS = 8  # Fewer may be one packet that came late.


def starts(time: NDArray[np.float64], values: NDArray[np.float32], known: list[int]) -> list[int]:
    """Returns the first row of each session after the first, including the `known` ones.

    >>> time = np.r_[np.arange(60, 70, 0.1), np.arange(50.05, 65, 0.1)]
    >>> starts(time, np.arange(250, dtype=np.float32)[:, None], [])
    [100]
    """
    drops = np.flatnonzero(np.diff(time[: 1 - _LEAST_ROWS]) < 0) + 1
    drops = drops[time[drops + _LEAST_ROWS - 1] < time[drops - 1]]
    if set(drops.tolist()) <= set(known):
        return known
    step = _usual_step(time)
    is_new = ~pd.DataFrame(values).assign(time=time).duplicated().to_numpy()  # Not sent twice.
    found, sure = [], set(known)
    filled, measured = np.empty((0, 2)), np.zeros(values.shape[1], bool)
    for start, end in itertools.pairwise(sorted({0, *drops.tolist(), *known, len(time)})):
        own, columns = np.sort(time[start:end]), ~np.isnan(values[start:end]).all(axis=0)
        shared = _inside(time[start:end][is_new[start:end]], filled)
        if start in sure or (shared >= _LEAST_ROWS and (columns & measured).any()):
            found.append(start)
            filled, measured = filled[:0], np.zeros_like(measured)
        stretches = [(own[rows][0], own[rows][-1]) for rows in unbroken(own, step)]
        filled, measured = np.r_[filled, stretches], measured | columns
    return found


def reused_names(
    time: NDArray[np.float64], rows: NDArray[np.intp], labels: np.ndarray
) -> list[int]:
    """Returns the places at which a recording's name is used again, for another take.

    Takes are often numbered from 0 for each label. The name then comes back after other rows, with
    another label, and on a clock that does not carry on.

    Args:
        time, rows, labels: the stamp, the row in the table and the label of each of its samples.
    """
    returns = np.flatnonzero((np.diff(rows) > _LEAST_ROWS) & (np.diff(labels) != 0)) + 1
    if not len(returns):
        return []
    steps = time[returns] - time[returns - 1]
    return returns[(steps < 0) | (steps > longest_step(_usual_step(time)))].tolist()


def _usual_step(time: NDArray[np.float64]) -> float:
    steps = np.diff(time[:100_000])
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


def _inside(time: NDArray[np.float64], stretches: NDArray[np.float64]) -> int:
    """Returns how many stamps lie within the stretches, whose rows are a start and an end."""
    time = np.sort(time)
    first, last = (
        np.searchsorted(time, stretches[:, 0]),
        time.searchsorted(stretches[:, 1], "right"),
    )
    return int((last - first).sum())
