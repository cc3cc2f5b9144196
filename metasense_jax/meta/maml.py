"""Model-agnostic meta-learning (Finn et al. 2017), for any loss and any pytree of parameters."""

from collections.abc import Callable
from typing import Any, TypeVar

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from metasense_jax.core.errors import InputError
from metasense_jax.meta.parallel import mean_loss

Params = TypeVar("Params")


def adapt(
    loss: Callable[..., Float[Array, ""]],
    params: Params,
    support: Any,
    *,
    steps: int,
    rate: Any = None,
    first_order: bool = False,
    key: Array | None = None,
    optimiser: optax.GradientTransformation | None = None,
    batch_per_step: bool = False,
) -> Params:
    """Returns the parameters after gradient descent on one task.

    These are equations 3 and 6 of Gong et al. 2019:

    theta_(i+1) = theta_i - rate * grad loss(theta_i, support)

    Args:
        loss: a function `(params, batch)` that returns one number.
        support: the batch, which may be any pytree.
        steps: a Python integer; under `jit`, it is static.
        rate: the learning rate: a number, or a pytree like `params` or a prefix of it. A rate of 0
            freezes those parameters. It can be differentiated, and so learned. It may also be a
            function from the step's number, counted from 0, to such a rate.
        first_order: treat each step's gradient as a constant when the result is differentiated.
        key: if given, `loss` takes a third argument: a new key in each step, as for dropout.
        optimiser: takes the steps in place of gradient descent, and of `rate`. To differentiate
            through Adam, give it an `eps_root` above 0.
        batch_per_step: if True, `support` holds a batch for each step, on its leading axis.

    >>> loss = lambda w, target: (w["a"] - target) ** 2 + (w["b"] - target) ** 2
    >>> fitted = adapt(loss, {"a": 0.0, "b": 0.0}, 8.0, steps=2, rate={"a": 0.25, "b": 0.0})
    >>> float(fitted["a"]), float(fitted["b"])
    (6.0, 0.0)
    """

    def with_nothing(*arguments: Any) -> tuple[Array, None]:
        return loss(*arguments), None

    return adapt_with_aux(
        with_nothing, params, support, steps=steps, rate=rate, first_order=first_order, key=key,
        optimiser=optimiser, batch_per_step=batch_per_step,
    )[0]  # fmt: skip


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

    def of_task(start: Params, task: tuple[Any, Any]) -> Array:
        fitted = adapt(loss, start, task[0], steps=steps, rate=rate, first_order=first_order)
        return _scalar(loss(fitted, task[1]))

    return mean_loss(of_task, params, tasks)


def adapt_with_aux(
    loss: Callable[..., tuple[Float[Array, ""], Any]],
    params: Params,
    support: Any,
    *,
    steps: int,
    rate: Any = None,
    first_order: bool = False,
    remat: bool = True,
    key: Array | None = None,
    optimiser: optax.GradientTransformation | None = None,
    batch_per_step: bool = False,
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
    if (rate is None) == (optimiser is None):
        raise InputError("Give either `rate`, for gradient descent, or an Optax `optimiser`.")
    if batch_per_step:
        chex.assert_tree_shape_prefix(support := jax.tree.map(jnp.asarray, support), (steps,))
    keys = () if key is None else (jax.random.split(key, steps),)

    def checked(params: Params, batch: Any, keys: tuple[Array, ...]) -> tuple[Array, Any]:
        value, aux = loss(params, batch if batch_per_step else support, *keys)
        return _scalar(value), aux

    def step(state: tuple[Params, Any], given: tuple) -> tuple[tuple[Params, Any], Any]:
        (params, moments), (number, *arguments) = state, given
        gradient, aux = jax.grad(checked, has_aux=True)(params, *arguments)
        if first_order:
            gradient = jax.lax.stop_gradient(gradient)
        if optimiser is not None:
            updates, moments = optimiser.update(gradient, moments, params)
            return (optax.apply_updates(params, updates), moments), aux
        rates = jax.tree.broadcast(rate(number) if callable(rate) else rate, params)
        return (jax.tree.map(_descended, params, rates, gradient), moments), aux

    if remat and not first_order:
        step = jax.checkpoint(step, prevent_cse=False)
    numbers = jnp.arange(steps) if callable(rate) else None
    start = params, None if optimiser is None else optimiser.init(params)
    given = numbers, support if batch_per_step else None, keys
    (params, _), aux = jax.lax.scan(step, start, given, length=steps)
    return params, aux


def _descended(weight: Array, rate: Any, gradient: Array) -> Array:
    """Returns weight - rate * gradient. A rate of 0 freezes, even where the gradient is NaN."""
    if isinstance(rate, jax.Array) or not np.all(rate):
        gradient = jnp.where((rate == 0) & ~(jnp.abs(gradient) < jnp.inf), 0, gradient)
    return (weight - rate * gradient).astype(gradient.dtype)


def _scalar(value: Array) -> Array:
    chex.assert_shape(jnp.asarray(value), (), custom_message="`loss` must return one number.")
    return value
