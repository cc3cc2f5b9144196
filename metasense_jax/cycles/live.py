"""The live step, in constant memory: `steering` turns the samples, `sensing` prices each phase,
and `tokens` finds the repetitions and the sets.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from metasense_jax.core.ring_settings import PHASES, RingDecoding
from metasense_jax.cycles import filtering
from metasense_jax.cycles.looping import along
from metasense_jax.cycles.paths import NEVER
from metasense_jax.cycles.rings import Ring
from metasense_jax.cycles.sensing import Senses, combined, delivered, evidence
from metasense_jax.cycles.steering import Steering, not_yet_steered, steer
from metasense_jax.cycles.tokens import Events, Set, Tokens, Trellis, follow_paths, settle
from metasense_jax.rotations import References, RotationSearch


class LiveState(NamedTuple):
    """All that `step` remembers. Every entry is float32, and zeros are the state at the start."""

    senses: Senses
    search: Trellis
    wearing: tuple[Steering, ...] = ()


class AnyAngle(NamedTuple):
    """What `step` needs to find each device's rotation: windows of so many ticks, and the rule."""

    references: Sequence[References]
    ticks: int
    rule: RotationSearch = RotationSearch()


def start(rings: Ring, any_angle: AnyAngle | None = None) -> LiveState:
    """Returns the state before the first sample, for rings that are `stacked`.

    >>> from metasense_jax.cycles import learning, stacked
    >>> ring, lift = learning.example()
    >>> rings = stacked([ring])
    >>> start(rings).search.totals.shape
    (2, 1, 24)
    """
    count, devices = _by_device(rings).ticks.shape
    zeros, states = functools.partial(jnp.zeros, dtype=jnp.float32), (2, count, PHASES)
    rhythm = jax.vmap(filtering.no_rhythm)(zeros((devices, 3)))
    return LiveState(
        Senses(zeros(devices), zeros((devices, count, 2, 14)), rhythm, zeros((devices, 6))),
        Trellis(
            zeros(()), zeros(states), zeros((len(Tokens._fields), *states)), Set(*zeros(5)),
            zeros(count + 1), *zeros(3),
        ),
        not_yet_worn(any_angle),
    )  # fmt: skip


def not_yet_worn(any_angle: AnyAngle | None) -> tuple[Steering, ...]:
    if not any_angle:
        return ()
    return tuple(not_yet_steered(len(own.counts), any_angle.ticks) for own in any_angle.references)


def step(
    rings: Ring,
    decoding: RingDecoding,
    state: LiveState,
    samples: Float[Array, "ticks *devices 6"],
    valid: Float[Array, "ticks *devices 2"],
    any_angle: AnyAngle | None = None,
) -> tuple[LiveState, Events]:
    """Returns the state after these samples, and the events of each of them.

    With its other arguments bound, this is `step(state, samples, valid)`. With several devices,
    each ring has an axis for them after that of the rings, and their phases go together.

    Args:
        valid: 1 where the accelerometer, and the gyroscope, delivered the sample. A sensor that
            did not keeps its last value. It then gives no evidence, and nor does one that is stuck.
        any_angle: turns the samples to the axes of the shots. `start` must be given the same.

    >>> from metasense_jax.cycles import learning, stacked
    >>> ring, lift = learning.example()
    >>> rings = stacked([ring])
    >>> _, events = step(rings, RingDecoding(), start(rings), lift, jnp.ones((500, 2)))
    >>> int(events.repetition.number.max())
    10
    """
    every, (rings, costs) = _by_device(rings), (_first_device(rings), decoding.costs)
    samples, valid = (own.reshape(len(own), every.ticks.shape[1], -1) for own in (samples, valid))
    last, (samples, valid) = along(delivered, state.senses.sample, (samples, valid))
    wearing = state.wearing
    if any_angle:
        given = zip(any_angle.references, wearing, samples.swapaxes(0, 1), strict=True)
        steered = [steer(references, any_angle.rule, own, x) for references, own, x in given]
        wearing, samples = tuple(s for s, _ in steered), jnp.stack([x for _, x in steered], axis=1)
    of_each = jax.vmap(evidence, (1, None, 0, 1, 1))(every, costs, state.senses, samples, valid)
    senses, (each, likeness, depths) = of_each[0], combined(every, valid, *of_each[1:])
    search, events = follow_paths(rings, decoding, state.search, each, likeness, depths)
    return LiveState(senses._replace(sample=last), search, wearing), events


def finish(rings: Ring, decoding: RingDecoding, state: LiveState) -> Set:
    """Returns the two sets that the end of a stream may close. It may end in any phase.

    >>> from metasense_jax.cycles import learning, stacked
    >>> ring, lift = learning.example()
    >>> rings = stacked([ring])
    >>> state, _ = step(rings, RingDecoding(), start(rings), lift, jnp.ones((500, 2)))
    >>> finish(rings, RingDecoding(), state).repetitions.tolist()
    [0.0, 10.0]
    """
    totals = jnp.where(state.search.has_begun > 0, state.search.totals[0], NEVER)
    search, earlier = settle(_first_device(rings), decoding, state.search, totals)
    return jax.tree.map(lambda *own: jnp.stack(own), earlier, search.pending)


def _by_device(rings: Ring) -> Ring:
    return rings if rings.ticks.ndim > 1 else jax.tree.map(lambda own: own[:, None], rings)


def _first_device(rings: Ring) -> Ring:
    """Returns what all devices' rings share, such as their label and their length."""
    return jax.tree.map(lambda own: own[:, 0], _by_device(rings))
