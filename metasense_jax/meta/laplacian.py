"""The transductive inference of LaplacianShot (Ziko et al. 2020)."""

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from metasense_jax.features.pairwise import squared_distances


def laplacian_logits(
    logits: Float[Array, "queries classes"],
    embedding: Float[Array, "queries features"],
    neighbours: int,
    strength: float,
    iterations: int = 20,
) -> Float[Array, "queries classes"]:
    """Returns logits under which queries that lie close together tend to share their class.

    z_q <- logits_q + strength * sum_p w[q, p] softmax(z_p)

    w[q, p] is 1 if p is one of the `neighbours` nearest other queries of q, and 0 otherwise.

    >>> logits, places = jnp.array([[3.0, 0], [3, 0], [0, 0.5]]), jnp.zeros((3, 1))
    >>> laplacian_logits(logits, places, neighbours=2, strength=1.0).argmax(axis=1).tolist()
    [0, 0, 0]
    """
    chex.assert_rank([logits, embedding], 2)
    chex.assert_equal_shape_prefix([logits, embedding], 1)
    if (count := min(neighbours, len(logits) - 1)) < 1:
        return logits
    closeness = -squared_distances(embedding, embedding)
    nearest = jax.lax.top_k(jnp.fill_diagonal(closeness, -jnp.inf, inplace=False), count)[1]

    def step(_: int, z: Array) -> Array:
        return logits + strength * jax.nn.softmax(z)[nearest].sum(axis=1)

    return jax.lax.fori_loop(0, iterations, step, logits)
