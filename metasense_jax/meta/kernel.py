"""Kernel ridge regression on the shots, in a form that converts to TFLite."""

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from metasense_jax.core.arrays import floating
from metasense_jax.features.pairwise import squared_distances

MAX_ELIMINATION = 256  # Larger systems go to `jnp.linalg.solve`, which does not convert.


def distances(a: Float[Array, "m features"], b: Float[Array, "n features"]) -> Float[Array, "m n"]:
    """Returns pairwise Euclidean distances, smoothed near zero to keep their gradients finite.

    d[i, j] = sqrt(|a_i - b_j|^2 + 0.01)

    >>> round(float(distances(jnp.zeros((1, 2)), jnp.array([[3.0, 4.0]]))[0, 0]), 3)
    5.001
    """
    chex.assert_rank([a, b], 2)
    chex.assert_equal_shape_suffix([a, b], 1)
    return jnp.sqrt(jnp.maximum(squared_distances(a, b), 0) + 1e-2)


def similarity(
    a: Float[Array, "m features"], b: Float[Array, "n features"], width: ArrayLike
) -> Float[Array, "m n"]:
    """Returns the kernel exp(-distance / width).

    >>> round(float(similarity(jnp.zeros((1, 2)), jnp.array([[3.0, 4.0]]), 5.0)[0, 0]), 2)
    0.37
    """
    return jnp.exp(-distances(a, b) / width)


def ridge_weights(
    gram: Float[Array, "shots shots"], targets: Float[Array, "shots classes"], ridge: ArrayLike
) -> Float[Array, "shots classes"]:
    """Returns the weights that solve (gram + ridge * I) weights = targets.

    A row of `targets` that is all zeros is padding. It gets zero weights, and has no effect.

    A query's logits are then `similarity(query, shots, width) @ weights`. Training through this
    solve meta-learns the embedding.

    >>> ridge_weights(jnp.eye(2), jnp.array([[1.0, 0], [0, 0]]), 1.0).tolist()
    [[0.5, 0.0], [0.0, 0.0]]
    """
    chex.assert_rank(targets, 2)
    chex.assert_shape(gram, (len(targets), len(targets)))
    real, identity = 1.0 * (jnp.abs(floating(targets)).sum(axis=1) > 0), jnp.eye(len(targets))
    return solve(jnp.where(real * real[:, None] > 0, gram, identity) + ridge * identity, targets)


def solve(matrix: Float[Array, "n n"], right: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """Returns the solution of a positive definite system, by Gauss-Jordan elimination.

    Such a system needs no pivoting.

    Rows are picked by products with unit vectors. Unlike a fixed number of conjugate-gradient
    steps, this is exact however ill-conditioned the system is.

    >>> solve(jnp.array([[2.0, 1], [1, 1]]), jnp.array([[3.0], [2]])).tolist()
    [[1.0], [1.0]]
    """
    chex.assert_shape([matrix, right], [(len(right), len(right)), (len(matrix), None)])
    n, matrix = len(matrix), floating(matrix)
    if n > MAX_ELIMINATION:
        return jnp.linalg.solve(matrix, right)

    def eliminate(system: Array, unit: Array) -> tuple[Array, None]:
        column = (system[:, :n] * unit).sum(axis=1)
        row = (system * unit[:, None]).sum(axis=0) / (column * unit).sum()
        return system - (column - unit)[:, None] * row, None

    return jax.lax.scan(eliminate, jnp.concatenate([matrix, right], axis=1), jnp.eye(n))[0][:, n:]
