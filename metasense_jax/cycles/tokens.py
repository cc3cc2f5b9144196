"""The live search: the best paths through several rings, and the sets that they show.

It is the Viterbi recursion of `paths` without back-pointers. Each state carries a *token*, with
what its best path has done so far (Young, Russell and Thornton 1989). The best set that has ended
stays *pending* until a long pause, or a set of another ring, shows that nothing will replace it.
All times are ages in ticks, so nothing grows with the length of a stream.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.ring_settings import PHASES, RATE_HZ, RingDecoding
from metasense_jax.cycles.looping import along, either
from metasense_jax.cycles.paths import ENTER, NEVER, RESUME, advance
from metasense_jax.cycles.rings import AWAY, MOVES, Prices, Ring, prices_of

_PHASE = np.arange(PHASES, dtype=np.float32)
HOME = PHASES - MOVES + 1  # A repetition is reported from this phase on; no move skips them all.
SLACK = 12  # The ticks by which a set may have begun before the one that it follows has ended.
OLDEST = 2.0**23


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


def follow_paths(
    rings: Ring, decoding: RingDecoding, search: Trellis, costs: Array, fits: Array, depths: Array
) -> tuple[Trellis, Events]:
    """Returns the paths after these ticks' costs, likeness and depths, and each tick's events."""
    prices = jax.vmap(prices_of, (0, None))(rings, decoding.costs)

    def tick(search: Trellis, given: tuple[Array, Array, Array]) -> tuple[Trellis, Events]:
        search = _pass_tokens(prices, decoding, search, *given)
        search, ended = settle(rings, decoding, search, search.totals[0] + prices.exit)
        search, repetition = _report(rings, prices, decoding, search)
        return search, Events(repetition, ended)

    one = jnp.ones(())
    unreached = search._replace(has_begun=one, totals=NEVER * one, reported=OLDEST * one)
    search = either(search.has_begun > 0, search, unreached)
    return along(tick, search, (costs + decoding.costs.constant, fits, depths))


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
    keeps_time = ~enters & ((_PHASE == 0) | (_PHASE - move >= AWAY))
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
    began, ended, settled, idle, reported = (jnp.minimum(age + 1, OLDEST) for age in ages)
    return search._replace(
        totals=jnp.minimum(jnp.stack([moving, paused]), NEVER), tokens=jnp.stack(tokens),
        pending=search.pending._replace(began=began, ended=ended), settled=settled, idle=idle,
        reported=reported,
    )  # fmt: skip


def settle(
    rings: Ring, decoding: RingDecoding, search: Trellis, exits: Array
) -> tuple[Trellis, Set]:
    """Returns the paths with their best set pending, and any set that is now certain to be over."""
    (ring, token), pending, tokens = _best(search, exits), search.pending, Tokens(*search.tokens)
    patience = patience_of(_of(pending.ring, rings.ticks), decoding)
    has_pending = search.rivals[-1] > 0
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
            is_over & (tokens.age > cut + SLACK * replaces), NEVER, search.totals - gain
        ),
        pending=either(
            improves, best, pending._replace(repetitions=pending.repetitions * ~is_over)
        ),
        rivals=rivals - gain,
        settled=search.settled * ~is_over,
        idle=search.idle * (has_pending & ~is_over & ~(improves & (count != pending.repetitions))),
    ), ended


def patience_of(usual: Array, decoding: RingDecoding) -> Array:
    """Returns the ticks without a repetition that end a set, given the usual ticks of one."""
    return usual + jnp.maximum(RATE_HZ * decoding.longest_pause_s, usual)


def _report(
    rings: Ring, prices: Prices, decoding: RingDecoding, search: Trellis
) -> tuple[Trellis, Lap]:
    """Returns the paths, and the repetition that the leading one has just completed, if any."""
    totals = search.totals[0] - (1 - decoding.early) * prices.entry[:, :1]
    index, token = _best(search, totals)
    ring = jax.tree.map(functools.partial(_of, index), rings)
    turns = jnp.floor((token.position + PHASES - HOME) / PHASES)
    to_go = PHASES * turns - token.position
    is_new = (totals.min() < 0) & (turns > 0) & (to_go >= 0) & (token.turn_age < search.reported)
    number = turns + token.before * (ring.label == _of(search.pending.ring, rings.label))
    pace = token.turn_age / jnp.maximum(PHASES - AWAY - to_go, 1)
    tempo, began = ring.ticks / (PHASES * pace), token.turn_age + AWAY * pace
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
