"""The whole step of a board: one tick in, and the outputs of `LiveStep` out."""

import jax
import numpy as np

from metasense_jax.core.channels import six_channels
from metasense_jax.core.ring_settings import RATE_HZ
from metasense_jax.cycles import Ring
from metasense_jax.cycles.paths import NEVER
from metasense_jax.cycles.tokens import patience_of
from metasense_jax.export.board.arena import Program
from metasense_jax.export.board.board_costs import Sensing
from metasense_jax.export.board.board_search import PathSearch
from metasense_jax.export.board.board_state import Places, Scalars
from metasense_jax.export.board.operators import OperatorGraph, Tensor
from metasense_jax.live.tallying import END_STEPS
from metasense_jax.live.whole_step import LiveStep
from metasense_jax.recognition.lost_samples import LONGEST_HOLE_S

_EACH_TICK = Scalars(began=1, ended=1, settled=1, idle=1, unreported=1)
_LIFE = LONGEST_HOLE_S * RATE_HZ + END_STEPS


def program(step: LiveStep, rings: Ring) -> Program:
    """Returns the step of these rings, which have one device. Its samples must span one tick."""
    rings = jax.tree.map(lambda own: np.asarray(own, float)[:, 0], rings)
    graph, channels, decoding = OperatorGraph(), step.layout.channels, step.tallying.decoding
    (picks,) = six_channels(np.eye(len(channels)), channels)
    at = Places.of(len(rings.label), len(channels))
    inputs = {name: graph.input(step.samples, len(channels)) for name in ("samples", "valid")}
    inputs["state"] = graph.input(at.life.item() + 1)

    life = inputs["state"].take(at.life)
    has_begun = life > 0
    state = has_begun.select(inputs["state"], 0)
    # It is _LIFE after a sample, and at most END_STEPS - 1 once `valid` is -1.
    renewed = inputs["valid"].max((0, 1)) * _LIFE
    life = (life.minimum(renewed + (_LIFE + END_STEPS)) - 1).clipped("RELU").maximum(renewed)
    is_live = life >= END_STEPS

    last = state.take(at.sample)
    held = (inputs["valid"] > 0).select(inputs["samples"], last)
    tick = held.mean(0) if step.samples > 1 else held.reshape(-1)
    seen = Sensing(rings, decoding.costs, picks, state, at)(tick, last, has_begun)
    search = PathSearch(rings, decoding, state, at)
    scores, tokens = search.advanced(seen, has_begun)
    now = Scalars(*(state.take(at.scalars) + np.array(_EACH_TICK)).unstack())
    scores, now, rivals, done = search.settled(scores, tokens, now, is_live, life <= 0)
    is_new, lap = search.reported(scores, tokens, now, step.tallying.form)
    now = now._replace(unreported=is_new.select(-1, now.unreported))

    is_lap, is_set = is_new & is_live, done[0] > 0
    if (rings.label >= step.classes).any():  # Some are of "anything else".
        is_lap, is_set = is_lap & (lap[1] < step.classes), is_set & (done[1] < step.classes)
    if decoding.least_confidence:
        is_set &= done[4] >= decoding.least_confidence
    is_overdue = now.unreported > float(patience_of(rings.ticks, decoding).max()) - 1
    is_over = (is_set & done[1].equals(now.running_label)) | is_overdue
    now = now._replace(
        running=is_lap.select(lap[0], is_over.select(0, now.running)),
        running_label=is_lap.select(lap[1], now.running_label),
    )
    in_seconds = np.array([1, 1, 1 / RATE_HZ, 1 / RATE_HZ, 1, 1])
    outputs = _present(now) | {
        "repetition": is_lap.select(graph.stack(*lap), 0),
        "set": is_set.select(graph.stack(*done) * in_seconds, 0),
    }
    rows = np.repeat([0, 1, 2], len(rings.label))
    blanks = graph.tensor(rows == 1, bool).select(now.repetitions, -NEVER * (rows == 2))
    (filters, *rhythm), history = seen.memory, state.take(at.history[1:].ravel())
    parts = scores, tokens, blanks, filters, history, *rhythm, tick, rivals, graph.stack(*now, life)
    return Program(graph, inputs, outputs | {"state": graph.concatenate(*parts)}, state)


def _present(now: Scalars) -> dict[str, Tensor]:
    """Returns the outputs that tell of the set under way, each of shape (1)."""
    counts = now.running > np.zeros(1)
    label = counts.select(now.running_label, -1)
    return {
        "label": label,
        "confidence": label.equals(now.label).select(now.confidence, 0),
        "unknown": counts.select(0, 1),
        "count": counts.select(now.running, 0),
    }
