"""Reptile (Nichol et al. 2018), which moves the initial weights toward the adapted ones."""

from collections.abc import Callable
from typing import Any

import optax.tree as tree
from jaxtyping import Array, Float

from metasense_jax.meta.maml import Params, adapt
from metasense_jax.meta.parallel import mean_over_tasks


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
    fitted = mean_over_tasks(lambda own, task: adapt(loss, own, task, **inner), params, supports)
    return tree.add_scale(params, step_size, tree.sub(fitted, params))
