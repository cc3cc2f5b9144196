"""Fits a ring to one take, which may begin and end with rest or with a reach for the button.

All shapes are fixed and all loops convert to TFLite, so an exported file can learn an exercise.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.ring_settings import PHASES, RATE_HZ, Counting
from metasense_jax.cycles.filtering import at_rest, gains_for, motion
from metasense_jax.cycles.learning import ring_of
from metasense_jax.cycles.looping import either, when
from metasense_jax.cycles.pacing import advances, calibrated
from metasense_jax.cycles.padded import (
    BLOCK,
    entry,
    extent_of,
    later,
    scan_until,
    zeros_like_result,
)
from metasense_jax.cycles.paths import Path, cheapest_path, tick_costs
from metasense_jax.cycles.period_search import QUICKEST_S, SLOWEST_S, proposals
from metasense_jax.cycles.rings import Ring, depth, prices_of

ROUNDS = 3  # Of Viterbi training. One more moves the phase of rest, and the last one calibrates.
UNSEEN = 0.15  # The share of a turn that a path misses at the ends of a set.
LATE = 0.1  # Where a take goes on beyond its set, a path enters and leaves so much too late.
FURTHEST = 0.2  # The most by which the phase of rest is moved to a turning point.
MISCOUNT = 4.0  # How steeply a fit's score falls with the share by which it misses the count.
STILL = 0.15  # The deviation of a take without motion, in m/s^2.
CYCLE = 0.5  # Without a count, a cycle must explain this share of the motion, and cover as much.
SWAY = 0.25  # The deviation of a cycle's mean turn must exceed this, in m/s^2.
FEWEST_TURNS = 2.5  # Without a count, less than this is no cycle.
_FORBIDDEN = 1e3
_LARGEST = 1e4  # A larger value, or a NaN, is read as zero, so that the ring stays finite.


class FittedRing(NamedTuple):
    """The result of `fit`. Everything is float32.

    Attributes:
        ring: under it, the take's median tempo and range are 1. If there is no ring, this one is
            finite and its vectors are zero.
        repetitions: the given count, or the one that was found; or 0 if there is no ring.
        seen: the turns that the fit made in the take. A given count that is far from it is suspect.
        start, stop: the ticks from the first repetition to the last, or all if there is no ring.
    """

    ring: Ring
    repetitions: Float[Array, ""]
    seen: Float[Array, ""]
    start: Float[Array, ""]
    stop: Float[Array, ""]


class _Phasing(NamedTuple):
    """One guess at the phases of a take's ticks. Those with a weight of 0 are not learned from."""

    turns: Float[Array, " ticks"]
    weights: Float[Array, " ticks"]
    period: Float[Array, ""]
    travelled: Float[Array, ""]
    is_alive: Array


