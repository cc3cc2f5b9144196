"""Gait features: the walker's own axes, whatever the device's orientation, and step spectra."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.arrays import floating

_SMOOTHING_S = 0.28  # About half a step: the jolt of the heel has no steady direction.


def walker_axes(acceleration: Float[Array, "time 3"], rate_hz: float) -> Float[Array, "3 3"]:
    """Returns the walker's forward, left and up axes in the device's frame, as columns.

    up = mean(a),  forward = mean(h dv/dt),  each scaled to unit length, where v and h are the
    parts of the smoothed acceleration along and across up. The body vaults over the standing leg
    as an inverted pendulum, so its forward acceleration is a quarter of a step from the vertical.

    Down a stair the phase is the opposite, and forward points backward. Without steps the forward
    axis is arbitrary, and at perfect rest it is zero.

    >>> phase = jnp.arange(100) * 2 * jnp.pi / 25
    >>> lying_flat = jnp.stack([0 * phase, jnp.cos(phase), 9.8 + jnp.sin(phase)], axis=1)
    >>> [int(axis.argmax()) for axis in abs(walker_axes(lying_flat, 50.0)).T]
    [1, 0, 2]
    """
    chex.assert_shape(acceleration, (None, 3))
    acceleration = floating(acceleration)
    mean, time = acceleration.mean(axis=0), np.arange(len(acceleration)) / rate_hz
    apart = np.minimum(np.abs(time - time[:, None]) / _SMOOTHING_S, 0.5)
    smooth = np.square(np.cos(np.pi * apart))
    smooth /= smooth.sum(axis=1, keepdims=True)
    up, moving = _unit(mean), smooth.astype(acceleration.dtype) @ (acceleration - mean)
    vertical = moving @ up
    forward = _unit((vertical[2:] - vertical[:-2]) @ (moving - jnp.outer(vertical, up))[1:-1])
    return jnp.stack([forward, jnp.cross(up, forward), up], axis=1)


def in_walker_frame(
    signals: Float[Array, "time channels"],
    triads: list[list[int]],
    gravity: list[int],
    rate_hz: float,
) -> Float[Array, "time channels"]:
    """Returns the signals with each three-axis sensor rotated into the `walker_axes`.

    Other channels are unchanged.

    Args:
        gravity: the channels of an accelerometer that includes gravity.

    >>> upside_down = jnp.tile(jnp.array([0.0, -9.8, 0.0]), (50, 1))
    >>> round(float(in_walker_frame(upside_down, [[0, 1, 2]], [0, 1, 2], 50.0)[0, 2]), 1)
    9.8
    """
    chex.assert_rank(signals, 2)
    signals = floating(signals)
    pick = np.eye(signals.shape[1], dtype=signals.dtype)
    axes = walker_axes(signals @ pick[:, gravity], rate_hz)
    for triad in triads:
        signals += (signals @ pick[:, triad]) @ (axes - np.eye(3)) @ pick[triad]
    return signals


def gait_spectra(
    x: Float[Array, "*intervals channels samples"], reference: int, bands: int = 9
) -> Float[Array, "*intervals bands channels 3"]:
    """Returns spectra that do not depend on where in a step the interval starts.

    With X the tapered Fourier transform and <.> the sum over a band, these are log <|X_c|^2> and
    the real and imaginary parts of the coherency <X_c conj(X_r)> / sqrt(<|X_c|^2> <|X_r|^2>): the
    phase is measured from that of the channel `reference`. Bands widen with the frequency.

    >>> phase = jnp.arange(64) * 2 * jnp.pi / 32
    >>> found = gait_spectra(jnp.stack([jnp.sin(phase), jnp.cos(phase)]), reference=0)
    >>> round(float(found[1, 1, 2]), 1)  # The cosine leads by a quarter of a turn.
    1.0
    """
    chex.assert_axis_dimension_gt(x, -1, 3)
    x, n = floating(x), x.shape[-1]
    angles = 2 * np.pi * np.outer(np.arange(n), np.arange(1, n // 2 + 1)) / n
    taper, centred = np.hanning(n + 2)[1:-1, None] / n, x - x.mean(axis=-1, keepdims=True)
    re, im = (centred @ (taper * f(-angles)).astype(x.dtype) for f in (np.cos, np.sin))
    place = np.log1p(np.arange(n // 2) / 2)
    members = np.maximum(0, 1 - np.abs(place[:, None] / place[-1] * (bands - 1) - np.arange(bands)))
    members, own = members.astype(x.dtype), np.s_[..., reference : reference + 1, :]
    power = (re * re + im * im) @ members + 1e-5
    cross = re * re[own] + im * im[own], im * re[own] - re * im[own]
    coherency = [part @ members * jax.lax.rsqrt(power * power[own]) for part in cross]
    return jnp.stack([part.swapaxes(-1, -2) for part in (jnp.log(power), *coherency)], axis=-1)


def _unit(vector: Float[Array, " 3"]) -> Float[Array, " 3"]:
    return vector * jax.lax.rsqrt(vector @ vector + 1e-12)
