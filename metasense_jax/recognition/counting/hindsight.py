"""A whole stretch's sets: the live step finds them, and a second look counts each again.

A ring from another day fits loosely, so its sets end early or late. The second look learns a ring
from the set's own samples, and aligns that with the ten seconds to either side as well.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np
from scipy import ndimage

from metasense_jax import cycles
from metasense_jax.core.holes import inside
from metasense_jax.core.ring_settings import PHASES, RATE_HZ, Counting, FormLimits
from metasense_jax.core.workout import ExerciseSet, Repetition
from metasense_jax.recognition.ahead import one_ahead
from metasense_jax.recognition.counting import turns
from metasense_jax.recognition.counting.exercises import Exercises
from metasense_jax.recognition.counting.follower import Follower
from metasense_jax.recognition.counting.found import FoundSet
from metasense_jax.recognition.counting.periods import own_period
from metasense_jax.recognition.counting.ticks import Stretch, Ticks

_BLOCK, _PIECE = 256, 1 << 12
_MARGIN = round(10 * RATE_HZ)
_FEWEST_TURNS = 2.5  # A shorter set cannot teach a ring of its own.
_ROUNDS = 2
_STILL, _SHORT = 0.06, 0.25  # Shares of a set's range: of stillness, and of falling short.


def find_sets(
    exercises: Exercises,
    limits: FormLimits,
    stretch: Stretch,
    done: Callable[[float], object] = float,
) -> list[ExerciseSet]:
    """Returns the stretch's sets, each with its repetitions.

    Args:
        done: is told each further number of seconds that has been searched.
    """
    ticks, sets, free_from = stretch.ticks, [], 0
    found = itertools.chain.from_iterable(one_ahead(_first_look(exercises, stretch, done)))
    for own, following in itertools.pairwise(itertools.chain(found, [None])):
        assert own
        free_to = following.start if following else len(ticks)
        first, stop = max(own.start - _MARGIN, free_from), min(own.stop + _MARGIN, free_to)
        if stop - first < PHASES // 4 or not exercises.reports(own.example, own.confidence):
            continue
        around = stretch._replace(
            start_s=stretch.start_s + first / RATE_HZ, ticks=ticks[first:stop]
        )
        own = own._replace(start=own.start - first, stop=own.stop - first)
        if each := _repetitions(exercises, limits, around, own):
            span = each[0].start_s, each[-1].end_s, each[0].label, len(each), own.confidence
            sets.append(ExerciseSet(stretch.recording, *span, each=each, example=own.example))
            free_from = round((each[-1].end_s - stretch.start_s) * RATE_HZ)
    return sets


def _first_look(
    exercises: Exercises, stretch: Stretch, done: Callable[[float], object]
) -> Iterator[list[FoundSet]]:
    """Yields the live step's sets, a few minutes at a time, so that another core can run it."""
    follower, ticks = Follower(exercises, _BLOCK), stretch.ticks
    for start in range(0, len(ticks), _PIECE):
        piece = ticks[start : start + _PIECE].copy()
        times = stretch.start_s + (start + 0.5 + np.arange(len(piece))) / RATE_HZ
        piece[inside(stretch.holes, times)] = np.nan
        events = follower.push(piece)
        events += follower.finish() if start + _PIECE >= len(ticks) else []
        done(len(piece) / RATE_HZ)
        yield [own for own in events if isinstance(own, FoundSet)]


def _repetitions(
    exercises: Exercises, limits: FormLimits, around: Stretch, own: FoundSet
) -> tuple[Repetition, ...]:
    """Returns a set's repetitions. Their form is always judged against the taught ring."""
    example, settings = exercises.examples[own.example], exercises.settings
    (ring, ticks), decoding = example.on_best_device(around.ticks), settings.sets

    def taught(start: float, stop: float) -> turns.Alignment:
        return turns.align(ring, decoding.costs, ticks, turns.within(len(ticks), start, stop))

    judged = taught(own.start, own.stop)
    counted = judged.repetitions(decoding.counted_at)
    if decoding.longest_pause_s and (better := _second_look(ring, settings, ticks, judged)):
        again = better.repetitions(decoding.counted_at)
        is_sure = all(judged.measures(turn)[1] > settings.beyond_doubt for turn in counted)
        if len(again) >= len(counted) or not is_sure:
            counted, judged = again, taught(better.runs[0].start, better.runs[-1].stop)
    if decoding.longest_pause_s and len(counted) > 2:
        counted = _without_twitches(counted, judged, settings.least_range)
        counted[-1] = _with_its_stall(counted, ticks)
    each = []
    for number, turn in enumerate(counted, start=1):
        spread, likeness = judged.measures(turn)
        measures = float(ring.ticks / turn.length), float(spread / ring.extent), likeness
        start_s, end_s = (around.start_s + float(at) / RATE_HZ for at in turn[:2])
        span = around.recording, number, start_s, end_s, example.label
        each.append(Repetition(*span, *measures, limits.form_of(*measures)))
    return tuple(each)


