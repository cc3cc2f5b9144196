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
from metasense_jax.features.upright import upright

Normalisation = dict[str, Array]  # `mean` and `std` of each channel of the frames.


def frames(
    layout: Layout, normalisation: Normalisation, signals: Float[Array, "batch samples channels"]
) -> Float[Array, "batch time features"]:
    """What a network sees: log-mel bands for audio, else the channels and sensor magnitudes."""
    return (_unscaled(layout, signals) - normalisation["mean"]) / normalisation["std"]


def sensors_of(layout: Layout) -> tuple[tuple[int, ...], ...]:
    """The columns of `frames` by sensor. Channels of no three-axis sensor count as one."""
    count = len(layout.channels)
    sensors = [(*triad, count + i) for i, triad in enumerate(layout.triads)]
    rest = tuple(c for c in range(count) if not any(c in sensor for sensor in sensors))
    return () if layout.is_audio else tuple(sensors + [rest] * bool(rest))


def waveform(audio: Float[Array, "batch samples 1"]) -> Float[Array, "batch samples 1"]:
    """Raw sound at unit power, whatever the microphone's gain."""
    return audio * jax.lax.rsqrt(jnp.square(audio).mean(axis=1, keepdims=True) + 1e-12)


def describe(
    layout: Layout,
    normalisation: Normalisation,
    signals: Float[Array, "batch samples channels"],
    with_upright: bool = False,
) -> Float[Array, "batch features"]:
    """The hand-made statistics of each window's frames.

    Args:
        with_upright: add those of the motion along and across gravity, if a sensor feels it.
    """
    x = frames(layout, normalisation, signals)
    # Mel bands are many and move together: their correlations would drown the rest.
    groups = [slice(1 if layout.is_audio else min(len(layout.channels), 24))]
    gravity = [t for t in layout.triads if layout.channels[t[0]] in ("acc_x", "grav_x")]
    if with_upright and gravity:
        groups.append(slice(x.shape[-1], None))
        scales = jnp.stack([sum(normalisation["std"][i] for i in t) / 3 for t in layout.triads] * 2)
        x = jnp.concatenate([x, upright(signals, layout.triads, gravity[0]) / scales], axis=-1)
    return statistics(x, groups)


def describe_all(
    windows: Windows, normalisation: Normalisation, with_upright: bool = False
) -> NDArray[np.float32]:
    return in_batches(
        lambda batch: _describe(windows.layout, normalisation, batch, with_upright), windows.signals
    )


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


_describe = jax.jit(describe, static_argnums=(0, 3))
