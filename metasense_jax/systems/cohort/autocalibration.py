"""Calibrates an accelerometer to gravity, from the spells in which it lay still.

At rest the acceleration has a length of 1 g in any orientation, so the still means should lie on a
sphere (van Hees et al. 2014). An offset and a gain for each axis are fitted to put them there.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

LEAST_POINTS = 50
REACH_G = 0.3  # Each axis must have pointed up and down by this much, or the fit is not determined.
MOST_ERROR_MG = 10.0
_ROUNDS = 30
_OUTLIER_G = 0.005  # Larger residuals count in proportion to their size, and not to its square.


class GravityFit(NamedTuple):
    """The correction `offset_g + gain * acceleration`, which changes nothing unless it succeeded.

    Attributes:
        outcome: `applied`, or the reason why not.
        before_mg, after_mg: the mean distance of the still means from 1 g.
    """

    offset_g: NDArray[np.float64]
    gain: NDArray[np.float64]
    outcome: str
    before_mg: float
    after_mg: float


def fit_to_gravity(still_g: NDArray[np.float64]) -> GravityFit:
    """Returns the correction for these means of still spells, (spells, 3) in g.

    It minimises Huber's loss of |offset + gain * x| - 1, by reweighted Gauss-Newton steps.

    >>> up = np.random.default_rng(0).normal(size=(99, 3))
    >>> found = fit_to_gravity((up / np.linalg.norm(up, axis=1)[:, None] - [0.02, 0, 0]) / 1.03)
    >>> found.outcome, round(float(found.offset_g[0]), 4), found.gain.round(4).tolist()
    ('applied', 0.02, [1.03, 1.03, 1.03])
    """
    still_g = still_g[np.linalg.norm(still_g, axis=1) > 0.5]  # A sensor that is off writes zeros.
    before_mg = _error_mg(still_g)
    unchanged = GravityFit(np.zeros(3), np.ones(3), "", before_mg, before_mg)
    if len(still_g) < LEAST_POINTS:
        return unchanged._replace(outcome="too little stillness")
    if min(*still_g.max(axis=0), *-still_g.min(axis=0)) < REACH_G:
        return unchanged._replace(outcome="too few orientations")
    offset, gain = np.zeros(3), np.ones(3)
    for _ in range(_ROUNDS):
        corrected = offset + gain * still_g
        length = np.linalg.norm(corrected, axis=1)
        direction, residuals = corrected / length[:, None], 1 - length
        slopes = np.c_[direction, direction * still_g]
        weighted = slopes.T / np.maximum(np.abs(residuals) / _OUTLIER_G, 1)
        # A direction that the orientations hardly determine is left alone.
        step = np.linalg.lstsq(weighted @ slopes, weighted @ residuals, rcond=1e-4)[0]
        offset, gain = offset + step[:3], gain + step[3:]
    if not (after_mg := _error_mg(offset + gain * still_g)) < MOST_ERROR_MG:
        return unchanged._replace(outcome="no good fit")
    return GravityFit(offset, gain, "applied", before_mg, after_mg)


def _error_mg(still_g: NDArray[np.float64]) -> float:
    errors = np.abs(np.linalg.norm(still_g, axis=1) - 1)
    return float(1000 * errors.mean()) if len(errors) else np.nan
