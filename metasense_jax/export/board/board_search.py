"""The paths through the rings, and the sets and repetitions that they show, on a board.

`cycles.tokens` explains the search, and has the same names. Here a path's total is a score, so the
best is the greatest. A token counts whole turns, since its phase gives the rest of its position.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from metasense_jax.core.ring_settings import PHASES, RATE_HZ, FormLimits, RingDecoding
from metasense_jax.cycles import Ring
from metasense_jax.cycles.paths import ENTER, NEVER, RESUME
from metasense_jax.cycles.rings import AWAY, MOVES, Prices, prices_of
from metasense_jax.cycles.tokens import HOME, SLACK, patience_of
from metasense_jax.export.board.board_costs import Evidence
from metasense_jax.export.board.board_state import PENDING, STATES, Places, Scalars
from metasense_jax.export.board.operators import Tensor

_WAYS, _PHASE = ENTER + 1, np.arange(PHASES)[:, None]
_PAUSED = np.full((PHASES, 1), 2 * NEVER)  # It keeps a paused state from being the best.
_AGE, _TURN_AGE, _BEFORE, _TURNS, _LIKENESS, _HIGH, _LOW = range(7)
_ZERO, _COUNT, _LOWEST = range(3)  # The rows of `Places.blanks`.


class Settled(NamedTuple):
    """The parts of the state after `settle`, and the count and the fields of a set that is over."""

    scores: Tensor
    scalars: Scalars
    rivals: Tensor
    done: list[Tensor]


class PathSearch:
    """Holds the constants of the search, and adds each of its stages to the state's graph."""

    def __init__(self, rings: Ring, decoding: RingDecoding, state: Tensor, at: Places) -> None:
        self._rings, self._decoding, self._state, self._at = rings, decoding, state, at
        prices = jax.vmap(prices_of, (0, None))(rings, decoding.costs)
        self._prices = Prices(*(np.asarray(own).T for own in prices))  # type: ignore[arg-type]
        self._graph, self._tokens = state.graph, at.tokens - at.tokens.min()
        self._ring = np.arange(len(rings.label))
        self._patience = np.asarray(patience_of(rings.ticks, decoding))

    def advanced(self, seen: Evidence, has_begun: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the scores one tick on, and all tokens in one flat array."""
        at, prices, take = self._at, self._prices, self._state.take
        moving, paused = at.scores[:PHASES], at.scores[PHASES:]
        sources = [*(np.roll(moving, k, axis=0) for k in range(MOVES)), paused, at.blanks[_ZERO]]
        start = np.where(np.arange(_WAYS) == ENTER, 0, -NEVER)[:, None, None]
        ways = has_begun.select(take(self._table(*sources)), start)
        ways -= self._table(*prices.moves, 0, prices.entry) + self._decoding.costs.constant
        way, best = ways.argmax(), ways.max(0) + seen.earned
        stops = has_begun.select(take(self._table(paused, moving)), -NEVER)
        stops -= np.stack([prices.paused, prices.paused + prices.pause])[:, None]
        choices = self._graph.concatenate(way, stops.argmax()) + _WAYS * np.arange(STATES)[:, None]
        return self._graph.concatenate(best, stops.max(0)), self._passed(choices, seen)

    def _passed(self, choices: Tensor, seen: Evidence) -> Tensor:
        """Returns the tokens, given each state's way in as an index into a table of all ways."""
        at, graph, phase = self._at, self._graph, np.r_[_PHASE, _PHASE]
        way = np.repeat([np.arange(_WAYS), np.resize([RESUME, 0], _WAYS)], PHASES, axis=0)
        move, enters = way * (way < MOVES), way == ENTER
        source = (phase - move) % PHASES + PHASES * (way == RESUME)
        sets_off = enters | ((phase > 0) & (move >= phase))
        loses_time = enters | ((phase > 0) & (phase - move < AWAY))
        entry = phase - PHASES * (PHASES * self._decoding.counted_at <= phase)
        turns = np.where(enters, _turns(entry), _turns(phase) - _turns(phase - move))
        starts_anew = enters, loses_time, enters, enters, loses_time, sets_off, sets_off
        blanks = at.blanks[[_ZERO, _ZERO, _COUNT, _ZERO, _ZERO, _LOWEST, _LOWEST], :1, None]
        rows = np.where(starts_anew, blanks, at.tokens[:, source, 0]).reshape(len(blanks), -1)

        def inherited(fields: slice) -> Tensor:
            """Returns these fields of each state's source. All at once would need more memory."""
            places = graph.tensor(rows[fields]).take(choices, axis=1) + self._ring
            return self._state.take(
                places.astype(np.int32), reads=np.append(at.tokens[fields], at.blanks)
            )

        times = inherited(slice(_TURNS)) + np.reshape([1, 1, 0], (-1, 1, 1))
        others = inherited(slice(_TURNS, None))
        # A pause gains the same in every ring.
        rest = np.repeat([1, 0], [PHASES, 2 * STATES])[:, None] + 0 * self._ring
        gained = graph.concatenate(graph.tensor(turns.ravel()).take(choices), seen.likeness, rest)
        others += gained.reshape(*others.shape)
        signs, bars = np.reshape([[0, 0, 1, -1], [NEVER, NEVER, 0, 0]], (2, -1, 1, 1))
        return graph.concatenate(times, others.maximum(seen.depth * signs - bars)).reshape(-1)

    def settled(
        self, scores: Tensor, tokens: Tensor, now: Scalars, is_live: Tensor, has_ended: Tensor
    ) -> Settled:
        """Returns the paths with their best set pending, and any set that is now over."""
        graph, labels, take = self._graph, self._rings.label, self._state.take
        exits = scores - is_live.select(
            np.r_[self._prices.exit[:, :1], _PAUSED], np.r_[0 * _PHASE, _PAUSED]
        )
        spare = (PHASES * self._decoding.counted_at <= _PHASE) - _turns(_PHASE)
        top, (age, before, turns), (ring, label, patience, spare_turn) = self._best(
            exits.reshape(-1),
            tokens,
            [_AGE, _BEFORE, _TURNS],
            [self._ring, labels, self._patience, spare],
        )
        has_pending = take(self._at.rivals[-1]) < 0
        has_stopped = has_pending & ((now.idle > now.patience) | has_ended)
        gain = has_stopped.select(0, top).maximum(0)
        before = (age <= now.settled).select(before, 0)
        extended = label.equals(now.label).select(before, 0)
        replaces = (before - extended).minimum(gain) > 0
        is_over = replaces | has_stopped
        cut = replaces.select(now.ended.maximum(age), now.ended)
        count = replaces.select(before, has_stopped.select(now.repetitions, 0))

        settled, ages = is_over.select(0, now.settled), tokens.take(self._tokens[_AGE])
        is_later = (ages <= settled) & (tokens.take(self._tokens[_BEFORE]) > 0)
        latest = is_later.select(-NEVER, exits).max(0)
        rivals = is_over.select(np.r_[0 * labels - NEVER, 0], take(self._at.rivals))
        rivals = rivals.maximum(graph.concatenate(latest, np.full(1, -NEVER))) - gain
        odds = (rivals / self._decoding.temperature).apply("EXP")
        confidence = 1 / (label.equals(np.r_[labels, -1]).select(0, odds).sum(0) + 1)

        whole, began = turns + spare_turn + extended, (extended > 0).select(now.began, age)
        best = graph.stack(whole, label, began, 0, confidence, ring, patience)
        kept = is_over.select(0, graph.stack(*now[:PENDING]))
        pending = (gain > 0).select(best, kept).unstack()
        waits = has_pending & pending[0].equals(now.repetitions)
        idle = waits.select(is_over.select(0, now.idle), 0)
        oldest = replaces.select(cut + SLACK, has_stopped.select(cut, NEVER))
        scores = (ages > oldest).select(-NEVER, scores - gain).reshape(-1)
        after = Scalars(*pending, *now[PENDING:])._replace(settled=settled, idle=idle)
        done = [count, now.label, now.began, cut, now.confidence, now.ring]
        return Settled(scores, after, rivals, done)

    def reported(
        self, scores: Tensor, tokens: Tensor, now: Scalars, form: FormLimits
    ) -> tuple[Tensor, list[Tensor]]:
        """Returns whether a repetition has just ended, and its fields."""
        rings, graph = self._rings, self._graph
        head_start = (1 - self._decoding.early) * self._prices.entry[0]
        totals = scores + np.concatenate(self._table(head_start, -_PAUSED), axis=None)
        to_go = PHASES * _turns(_PHASE) - _PHASE
        pace = 1 / np.maximum(PHASES - AWAY - to_go, 1)  # For each tick of the turn's age.
        began, length = (1 + AWAY * pace) / RATE_HZ, PHASES * pace / RATE_HZ
        facts: list[object] = [self._ring, rings.label, to_go + 1]
        facts += [began, began - length, rings.ticks / (PHASES * pace)]
        top, token, known = self._best(totals, tokens, range(7), facts)
        age, turn_age, before, turns, likeness, high, low = token
        ring, label, is_home, to_began, to_ended, to_tempo = known
        is_new = (top.minimum(turns).minimum(is_home) > 0) & (turn_age <= now.unreported)
        number = turns + ((age <= now.settled) & label.equals(now.label)).select(before, 0)
        tempo, extent, likeness = to_tempo / turn_age, high + low, likeness / turn_age
        # Every fault saturates, so the first is the greatest. Without any, `good` is.
        signs = 1e6 * np.array([0, 1, -1, -1, -1])
        limits = np.clip([0, form.fast, form.slow, form.shallow, form.different], 0, NEVER)
        faults = graph.stack(0, tempo, tempo, extent, likeness) * signs
        judged = (faults + (np.eye(5)[0] - signs * limits)).clipped("RELU6").argmax()
        span = to_began * turn_age, to_ended * turn_age
        measures = tempo, extent, likeness, judged.astype(np.float32)
        return is_new, [number, label, *span, *measures, ring]

    def _best(
        self, scores: Tensor, tokens: Tensor, fields: Sequence[int], facts: Sequence[object]
    ) -> tuple[Tensor, list[Tensor], list[Tensor]]:
        """Returns the best moving state's score, these fields of its token, and its facts."""
        place = scores.argmax()
        token = tokens.take(place + self._tokens[list(fields), 0, 0]).unstack()
        known = (
            self._graph.tensor(self._table(*facts).reshape(len(facts), -1).T).take(place).unstack()
        )
        return scores.take(place), token, known

    def _table(self, *rows: object) -> np.ndarray:
        """Returns these arrays stacked, each broadcast to (phases, rings)."""
        return np.stack([own + 0 * _PHASE + 0 * self._ring for own in map(np.asarray, rows)])


def _turns(position: np.ndarray) -> np.ndarray:
    """Returns the repetitions that are reported by the time that a path reaches a position."""
    return (position + PHASES - HOME) // PHASES
