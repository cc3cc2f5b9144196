"""Reptile (Nichol et al. 2018), which moves the initial weights toward the adapted ones."""

from collections.abc import Callable
from typing import Any

import jax
import optax.tree as tree
from jaxtyping import Array, Float

from metasense_jax.meta.maml import Params, adapt
from metasense_jax.meta.parallel import mean_loss


def reptile_step(
    loss: Callable[[Params, Any], Float[Array, ""]],
    params: Params,
    supports: Any,
    *,
    step_size: Any,
    **inner: Any,
) -> Params:
    """Returns the parameters after one outer step, which needs no queries and no second derivative.

    theta + step_size * mean_t (adapt(loss, theta, support_t) - theta)

    Args:
        supports: a pytree with tasks on the leading axis of every leaf.
        step_size: the paper lets it fall to 0, as `optax.linear_schedule(1, 0, steps)` does.
        **inner: the arguments of `adapt`, such as `steps` and `rate`.

    >>> import jax.numpy as jnp
    >>> loss = lambda w, target: (w - target) ** 2
    >>> float(reptile_step(loss, 0.0, jnp.array([2.0]), step_size=0.5, steps=2, rate=0.25))
    0.75
    """

    def of_task(start: Params, support: Any) -> Array:
        return reptile_loss(loss, start, support, **inner)[0]

    return tree.add_scale(params, -step_size, jax.grad(mean_loss, 1)(of_task, params, supports))


def reptile_loss(
    loss: Callable[..., Float[Array, ""]], params: Params, support: Any, **inner: Any
) -> tuple[Float[Array, ""], Params]:
    """Returns a number whose gradient is one task's Reptile direction, and the adapted parameters.

    |theta - phi|^2 / 2,  where phi = adapt(loss, theta, support) counts as a constant

    Gradient descent on it is `reptile_step`, and any other optimiser can take it too.

    >>> loss = lambda w, target: (w - target) ** 2
    >>> float(jax.grad(lambda w: reptile_loss(loss, w, 2.0, steps=2, rate=0.25)[0])(0.0))
    -1.5
    """
    fitted = jax.lax.stop_gradient(adapt(loss, jax.lax.stop_gradient(params), support, **inner))
    return tree.norm(tree.sub(params, fitted), squared=True) / 2, fitted
