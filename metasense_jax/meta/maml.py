"""Model-agnostic meta-learning (Finn et al. 2017), for any loss and any pytree of parameters."""

from collections.abc import Callable
from typing import Any, TypeVar

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from metasense_jax.meta.parallel import mean_loss

Params = TypeVar("Params")


def adapt(
    loss: Callable[..., Float[Array, ""]],
    params: Params,
    support: Any,
    *,
    steps: int,
    rate: Any,
    first_order: bool = False,
    key: Array | None = None,
) -> Params:
    """Returns the parameters after gradient descent on one task.

    These are equations 3 and 6 of Gong et al. 2019:

    theta_(i+1) = theta_i - rate * grad loss(theta_i, support)

    Args:
        loss: a function `(params, batch)` that returns one number.
        support: the batch, which may be any pytree.
        steps: a Python integer; under `jit`, it is static.
        rate: the learning rate: a number, or a pytree like `params` or a prefix of it. A rate of 0
            freezes those parameters. It can be differentiated, and so learned.
        first_order: treat each step's gradient as a constant when the result is differentiated.
        key: if given, `loss` takes a third argument: a new key in each step, as for dropout.

    >>> loss = lambda w, target: (w["a"] - target) ** 2 + (w["b"] - target) ** 2
    >>> fitted = adapt(loss, {"a": 0.0, "b": 0.0}, 8.0, steps=2, rate={"a": 0.25, "b": 0.0})
    >>> float(fitted["a"]), float(fitted["b"])
    (6.0, 0.0)
    """

    def with_nothing(*arguments: Any) -> tuple[Array, None]:
        return loss(*arguments), None

    options = {"steps": steps, "rate": rate, "first_order": first_order, "key": key}
    return adapt_with_aux(with_nothing, params, support, **options)[0]


def meta_loss(
    loss: Callable[[Params, Any], Float[Array, ""]],
    params: Params,
    support: Any,
    query: Any,
    *,
    steps: int,
    rate: Any,
    first_order: bool = False,
) -> Float[Array, ""]:
    """Returns the mean query loss after adapting (Gong et al. 2019, equations 4 and 5).

    mean_t loss(adapt(loss, params, support_t), query_t)

    Its gradient is the meta-gradient. Tasks are `vmap`ped: all at once on an accelerator, and on a
    CPU in chunks that stay in the cache. Under `jax.set_mesh(task_mesh())` they are also shared
    out over the devices. The other arguments are as for `adapt`.

    Args:
        support: a pytree with tasks on the leading axis of every leaf.
        query: the same, for as many tasks.

    >>> loss = lambda w, target: (w - target) ** 2
    >>> targets = jnp.array([2.0, 6.0])
    >>> value, gradient = jax.value_and_grad(meta_loss, argnums=1)(
    ...     loss, 0.0, targets, targets, steps=1, rate=0.25
    ... )
    >>> float(value), float(gradient)
    (5.0, -2.0)
    """
    tasks = jax.tree.map(jnp.asarray, (support, query))
    leaves = jax.tree.leaves(tasks)
    needed = "`support` and `query` need the same number of tasks on the first axis of each leaf."
    for leaf in leaves:
        chex.assert_axis_dimension_gt(leaf, 0, 0, custom_message=needed)
    chex.assert_equal_shape_prefix([leaves[0], *leaves], 1, custom_message=needed)

    def of_task(task: tuple[Any, Any]) -> Array:
        fitted = adapt(loss, params, task[0], steps=steps, rate=rate, first_order=first_order)
        return _scalar(loss(fitted, task[1]))

    return mean_loss(of_task, tasks)


def adapt_with_aux(
    loss: Callable[..., tuple[Float[Array, ""], Any]],
    params: Params,
    support: Any,
    *,
    steps: int,
    rate: Any,
    first_order: bool = False,
    remat: bool = True,
    key: Array | None = None,
) -> tuple[Params, Any]:
    """Returns what `adapt` does and each step's `aux`, for a loss that gives `(value, aux)`.

    Args:
        remat: compute each step's activations again in the backward pass. Memory then does not
            grow with `steps`, which on a CPU also makes it quicker.

    >>> loss = lambda w, target: ((w - target) ** 2, w)
    >>> adapt_with_aux(loss, 0.0, 8.0, steps=3, rate=0.25)[1].tolist()
    [0.0, 4.0, 6.0]
    """
    chex.assert_scalar_non_negative(int(steps))
    rates = jax.tree.broadcast(rate, params)
    keys = () if key is None else (jax.random.split(key, steps),)

    def checked(params: Params, keys: tuple[Array, ...]) -> tuple[Array, Any]:
        value, aux = loss(params, support, *keys)
        return _scalar(value), aux

    def step(params: Params, keys: tuple[Array, ...]) -> tuple[Params, Any]:
        gradient, aux = jax.grad(checked, has_aux=True)(params, keys)
        if first_order:
            gradient = jax.lax.stop_gradient(gradient)
        moved = jax.tree.map(lambda w, r, g: (w - r * g).astype(g.dtype), params, rates, gradient)
        return moved, aux

    if remat and not first_order:
        step = jax.checkpoint(step, prevent_cse=False)
    return jax.lax.scan(step, params, keys, length=steps)


def _scalar(value: Array) -> Array:
    chex.assert_shape(jnp.asarray(value), (), custom_message="`loss` must return one number.")
    return value
