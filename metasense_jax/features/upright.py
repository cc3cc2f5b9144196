"""Motion seen along and across gravity, which does not depend on how the device is turned."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float


def upright(
    signals: Float[Array, "batch time channels"], triads: list[list[int]], gravity: list[int]
) -> Float[Array, "batch time parts"]:
    """Each sensor's component along the window's mean of `gravity`; then the size of the rest.

    Args:
        gravity: the channels of a sensor that feels gravity.
    """
    pick = np.eye(signals.shape[-1], dtype=signals.dtype)
    up = signals.mean(axis=1) @ pick[:, gravity]
    up = (up / jnp.sqrt(jnp.square(up).sum(axis=1, keepdims=True) + 1e-6))[:, None]
    along, across = [], []
    for triad in triads:
        vector = signals @ pick[:, triad]
        along.append((vector * up).sum(axis=-1))
        across.append(jnp.sqrt(jnp.square(vector - along[-1][..., None] * up).sum(axis=-1)))
    return jnp.stack(along + across, axis=-1)
