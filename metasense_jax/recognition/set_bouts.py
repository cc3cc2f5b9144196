"""Joins the sets that rings found with the bouts that windows give for the time between them."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from metasense_jax.core.bout import ACTIVITY, Bout
from metasense_jax.core.predictions import Predictions
from metasense_jax.core.workout import ExerciseSet

_RANGES = 0.45, 1.75  # A ring's gesture of another range, against the example's, is other motion.
_SURE, _RUN_S = 0.6, 5.0  # A less confident one must be part of a run of different gestures.
_USUAL = -1.0  # The score of a usual taught window, below which no credit takes another.
_SLIVER_S = 1.0  # What a set leaves of a bout is dropped if it is shorter.


def without_counted(found: Predictions) -> Predictions:
    """Returns the windows, with those of a counted class as unfamiliar: only its ring may claim it.

    A window of rest looks like that of a slow exercise, and a ring needs the whole motion.
    """
    if not found.counted or found.are_gestures:
        return found
    is_counted = np.isin(found.classes, list(found.counted))
    timed = np.nan_to_num(found.probabilities) * ~is_counted
    share, steepness = timed.sum(axis=1), found.decoding.steepness
    known = share * (1 - np.tanh(steepness * found.unfamiliar_score / 2)) / 2
    known = known.clip(1e-9, 1 - 1e-9)
    score = np.log((1 - known) / known) / steepness
    chances = timed / np.maximum(share, 1e-30)[:, None]
    return dataclasses.replace(found, probabilities=chances, unfamiliar_score=score)


def credited(found: Predictions, spans: ArrayLike, credit: float) -> Predictions:
    """Returns the windows with lower open-set scores, as far as they lie inside these spans.

    On another day a window may be unlike every shot, while its set as a whole still fits a ring.
    """
    starts, ends = np.reshape(spans, (-1, 2)).T
    if found.are_gestures or not (len(starts) and len(found)):
        return found
    edges, times = np.c_[starts, ends].ravel(), np.c_[found.start_s, found.end_s]
    passed = np.cumsum(np.c_[0 * starts, ends - starts].ravel())
    shares = np.diff(np.interp(times, edges, passed))[:, 0] / (found.end_s - found.start_s)
    given = found.unfamiliar_score
    score = np.maximum(given - credit * shares, np.minimum(given, _USUAL))
    return dataclasses.replace(found, unfamiliar_score=score, unfamiliar=score > 0)


def as_bout(one: ExerciseSet) -> Bout:
    return Bout(*one[:4], one.confidence, ACTIVITY, one.unix_s)


def around(bouts: Iterable[Bout], sets: Sequence[ExerciseSet]) -> list[Bout]:
    """Returns one recording's sets as bouts, and the parts of the other bouts that they leave."""
    joined = list(map(as_bout, sets))
    for bout in bouts:
        inside = [one for one in sets if one.start_s < bout.end_s and one.end_s > bout.start_s]
        edges = [bout.start_s, *(at for one in inside for at in one[1:3]), bout.end_s]
        joined += [
            part(bout, start, end)
            for start, end in zip(edges[::2], edges[1::2], strict=True)
            if end - start >= _SLIVER_S or not inside
        ]
    return sorted(joined, key=lambda bout: bout.start_s)


def part(bout: Bout, start_s: float, end_s: float) -> Bout:
    return bout._replace(start_s=start_s, end_s=end_s, unix_s=bout.unix_s + start_s - bout.start_s)


def gestures(found: Predictions, spotted: Iterable[Bout]) -> list[Bout]:
    """Returns one recording's gestures: those between rests, and those that only rings found."""
    turns, stands = unexplained(np.c_[found.start_s, found.end_s], found.sets, found.counted)
    standing = set(found.start_s[stands].tolist())
    kept = turns + [bout for bout in spotted if bout.start_s in standing]
    return sorted(kept, key=lambda bout: bout.start_s)


def unexplained(
    motions: ArrayLike, sets: Sequence[ExerciseSet], counted: Mapping[str, bool]
) -> tuple[list[Bout], np.ndarray]:
    """Returns the rings' gestures that are not those between rests, and which of the latter stand.

    A motion between rests is compared whole with the shots, which is the surer test. So its answer
    stands, also where that is "unfamiliar", unless the rings show it to be several gestures or a
    part of one.

    Args:
        motions: the start and the end of each motion between rests.
    """
    turns = []
    for i, one in enumerate(sets):
        others = (own for own in sets[max(i - 1, 0) : i + 2] if own.label != one.label)
        apart_s = [max(own.start_s - one.end_s, one.start_s - own.end_s) for own in others]
        if one.confidence < _SURE and min(apart_s, default=np.inf) > _RUN_S:
            continue
        bout = as_bout(one)
        usual = [own for own in one.each if not (own.range < _RANGES[0] or own.range > _RANGES[1])]
        turns += [part(bout, *own[2:4]) for own in usual] if counted[one.label] else [bout]
    starts, ends = np.reshape([turn[1:3] for turn in turns], (-1, 2)).T[..., None]
    first, last = np.reshape(motions, (-1, 2)).T
    shared = (np.minimum(ends, last) - np.maximum(starts, first)).clip(0)
    of_turn, of_motion = shared / (ends - starts + 1e-9), shared / (last - first)
    are_several = ((of_turn > 0.5).sum(axis=0) > 1) & (of_motion.sum(axis=0) > 0.7)
    stands = ~(are_several | ((of_motion > 0.5) & (of_turn < 0.5)).any(axis=0))
    shares = of_turn[:, stands].sum(axis=1)
    return [turn for turn, share in zip(turns, shares, strict=True) if share < 0.3], stands
