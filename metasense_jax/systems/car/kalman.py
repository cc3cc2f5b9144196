"""Turns GPS fixes into a Gaussian displacement for each interval of one second."""

import numpy as np

from metasense_jax.systems.car.drives import Floats

FIX_M = 3.0  # The deviation of a fix.
CHANGE_M = 1.0  # The deviation of the change in displacement between two intervals.
PRIOR = np.diag([1e6, 1e3])
_UNKNOWN_SPEED = 2.0  # A velocity with a larger deviation, in m/s, is of no use.
_NEXT_FIX_M = 0.5  # A receiver's error changes slowly, so consecutive fixes agree so well.
_CANNOT_HALT = 6.0  # From this speed in m/s, no car halts between two fixes.
_SAME_RUN_S = 6.0  # Fixes that are further apart have an outage between them.
_STEP = np.array([[1.0, 1.0], [0.0, 1.0]])


def displacements(time: Floats, position: Floats, ends: Floats) -> tuple[Floats, Floats]:
    """Returns each interval's displacement, by a Kalman filter and a Rauch-Tung-Striebel smoother.

    Both axes use the same model.

    The state is the position at an interval's end and the displacement that led there.

    Returns:
        The mean (intervals, 2), and the variance along either axis.
    """
    expected, filtered = _forward(time, position, ends, FIX_M)
    mean, covariance = filtered[-1]
    means, variances = [mean[1]], [covariance[1, 1]]
    for (own, spread), (ahead, ahead_spread) in zip(filtered[-2::-1], expected[::-1], strict=False):
        gain = np.linalg.solve(ahead_spread, _STEP @ spread).T
        mean = own + gain @ (mean - ahead)
        covariance = spread + gain @ (covariance - ahead_spread) @ gain.T
        means.append(mean[1])
        variances.append(covariance[1, 1])
    return np.array(means[::-1]), np.array(variances[::-1])


def live_fixes(time: Floats, position: Floats, ends: Floats) -> Floats:
    """Returns the position, the velocity and a 1 at each of `ends`, from the fixes up to then.

    A second without a fix has a row of zeros. So has one whose fixes do not yet show the velocity.
    A fix that repeats the last one of a fast car is stale, as a logger writes them in a tunnel.
    """
    is_fresh = _is_fresh(time, position)
    time = time[is_fresh]
    _, filtered = _forward(time, position[is_fresh], ends, _NEXT_FIX_M)
    means, spreads = map(np.array, zip(*filtered, strict=True))
    is_new = np.diff(np.searchsorted(time, np.append(ends[0] - 1, ends), side="right")) > 0
    is_known = is_new & (spreads[:, 1, 1] < _UNKNOWN_SPEED**2)
    return np.c_[means.reshape(-1, 4), np.ones(len(ends))] * is_known[:, None]


def _is_fresh(time: Floats, position: Floats) -> np.ndarray:
    """Returns which fixes are not mere repeats of a fast car's last one.

    A logger that leaves an outage empty does not write stale fixes, so repeats after one are real.
    """
    is_new = np.append(True, np.any(np.diff(position, axis=0), axis=1))
    speeds = np.linalg.norm(np.diff(position[is_new], axis=0), axis=1) / np.diff(time[is_new])
    follows_on = np.diff(time)[is_new[1:]] < _SAME_RUN_S
    is_fast = np.append(False, follows_on & (speeds >= _CANNOT_HALT))
    return is_new | ~is_fast[is_new.cumsum() - 1]


def _forward(time: Floats, position: Floats, ends: Floats, fix_m: float) -> tuple[list, list]:
    """Returns each interval's mean and covariance, before its fixes and after them."""
    bounds = np.searchsorted(time, np.append(ends[0] - 1, ends), side="right")
    mean, covariance = np.stack([position[min(bounds[0], len(time) - 1)], np.zeros(2)]), PRIOR
    expected, filtered = [], []
    for end, first, stop in zip(ends, bounds, bounds[1:], strict=False):
        mean, covariance = _STEP @ mean, _STEP @ covariance @ _STEP.T + CHANGE_M**2
        expected.append((mean, covariance))
        for i in range(first, stop):
            seen = np.array([1, time[i] - end])
            gain = covariance @ seen / (seen @ covariance @ seen + fix_m**2)
            mean = mean + np.outer(gain, position[i] - seen @ mean)
            covariance = covariance - np.outer(gain, seen @ covariance)
        filtered.append((mean, covariance))
    return expected, filtered
