"""The filter and the spline of the resampling, against SciPy's."""

import numpy as np
import pytest
from scipy.interpolate import CubicHermiteSpline
from scipy.signal import resample_poly

from metasense_jax.core.resample import decimate, interpolate


@pytest.mark.parametrize("factor", [2, 3, 100, 101])
@pytest.mark.parametrize("count", [1, 2, 39, 16_360, 40_001])
def test_decimating_gives_what_scipy_does(factor, count):
    signals = np.random.default_rng(0).normal(size=(count, 3)).astype(np.float32)
    found = decimate(signals, factor)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, resample_poly(signals, 1, factor, padtype="edge"), atol=2e-6)


@pytest.mark.parametrize("count", [2, 3, 50, 40_001])
def test_interpolating_gives_the_spline_with_central_slopes_and_level_ends(count):
    random = np.random.default_rng(0)
    time = 6e5 + np.cumsum(random.uniform(0.005, 0.015, count))
    signals = random.normal(size=(count, 2)).astype(np.float32)
    at = np.r_[time[[-1, 0]], random.uniform(time[0] - 0.1, time[-1] + 0.1, count)]
    before, after = np.clip(np.add.outer([-1, 1], np.arange(count)), 0, count - 1)
    slopes = (signals[after] - signals[before]) / (time[after] - time[before])[:, None]
    for own in (at, np.sort(at)):
        expected = CubicHermiteSpline(time, signals, slopes)(own.clip(time[0], time[-1]))
        np.testing.assert_allclose(interpolate(time, signals, own), expected, atol=3e-6)


def test_a_stuck_sensor_stays_exactly_constant():
    time, signals = np.arange(999) / 98.6, np.full((999, 1), 39.2266, np.float32)
    assert (decimate(interpolate(time, signals, np.arange(1000) / 100), 2) == signals[0]).all()
