"""Møller's scaled conjugate gradient (1993): a full-batch optimiser without a line search."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array


class ScgState(NamedTuple):
    """The optimiser's state.

    `value` and `grad` are those at the new parameters, for `optax.value_and_grad_from_state`.
    """

    direction: optax.Updates
    damping: Array
    steps: Array
    value: Array
    grad: optax.Updates


def scaled_conjugate_gradient(damping: float = 1e-4) -> optax.GradientTransformationExtraArgs:
    """Returns the optimiser, which is used like `optax.lbfgs`.

    A step costs two gradients, and the loss never rises.

    Each step goes to the minimum of a quadratic along a conjugate direction p. The curvature
    comes from a difference of gradients, plus damping * |p|^2, and the damping follows how well
    the quadratic predicted the decrease. A step that would raise the loss is not taken.

    >>> def loss(w): return jnp.sum(jnp.array([1.0, 10.0]) * (w - 3) ** 2)
    >>> optimiser, w = scaled_conjugate_gradient(), jnp.zeros(2)
    >>> state = optimiser.init(w)
    >>> for _ in range(4):
    ...     value, grad = optax.value_and_grad_from_state(loss)(w, state=state)
    ...     updates, state = optimiser.update(grad, state, w, value=value, value_fn=loss)
    ...     w = optax.apply_updates(w, updates)
    >>> [round(x, 3) for x in w.tolist()]
    [3.0, 3.0]
    """
    dot, plus = optax.tree.vdot, optax.tree.add_scale

    def init(params: optax.Params) -> ScgState:
        zeros = optax.tree.zeros_like(params)
        zero = dot(zeros, zeros)
        return ScgState(zeros, zero + damping, jnp.zeros((), jnp.int32), zero + jnp.inf, zeros)

    def update(
        grad: optax.Updates,
        state: ScgState,
        params: optax.Params,
        *,
        value: Array,
        value_fn: Callable[..., Array],
        **_: Any,
    ) -> tuple[optax.Updates, ScgState]:
        restart = (dot(state.direction, grad) >= 0) | (state.steps % optax.tree.size(params) == 0)
        p = optax.tree.where(restart, optax.tree.scale(-1, grad), state.direction)
        limits = jnp.finfo(state.damping.dtype)
        square, slope = dot(p, p) + limits.tiny, -dot(p, grad)
        sigma = limits.eps**0.5 * (1 + optax.tree.norm(params)) / jnp.sqrt(square)
        nearby = jax.grad(value_fn)(plus(params, sigma, p))
        curvature = dot(p, optax.tree.sub(nearby, grad)) / sigma / square
        scale = jnp.where(curvature + state.damping > 0, state.damping, -2 * curvature)
        alpha = slope / square / (curvature + scale)

        new_value, new_grad = jax.value_and_grad(value_fn)(plus(params, alpha, p))
        agreement = jnp.nan_to_num(2 * (value - new_value) / (alpha * slope), nan=-1).clip(-100)
        raised = scale + (curvature + scale) * (1 - agreement)
        scale = jnp.select([agreement >= 0.75, agreement < 0.25], [scale / 4, raised], scale)
        beta = dot(new_grad, optax.tree.sub(new_grad, grad)) / (slope + limits.tiny)
        onward = optax.tree.sub(optax.tree.scale(beta, p), new_grad)
        scale = scale.clip(1e-15, 1e15)
        steps = state.steps + 1
        accepted = optax.tree.scale(alpha, p), ScgState(onward, scale, steps, new_value, new_grad)
        rejected = optax.tree.zeros_like(p), ScgState(p, scale, steps, value, grad)
        return optax.tree.where(new_value <= value, accepted, rejected)

    return optax.GradientTransformationExtraArgs(init, update)
