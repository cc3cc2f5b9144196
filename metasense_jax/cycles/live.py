"""Follows several rings at once, from the past alone and in constant memory.

It is the Viterbi recursion of `paths` without back-pointers. Each state carries a *token*, with
what its best path has done so far (Young, Russell and Thornton 1989). The best set that has ended
stays *pending* until a long pause, or a set of another ring, shows that nothing will replace it.
All times are ages in ticks, so nothing grows with the length of a stream.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.ring_settings import PHASES, RATE_HZ, RingDecoding
from metasense_jax.cycles import filtering
from metasense_jax.cycles.paths import NEVER, advance, ways_in
from metasense_jax.cycles.rings import (
    MOVES,
    Prices,
    Ring,
    depth,
    phase_costs,
    prices_of,
    relative_range,
)

_PHASE = np.arange(PHASES, dtype=np.float32)
_HOME = PHASES - MOVES + 1  # A repetition is reported from this phase on; no move skips them all.
_OLDEST = 1e6


class Tokens(NamedTuple):
    """What the best path into each state has done.

    Attributes:
        age: the ticks since it entered its ring.
        position: its phases since the rest before its first repetition.
        before: the count of the set that was pending when it entered.
        turn_age, low, high, likeness: since it last left the phase of rest, the ticks, the least
            and the greatest `depth`, and the sum of the likeness.
    """

    age: Array
    position: Array
    before: Array
    turn_age: Array
    low: Array
    high: Array
    likeness: Array


class Set(NamedTuple):
    """A set that began `began` ticks ago and ended `ended` ticks ago. A count of 0 is no set."""

    ring: Array
    count: Array
    began: Array
    ended: Array
    confidence: Array


class Repetition(NamedTuple):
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

    repetition: Repetition
    set: Set


class State(NamedTuple):
    """All that `step` remembers. Every entry is float32, and zeros are the state at the start.

    Attributes:
        totals: the costs of the moving and the paused states, relative to the pending set's path.
        rivals: the cost of each ring's best set, and last of no set, relative to the same.
        reported: the ticks since a repetition was reported.
    """

    has_begun: Array
    sample: Float[Array, " 6"]
    filters: Float[Array, "rings 2 13"]
    rhythm: filtering.Rhythm
    totals: Float[Array, "2 rings phases"]
    moving: Tokens
    paused: Tokens
    pending: Set
    rivals: Float[Array, " rings+1"]
    reported: Array


def start(rings: Ring) -> State:
    """Returns the state before the first sample, for rings that are `stacked`."""
    count, zeros = len(rings.ticks), functools.partial(jnp.zeros, dtype=jnp.float32)
    tokens = Tokens(*(zeros((count, PHASES)) for _ in Tokens._fields))
    return State(
        zeros(()), zeros(6), zeros((count, 2, 13)), filtering.no_rhythm(zeros(3)),
        zeros((2, count, PHASES)), tokens, tokens, Set(*zeros(5)), zeros(count + 1), zeros(()),
    )  # fmt: skip


def step(
    rings: Ring,
    decoding: RingDecoding,
    state: State,
    samples: Float[Array, "ticks 6"],
    valid: Float[Array, "ticks 2"],
) -> tuple[State, Events]:
    """Returns the state after these samples, and the events of each of them.

    With its first two arguments bound, this is `step(state, samples, valid)`.

    Args:
        valid: 1 where the accelerometer, and the gyroscope, delivered the sample. A sensor that
            did not keeps its last value, and gives no evidence.
    """
    valid = jnp.asarray(valid, jnp.float32)
    prices = jax.vmap(prices_of, (0, None))(rings, decoding.costs)

    def tick(state: State, given: tuple[Array, Array]) -> tuple[State, Events]:
        state, costs, likeness, depths = _sense(rings, decoding, state, *given)
        state = _pass_tokens(prices, decoding, state, costs, likeness, depths)
        state, ended = _settle(rings, decoding, state, state.totals[0] + prices.exit)
        state, repetition = _report(rings, prices, decoding, state)
        return state, Events(repetition, ended)

    return jax.lax.scan(tick, state, (samples, valid))


def finish(rings: Ring, decoding: RingDecoding, state: State) -> Set:
    """Returns the two sets that the end of a stream may close. It may end in any phase."""
    totals = jnp.where(state.has_begun > 0, state.totals[0], NEVER)
    state, earlier = _settle(rings, decoding, state, totals)
    return jax.tree.map(lambda *own: jnp.stack(own), earlier, _judged(decoding, state))


def _sense(
    rings: Ring, decoding: RingDecoding, state: State, sample: Array, valid: Array
) -> tuple[State, Array, Array, Array]:
    """Returns the state with its filters moved on, each phase's cost and likeness, and depths."""
    costs, sample = decoding.costs, jnp.where(jnp.repeat(valid, 3) > 0, sample, state.sample)
    resting = filtering.at_rest(sample), filtering.no_rhythm(sample[:3]), NEVER, _OLDEST
    so_far = state.filters, state.rhythm, state.totals, state.reported
    filters, rhythm, totals, reported = _either(state.has_begun > 0, so_far, resting)
    filters, motion = jax.vmap(filtering.motion, (0, 0, None))(rings.gains, filters, sample)
    rhythm, regularity = filtering.rhythm(rhythm, sample[:3])
    each, likeness = jax.vmap(phase_costs, (0, None, 0, None))(rings, costs, motion, valid)
    each -= valid[0] * costs.rhythm * jax.nn.relu(regularity - costs.rhythm_floor)
    state = state._replace(
        has_begun=jnp.maximum(state.has_begun, valid[0]), sample=sample, filters=filters,
        rhythm=rhythm, totals=totals, reported=jnp.minimum(reported + 1, _OLDEST),
    )  # fmt: skip
    return state, each, likeness, jax.vmap(depth)(rings, motion.posture)[:, None]


