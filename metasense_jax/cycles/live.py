"""Follows several rings at once, from the past alone and in constant memory.

It is the Viterbi recursion of `paths` without back-pointers. Each state carries a *token*, with
what its best path has done so far (Young, Russell and Thornton 1989). The best set that has ended
stays *pending* until a long pause, or a set of another ring, shows that nothing will replace it.
All times are ages in ticks, so nothing grows with the length of a stream.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.ring_settings import PHASES, RATE_HZ, RingCosts, RingDecoding
from metasense_jax.cycles import filtering
from metasense_jax.cycles.paths import ENTER, NEVER, RESUME, advance
from metasense_jax.cycles.rings import (
    MOVES,
    Prices,
    Ring,
    depth,
    liveliness,
    phase_costs,
    prices_of,
)
from metasense_jax.cycles.steering import Steering, not_yet_steered, steer
from metasense_jax.rotations import References, RotationSearch

_PHASE = np.arange(PHASES, dtype=np.float32)
_HOME = PHASES - MOVES + 1  # A repetition is reported from this phase on; no move skips them all.
_AWAY = 3  # A repetition is timed from this phase on, so that the rest before it is left out.
_SLACK = 12  # The ticks by which a set may have begun before the one that it follows has ended.
_OLDEST = 2.0**23
_SAME = 1e-5  # A sensor that changes by less than this is stuck.


class Tokens(NamedTuple):
    """What the best path into each state has done.

    Attributes:
        age: the ticks since it entered its ring.
        position: its phases since the rest before its first repetition.
        before: the count of the set that was pending when it entered.
        turn_age, low, high, likeness: of its present repetition, the ticks, the least and the
            greatest `depth` in ranges of the example, and the sum of the likeness.
    """

    age: Array
    position: Array
    before: Array
    turn_age: Array
    low: Array
    high: Array
    likeness: Array


class Set(NamedTuple):
    """A set that began and ended so many ticks ago. With 0 repetitions it is none."""

    ring: Array
    repetitions: Array
    began: Array
    ended: Array
    confidence: Array


class Lap(NamedTuple):
    """A repetition that is about to end, and began `began` ticks ago. A number of 0 is none.

    Its tempo and its range are ratios to the example's.
    """

    ring: Array
    number: Array
    began: Array
    tempo: Array
    range: Array
    likeness: Array


class Events(NamedTuple):
    """What each tick has shown. A repetition is provisional, and its set has the last word."""

    repetition: Lap
    set: Set


class LiveState(NamedTuple):
    """All that `step` remembers. Every entry is float32, and zeros are the state at the start."""

    senses: "Senses"
    search: "Trellis"
    wearing: tuple[Steering, ...] = ()


class Senses(NamedTuple):
    """The memory of the filters, and the last sample that was delivered, for each device."""

    has_begun: Float[Array, " devices"]
    filters: Float[Array, "devices rings 2 14"]
    rhythm: filtering.Rhythm
    sample: Float[Array, "devices 6"]


class AnyAngle(NamedTuple):
    """What `step` needs to find each device's rotation: windows of so many ticks, and the rule."""

    references: Sequence[References]
    ticks: int
    rule: RotationSearch = RotationSearch()


class Trellis(NamedTuple):
    """The paths. An axis of two holds the moving states, and then the paused ones.

    Attributes:
        totals: each state's cost, relative to the path that ends with the pending set.
        tokens: the fields of `Tokens` in one array, so that one gather passes them all on.
        rivals: the cost of each ring's best set, and last of no set, relative to the same.
        settled, idle, reported: the ticks since a set was over, since the pending count rose, and
            since a repetition was reported.
    """

    has_begun: Array
    totals: Float[Array, "2 rings phases"]
    tokens: Float[Array, "7 2 rings phases"]
    pending: Set
    rivals: Float[Array, " rings+1"]
    settled: Array
    idle: Array
    reported: Array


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
    last, (samples, valid) = jax.lax.scan(_delivered, state.senses.sample, (samples, valid))
    wearing = state.wearing
    if any_angle:
        given = zip(any_angle.references, wearing, samples.swapaxes(0, 1), strict=True)
        steered = [steer(references, any_angle.rule, own, x) for references, own, x in given]
        wearing, samples = tuple(s for s, _ in steered), jnp.stack([x for _, x in steered], axis=1)
    of_each = jax.vmap(_evidence, (1, None, 0, 1, 1))(every, costs, state.senses, samples, valid)
    senses, (each, likeness, depths) = of_each[0], _combined(every, valid, *of_each[1:])
    prices = jax.vmap(prices_of, (0, None))(rings, costs)

    def tick(search: Trellis, given: tuple[Array, Array, Array]) -> tuple[Trellis, Events]:
        search = _pass_tokens(prices, decoding, search, *given)
        search, ended = _settle(rings, decoding, search, search.totals[0] + prices.exit)
        search, repetition = _report(rings, prices, decoding, search)
        return search, Events(repetition, ended)

    one = jnp.ones(())
    unreached = state.search._replace(has_begun=one, totals=NEVER * one, reported=_OLDEST * one)
    search = _either(state.search.has_begun > 0, state.search, unreached)
    search, events = jax.lax.scan(tick, search, (each + costs.constant, likeness, depths))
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
    search, earlier = _settle(_first_device(rings), decoding, state.search, totals)
    return jax.tree.map(lambda *own: jnp.stack(own), earlier, search.pending)


