"""From the samples that devices delivered to what each phase of each ring costs, live."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from metasense_jax.core.ring_settings import RingCosts
from metasense_jax.cycles import filtering
from metasense_jax.cycles.looping import along, each_tick, either
from metasense_jax.cycles.rings import Ring, depth, liveliness, phase_costs

_SAME = 1e-5  # A sensor that changes by less than this is stuck.


class Senses(NamedTuple):
    """The memory of the filters, and the last sample that was delivered, for each device."""

    has_begun: Float[Array, " devices"]
    filters: Float[Array, "devices rings 2 14"]
    rhythm: filtering.Rhythm
    sample: Float[Array, "devices 6"]


def delivered(last: Array, given: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
    """Returns each device's latest sample, and whether each of its two sensors has a new value."""
    sample = jnp.where(jnp.repeat(given[1], 3, axis=1) > 0, given[0], last)
    is_new = jnp.abs(sample - last).reshape(-1, 2, 3).max(axis=2) > _SAME
    return sample, (sample, is_new.astype(jnp.float32))


def evidence(
    rings: Ring, costs: RingCosts, senses: Senses, samples: Array, valid: Array
) -> tuple[Senses, Array, Array, Array]:
    """Returns one device's new memory, each phase's cost and likeness, and each ring's depth."""

    def sense(senses: Senses, given: tuple[Array, Array]) -> tuple[Senses, tuple[Any, Array]]:
        sample, valid = given
        resting = filtering.at_rest(sample), filtering.no_rhythm(sample[:3])
        filters, rhythm = either(senses.has_begun > 0, (senses.filters, senses.rhythm), resting)
        filters, motion = jax.vmap(filtering.motion, (0, 0, None))(rings.gains, filters, sample)
        rhythm, regularity = filtering.rhythm(rhythm, sample[:3])
        has_begun = jnp.maximum(senses.has_begun, valid[0])
        return Senses(has_begun, filters, rhythm, senses.sample), (motion, regularity)

    senses, seen = along(sense, senses, (samples, valid))
    motion, rhythm = seen
    of_a_tick = functools.partial(jax.vmap(phase_costs, (0, None, 0, None)), rings, costs)
    each, likeness = each_tick(of_a_tick, motion, valid)
    earned = (valid[:, 0] * costs.rhythm * jax.nn.relu(rhythm - costs.rhythm_floor))[:, None]
    each -= (earned * (liveliness(rings) > 0))[..., None]
    depths = jax.vmap(depth, (0, 1), 1)(rings, motion) / rings.extent
    return senses, each, likeness, depths


def combined(
    rings: Ring, valid: Array, costs: Array, likeness: Array, depths: Array
) -> tuple[Array, Array, Array]:
    """Returns the devices' costs summed, over the number that move, and the liveliest's measures.

    A device that lies still in an exercise earns its ring nothing, but can speak against it.
    """
    if len(costs) == 1:
        return costs[0], likeness[0], depths[0]
    lively = liveliness(rings).T[:, None] * valid[..., 0].T[..., None]
    leads = jax.nn.one_hot(lively.argmax(axis=0), len(costs), axis=0)
    moving = jnp.maximum((lively > 0).sum(axis=0), 1)[..., None]
    return costs.sum(axis=0) / moving, (leads[..., None] * likeness).sum(0), (leads * depths).sum(0)
