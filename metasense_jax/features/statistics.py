"""Hand-crafted statistics of a window: levels, spread, spectrum and correlations."""

from collections.abc import Sequence

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from metasense_jax.core.arrays import floating
from metasense_jax.features.spectra import power_spectrum

PERCENTILES = (5, 25, 50, 75, 95)
# Upper edges of the six bands, as shares of half the sampling rate.
BAND_EDGES = (1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1)
_FLOOR = 1e-6  # The floor of a variance, relative to the channel's variance in the training data.


def with_magnitudes(
    signals: Float[Array, "batch time channels"], triads: list[list[int]]
) -> Float[Array, "batch time more"]:
    """Returns the signals with each three-axis sensor's magnitude appended as a channel.

    sqrt(x^2 + y^2 + z^2), whose gradient at rest is taken to be 0

    >>> with_magnitudes(jnp.array([[[0.0, 3, 4]]]), [[0, 1, 2]]).tolist()
    [[[0.0, 3.0, 4.0, 5.0]]]
    """
    chex.assert_rank(signals, 3)
    signals = floating(signals)
    if not triads:
        return signals
    members = np.zeros((signals.shape[-1], len(triads)), signals.dtype)
    for sensor, triad in enumerate(triads):
        members[triad, sensor] = 1
    return jnp.concatenate([signals, root(jnp.square(signals) @ members)], axis=-1)


@jax.custom_jvp
def root(squares: Array) -> Array:
    """Returns the square root, with a derivative of 0 at 0.

    A sensor at rest would otherwise give NaN gradients.
    """
    return jnp.sqrt(squares)


root.defjvps(lambda change, value, _: change * (value > 0) / (2 * jnp.where(value > 0, value, 1)))


def window_statistics(
    signals: Float[Array, "batch time channels"], correlated: Sequence[slice] = (slice(None),)
) -> Float[Array, "batch features"]:
    """Returns statistics of each channel, followed by the correlations between channels.

    A channel gives its mean, log standard deviation, percentiles and log band energies.

    Args:
        signals: scaled to about unit variance, so that one floor suits every channel.
        correlated: groups of channels, within which every pair is correlated.

    >>> found = jax.jit(window_statistics)(jnp.array([[[1.0, 2], [3, 0]]]))
    >>> found.shape, found[0, 0].tolist(), round(float(found[0, -1]), 3)  # 13 a channel, 1 pair.
    ((1, 27), 2.0, -1.0)
    """
    chex.assert_rank(signals, 3)
    x = floating(signals).swapaxes(1, 2)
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
    """Returns percentiles over the last axis, as `numpy.percentile` does.

    sorted(x) at place level / 100 * (time - 1), by linear interpolation

    >>> percentiles(jnp.array([3.0, 1, 2]), (0, 50, 75)).tolist()
    [1.0, 2.0, 2.5]
    """
    x, n = floating(x), x.shape[-1]
    weights = np.maximum(0, 1 - np.abs(np.arange(n) - np.array(levels)[:, None] * (n - 1) / 100))
    ordered = _sort_rows(x.reshape(-1, n).T)
    return (ordered.T @ weights.T.astype(x.dtype)).reshape(*x.shape[:-1], len(levels))


def ecdf(x: Float[Array, "*batch time"], points: int) -> Float[Array, "*batch features"]:
    """Returns evenly spaced quantiles and the mean: the ECDF features of Hammerla et al. 2013.

    >>> ecdf(jnp.array([3.0, 1, 8]), 3).tolist()
    [1.0, 3.0, 8.0, 4.0]
    """
    levels = tuple(np.linspace(0, 100, points))
    return jnp.concatenate([percentiles(x, levels), x.mean(axis=-1, keepdims=True)], axis=-1)


def _sort_rows(x: Float[Array, "time columns"]) -> Float[Array, "time columns"]:
    """Returns `x` with each column sorted, by a bitonic network.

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
        return jnp.where(sign * (x - other) > 0, other, x), None

    signs = np.where(rows <= partners, 1, -1).astype(x.dtype)[..., None]
    stages = jnp.asarray(partners), jnp.asarray(signs)
    return jax.lax.scan(exchange, x, stages, unroll=2)[0]  # Two buffers take turns: no copy.


def _band_members(samples: int, dtype: np.dtype) -> NDArray[np.floating]:
    shares = np.arange(1, samples // 2 + 1) / (samples / 2)
    return np.eye(len(BAND_EDGES), dtype=dtype)[np.searchsorted(BAND_EDGES, shares)]


def correlations(z: Float[Array, "batch channels time"]) -> Float[Array, "batch pairs"]:
    """Returns the correlation of every pair of standardised channels.

    r[a, b] = mean_t z[a, t] z[b, t],  a < b  (Pearson)

    >>> correlations(jnp.array([[[1.0, -1], [-1, 1]]])).tolist()
    [[-1.0]]
    """
    chex.assert_rank(z, 3)
    z = floating(z)
    return _above_diagonal(z @ z.swapaxes(1, 2) / z.shape[-1])


def waveform_shape(x: Float[Array, "batch channels time"]) -> Float[Array, "batch features"]:
    """Returns features of the waveform's shape, which a magnitude spectrum loses with the phase.

    They say how each channel's values are distributed, how the first 24 channels correlate, and
    which channel of each pair leads.

    lead[a, b] = mean_t (z[a, t + lag] z[b, t] - z[b, t + lag] z[a, t]),  lag = time / 32

    >>> jax.eval_shape(waveform_shape, jnp.ones((5, 2, 8))).shape  # 10 a channel, 2 a pair.
    (5, 22)
    """
    chex.assert_rank(x, 3)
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