def _pass_tokens(
    prices: Prices, decoding: RingDecoding, state: State, costs: Array, likeness: Array, at: Array
) -> State:
    """Returns the state after one step of the recursion. `at` is each ring's present depth."""
    moving, paused, way, stops = jax.vmap(advance, (0, 0, 0, None, 0))(
        prices, *state.totals, jnp.zeros(()), costs
    )

    def taken(*own: Array) -> Array:
        first, *others = ways_in(*own)
        return functools.reduce(lambda a, b: jnp.where(way == b[0], b[1], a), enumerate(others, 1), first)

    def anew(tokens: Tokens, where: Array) -> Tokens:
        return _either(where, tokens._replace(turn_age=0, low=at, high=at, likeness=0), tokens)

    def older(tokens: Tokens) -> Tokens:
        return tokens._replace(age=tokens.age + 1, turn_age=tokens.turn_age + 1)

    entry = _PHASE - PHASES * (_PHASE >= PHASES * decoding.counted_at)
    entering = Tokens(0.0, entry, state.pending.count, 0.0, at, at, 0.0)  # type: ignore[arg-type]
    tokens, move = jax.tree.map(taken, state.moving, state.paused, entering), way * (way < MOVES)
    tokens = older(anew(tokens, (_PHASE > 0) & (move >= _PHASE)))
    tokens = tokens._replace(
        position=tokens.position + move, likeness=tokens.likeness + likeness,
        low=jnp.minimum(tokens.low, at), high=jnp.maximum(tokens.high, at),
    )  # fmt: skip
    waiting = older(_either(stops, state.moving, state.paused))
    waiting = waiting._replace(likeness=waiting.likeness + 1)
    waiting = anew(waiting, (_PHASE > 0) & (_PHASE < 3))  # That is still the rest before the turn.
    pending = state.pending._replace(
        began=jnp.minimum(state.pending.began + 1, 16 * _OLDEST),
        ended=jnp.minimum(state.pending.ended + 1, _OLDEST),
    )
    totals = jnp.minimum(jnp.stack([moving, paused]), NEVER)
    return state._replace(totals=totals, moving=tokens, paused=waiting, pending=pending)


