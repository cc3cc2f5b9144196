"""Loops and sums over a take that is padded to a fixed size, in forms that convert to TFLite."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from metasense_jax.cycles.looping import when

BLOCK = 32  # The size of a padded take is a multiple of this.


def scan_until(
    length: Array, step: Callable, carry: Any, steps: Any, reverse: bool = False
) -> tuple[Any, Any]:
    """Returns what `lax.scan` does, but skips the blocks beyond `length`, whose outputs are zero.

    A TFLite loop copies its stacked outputs in each iteration, so one long loop would take
    quadratic time. This is a loop over blocks, with a loop over ticks inside it.
    """

    def block(carry: Any, given: tuple[Array, Any]) -> tuple[Any, Any]:
        def run(own: tuple[Any, Any]) -> tuple[Any, Any]:
            return jax.lax.scan(in_floats, own[0], given[1], reverse=reverse)

        zeros = jax.tree.map(lambda own: jnp.zeros((BLOCK, *own.shape)), kinds)
        return when(given[0] < length, run, (carry, zeros))

    def in_floats(carry: Any, own: Any) -> tuple[Any, Any]:
        carry, output = step(carry, own)  # The exporter shrinks only float32 arrays of zeros.
        return carry, jax.tree.map(jnp.float32, output)

    kinds = jax.eval_shape(step, carry, jax.tree.map(lambda own: own[0], steps))[1]
    blocks = jax.tree.map(lambda own: own.reshape(-1, BLOCK, *own.shape[1:]), steps)
    starts = BLOCK * jnp.arange(len(jax.tree.leaves(blocks)[0]))
    carry, outputs = jax.lax.scan(block, carry, (starts, blocks), reverse=reverse)
    return carry, jax.tree.map(
        lambda own, kind: own.reshape(-1, *kind.shape).astype(kind.dtype), outputs, kinds
    )


def zeros_like_result(function: Callable, *arguments: Any) -> Any:
    """Returns zeros in the shapes of the function's result."""
    shapes = jax.eval_shape(function, *arguments)
    return jax.tree.map(lambda own: jnp.zeros(own.shape, own.dtype), shapes)


def later(values: Array, ticks: Array | int) -> Array:
    """Returns at each tick of the last axis the value of so many ticks later, or 0 beyond the ends.

    >>> later(jnp.array([1, 2, 3]), -1).tolist()
    [0, 1, 2]
    """
    size = values.shape[-1]
    wide = jnp.pad(values, [(0, 0)] * (values.ndim - 1) + [(size, size)])
    return jax.lax.dynamic_slice_in_dim(
        wide, size + ticks, size, values.ndim - 1, allow_negative_indices=False
    )


def entry(values: Array, index: Array) -> Array:
    """Returns `values[index]` in fewer operators, for an index that is not negative."""
    return jax.lax.dynamic_index_in_dim(values, index, keepdims=False, allow_negative_indices=False)


def running(combine: Callable[[Array, Array], Array], values: Array) -> Array:
    """Returns the running sum or extreme along the last axis, after zeros (Hillis and Steele 1986).

    >>> running(jnp.add, jnp.array([1, 2, 3])).tolist()
    [1, 3, 6]
    """
    return jax.lax.while_loop(
        lambda own: own[0] < values.shape[-1],
        lambda own: (2 * own[0], combine(own[1], later(own[1], -own[0]))),
        (1, values),
    )[1]


def extent_of(chosen: Bool[Array, " ticks"]) -> tuple[Int[Array, ""], Int[Array, ""]]:
    """Returns the first chosen tick and the one after the last, or zeros if none is chosen."""
    flags = chosen.astype(jnp.int32)
    return flags.argmax(), (jnp.arange(len(flags)) * flags + flags).max()


def spread(values: Float[Array, " ticks"], chosen: Bool[Array, " ticks"]) -> Float[Array, ""]:
    """Returns the difference between the greatest and the least of the chosen values."""
    barred = 1e9 * (1 - chosen.astype(jnp.float32))
    return (values - barred).max() - (values + barred).min()


def median(values: Float[Array, " size"], count: Array) -> Float[Array, ""]:
    """Returns the median of the first `count` values. It counts ranks, since TFLite cannot sort.

    >>> float(median(jnp.array([4.0, 1.0, 0.0]), jnp.array(2)))
    2.5
    """
    own = values + 1e9 * (jnp.arange(len(values)) >= count)
    ranks = (own[None] <= own[:, None]).astype(jnp.float32).sum(axis=1)
    middle = (count + jnp.arange(2.0)) / 2
    return (own + 1e9 * (ranks < middle[:, None])).min(axis=1).mean()