def fit(
    samples: Float[Array, "ticks 6"],
    length: Array,
    count: Array,
    settings: Counting = Counting(),  # noqa: B008
) -> FittedRing:
    """Returns the ring of a take of an exercise, by Viterbi training from a few likely periods.

    There is no ring if the take is still, if it cannot hold its count, or if it has neither a
    count nor a clear cycle.

    Args:
        samples: padded with any values to a multiple of 32 ticks. A single repetition is also
            learned as if it were made again at once, so leave room for twice its length.
        length: the number of real ticks.
        count: the number of repetitions, -1 to have them counted, or 0 for a class that is timed.

    >>> from metasense_jax.cycles.learning import example
    >>> padded = jnp.pad(example()[1], ((0, 12), (0, 0)))
    >>> float(jax.jit(fit)(padded, 500.0, -1.0).repetitions)
    10.0
    """
    chex.assert_shape(samples, (None, 6))
    chex.assert_is_divisible(len(samples), BLOCK)
    length = jnp.clip(length, 0, len(samples)).astype(jnp.int32)
    count, is_real = jnp.round(jnp.float32(count)), jnp.arange(len(samples)) < length
    samples = jnp.where(is_real[:, None] & (abs(samples) < _LARGEST), samples, 0)
    is_tried = (count != 0) & (length >= QUICKEST_S * RATE_HZ * count) & _moves(samples, is_real)
    is_single, given = count == 1, jnp.maximum(count, 0) * is_tried
    repeats = is_tried & ~is_single

    # Three guesses are trained side by side. Without repeats, only the last round is needed.
    takes, guesses = either(
        repeats,
        (samples[None], _from_periods(samples, length * repeats, given)),
        _from_one_motion(samples, length),
    )
    one_round = jax.vmap(functools.partial(_round, settings), (None, None, 0, 0))
    state = guesses, zeros_like_result(one_round, 0, length, takes, guesses)[1]
    guesses, (rings, explained, paths, depths) = jax.lax.fori_loop(
        jnp.where(repeats, 0, ROUNDS + 1),
        ROUNDS + 2,
        lambda i, own: one_round(i, length, takes, own[0]),
        state,
    )

    covered = guesses.weights.sum(axis=1) / jnp.maximum(length, 1)
    miss = jax.nn.relu(abs(guesses.travelled - given) - 0.5) / jnp.maximum(given, 1) * (given > 0)
    best = (explained * covered * jnp.exp(-MISCOUNT * miss) + guesses.is_alive).argmax() * repeats
    # A single motion has the ring of its second guess, and is measured along its first.
    ring = jax.tree.map(lambda own: entry(own, jnp.where(repeats, best, 1)), rings)
    guess, path, along, is_clear = jax.tree.map(
        lambda own: entry(own, best),
        (guesses, paths, depths, jnp.minimum(explained, covered) >= CYCLE),
    )
    is_clear &= (guess.travelled >= FEWEST_TURNS) & (ring.postures.var(axis=1).sum() > SWAY**2)
    is_found = is_tried & guess.is_alive
    has_ring = is_found & jnp.where(count < 0, is_clear, ring.ticks <= SLOWEST_S * RATE_HZ)
    ring, span = calibrated(ring, path, along, settings.sets.counted_at)
    span = jnp.where(repeats & (span[1] > 0), span, jnp.stack(extent_of(guess.weights > 0)))
    ring = ring._replace(
        vectors=ring.vectors * has_ring,
        shallowest=jnp.where(is_single, settings.least_posture, ring.shallowest),
    )
    repetitions = has_ring * jnp.where(count < 0, jnp.round(guess.travelled), count)
    span = jnp.where(has_ring, span, jnp.stack([0, length]))
    return FittedRing(ring, repetitions, is_found * guess.travelled, *span)


