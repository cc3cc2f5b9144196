"""The first step of every method: raw windows to scaled frames and their statistics."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from metasense_jax.datasets.windows import Layout, Windows
from metasense_jax.features.spectra import log_mel
from metasense_jax.features.statistics import statistics, with_magnitudes

Normalisation = dict[str, Array]  # `mean` and `std` of each channel of the frames.


def frames(
    layout: Layout, normalisation: Normalisation, signals: Float[Array, "batch samples channels"]
) -> Float[Array, "batch time features"]:
    """What a network sees: log-mel bands for audio, else the channels and sensor magnitudes."""
    return (_unscaled(layout, signals) - normalisation["mean"]) / normalisation["std"]


def describe(
    layout: Layout, normalisation: Normalisation, signals: Float[Array, "batch samples channels"]
) -> Float[Array, "batch features"]:
    """The hand-made statistics of each window's frames."""
    # Mel bands are many and move together: their correlations would drown the rest.
    correlated = 1 if layout.is_audio else min(len(layout.channels), 24)
    return statistics(frames(layout, normalisation, signals), correlated)


def describe_all(windows: Windows, normalisation: Normalisation) -> NDArray[np.float32]:
    return in_batches(functools.partial(_describe, windows.layout, normalisation), windows.signals)


def fit_normalisation(sources: Windows) -> Normalisation:
    moments = in_batches(functools.partial(_moments, sources.layout), sources.signals)
    means, variances = moments.astype(np.float64).swapaxes(0, 1)
    mean, std = means.mean(axis=0), np.sqrt(variances.mean(axis=0) + means.var(axis=0))
    std = np.where(std > 1e-6 * np.abs(mean), std, 1.0)  # A constant channel stays as it is.
    return {"mean": jnp.asarray(mean, jnp.float32), "std": jnp.asarray(std, jnp.float32)}


def in_batches(
    function: Callable[[np.ndarray], Array], signals: np.ndarray, size: int = 128
) -> NDArray[np.float32]:
    """Applies a function of independent windows in batches of one size, so it compiles once."""
    results = []
    for start in range(0, len(signals), size):
        batch = signals[start : start + size]
        padded = np.concatenate([batch, np.repeat(batch[-1:], size - len(batch), axis=0)])
        results.append(np.asarray(function(padded))[: len(batch)])
    return np.concatenate(results)


def _unscaled(layout: Layout, signals: Array) -> Array:
    if layout.is_audio:
        return log_mel(signals[..., 0], layout.rate_hz)
    return with_magnitudes(signals, layout.triads)


@functools.partial(jax.jit, static_argnums=0)
def _moments(layout: Layout, signals: Array) -> Array:
    x = _unscaled(layout, signals)
    return jnp.stack([x.mean(axis=1), x.var(axis=1)], axis=1)


_describe = jax.jit(describe, static_argnums=0)
