"""Inference in hidden Markov chains, by `lax.scan`.

A path z scores  log_initial[z_0] + sum_t log_transition[z_(t-1), z_t] + sum_t log_emission[t, z_t].
The terms need not be normalised, and -inf forbids a state or a move. Each function is written for
one sequence; `vmap` it for several.

A step whose emissions hold a NaN was not observed, so the steps around it decide its state. An
emission of +inf makes its state certain.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int


class Posterior(NamedTuple):
    """The result of `forward_backward`.

    `marginals[t, s]` is p(z_t = s | all steps). `log_evidence` is the log of the sum over all
    paths.
    """

    marginals: Float[Array, "steps states"]
    log_evidence: Float[Array, ""]


def sweep(
    forward: Callable[[Any, Any], tuple[Any, Any]],
    turn: Callable[[Any], Any],
    backward: Callable[[Any, Any], tuple[Any, Any]],
    start: Any,
    steps: Any,
    scan: Callable[..., tuple[Any, Any]] = jax.lax.scan,
) -> tuple[Any, Any, Any]:
    """Returns the results of a forward and then a backward scan: dynamic programming on a chain.

    Use it where states are too many, or too structured, for a table of transitions.

    Args:
        forward: `(carry, step) -> (carry, memo)`, over the leading axis of `steps`.
        turn: from the last carry to the first one of the way back.
        backward: `(carry, (memo, step)) -> (carry, output)`, from the last step to the first.
        scan: what runs both, if not `lax.scan`.

    Returns:
        The carry at the start of the chain, the outputs in the order of `steps`, and the last
        carry of `forward`.

    >>> add = lambda total, x: (total + x, total)
    >>> rest = lambda total, kept: (total, total - kept[0])
    >>> sweep(add, lambda total: total, rest, 0, jnp.array([1, 2, 3]))[1].tolist()
    [6, 5, 3]
    """
    last, memos = scan(forward, start, steps)
    first, outputs = scan(backward, turn(last), (memos, steps), reverse=True)
    return first, outputs, last


def viterbi(
    log_initial: Float[Array, " states"],
    log_transition: Float[Array, "*moves states states"],
    log_emission: Float[Array, "steps states"],
) -> Int[Array, " steps"]:
    """Returns the highest-scoring path (Viterbi 1967; Rabiner 1989, equations 32 to 35).

    best_t[j] = max_i (best_(t-1)[i] + log_transition[i, j]) + log_emission[t, j]

    If every path is forbidden, or a transition is NaN, there is no such path and each entry is -1.

    Args:
        log_transition: from the row's state to the column's. With a leading axis of
            `steps - 1`, each move has its own.

    >>> sticky = jnp.log(jnp.array([[0.9, 0.1], [0.1, 0.9]]))
    >>> seen = jnp.log(jnp.array([[0.9, 0.1], [0.4, 0.6], [0.9, 0.1], [0.01, 0.99]]))
    >>> viterbi(jnp.zeros(2), sticky, seen).tolist()
    [0, 0, 0, 1]
    """
    start, steps, moves = _chain(log_initial, log_transition, log_emission)

    def forward(best: Array, step: tuple[Array, Array | None]) -> tuple[Array, Array]:
        onward = (best[:, None] + moves(step)).max(axis=0) + step[0]
        return onward - onward.max(), best  # Scores stay small, however long the chain.

    def backward(state: Array, kept: tuple[Array, Any]) -> tuple[Array, Array]:
        best, step = kept
        return jnp.argmax(best + moves(step)[:, state]), state

    first, path, last = sweep(forward, jnp.argmax, backward, start, steps)
    return jnp.where(jnp.isfinite(last.max()), jnp.concatenate([first[None], path]), -1)


def forward_backward(
    log_initial: Float[Array, " states"],
    log_transition: Float[Array, "*moves states states"],
    log_emission: Float[Array, "steps states"],
) -> Posterior:
    """Returns each state's posterior probability (Rabiner 1989, equations 19 to 27).

    alpha_t[j] = sum_i alpha_(t-1)[i] * transition[i, j] * emission[t, j]
    p(z_(t-1) = i | all) = sum_j p(z_(t-1) = i | z_t = j, steps before t) * p(z_t = j | all)

    >>> even = jnp.log(jnp.full((2, 2), 0.5))
    >>> found = forward_backward(even[0], even, jnp.log(jnp.array([[0.3, 0.1], [0.2, 0.2]])))
    >>> [round(p, 2) for p in found.marginals[:, 0].tolist()]
    [0.75, 0.5]
    """
    start, steps, moves = _chain(log_initial, log_transition, log_emission)

    def joint(filtered: Array, step: Any) -> Array:
        return jnp.maximum(filtered[:, None] + moves(step), -1e30)  # -inf would give NaN.

    def forward(carry: tuple[Array, Array], step: Any) -> tuple[tuple[Array, Array], Array]:
        filtered, evidence = carry
        onward = jax.nn.logsumexp(joint(filtered, step), axis=0) + step[0]
        total = jax.nn.logsumexp(onward)
        return (onward - total, evidence + total), filtered

    def backward(later: Array, kept: tuple[Array, Any]) -> tuple[Array, Array]:
        return jax.nn.softmax(joint(*kept), axis=0) @ later, later

    total = jax.nn.logsumexp(start)
    first, rest, (_, evidence) = sweep(
        forward, lambda carry: jnp.exp(carry[0]), backward, (start - total, total), steps
    )
    return Posterior(jnp.concatenate([first[None], rest]), evidence)


def _chain(initial: Array, transition: Array, emission: Array) -> tuple[Array, Any, Callable]:
    """Returns the first scores, the steps to scan, and a function giving a step's transitions."""
    initial, transition, emission = (1.0 * jnp.asarray(x) for x in (initial, transition, emission))
    chex.assert_rank([initial, transition, emission], [1, {2, 3}, 2])
    count, states = emission.shape
    chex.assert_shape(initial, (states,))
    emission = jnp.where(jnp.isnan(emission).any(axis=1, keepdims=True), 0, emission)
    is_certain = jnp.isposinf(emission)
    only_those = jnp.where(is_certain, 0, -jnp.inf)
    emission = jnp.where(is_certain.any(axis=1, keepdims=True), only_those, emission)
    if transition.ndim == 2:
        chex.assert_shape(transition, (states, states))
        return initial + emission[0], (emission[1:], None), lambda step: transition
    chex.assert_shape(transition, (count - 1, states, states))
    return initial + emission[0], (emission[1:], transition), lambda step: step[1]
