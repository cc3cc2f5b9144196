"""Losses. A row of zeros among one-hot targets is padding, and carries no weight."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float


def balanced_weights(targets: Float[Array, "batch classes"]) -> Float[Array, " batch"]:
    """Weights that sum to one, and give each class that is present the same share."""
    counts = targets.sum(axis=0)
    present = jnp.minimum(counts, 1).sum()
    return (targets / jnp.maximum(counts, 1)).sum(axis=1) / jnp.maximum(present, 1)


def cross_entropy(
    logits: Float[Array, "batch classes"], targets: Float[Array, "batch classes"]
) -> Float[Array, ""]:
    """Class-balanced cross-entropy: -sum_i w_i log softmax(logits_i)[y_i]."""
    return -(balanced_weights(targets) * (targets * jax.nn.log_softmax(logits)).sum(axis=1)).sum()


def without_absent(
    logits: Float[Array, "batch classes"], shots: Float[Array, "shots classes"]
) -> Float[Array, "batch classes"]:
    """Leaves a class without shots out of the softmax, or training would push it away."""
    return logits + 1e4 * (jnp.minimum(shots.sum(axis=0), 1) - 1)


def accuracy(
    logits: Float[Array, "batch classes"], targets: Float[Array, "batch classes"]
) -> Float[Array, ""]:
    """Class-balanced accuracy."""
    return balanced_weights(targets) @ (logits.argmax(axis=1) == targets.argmax(axis=1))
