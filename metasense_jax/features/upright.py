"""Motion seen along and across gravity, which does not depend on how the device is turned."""

import chex
import jax.numpy as jnp
import numpy as np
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
    pick = np.eye(signals.shape[-1], dtype=signals.dtype)
    up = signals.mean(axis=1) @ pick[:, gravity]
    up = (up / jnp.sqrt(jnp.square(up).sum(axis=1, keepdims=True) + 1e-6))[:, None]
    along, across = [], []
    for triad in triads:
        vector = signals @ pick[:, triad]
        along.append((vector * up).sum(axis=-1))
        across.append(root(jnp.square(vector - along[-1][..., None] * up).sum(axis=-1)))
    return jnp.stack(along + across, axis=-1)