def _settle(rings: Ring, decoding: RingDecoding, state: State, exits: Array) -> tuple[State, Set]:
    """Returns the state with its best set pending, and any set that is now certain to be over."""
    (ring, token), pending, gain = _best(exits, state.moving), state.pending, exits.min()
    improves, gain = gain < 0, jnp.minimum(gain, 0)
    follows = improves & (token.before > 0)
    extends, replaces = follows & (ring == pending.ring), follows & (ring != pending.ring)
    patience = RATE_HZ * decoding.longest_pause_s + _of(pending.ring, rings.ticks)
    is_over = replaces | (~improves & (pending.ended > patience) & (state.rivals[-1] > 0))
    cut = jnp.where(replaces, jnp.maximum(pending.ended, token.age), pending.ended)
    count = jnp.where(replaces, token.before, pending.count) * is_over
    ended = _judged(decoding, state)._replace(count=count, ended=cut)

    count = jnp.floor(token.position / PHASES - decoding.counted_at) + 1 + extends * token.before
    best = Set(ring, count, jnp.where(extends, pending.began, token.age), jnp.zeros(()), gain)
    pending = _either(improves, best, pending._replace(count=pending.count * ~is_over))
    rivals = jnp.where(is_over, jnp.append(jnp.full(len(exits), NEVER), 0), state.rivals)
    rivals = jnp.minimum(rivals, jnp.append(exits.min(axis=1), NEVER)) - gain
    is_spent = is_over & (jnp.stack([state.moving.age, state.paused.age]) > cut + 12 * replaces)
    moving, paused = (t._replace(before=t.before * ~is_over) for t in (state.moving, state.paused))
    totals = jnp.where(is_spent, NEVER, state.totals - gain)
    own = {"totals": totals, "moving": moving, "paused": paused, "rivals": rivals}
    return state._replace(pending=pending, **own), ended


def _judged(decoding: RingDecoding, state: State) -> Set:
    """Returns the pending set, with its share of a softmax over the rings and no set at all."""
    pending = state.pending
    scale = decoding.temperature * jnp.sqrt(jnp.maximum(pending.began - pending.ended, 1))
    return pending._replace(confidence=_of(pending.ring, jax.nn.softmax(-state.rivals / scale)))


def _report(
    rings: Ring, prices: Prices, decoding: RingDecoding, state: State
) -> tuple[State, Repetition]:
    """Returns the state, and the repetition that the leading path has just completed, if any."""
    totals = state.totals[0] - (1 - decoding.early) * prices.entry[:, :1]
    index, token = _best(totals, state.moving)
    ring = jax.tree.map(functools.partial(_of, index), rings)
    turns = jnp.floor((token.position + PHASES - _HOME) / PHASES)
    to_go = PHASES * turns - token.position
    is_new = (totals.min() < 0) & (turns > 0) & (to_go >= 0) & (token.turn_age < state.reported)
    number = turns + token.before * (index == state.pending.ring)
    ticks = jnp.maximum(token.turn_age, 1)
    tempo = ring.ticks * (1 - (to_go + 0.5) / PHASES) / ticks
    extent = relative_range(ring, token.high - token.low, tempo)
    found = Repetition(index, number * is_new, ticks, tempo, extent, token.likeness / ticks)
    return state._replace(reported=state.reported * ~is_new), found


def _best(totals: Array, tokens: Tokens) -> tuple[Array, Tokens]:
    """Returns the ring and the token of the cheapest state."""
    place = totals.ravel().argmin()
    return (place // PHASES).astype(jnp.float32), jax.tree.map(lambda a: a.ravel()[place], tokens)


def _of(index: Array, values: Array) -> Array:
    return jnp.asarray(values)[index.astype(jnp.int32)]


def _either(where: Array, one: Any, other: Any) -> Any:
    return jax.tree.map(functools.partial(jnp.where, where), one, other)
