"""The 26 features of a three-axis sensor (Ge and Agu 2020, table II; Vaizman et al. 2017)."""

import chex
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.arrays import floating
from metasense_jax.features.spectra import power_spectrum
from metasense_jax.features.statistics import correlations, percentiles, root

BANDS_HZ = (0.5, 1, 3, 5)
_TINY = 1e-8
_BINS = 20


def sensor_features(x: Float[Array, "batch time 3"], rate_hz: float) -> Float[Array, "batch 26"]:
    """Returns 17 features of the magnitude, the axes' means and deviations, and 3 correlations.

    >>> import jax
    >>> jax.eval_shape(lambda x: sensor_features(x, 40), jnp.ones((5, 16, 3))).shape
    (5, 26)
    """
    chex.assert_shape(x, (None, None, 3))
    x = floating(x)
    axes = x.swapaxes(1, 2)
    centred = axes - axes.mean(axis=2, keepdims=True)
    deviation = jnp.sqrt(jnp.square(centred).mean(axis=2) + _TINY)
    of_magnitude = magnitude_features(jnp.sqrt(jnp.square(x).sum(axis=2) + _TINY), rate_hz)
    pairs = correlations(centred / deviation[..., None])
    return jnp.concatenate([of_magnitude, axes.mean(axis=2), deviation, pairs], axis=1)


def magnitude_features(m: Float[Array, "batch time"], rate_hz: float) -> Float[Array, "batch 17"]:
    """Returns 17 features of a signal's magnitude.

    They are the mean, the standard deviation, the roots of moments 3 and 4, the quartiles, the
    entropies over values and over time, five log band energies, the spectral entropy, the period,
    and the autocorrelation at that period.
    """
    n, centred = m.shape[1], m - m.mean(axis=1, keepdims=True)
    second, third, fourth = ((centred**k).mean(axis=1) for k in (2, 3, 4))
    # The cube root is rounded off near zero, where it would magnify rounding errors.
    skewed = third / (jnp.square(third) + 1e-6 * (second + _TINY) ** 3) ** (1 / 3)
    moments = [m.mean(axis=1), root(second), skewed, root(root(fourth))]
    power = power_spectrum(centred)
    band_of_bin = np.searchsorted(BANDS_HZ, np.arange(1, n // 2 + 1) * rate_hz / n)
    energies = jnp.log(power @ np.eye(5, dtype=np.float32)[band_of_bin] + _TINY)
    distribution = [percentiles(m, (25, 50, 75)), _entropy(_histogram(m)), _entropy(m)]
    spectrum = [energies, _entropy(jnp.sqrt(power + _TINY**2))]
    return jnp.column_stack([*moments, *distribution, *spectrum, *_period(centred, rate_hz)])


def _entropy(weights: Float[Array, "batch n"]) -> Float[Array, " batch"]:
    shares = weights / (weights.sum(axis=1, keepdims=True) + _TINY**2)
    return -(shares * jnp.log(shares + _TINY**2)).sum(axis=1)


def _histogram(m: Float[Array, "batch time"]) -> Float[Array, "batch bins"]:
    """Returns a histogram with soft edges, so that rounding cannot move a value to another bin.

    A value within a twentieth of a bin's width of an edge is shared between the two bins.
    """
    low, high = m.min(axis=1, keepdims=True), m.max(axis=1, keepdims=True)
    place = _BINS * (m - low) / jnp.maximum(high - low, 1e-4)
    edges = np.r_[-1, 1:_BINS, _BINS + 1].astype(np.float32)
    above = jnp.clip(0.5 + 10 * (place[..., None] - edges), 0, 1).sum(axis=1)
    return jnp.maximum(above[:, :-1] - above[:, 1:], 0)


def _period(centred: Float[Array, "batch time"], rate_hz: float) -> tuple[Array, Array]:
    """Returns the lag and height of the autocorrelation's peak after its first zero crossing."""
    n = centred.shape[1]
    lags = np.arange(n, dtype=np.float32)
    # Wiener and Khinchin, with zeros appended so that nothing wraps around.
    cosines = np.cos(np.pi * np.outer(np.arange(1, n + 1), lags) / n)
    cosines[-1] /= 2  # The bin at half the rate has no mirror image.
    sums = power_spectrum(jnp.pad(centred, ((0, 0), (0, n)))) @ cosines.astype(np.float32)
    correlation = sums / (sums[:, :1] + _TINY**2)
    after = lags >= jnp.where(correlation < 0, lags, n - 1).min(axis=1, keepdims=True)
    height = jnp.where(after, correlation, -1).max(axis=1, keepdims=True)
    lag = jnp.where(after & (correlation >= height), lags, n - 1).min(axis=1)
    return lag / rate_hz, height[:, 0]
