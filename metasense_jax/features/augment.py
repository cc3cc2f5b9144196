"""Data augmentation: changes to motion signals that a real person or device could have made."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Signals = Float[Array, "batch time channels"]


def rotate(key: Array, signals: Signals, triads: list[list[int]], degrees: float) -> Signals:
    """Returns the signals under one random rotation, shared by all sensors and windows.

    The angle is uniform up to `degrees`. Channels outside `triads` stay as they are.

    R = I + sin(angle) K + (1 - cos(angle)) K^2  (Rodrigues), K = the axis's cross-product matrix

    >>> turned = rotate(jax.random.key(0), jnp.array([[[0.0, 3, 4]]]), [[0, 1, 2]], 90)
    >>> round(float(jnp.linalg.norm(turned)), 3)
    5.0
    """
    axis_key, angle_key = jax.random.split(key)
    axis = jax.random.normal(axis_key, (3,))
    cross = jnp.cross(jnp.eye(3), axis / jnp.linalg.norm(axis))
    angle = jax.random.uniform(angle_key, maxval=np.radians(degrees))
    rotation = jnp.eye(3) + jnp.sin(angle) * cross + (1 - jnp.cos(angle)) * cross @ cross
    matrix = jnp.eye(signals.shape[-1])
    for triad in triads:
        matrix = matrix.at[np.ix_(triad, triad)].set(rotation)
    return signals @ matrix


def vary_gain(key: Array, signals: Signals, spread: float) -> Signals:
    """Returns each window with a random gain on its motion. The mean, and so gravity, is kept.

    mean + exp(spread * z) * (x - mean),  z ~ N(0, 1) for each window

    >>> varied = vary_gain(jax.random.key(0), jnp.array([[[1.0], [3.0]]]), 0.5)
    >>> round(float(varied.mean()), 3)
    2.0
    """
    chex.assert_rank(signals, 3)
    gain = jnp.exp(spread * jax.random.normal(key, (len(signals), 1, 1)))
    mean = signals.mean(axis=1, keepdims=True)
    return mean + gain * (signals - mean)


def warp_time(key: Array, signals: Signals, spread: float) -> Signals:
    """Returns each window played faster or slower about its middle, and mirrored at the ends.

    y(t) = x(middle + exp(spread * z) * (t - middle)),  z ~ N(0, 1) for each window

    >>> ramp = jnp.arange(5.0).reshape(1, 5, 1)
    >>> jax.jit(warp_time)(jax.random.key(0), ramp, 0.5)[0, 2].tolist()
    [2.0]
    """
    chex.assert_rank(signals, 3)
    last = signals.shape[1] - 1
    speed = jnp.exp(spread * jax.random.normal(key, (len(signals), 1)))
    at = last / 2 + speed * (jnp.arange(last + 1) - last / 2)
    at = last - jnp.abs(last - at % (2 * last))
    left = jnp.clip(at.astype(int), 0, last - 1)
    take = jax.vmap(lambda window, rows: window[rows])
    share = (at - left)[..., None]
    return (1 - share) * take(signals, left) + share * take(signals, left + 1)
