"""Kernel ridge regression on the shots, in a form that converts to TFLite."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

MAX_ELIMINATION = 256  # Larger systems go to `jnp.linalg.solve`, which does not convert.


def distances(a: Float[Array, "m features"], b: Float[Array, "n features"]) -> Float[Array, "m n"]:
    """Euclidean distances, rounded off near zero so that values and gradients stay stable there."""
    squares = jnp.square(a).sum(axis=1)[:, None] + jnp.square(b).sum(axis=1) - 2 * a @ b.T
    return jnp.sqrt(jnp.maximum(squares, 0) + 1e-2)


def similarity(
    a: Float[Array, "m features"], b: Float[Array, "n features"], width: Array
) -> Float[Array, "m n"]:
    """The kernel exp(-distance / width)."""
    return jnp.exp(-distances(a, b) / width)


def ridge_weights(
    gram: Float[Array, "shots shots"], targets: Float[Array, "shots classes"], ridge: Array
) -> Float[Array, "shots classes"]:
    """Solves (gram + ridge * I) weights = targets. Padding gets zero weights, and has no effect."""
    real = targets.sum(axis=1)
    return solve(gram * real * real[:, None] + ridge * jnp.eye(len(real)), targets)


def solve(matrix: Float[Array, "n n"], right: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """Solves a positive definite system by Gauss-Jordan elimination, which then needs no pivoting.

    Rows are picked by products with unit vectors. Unlike a fixed number of conjugate-gradient
    steps, this is exact however ill-conditioned the system is.
    """
    n = len(matrix)
    if n > MAX_ELIMINATION:
        return jnp.linalg.solve(matrix, right)

    def eliminate(system: Array, unit: Array) -> tuple[Array, None]:
        column = (system[:, :n] * unit).sum(axis=1)
        row = (system * unit[:, None]).sum(axis=0) / (column * unit).sum()
        return system - (column - unit)[:, None] * row, None

    return jax.lax.scan(eliminate, jnp.concatenate([matrix, right], axis=1), jnp.eye(n))[0][:, n:]
