"""Hand-made statistics of a window: levels, spread, spectrum and correlations."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from metasense_jax.features.spectra import power_spectrum

PERCENTILES = (5, 25, 50, 75, 95)
# Upper edges of the six bands, as shares of half the sampling rate.
BAND_EDGES = (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)
_FLOOR = 1e-6  # Of a variance, in units of the channel's variance over all sources.


def with_magnitudes(
    signals: Float[Array, "batch time channels"], triads: list[list[int]]
) -> Float[Array, "batch time more"]:
    """Appends the length of each three-axis sensor's vector as a channel."""
    if not triads:
        return signals
    members = np.zeros((signals.shape[-1], len(triads)), signals.dtype)
    for sensor, triad in enumerate(triads):
        members[triad, sensor] = 1
    return jnp.concatenate([signals, jnp.sqrt(jnp.square(signals) @ members)], axis=-1)


def statistics(
    signals: Float[Array, "batch time channels"], correlated: Sequence[slice] = (slice(None),)
) -> Float[Array, "batch features"]:
    """Mean, log deviation, percentiles and log band energies a channel; then correlations.

    Args:
        signals: scaled to about unit variance, so that one floor suits every channel.
        correlated: groups of channels, within which every pair is correlated.
    """
    x = signals.swapaxes(1, 2)
    mean = x.mean(axis=-1, keepdims=True)
    centred = x - mean
    deviation = jnp.sqrt(jnp.square(centred).mean(axis=-1, keepdims=True) + _FLOOR)
    bands = jnp.log(power_spectrum(centred) @ _band_members(x.shape[-1], x.dtype) + _FLOOR / 100)
    each = jnp.concatenate([mean, jnp.log(deviation), percentiles(x), bands], axis=-1)
    pairs = [correlations((centred / deviation)[:, group]) for group in correlated]
    return jnp.concatenate([each.reshape(len(x), -1), *pairs], axis=-1)


def percentiles(
    x: Float[Array, "*batch time"], levels: tuple[float, ...] = PERCENTILES
) -> Float[Array, "*batch levels"]:
    """As `numpy.percentile` over the last axis."""
    n = x.shape[-1]
    weights = np.maximum(0, 1 - np.abs(np.arange(n) - np.array(levels)[:, None] * (n - 1) / 100))
    ordered = _sort_rows(x.reshape(-1, n).T)
    return (ordered.T @ weights.T.astype(x.dtype)).reshape(*x.shape[:-1], len(levels))


def ecdf(x: Float[Array, "*batch time"], points: int) -> Float[Array, "*batch features"]:
    """Hammerla et al. 2013: evenly spaced quantiles from the least to the most, and the mean."""
    levels = tuple(np.linspace(0, 100, points))
    return jnp.concatenate([percentiles(x, levels), x.mean(axis=-1, keepdims=True)], axis=-1)


def _sort_rows(x: Float[Array, "time columns"]) -> Float[Array, "time columns"]:
    """Sorts each column with a bitonic network.

    `jnp.sort` does not convert to TFLite, and on a CPU it is slower than these few dozen
    rounds of whole-row comparisons.
    """
    rows = np.arange(len(x))
    masks = [
        mask
        for level in range(1, max(1, (len(x) - 1).bit_length()) + 1)
        for mask in (2**level - 1, *(2**bit for bit in reversed(range(level - 1))))
    ]
    partners = rows ^ np.array(masks)[:, None]
    # A partner past the end stands for +inf, which leaves the row as it is.
    partners = np.where(partners < len(x), partners, rows).astype(np.int32)

    def exchange(x: Array, stage: tuple[Array, Array]) -> tuple[Array, None]:
        partner, sign = stage
        other = x.at[partner].get(mode="promise_in_bounds", wrap_negative_indices=False)
        return sign * jnp.minimum(sign * x, sign * other), None

    signs = np.where(rows <= partners, 1, -1).astype(x.dtype)[..., None]
    return jax.lax.scan(exchange, x, (jnp.asarray(partners), jnp.asarray(signs)))[0]


def _band_members(samples: int, dtype: np.dtype) -> NDArray[np.floating]:
    shares = np.arange(1, samples // 2 + 1) / (samples / 2)
    return np.eye(len(BAND_EDGES), dtype=dtype)[np.searchsorted(BAND_EDGES, shares)]


def correlations(z: Float[Array, "batch channels time"]) -> Float[Array, "batch pairs"]:
    """Of every pair of standardised channels."""
    return _above_diagonal(z @ z.swapaxes(1, 2) / z.shape[-1])


def waveform_shape(x: Float[Array, "batch channels time"]) -> Float[Array, "batch features"]:
    """What magnitude spectra lose with the phase: how values are spread, how the first 24 channels
    move together, and which of each pair leads."""
    mean = x.mean(axis=-1, keepdims=True)
    deviation = jnp.sqrt(jnp.square(x - mean).mean(axis=-1, keepdims=True) + _FLOOR)
    levels, z = percentiles(x), ((x - mean) / deviation)[:, :24]
    lag = max(1, x.shape[-1] // 32)
    later = z[..., lag:] @ z[..., :-lag].swapaxes(1, 2) / x.shape[-1]
    spread = jnp.concatenate([levels, (levels - mean) / deviation], axis=-1).reshape(len(x), -1)
    leads = _above_diagonal(later - later.swapaxes(1, 2))
    return jnp.concatenate([spread, correlations(z), leads], axis=-1)


def _above_diagonal(matrix: Float[Array, "batch n n"]) -> Float[Array, "batch pairs"]:
    return jnp.concatenate([matrix[:, i, i + 1 :] for i in range(matrix.shape[1])], axis=-1)