def _without_twitches(
    counted: list[turns.Turn], judged: turns.Alignment, least: float
) -> list[turns.Turn]:
    """Returns the repetitions without those at either end that have little of the set's range."""
    spreads = np.array([judged.measures(turn)[0] for turn in counted])
    real = np.flatnonzero(spreads >= least * np.median(spreads))
    return counted[real[0] : real[-1] + 1]


def _with_its_stall(counted: list[turns.Turn], ticks: Ticks) -> turns.Turn:
    """Returns the last repetition, which goes on to the end of all motion if it stalled.

    It stalled if it is weak where the others end, and a little motion follows before stillness.
    """
    *others, last = counted
    motion = ndimage.gaussian_filter1d(ticks[:, :3], 3, axis=0)
    ends = motion[[min(int(turn.end), len(ticks) - 1) for turn in counted]]
    size = np.linalg.norm(np.ptp(motion[int(counted[0].start) : int(last.end) + 1], axis=0))
    after = motion[int(last.end) :][: round(2 * last.length)]
    if not others or len(after) < 2 * RATE_HZ:
        return last
    apart = np.linalg.norm(after - after[-1], axis=1) / size
    moves = np.flatnonzero(apart > _STILL)
    is_weak = np.linalg.norm(ends[-1] - np.median(ends[:-1], axis=0)) > _SHORT * size
    if not (is_weak and len(moves) and apart.max() < _SHORT and moves[-1] < len(after) - RATE_HZ):
        return last
    return turns.Turn(last.start, last.end + moves[-1], last.length + moves[-1])


def _second_look(
    taught: cycles.Ring, settings: Counting, ticks: Ticks, first: turns.Alignment
) -> turns.Alignment | None:
    """Returns the alignment under the set's own ring, or None if that is not to be trusted."""
    if first.travelled < _FEWEST_TURNS:
        return None
    start, stop = first.runs[0].start, first.runs[-1].stop
    phases, period = _first_phases(taught, ticks, first)
    for _ in range(_ROUNDS):
        ring, explained = turns.learn(ticks, phases, period, settings.own_features)
        found = turns.align(ring, settings.own_costs, ticks).touching(start, stop)
        if not found.runs:
            return None
        phases = np.where(found.moving, found.turns, np.nan)
    covers_it = np.isfinite(found.turns).sum() > 0.6 * (stop - start)
    return found if covers_it and explained > settings.trusted else None


def _first_phases(
    taught: cycles.Ring, ticks: Ticks, first: turns.Alignment
) -> tuple[np.ndarray, float]:
    """Returns the phases and the period from which the second look starts.

    They are the first path's, unless the set clearly has another period, as when that path took
    two quick repetitions for one. They are then two even turns in the set's middle.
    """
    moving = np.flatnonzero(first.moving)
    period, usual = len(moving) / first.travelled, float(taught.ticks)
    opposite = (taught.vectors * np.roll(taught.vectors, PHASES // 2, axis=-1)).sum()
    has_like_halves = opposite > 0.5 * np.square(taught.vectors).sum()
    shortest = max(usual / 2.5, period * (0.7 if has_like_halves else 0.35))
    own = own_period(ticks[moving], shortest, min(2.5 * usual, 1.5 * period))
    if own is None or abs(np.log(own / period)) < 0.12:
        return np.where(first.moving, first.turns, np.nan), period
    middle = moving[len(moving) // 2 :][: round(period)]
    rest = middle[np.abs((first.turns[middle] + 0.5) % 1 - 0.5).argmin()]
    phases = (np.arange(len(ticks)) - rest) / own
    return np.where(np.abs(phases) <= 1, phases, np.nan), own
