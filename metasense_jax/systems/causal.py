"""Resampling for live use: a value depends on no sample after the first one that covers it."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def linear(time: Floats, series: NDArray[np.floating], at: Floats) -> Floats:
    """Returns each column of `series` linearly interpolated at `at`. The end values are held."""
    return np.stack([np.interp(at, time, column) for column in series.T], axis=-1)


def means(time: Floats, series: NDArray[np.floating], ends: Floats, seconds: float) -> Floats:
    """Returns the mean over the `seconds` before each of `ends`.

    A sample holds for the step before it.

    >>> means(np.arange(1.0, 5), np.array([[1], [3], [5], [9]]), np.array([2.0, 4]), 2).tolist()
    [[2.0], [7.0]]
    """
    edges = np.r_[min(time[0], ends[0] - seconds) - 1, time]
    totals = np.pad((np.diff(edges)[:, None] * series).cumsum(axis=0), ((1, 0), (0, 0)))
    return (linear(edges, totals, ends) - linear(edges, totals, ends - seconds)) / seconds
