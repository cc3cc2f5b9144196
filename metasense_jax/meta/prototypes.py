"""The head of prototypical networks (Snell et al. 2017)."""

import chex
import jax.numpy as jnp
from jaxtyping import Array, Float

from metasense_jax.core.arrays import floating


def prototype_head(
    embedding: Float[Array, "shots features"], targets: Float[Array, "shots classes"]
) -> dict[str, Array]:
    """Returns the linear layer that scores each class by the distance to its shots' mean.

    The logit is -|x - mean|^2, up to a term that depends on x alone.

    A class without shots has its mean at zero.

    kernel[:, k] = 2 mean_k,  bias[k] = -|mean_k|^2

    >>> head = prototype_head(jnp.array([[0.0], [4.0]]), jnp.eye(2))
    >>> (jnp.array([[1.0], [3.0]]) @ head["kernel"] + head["bias"]).argmax(axis=1).tolist()
    [0, 1]
    """
    chex.assert_rank([embedding, targets], 2)
    chex.assert_equal_shape_prefix([embedding, targets], 1)
    means = targets.T @ floating(embedding) / jnp.maximum(targets.sum(axis=0), 1)[:, None]
    return {"kernel": 2 * means.T, "bias": -jnp.square(means).sum(axis=1)}