def _by_device(rings: Ring) -> Ring:
    return rings if rings.ticks.ndim > 1 else jax.tree.map(lambda own: own[:, None], rings)


def _first_device(rings: Ring) -> Ring:
    """Returns what all devices' rings share, such as their label and their length."""
    return jax.tree.map(lambda own: own[:, 0], _by_device(rings))


def _delivered(last: Array, given: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
    """Returns each device's latest sample, and whether each of its two sensors has a new value."""
    sample = jnp.where(jnp.repeat(given[1], 3, axis=1) > 0, given[0], last)
    is_new = jnp.abs(sample - last).reshape(-1, 2, 3).max(axis=2) > _SAME
    return sample, (sample, is_new.astype(jnp.float32))


def _evidence(
    rings: Ring, costs: RingCosts, senses: Senses, samples: Array, valid: Array
) -> tuple[Senses, Array, Array, Array]:
    """Returns one device's new memory, each phase's cost and likeness, and each ring's depth."""

    def sense(senses: Senses, given: tuple[Array, Array]) -> tuple[Senses, tuple[Any, Array]]:
        sample, valid = given
        resting = filtering.at_rest(sample), filtering.no_rhythm(sample[:3])
        filters, rhythm = _either(senses.has_begun > 0, (senses.filters, senses.rhythm), resting)
        filters, motion = jax.vmap(filtering.motion, (0, 0, None))(rings.gains, filters, sample)
        rhythm, regularity = filtering.rhythm(rhythm, sample[:3])
        has_begun = jnp.maximum(senses.has_begun, valid[0])
        return Senses(has_begun, filters, rhythm, senses.sample), (motion, regularity)

    senses, seen = jax.lax.scan(sense, senses, (samples, valid))
    motion, rhythm = seen
    of_a_tick = jax.vmap(phase_costs, (0, None, 0, None))
    each, likeness = jax.vmap(of_a_tick, (None, None, 0, 0))(rings, costs, motion, valid)
    earned = (valid[:, 0] * costs.rhythm * jax.nn.relu(rhythm - costs.rhythm_floor))[:, None]
    each -= (earned * (liveliness(rings) > 0))[..., None]
    depths = jax.vmap(depth, (0, 1), 1)(rings, motion) / rings.extent
    return senses, each, likeness, depths


def _combined(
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


def _pass_tokens(
    prices: Prices, decoding: RingDecoding, search: Trellis, costs: Array, fits: Array, at: Array
) -> Trellis:
    """Returns the paths one tick on, given each phase's cost and likeness and each ring's depth."""
    moving, paused, way, stops = jax.vmap(advance, (0, 0, 0, None, 0))(
        prices, search.totals[0], search.totals[1], jnp.zeros(()), costs
    )
    place, size = np.arange(way.size, dtype=np.int32).reshape(way.shape), way.size
    ways, is_paused = jnp.stack([way, jnp.where(stops, 0, RESUME)]), np.array([[[0]], [[1]]]) > 0
    move, enters = ways * (ways < MOVES), ways == ENTER
    source = place - move + PHASES * (move > _PHASE) + size * (ways == RESUME)
    old = Tokens(*search.tokens.reshape(len(Tokens._fields), -1).at[:, source].get(mode="clip"))
    entry = _PHASE - PHASES * (PHASES * decoding.counted_at <= _PHASE)
    sets_off = enters | ((_PHASE > 0) & (move >= _PHASE))
    keeps_time = ~enters & ((_PHASE == 0) | (_PHASE - move >= _AWAY))
    at = at[:, None]
    tokens = Tokens(
        age=jnp.where(enters, 0, old.age) + 1,
        position=jnp.where(enters, entry, old.position + move),
        before=jnp.where(enters, search.pending.repetitions, old.before),
        turn_age=jnp.where(keeps_time, old.turn_age, 0) + 1,
        low=jnp.where(sets_off, at, jnp.minimum(old.low, at)),
        high=jnp.where(sets_off, at, jnp.maximum(old.high, at)),
        likeness=jnp.where(keeps_time, old.likeness, 0) + jnp.where(is_paused, 1, fits),
    )
    ages = search.pending.began, search.pending.ended, search.settled, search.idle, search.reported
    began, ended, settled, idle, reported = (jnp.minimum(age + 1, _OLDEST) for age in ages)
    return search._replace(
        totals=jnp.minimum(jnp.stack([moving, paused]), NEVER), tokens=jnp.stack(tokens),
        pending=search.pending._replace(began=began, ended=ended), settled=settled, idle=idle,
        reported=reported,
    )  # fmt: skip


def _settle(
    rings: Ring, decoding: RingDecoding, search: Trellis, exits: Array
) -> tuple[Trellis, Set]:
    """Returns the paths with their best set pending, and any set that is now certain to be over."""
    (ring, token), pending, tokens = _best(search, exits), search.pending, Tokens(*search.tokens)
    usual, has_pending = _of(pending.ring, rings.ticks), search.rivals[-1] > 0
    patience = usual + jnp.maximum(RATE_HZ * decoding.longest_pause_s, usual)
    has_stopped = has_pending & (search.idle > patience)
    improves = (exits.min() < 0) & ~has_stopped
    gain = jnp.where(improves, exits.min(), 0)
    follows, is_alike = improves & (token.before > 0), rings.label == _of(ring, rings.label)
    extends = follows & _of(pending.ring, is_alike)
    replaces = follows & ~extends
    is_over = replaces | has_stopped
    cut = jnp.where(replaces, jnp.maximum(pending.ended, token.age), pending.ended)
    count = jnp.where(replaces, token.before, pending.repetitions) * is_over
    ended = pending._replace(repetitions=count, ended=cut)

    # A path that comes after the pending set is no rival of it.
    is_later = (tokens.before[0] > 0) & (tokens.age[0] <= search.settled) & ~is_over
    rivals = jnp.where(is_over, np.r_[np.full(len(exits), NEVER), 0], search.rivals)
    rivals = jnp.minimum(rivals, jnp.append(jnp.where(is_later, NEVER, exits).min(axis=1), NEVER))
    odds = jnp.exp(jnp.minimum(gain - rivals, 0) / decoding.temperature)
    confidence = 1 / (1 + (odds[:-1] * ~is_alike).sum() + odds[-1])
    count = jnp.floor(token.position / PHASES - decoding.counted_at) + 1 + extends * token.before
    best = Set(ring, count, jnp.where(extends, pending.began, token.age), jnp.zeros(()), confidence)
    return search._replace(
        totals=jnp.where(
            is_over & (tokens.age > cut + _SLACK * replaces), NEVER, search.totals - gain
        ),
        pending=_either(
            improves, best, pending._replace(repetitions=pending.repetitions * ~is_over)
        ),
        rivals=rivals - gain,
        settled=search.settled * ~is_over,
        idle=search.idle * (has_pending & ~is_over & ~(improves & (count != pending.repetitions))),
    ), ended


def _report(
    rings: Ring, prices: Prices, decoding: RingDecoding, search: Trellis
) -> tuple[Trellis, Lap]:
    """Returns the paths, and the repetition that the leading one has just completed, if any."""
    totals = search.totals[0] - (1 - decoding.early) * prices.entry[:, :1]
    index, token = _best(search, totals)
    ring = jax.tree.map(functools.partial(_of, index), rings)
    turns = jnp.floor((token.position + PHASES - _HOME) / PHASES)
    to_go = PHASES * turns - token.position
    is_new = (totals.min() < 0) & (turns > 0) & (to_go >= 0) & (token.turn_age < search.reported)
    number = turns + token.before * (ring.label == _of(search.pending.ring, rings.label))
    pace = token.turn_age / jnp.maximum(PHASES - _AWAY - to_go, 1)
    tempo, began = ring.ticks / (PHASES * pace), token.turn_age + _AWAY * pace
    extent = token.high - token.low
    likeness = token.likeness / token.turn_age
    found = Lap(index, number * is_new, began, tempo, extent, likeness)
    return search._replace(reported=search.reported * ~is_new), found


def _best(search: Trellis, totals: Float[Array, "rings phases"]) -> tuple[Array, Tokens]:
    """Returns the ring and the token of the cheapest moving state."""
    place = totals.ravel().argmin()
    token = Tokens(*search.tokens.reshape(len(Tokens._fields), -1)[:, place])
    token = token._replace(before=token.before * (token.age <= search.settled))
    return (place // PHASES).astype(jnp.float32), token


def _of(index: Array, values: Array) -> Array:
    return jnp.asarray(values)[index.astype(jnp.int32)]


def _either(where: Array, one: Any, other: Any) -> Any:
    return jax.tree.map(functools.partial(jnp.where, where), one, other)
