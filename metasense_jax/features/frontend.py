"""The first step of every method: raw windows to scaled frames and their statistics."""

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from metasense_jax.core.arrays import floating
from metasense_jax.core.windows import Layout
from metasense_jax.features.spectra import log_mel
from metasense_jax.features.statistics import window_statistics, with_magnitudes
from metasense_jax.features.upright import along_gravity

Normalisation = dict[str, Array]  # `mean` and `std` of each channel of the frames.


def frames(
    layout: Layout, normalisation: Normalisation, signals: Float[Array, "batch samples channels"]
) -> Float[Array, "batch time features"]:
    """Returns a network's input: log-mel bands for audio, or else channels and sensor magnitudes.

    (unscaled_frames - mean) / std

    >>> layout = Layout(("acc_x", "acc_y", "acc_z"), samples=1, rate_hz=50)
    >>> frames(layout, {"mean": 0.0, "std": 2.0}, jnp.array([[[0.0, 3, 4]]])).tolist()
    [[[0.0, 1.5, 2.0, 2.5]]]
    """
    chex.assert_shape(signals, (None, None, len(layout.channels)))
    return (unscaled_frames(layout, signals) - normalisation["mean"]) / normalisation["std"]


def sensors_of(layout: Layout) -> tuple[tuple[int, ...], ...]:
    """Returns the columns of `frames`, grouped by sensor.

    Channels that belong to no three-axis sensor form one group.
    """
    count = len(layout.channels)
    sensors = [(*triad, count + i) for i, triad in enumerate(layout.triads)]
    rest = tuple(c for c in range(count) if not any(c in sensor for sensor in sensors))
    return () if layout.is_audio else tuple(sensors + [rest] * bool(rest))


def waveform(audio: Float[Array, "batch samples 1"]) -> Float[Array, "batch samples 1"]:
    """Returns the audio scaled to unit power, which removes the microphone's gain.

    x / sqrt(mean(x^2))

    >>> waveform(jnp.array([[[4.0], [-4.0]]])).round(3).tolist()
    [[[1.0], [-1.0]]]
    """
    chex.assert_rank(audio, 3)
    audio = floating(audio)
    return audio * jax.lax.rsqrt(jnp.square(audio).mean(axis=1, keepdims=True) + 1e-12)


def describe(
    layout: Layout,
    normalisation: Normalisation,
    signals: Float[Array, "batch samples channels"],
    with_upright: bool = False,
) -> Float[Array, "batch features"]:
    """Returns the hand-crafted statistics of each window's frames.

    Args:
        with_upright: also describe the motion along and across gravity, if a sensor measures it.

    >>> layout, scale = Layout(("x", "y"), samples=8, rate_hz=50), {"mean": 0.0, "std": 1.0}
    >>> jax.eval_shape(lambda x: describe(layout, scale, x), jnp.ones((5, 8, 2))).shape
    (5, 27)
    """
    x = frames(layout, normalisation, signals)
    # Mel bands are many and move together: their correlations would drown the rest.
    groups = [slice(1 if layout.is_audio else min(len(layout.channels), 24))]
    gravity = [t for t in layout.triads if layout.channels[t[0]] in ("acc_x", "grav_x")]
    if with_upright and gravity:
        groups.append(slice(x.shape[-1], None))
        scales = jnp.stack([sum(normalisation["std"][i] for i in t) / 3 for t in layout.triads] * 2)
        upright = along_gravity(signals, layout.triads, gravity[0]) / scales
        x = jnp.concatenate([x, upright], axis=-1)
    return window_statistics(x, groups)


def unscaled_frames(layout: Layout, signals: Array) -> Array:
    signals = floating(signals)
    if layout.is_audio:
        return log_mel(signals[..., 0], layout.rate_hz)
    return with_magnitudes(signals, layout.triads)
