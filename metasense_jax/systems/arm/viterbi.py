"""The Viterbi path of the elbow through a sequence of point clouds (Liu et al. 2019, section 3.2).

A path x scores  sum_t prior_t(x_t) - stiffness_t * |x_t - 2 x_(t-1) + x_(t-2) - bend_t|^2,
where `bend` is the measured acceleration times the square of the frame's length. A state is a
pair of points, too many for a table of transitions, so each search is a `sequences.sweep`.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from metasense_jax.sequences import sweep

MASKED = -1e9  # The prior of a slot that holds no point.


class Frames(NamedTuple):
    """The input of a search, with three frames or more.

    The first two bends are not used, and a stiffness of 0 cuts the chain.
    """

    points: Float[Array, "*frames slots 3"]
    prior: Float[Array, "*frames slots"]
    bend: Float[Array, "*frames 3"]
    stiffness: Float[Array, "*frames"]


def exact(frames: Frames) -> Int[Array, " frames"]:
    """Returns the exact best path, as in ArmTrak, at a cost of O(slots^3) per frame.

    A state is a pair of successive points.
    """

    def forward(score: Array, given: tuple[Array, Array, Frames]) -> tuple[Array, Array]:
        best = _best_pairs(score, *given)
        return best - best.max(), score

    def turn(last: Array) -> tuple[Array, ...]:
        return jnp.unravel_index(last.argmax(), last.shape)

    def backward(pair: tuple[Array, ...], kept: tuple) -> tuple[tuple[Array, ...], Array]:
        # The choice is made again for the one pair on the path: a maximum is far quicker to
        # compute than its place.
        (j, k), (score, (older, old, frame)) = pair, kept
        i = jnp.argmax(score[:, j] - _cost(frame, frame.points[k] - 2 * old[j] + older))
        return (i, j), k

    first, path, _ = sweep(forward, turn, backward, _first_pairs(frames), _steps(frames))
    return jnp.concatenate([jnp.stack(first), path])


def reorganised(frames: Frames) -> Int[Array, " frames"]:
    """Returns an approximate best path, as in ArmTroi, at a cost of O(slots^2) per frame.

    After the first pair, a state is one point, which remembers only its best predecessor.
    """

    def forward(state: tuple[Array, Array, Array], frame: Frames) -> tuple[tuple, Array]:
        score, older, old = state
        options = score - _cost(frame, frame.points[:, None] + (older - 2 * old))
        best = options.max(axis=1) + frame.prior
        came_from = options.argmax(axis=1)
        return (best - best.max(), old[came_from], frame.points), came_from

    def backward(at: Array, kept: tuple[Array, Frames]) -> tuple[Array, Array]:
        came_from, _ = kept
        return came_from[at], at

    third, rest = (jax.tree.map(lambda x, i=i: x[i], frames) for i in (2, slice(3, None)))
    older, old = frames.points[:2]
    pairs = _best_pairs(_first_pairs(frames), older, old, third)
    second = pairs.argmax(axis=0)
    start = pairs.max(axis=0), old[second], third.points
    k, path, _ = sweep(forward, lambda state: state[0].argmax(), backward, start, rest)
    j = second[k]
    i = jnp.argmax(frames.prior[0] - _cost(third, third.points[k] - 2 * old[j] + older))
    return jnp.concatenate([jnp.stack([i, j, k]), path])


def posterior(frames: Frames) -> Float[Array, "frames slots"]:
    """Returns each point's posterior probability, by forward-backward over pairs of points."""

    def forward(score: Array, given: tuple[Array, Array, Frames]) -> tuple[Array, Array]:
        total = jax.nn.logsumexp(_triples(score, *given), axis=-1)
        return total - total.max(), score

    def turn(last: Array) -> Array:
        return jax.nn.softmax(last, axis=None)

    def backward(joint: Array, kept: tuple) -> tuple[Array, Array]:
        score, given = kept
        origins = jax.nn.softmax(_triples(score, *given), axis=-1)
        return jnp.einsum("jki,jk->ij", origins, joint), joint.sum(axis=0)

    first, marginals, _ = sweep(forward, turn, backward, _first_pairs(frames), _steps(frames))
    return jnp.concatenate([jnp.stack([first.sum(axis=1), first.sum(axis=0)]), marginals])


def _first_pairs(frames: Frames) -> Float[Array, "slots slots"]:
    return frames.prior[0][:, None] + frames.prior[1]


def _steps(frames: Frames) -> tuple[Array, Array, Frames]:
    return frames.points[:-2], frames.points[1:-1], jax.tree.map(lambda x: x[2:], frames)


def _triples(score: Array, older: Array, old: Array, frame: Frames) -> Float[Array, "j k i"]:
    """Returns the score of each pair (i, j) when it goes on to the point k."""
    onward = frame.points - 2 * old[:, None]
    cost = _cost(frame, onward[:, :, None] + older)
    return score.T[:, None] - cost + frame.prior[:, None]


def _best_pairs(score: Array, older: Array, old: Array, frame: Frames) -> Float[Array, "j k"]:
    """Returns the maximum of `_triples` over i, taken one i at a time to save gigabytes."""
    onward = frame.points.T[:, None] - 2 * old.T[:, :, None] - frame.bend[:, None, None]

    def keep_best(best: Array, given: tuple[Array, Array]) -> tuple[Array, None]:
        own, point = given
        x, y, z = (onward[axis] + point[axis] for axis in range(3))
        return jnp.maximum(best, own[:, None] - frame.stiffness * (x * x + y * y + z * z)), None

    best, _ = jax.lax.scan(keep_best, jnp.full(score.shape, -jnp.inf), (score, older), unroll=8)
    return best + frame.prior


def _cost(frame: Frames, bend: Float[Array, "*options 3"]) -> Float[Array, "*options"]:
    x, y, z = (bend[..., axis] - frame.bend[axis] for axis in range(3))  # Fuses into one loop.
    return frame.stiffness * (x * x + y * y + z * z)
