"""Squared distances between all pairs of rows, as one matrix product."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from metasense_jax.core.arrays import floating

_LARGE_OFFSET = 16.0  # A smaller one, such as gravity, costs no precision that matters.


def squared_distances(
    a: Float[Array, "m features"], b: Float[Array, "n features"]
) -> Float[Array, "m n"]:
    """Returns |a_i - b_j|^2 = |a_i|^2 + |b_j|^2 - 2 a_i . b_j, which rounding may take below zero.

    That sum cancels badly where a feature has a large offset, as air pressure has. So such a
    feature is measured from its value in `b` that is nearest to zero. A row of zeros in `b`, such
    as padding, makes that value zero, and small distances are then lost to rounding. Subtract the
    offset before you pad.

    >>> squared_distances(jnp.array([[1013.125]]), jnp.array([[1013.0]])).tolist()
    [[0.015625]]
    """
    a, b = floating(a), floating(b)
    if len(b):
        offset = jax.lax.stop_gradient(jnp.clip(0, b.min(axis=0), b.max(axis=0)))
        offset = jnp.where(jnp.abs(offset) > _LARGE_OFFSET, offset, 0)
        a, b = a - offset, b - offset
    return jnp.square(a).sum(axis=1)[:, None] + jnp.square(b).sum(axis=1) - 2 * a @ b.T
