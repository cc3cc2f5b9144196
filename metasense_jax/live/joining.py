"""Joins windows into bouts with a fixed lag. It is `WindowDecoder`, for the step."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from metasense_jax.core.settings import Decoding
from metasense_jax.cycles.looping import either
from metasense_jax.live.answering import Answer
from metasense_jax.live.framing import Frame


class OpenBout(NamedTuple):
    """A bout that further windows may continue. Without any `windows` there is none."""

    state: Array
    windows: Array
    total: Array  # Of the windows' probabilities of that state.
    began: Array
    ended: Array


class Joined(NamedTuple):
    """The windows that are not yet settled, oldest first, and the bout before them.

    Attributes:
        chances: of each class and last of unknown motion; or zeros where no window waits.
        spans: the samples since each began and ended.
    """

    chances: Float[Array, "lag states"]
    spans: Float[Array, "lag 2"]
    bout: OpenBout


def nothing_joined(rule: Decoding, classes: int) -> Joined:
    chances, spans = jnp.zeros((rule.lag, classes + 1)), jnp.zeros((rule.lag, 2))
    return Joined(chances, spans, OpenBout(*jnp.zeros(5)))


def chances_of(rule: Decoding, answer: Answer, may_be: Float[Array, " classes"]) -> Array:
    """Returns the probability of each class that it `may_be`, and last that of all the rest."""
    known = (
        answer.probabilities * may_be * (1 - jnp.tanh(rule.steepness * answer.unfamiliar / 2)) / 2
    )
    return jnp.append(known, 1 - known.sum())


def join(
    rule: Decoding, state: Joined, chances: Array, frame: Frame, elapsed: int, ending: Array
) -> tuple[Joined, OpenBout]:
    """Returns the state after a step of `elapsed` samples, and the bout that has just ended.

    Each new window settles the oldest that waits, and so does each step at a stretch's end.
    """
    bout = state.bout._replace(began=state.bout.began + elapsed, ended=state.bout.ended + elapsed)
    older = Joined(state.chances, state.spans + elapsed, bout)
    every = jnp.concatenate([older.chances, (chances * frame.is_new)[None]])
    spans = jnp.concatenate([older.spans, jnp.stack(frame[1:])[None]])

    states, ahead = jnp.arange(len(chances), dtype=jnp.float32), jnp.zeros(len(chances))
    for own in every[::-1]:  # The Viterbi recursion, backwards.
        ahead = jnp.minimum(ahead, ahead.min() + rule.change) - jnp.log(own + rule.floor)
    best = (ahead + rule.change * ((states != bout.state) & (bout.windows > 0))).argmin()
    chance, is_there = (every[0] * (states == best)).sum(), every[0].sum() > 0

    goes_on = is_there & (bout.windows > 0) & (best == bout.state)
    longer = OpenBout(bout.state, bout.windows + 1, bout.total + chance, bout.began, spans[0, 1])
    fresh = OpenBout(best.astype(jnp.float32), is_there * 1.0, chance, *spans[0])
    moves = frame.is_new | (ending > 0)
    after = either(moves, Joined(every[1:], spans[1:], either(goes_on, longer, fresh)), older)
    return after, bout._replace(windows=bout.windows * (moves & ~goes_on))
