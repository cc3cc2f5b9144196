"""Smooths predictions over time, since an activity lasts longer than a window."""

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.windows import Windows, changes_owner


def smooth(
    probabilities: NDArray[np.float64], windows: Windows, seconds: float
) -> NDArray[np.float64]:
    """Returns a centred moving average over `seconds`, within each recording and between gaps.

    Windows at the edge of the span count for the share of them that it covers.
    """
    length = windows.layout.seconds
    if seconds <= length:
        return probabilities
    follows = ~changes_owner(windows)
    follows &= np.abs(np.diff(windows.start_s) - length) < 0.05 * length
    smoothed = []
    for run in np.split(probabilities, np.flatnonzero(~follows) + 1):
        edges, middles = np.arange(len(run) + 1), np.arange(len(run)) + 0.5
        ends = middles + np.array([[-0.5], [0.5]]) * seconds / length
        totals = np.concatenate([np.zeros((1, run.shape[1])), run.cumsum(axis=0)])
        sums = np.stack([np.diff(np.interp(ends, edges, t), axis=0)[0] for t in totals.T], axis=1)
        smoothed.append(sums / sums.sum(axis=1, keepdims=True))
    return np.concatenate(smoothed)
