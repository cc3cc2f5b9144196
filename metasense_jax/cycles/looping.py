"""Control flow for the live step, in forms that TFLite and its microcontroller runtime take."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

Tree = TypeVar("Tree")


def either(where: Array, one: Any, other: Any) -> Any:
    """Returns the first tree where the condition holds, and otherwise the second."""
    return jax.tree.map(functools.partial(jnp.where, where), one, other)


def when(holds: Array, change: Callable[[Tree], Tree], tree: Tree) -> Tree:
    """Returns `change(tree)` if the condition holds, and otherwise the tree without that work.

    It is a loop that runs at most once, since TFLite fails on a `lax.cond` with a loop inside.
    """
    once = jax.lax.while_loop(
        lambda own: own[0], lambda own: (jnp.zeros((), bool), change(own[1])), (holds, tree)
    )
    return once[1]


def along(
    tick: Callable[[Tree, Any], tuple[Tree, Any]], state: Tree, inputs: Any
) -> tuple[Tree, Any]:
    """Returns what `lax.scan` does. A single tick gets no loop, which saves a board memory."""
    if len(jax.tree.leaves(inputs)[0]) > 1:
        return jax.lax.scan(tick, state, inputs)
    state, outputs = tick(state, jax.tree.map(lambda own: own[0], inputs))
    return state, jax.tree.map(lambda own: own[None], outputs)


def each_tick(function: Callable[..., Any], *inputs: Any) -> Any:
    """Returns what `jax.vmap` does. A single tick gets no axis, as TFLite 2.14 takes only four."""
    if len(jax.tree.leaves(inputs)[0]) > 1:
        return jax.vmap(function)(*inputs)
    outputs = function(*jax.tree.map(lambda own: own[0], inputs))
    return jax.tree.map(lambda own: own[None], outputs)


def rows_from(rows: Float[Array, "rows width"], first: Array, count: int) -> Array:
    """Returns so many rows from this one on. Near the end, it returns the last ones."""
    return jax.lax.dynamic_slice_in_dim(rows, first.astype(jnp.int32), count)
