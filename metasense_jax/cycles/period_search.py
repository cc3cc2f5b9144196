"""Proposes how long a take's repetitions are, and where in the take they lie."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.ring_settings import RATE_HZ
from metasense_jax.cycles.filtering import low_pass, warped
from metasense_jax.cycles.padded import BLOCK, entry, later, running

QUICKEST_S, SLOWEST_S = 0.3, 20.0
PERIODS = np.unique(np.geomspace(QUICKEST_S * RATE_HZ, SLOWEST_S * RATE_HZ, 108).astype(np.int32))
WEIGHTS = np.repeat([1.0, 3.0], 3)  # A rotation of 1 rad/s counts as 3 m/s^2.
BY_CHANCE = 0.1


class Proposals(NamedTuple):
    """Repetitions of `period` ticks around the tick `middle`. A score of 0 marks an empty place."""

    score: Float[Array, " proposals"]
    period: Float[Array, " proposals"]
    middle: Float[Array, " proposals"]


def proposals(samples: Float[Array, "ticks 6"], length: Array, count: Array) -> Proposals:
    """Returns up to two periods at which the motion is like itself for longest, the best first.

    Args:
        count: the number of repetitions, which fixes the length of the stretch; or 0 if unknown.
    """
    periods, index = jnp.asarray(PERIODS), jnp.arange(len(PERIODS))
    # Without a dependence on the input, the converter would store each filter's matrix.
    cutoffs = (
        RATE_HZ * jnp.array([3, 1 / 3]) / jnp.maximum(periods, jnp.minimum(length, 0))[:, None]
    )
    filters, channels = _block_filters(warped(cutoffs)), ((samples - samples[0]) * WEIGHTS).T

    def tried(i: Array, found: Array) -> Array:
        period = entry(periods, i)
        alike = _alike(_band(entry(filters, i), channels), length, period)
        return found + _stretch(alike, length, period, count)[:, None] * (index == i)

    fitting = (periods < length / jnp.maximum(1.8, count / 1.15)).astype(jnp.int32).sum()
    scores, middles = jax.lax.fori_loop(0, fitting, tried, jnp.zeros((2, len(PERIODS))))
    around = jnp.pad(scores, 1)
    peaks = scores * ((scores > around[:-2]) & (scores >= around[2:]) & (scores >= 1e-6))
    first = index == peaks.argmax()
    second = (index == (peaks * ~first).argmax()) & ~first
    best = Proposals(
        *((jnp.stack([first, second]) * own).sum(axis=1) for own in (peaks, 1.0 * periods, middles))
    )
    return best._replace(score=best.score * (best.score > best.score[0] / 2))


def _stretch(alike: Array, length: Array, period: Array, count: Array) -> Float[Array, " 2"]:
    """Returns the score and the middle of the stretch that is most like itself a period later."""
    at, pairs = jnp.arange(len(alike)), length - period
    sums = later(running(jnp.add, alike - BY_CHANCE), -1)
    width = jnp.clip((count - 1) * period, 0, pairs)
    before = jnp.where(count > 0, later(sums, -width), running(jnp.minimum, sums))
    stop = (sums - before - 1e9 * ((at < width) | (at > pairs))).argmax()
    start = jnp.where(count > 0, stop - width, (1e9 * (at > stop) + sums).argmin())
    spare = jnp.where(count > 0, period, jax.lax.div(period, 2))
    score = (
        (entry(sums, stop) - entry(sums, start))
        * (stop - start + spare)
        / jnp.maximum(stop - start, period)
    )
    return jnp.stack([score, (start + stop + period) / 2])


def _alike(band: Float[Array, "6 ticks"], length: Array, period: Array) -> Float[Array, " ticks"]:
    """Returns each tick's correlation with the one a period later."""
    is_paired, powers = jnp.arange(band.shape[1]) < length - period, _dot(band, band)
    powers = (powers + later(powers, period)) * is_paired
    sums, reach = running(jnp.add, powers), jax.lax.div(period - 1, 2)
    around = jnp.maximum(later(sums, reach) - later(sums, reach - period), 0) / period
    floor = 0.05 * powers.sum() / (length - period) + 0.01
    return 2 * _dot(band, later(band, period)) * is_paired / (around + floor)


def _dot(a: Float[Array, "6 ticks"], b: Float[Array, "6 ticks"]) -> Float[Array, " ticks"]:
    return (a * b).sum(axis=0)


def _block_filters(gains: Float[Array, "periods 2"]) -> Float[Array, "periods 2 inputs outputs"]:
    """Returns `low_pass` over a block as a matrix, from its memory and samples to the same."""
    probes = jnp.eye(2 + BLOCK)
    memory = jnp.broadcast_to(probes[:2, None], (2, gains.size, 2 + BLOCK))
    memory, outputs = jax.lax.scan(
        lambda own, x: low_pass(gains.reshape(-1, 1), own, x)[:2], memory, probes[2:]
    )
    return jnp.concatenate([memory, outputs]).transpose(1, 2, 0).reshape(-1, 2, *probes.shape)


def _band(filters: Float[Array, "2 inputs outputs"], channels: Array) -> Float[Array, "6 ticks"]:
    """Returns the difference of two filters' outputs, with all blocks filtered at once.

    Only the memory at the start of each block depends on earlier ones. It is found by doubling.
    """
    blocks, count = channels.reshape(-1, BLOCK), channels.shape[1] // BLOCK
    left = jnp.stack([blocks] * 2) @ filters[:, 2:, :2]

    def delayed(memories: Array, by: Array | int) -> Array:
        return later(memories.reshape(12, 2 * count), -2 * by).reshape(left.shape)

    def doubled(state: tuple) -> tuple:
        by, memories, decay = state
        return 2 * by, memories + delayed(memories, by) @ decay, decay @ decay

    left = jax.lax.while_loop(lambda own: own[0] < count, doubled, (1, left, filters[:, :2, :2]))[1]
    upper, lower = delayed(left, 1)
    matrix = jnp.concatenate([filters[0, :2], -filters[1, :2], filters[0, 2:] - filters[1, 2:]])
    return (jnp.concatenate([upper, lower, blocks], axis=1) @ matrix[:, 2:]).reshape(6, -1)
