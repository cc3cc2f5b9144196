"""Measures the repetitions along a path, so that a ring's own take has a tempo and range of 1."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from metasense_jax.core.ring_settings import PHASES, RATE_HZ
from metasense_jax.cycles.padded import entry, extent_of, median, running, spread
from metasense_jax.cycles.paths import Path
from metasense_jax.cycles.rings import AWAY, MOVES, Ring

RESTING = 0.06  # A limb is at rest until it has moved by this share of its range.


def advances(path: Path) -> Float[Array, " ticks"]:
    """Returns the phases by which the path moves on at each tick. Entering the ring is no move."""
    phase = path.phase.astype(jnp.float32)
    change = phase - jnp.pad(phase[:-1], (1, 0))
    return (change + PHASES * (change < 0)) * ((phase >= 0) & ~path.enters)


def calibrated(
    ring: Ring, path: Path, depth: Float[Array, " ticks"], counted_at: float
) -> tuple[Ring, Float[Array, " 2"]]:
    """Returns the ring with the median length and range of the path's repetitions, and their span.

    If the path has no repetition, the ring stays as it is and the span is zeros.

    Args:
        counted_at: there is a repetition for each time that the path passes this share of a turn.
    """
    at, moves = jnp.arange(len(depth)), advances(path)
    beyond = path.phase - PHASES * counted_at
    beyond += PHASES * (beyond < 0)
    passes = beyond < moves
    sums = running(jnp.add, jnp.stack([moves, 1.0 * path.enters, 1.0 * passes]))
    travelled, runs, passed = sums
    places = jnp.arange(len(depth) * (MOVES - 1) // PHASES + 1)

    def measured(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        tick = (passed <= i).astype(jnp.int32).sum()
        phases = (
            travelled
            - entry(travelled, tick)
            + jnp.round(entry(beyond, tick) + PHASES * counted_at)
        )
        start, end, length = _repetition(
            phases, (runs == entry(runs, tick)) & (path.phase >= 0), depth
        )
        start = jnp.floor(jnp.maximum(start, state[0][1]))
        extent = spread(depth, (at >= start) & (at < jnp.maximum(jnp.round(end), start + 1)))
        span = jnp.stack([jnp.where(i == 0, start, state[0][0]), end])
        return span, state[1] + jnp.stack([length, extent + 1e-3])[:, None] * (places == i)

    count = passed[-1].astype(jnp.int32)
    span, each = jax.lax.fori_loop(0, count, measured, (jnp.zeros(2), jnp.zeros((2, len(places)))))
    ticks, extent = jnp.where(
        count > 0,
        jax.vmap(median, (0, None))(each, count),
        jnp.stack([ring.ticks, ring.extent]),
    )
    return ring._replace(ticks=ticks, extent=extent), jnp.round(span)


def _repetition(phases: Array, run: Array, depth: Array) -> tuple[Array, Array, Array]:
    """Returns the start, the end and the length of the run's turn from phase 0 to phase 24."""
    begin, stop = extent_of(run)
    bounds = jnp.array([0.0, AWAY, PHASES - AWAY, PHASES])
    bounds = bounds.clip(entry(phases, begin), entry(phases, stop - 1))
    earlier = ((phases < bounds[:, None]) & run).astype(jnp.int32)
    first, sets_off, is_back, last = begin + earlier.sum(axis=1)
    sets_off, is_back = _without_rest(sets_off, is_back, phases, depth)
    pace = jnp.maximum(is_back - sets_off, 1) / jnp.maximum(bounds[2] - bounds[1], 1)
    # A path enters a little into the first repetition, which began so much earlier.
    unseen = jnp.minimum(bounds[0], 2 * AWAY) * pace
    start = jnp.maximum(first, sets_off - AWAY * pace) - unseen
    return start, jnp.minimum(last + 1, is_back + AWAY * pace), PHASES * pace


def _without_rest(start: Array, stop: Array, phases: Array, depth: Array) -> tuple[Array, Array]:
    """Returns these ticks without a wait at either end, which the path may put in any phase."""
    at, size = jnp.arange(len(depth)), stop + 1 - start
    inside = (at >= start) & (at <= stop)
    least = RESTING * spread(depth, inside)

    ends = jnp.stack([start, stop])[:, None]

    def change(values: Array) -> Float[Array, "2 ticks"]:
        return abs(values - (values * (at == ends)).sum(axis=1, keepdims=True))

    moves = inside & ((change(depth) > least) | (change(phases) > 1.5 * AWAY))
    waits = (abs(at - ends) + size * ~moves).min(axis=1)
    waits *= (waits > jnp.maximum(RATE_HZ, size / 5)) & (waits < size) & (size >= 2 * RATE_HZ)
    return start + waits[0], stop - waits[1]
