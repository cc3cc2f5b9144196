"""Motion seen along and across gravity, which does not depend on how the device is turned."""

import chex
import jax.numpy as jnp
from jaxtyping import Array, Float

from metasense_jax.core.arrays import floating
from metasense_jax.features.statistics import root


def along_gravity(
    signals: Float[Array, "batch time channels"], triads: list[list[int]], gravity: list[int]
) -> Float[Array, "batch time parts"]:
    """Returns each sensor's component along gravity, then its magnitude across gravity.

    The direction `up` is the window's mean of the channels `gravity`.

    along = v . up,  across = |v - along * up|

    Args:
        gravity: the channels of a sensor that feels gravity.

    >>> swaying = jnp.array([[[3.0, 0, 4], [-3, 0, 4]]])
    >>> along_gravity(swaying, [[0, 1, 2]], [0, 1, 2]).round().tolist()
    [[[4.0, 3.0], [4.0, 3.0]]]
    """
    chex.assert_rank(signals, 3)
    signals = floating(signals)
    # Sums along a last axis of three are slow on a CPU, so each channel is an array of its own.
    channels = signals.swapaxes(1, 2)
    means = channels.mean(axis=2, keepdims=True)
    length = jnp.sqrt(sum(jnp.square(means[:, i]) for i in gravity) + 1e-6)
    up = [means[:, i] / length for i in gravity]
    along, across = [], []
    for triad in triads:
        pairs = [(channels[:, i], own) for i, own in zip(triad, up, strict=True)]
        along.append(sum(value * own for value, own in pairs))
        across.append(root(sum(jnp.square(value - along[-1] * own) for value, own in pairs)))
    return jnp.stack(along + across, axis=-1)
