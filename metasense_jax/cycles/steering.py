"""Turns samples to the axes of the shots as they arrive. It is `follow`, for the live step."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from metasense_jax.core.settings import RotationSearch
from metasense_jax.cycles.looping import rows_from, when
from metasense_jax.rotations.following import Following, follow, not_yet_followed
from metasense_jax.rotations.procrustes import turned
from metasense_jax.rotations.waveforms import References

jax.tree_util.register_dataclass(RotationSearch)


class Steering(NamedTuple):
    """The state of `steer`. Zeros are the state at the start.

    Attributes:
        window, filled: the latest samples, and how many have come since they were last compared.
        turn: the present rotation, less the identity.
    """

    following: Following
    window: Float[Array, "samples 6"]
    filled: Float[Array, ""]
    turn: Float[Array, "3 3"]


def not_yet_steered(classes: int, samples: int) -> Steering:
    """Returns the state before the first sample, for shots of so many samples at the same rate.

    >>> not_yet_steered(3, 64).window.shape
    (64, 6)
    """
    return Steering(not_yet_followed(classes), *map(jnp.zeros, [(samples, 6), (), (3, 3)]))


def steer(
    references: References,
    rule: RotationSearch,
    state: Steering,
    samples: Float[Array, "ticks 6"],
    count: Array | int | None = None,
) -> tuple[Steering, Float[Array, "ticks 6"]]:
    """Returns the new state, and each sample under the rotation that the windows before it show.

    Args:
        count: how many of the samples are real, if they are no more than a window; by default all.

    >>> from metasense_jax.rotations import references_of
    >>> wave = jnp.sin(jnp.arange(64)[:, None] / jnp.arange(3, 9))
    >>> references, state = references_of(wave[None, None], 0.35), not_yet_steered(1, 64)
    >>> given = jnp.tile(wave * jnp.array([1, -1, -1] * 2), (7, 1))
    >>> _, undone = jax.jit(steer)(references, RotationSearch(), state, given)
    >>> bool(jnp.allclose(undone[-64:], wave))
    True
    """
    size = len(state.window)
    if len(samples) > size:
        state, each = jax.lax.scan(
            functools.partial(steer, references, rule), state, samples[:, None]
        )
        return state, each[:, 0]
    count, due = len(samples) if count is None else count, size - state.filled
    recent = jnp.concatenate([state.window, samples])

    def compare(before: tuple[Following, Array]) -> tuple[Following, Array]:
        following, rotation = follow(references, rule, before[0], rows_from(recent, due, size))
        return following, rotation - jnp.eye(3)

    following, turn = when(due <= count, compare, (state.following, state.turn))
    earlier, later = (turned(own + jnp.eye(3), samples) for own in (state.turn, turn))
    filled = state.filled + count - size * (due <= count)
    after = Steering(following, rows_from(recent, jnp.asarray(count), size), filled, turn)
    return after, jnp.where(jnp.arange(len(samples))[:, None] < due, earlier, later)