def midway(ends: Any) -> Any:
    """Returns the turns halfway between these two, the shorter way around the ring.

    Where they lie opposite each other, a tiny bias decides the way, so that rounding does not.

    >>> float(midway(np.array([0.75, 3.0])))
    0.875
    """
    way = ends[1] - ends[0]
    return ends[0] + (way - (way + 0.499) // 1) / 2


def _moves(samples: Array, is_real: Array) -> Array:
    """Returns whether the acceleration varies more than that of a sensor at rest."""
    shares = is_real / jnp.maximum((1.0 * is_real).sum(), 1)
    away = samples[:, :3] - shares @ samples[:, :3]
    return (shares @ jnp.square(away)).sum() >= STILL**2


def _from_periods(samples: Array, length: Array, count: Array) -> _Phasing:
    """Returns three guesses of one turn each: two proposals, and the count over the whole take."""
    even = count, length / jnp.maximum(count, 1), length / 2
    found = proposals(samples, length, count.astype(jnp.int32))
    score, period, middle = (jnp.append(*own) for own in zip(found, even, strict=True))
    at, period = jnp.arange(len(samples)), jnp.maximum(period, 1)
    turns = (at - middle[:, None]) / period[:, None]
    weights = 1.0 * ((abs(at - middle[:, None]) <= period[:, None] / 2) & (at < length))
    return _Phasing(turns, weights, period, jnp.zeros(3), score > 0)


def _from_one_motion(samples: Array, length: Array) -> tuple[Array, _Phasing]:
    """Returns takes and guesses in which all that moves is one turn, at an even pace.

    The first is the take itself. In the second the motion is made again at once, as it would be
    in a set. The third only fills its place.
    """
    at, channels = jnp.arange(len(samples)), samples.T

    def away_from(end: Array) -> Array:
        squares = jnp.square(channels[:3] - end[:3, None]).sum(axis=0) * (at < length)
        return (squares >= 0.08**2 * squares.max()) & (at < length)

    start = jnp.maximum(extent_of(away_from(samples[0]))[0] - 5, 0)
    stop = jnp.minimum(extent_of(away_from(entry(samples, length - 1)))[1] + 5, length)
    start, stop = jnp.where(stop - start > 5, jnp.stack([start, stop]), jnp.stack([0, length]))
    period = jnp.maximum(stop - start, 1)
    dropped = jnp.clip(stop + period - len(samples), 0, start)  # Of the rest, to make room.
    again = jnp.where(
        at < stop - dropped, later(channels, dropped), later(channels, dropped - period)
    )
    turns = (at - (start - dropped * jnp.array([0, 1, 0]))[:, None]) / period
    weights = 1.0 * ((turns >= 0) & (turns < jnp.array([1, 2, 1])[:, None] - 0.5 / period))
    ones = jnp.ones(3)
    guesses = _Phasing(turns, weights, period * ones, ones, ones > 0)
    return jnp.stack([samples, again.T, samples]), guesses


def _round(
    settings: Counting, number: Array, length: Array, samples: Array, guess: _Phasing
) -> tuple[_Phasing, tuple[Ring, Array, Path, Array]]:
    """Returns the next guess; and this one's ring, the share it explains, its path and depths."""
    gains, at = gains_for(guess.period, settings.features), jnp.arange(len(samples))
    # A single motion is in the last round only, where it may be there twice.
    needed = jnp.where(number > ROUNDS, 2 * length, length)
    filtered = scan_until(needed, functools.partial(motion, gains), at_rest(samples[0]), samples)[1]
    ring, explained = ring_of(filtered, guess.turns, guess.weights, guess.period, settings.features)

    @jax.jit
    def aligned() -> Path:
        is_strict = (number > 0) & (number < ROUNDS)
        costs: Any = settings.teaching
        costs = dataclasses.replace(costs, power=jnp.where(is_strict, costs.power, 1.0))
        each = tick_costs(ring, costs, filtered, samples)[0] + _FORBIDDEN * (at >= length)[:, None]
        path = cheapest_path(prices_of(ring, costs), each, functools.partial(scan_until, length))
        return path._replace(phase=path.phase - (at >= length) * (path.phase + 1))

    path = when(number != ROUNDS, lambda _: aligned(), zeros_like_result(aligned))
    trained = _along(path, length, guess)
    is_taken = (number < ROUNDS) & trained.is_alive
    kept = guess._replace(turns=guess.turns - (number == ROUNDS) * _to_turning_point(ring))
    onward = either(is_taken, trained, kept)
    onward = onward._replace(is_alive=is_taken | (guess.is_alive & (number >= ROUNDS)))
    return onward, (ring, explained, path, depth(ring, filtered))


def _along(path: Path, length: Array, guess: _Phasing) -> _Phasing:
    """Returns the guess that a path gives. Its phase of rest is where the path starts and stops."""
    at, turns, inside = jnp.arange(len(path.phase)), path.phase / PHASES, path.phase >= 0
    start, stop = extent_of(inside)
    ends = (turns * (at == jnp.stack([start, stop - 1])[:, None])).sum(axis=1)
    ends -= LATE * (jnp.stack([start, length + 1 - stop]) > LATE * guess.period)
    weights, travelled = 1.0 * (inside & ~path.paused), advances(path).sum() / PHASES
    period = jnp.maximum(weights.sum() / jnp.maximum(travelled, 1), PHASES / 4)
    is_alive = guess.is_alive & (stop > 0)
    return _Phasing(turns - midway(ends), weights, period, travelled + UNSEEN, is_alive)


def _to_turning_point(ring: Ring) -> Float[Array, ""]:
    """Returns the turns from the ring's start to the nearest end of its swing, if that is clear.

    A limb rests where it turns back, which is surer than where a path happens to enter the ring.
    """
    angles = 2 * np.pi * np.outer(np.arange(PHASES), np.arange(1, PHASES // 2 + 1)) / PHASES
    swings = ring.postures - ring.postures.mean(axis=1, keepdims=True)
    cosines, sines = swings @ np.cos(angles), swings @ np.sin(angles)
    real = (jnp.square(cosines[:, 0]) - jnp.square(sines[:, 0])).sum()
    imaginary = 2 * (cosines[:, 0] * sines[:, 0]).sum()
    power = (jnp.square(cosines) + jnp.square(sines)).sum()
    shift = jnp.arctan2(imaginary, real) / (4 * np.pi)
    return shift * ((jnp.sqrt(real**2 + imaginary**2) > power / 2) & (abs(shift) < FURTHEST))
