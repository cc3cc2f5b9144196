"""Implicit MAML (Rajeswaran et al. 2019), whose gradient does not go back through the steps."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax.tree as tree
from jaxtyping import Array, Float

from metasense_jax.meta.maml import Params, adapt

_FLAT = 1e-6  # A direction with less curvature than this, for its length, ends the solve.


def implicit_adapt(
    loss: Callable[[Params, Any], Float[Array, ""]],
    params: Params,
    support: Any,
    *,
    steps: int,
    rate: Any,
    strength: Any,
    iterations: int = 5,
) -> Params:
    """Returns the minimum of the loss near `params`, with the derivative of an exact minimum.

    phi = argmin loss(phi, support) + strength / 2 * |phi - theta|^2

    d phi / d theta = (I + Hessian of loss(phi) / strength)^-1

    The minimum is sought by `steps` of `adapt`, and memory does not grow with those. The linear
    system is solved by `iterations` of conjugate gradients. They stop at a direction without
    positive curvature. If that is the first one, the gradient is that of first-order MAML.

    >>> loss = lambda w, target: (w - target) ** 2
    >>> fit = lambda w: implicit_adapt(loss, w, 2.0, steps=1, rate=1 / 8, strength=6.0)
    >>> [float(own) for own in jax.value_and_grad(fit)(0.0)]
    [0.5, 0.75]
    """

    def penalised(phi: Params, batch: Any) -> Array:
        return loss(phi, batch) + strength / 2 * tree.norm(tree.sub(phi, params), squared=True)

    def residual(phi: Params) -> Params:
        return tree.scale(1 / strength, jax.grad(penalised)(phi, support))

    def minimum(_: Any, start: Params) -> Params:
        return adapt(penalised, start, support, steps=steps, rate=rate, first_order=True)

    def inverse(matrix: Callable[[Params], Params], right: Params) -> Params:
        solve = lambda own, b: _conjugate_gradients(own, b, iterations)  # noqa: E731
        return jax.lax.custom_linear_solve(matrix, right, solve, symmetric=True)

    return jax.lax.custom_root(residual, params, minimum, inverse)


def _conjugate_gradients(matrix: Callable[[Any], Any], right: Any, iterations: int) -> Any:
    """Returns x with matrix(x) = right; or `right`, if no step of the solve could be taken."""

    def step(state: tuple, _: None) -> tuple[tuple, Array]:
        x, residual, direction, is_open = state
        product, before = matrix(direction), tree.vdot(residual, residual)
        curvature = tree.vdot(direction, product)
        is_open &= curvature > _FLAT * tree.vdot(direction, direction)
        size = jnp.where(is_open, before / jnp.where(is_open, curvature, 1), 0)
        residual = tree.add_scale(residual, -size, product)
        turn = tree.vdot(residual, residual) / jnp.where(before > 0, before, 1)
        x, direction = tree.add_scale(x, size, direction), tree.add_scale(residual, turn, direction)
        return (x, residual, direction, is_open), is_open

    start = tree.zeros_like(right), right, right, jnp.array(True)
    (x, *_), taken = jax.lax.scan(step, start, length=iterations)
    return tree.where(taken.any(), x, right)
