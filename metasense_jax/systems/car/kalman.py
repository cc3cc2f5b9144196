"""Turns GPS fixes into a Gaussian displacement for each interval of one second."""

import numpy as np

from metasense_jax.systems.car.drives import Floats

FIX_M = 3.0  # The deviation of a fix.
CHANGE_M = 1.0  # The deviation of the change in displacement between two intervals.
PRIOR = np.diag([1e6, 1e3])
_STEP = np.array([[1.0, 1.0], [0.0, 1.0]])


def displacements(time: Floats, position: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """Returns each interval's displacement, by a Kalman filter and a Rauch-Tung-Striebel smoother.

    Both axes use the same model.

    The state is the position at an interval's end and the displacement that led there.

    Returns:
        The mean (intervals, 2), and the variance along either axis.
    """
    bounds = np.searchsorted(time, np.append(ends[0] - 1, ends), side="right")
    mean, covariance = np.stack([position[min(bounds[0], len(time) - 1)], np.zeros(2)]), PRIOR
    expected, filtered = [], []
    for end, first, stop in zip(ends, bounds, bounds[1:], strict=False):
        mean, covariance = _STEP @ mean, _STEP @ covariance @ _STEP.T + CHANGE_M**2
        expected.append((mean, covariance))
        for i in range(first, stop):
            seen = np.array([1, time[i] - end])
            gain = covariance @ seen / (seen @ covariance @ seen + FIX_M**2)
            mean = mean + np.outer(gain, position[i] - seen @ mean)
            covariance = covariance - np.outer(gain, seen @ covariance)
        filtered.append((mean, covariance))
    means, variances = [mean[1]], [covariance[1, 1]]
    for (own, spread), (ahead, ahead_spread) in zip(filtered[-2::-1], expected[::-1], strict=False):
        gain = np.linalg.solve(ahead_spread, _STEP @ spread).T
        mean = own + gain @ (mean - ahead)
        covariance = spread + gain @ (covariance - ahead_spread) @ gain.T
        means.append(mean[1])
        variances.append(covariance[1, 1])
    return np.array(means[::-1]), np.array(variances[::-1])
