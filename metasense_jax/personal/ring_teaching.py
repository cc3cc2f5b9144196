"""Learns a person's `Exercises` from their takes, and from the counts that they gave."""

import collections
import functools
import itertools
import math
import numbers
import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from metasense_jax.core.channels import axes
from metasense_jax.core.cutting import labelled_stretches
from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.recording import ANYTHING_ELSE, Interval, Recording, is_anything_else
from metasense_jax.core.ring_settings import RATE_HZ, Counting
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.cycles.period_search import QUICKEST_S, SLOWEST_S
from metasense_jax.cycles.take_fitting import CYCLE, FEWEST_TURNS, STILL, SWAY
from metasense_jax.datasets.sources import Data, input_recordings, load_inputs
from metasense_jax.personal.model import Model
from metasense_jax.personal.motion_kind import ACTIVITIES, GESTURES, KINDS, is_gesture
from metasense_jax.personal.shots import spelling
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition.counting import ring_fitting
from metasense_jax.recognition.counting.exercises import Example, Exercises
from metasense_jax.recognition.counting.ticks import Ticker, Ticks, can_count, without_stuck
from metasense_jax.recognition.gesture_segmenter import GestureSegmenter, repetitions, spot

MOST_TAKES, MOST_EXERCISES = 3, 32  # Rings for one class, and classes with rings.
_COUNTING_METHODS = (*KINDS, "fusion")
_BRIEF_S, _WINDOW_S = 8.0, 2.5  # The longest take that is one motion, and an activity's shortest.
_SLOW_S = 3.5  # A motion that repeats more slowly than this is an exercise, and no gesture.
_LONGEST = round(600 * RATE_HZ)  # Without a count, only so many ticks of a take are looked at.
_TICKS = Layout(axes("acc", "gyro"), round(6 * RATE_HZ), RATE_HZ)

Counts = Mapping[str, int]


class TaughtTake(NamedTuple):
    """One unbroken stretch of one class, with the number of repetitions if the person gave it.

    Attributes:
        gap_s: where a gap has cut the take, of which this is the longest piece; or None.
    """

    label: str
    name: str
    ticks: np.ndarray  # With an axis for the devices.
    repetitions: int | None = None
    gap_s: float | None = None


def can_learn_rings(model: Model) -> bool:
    return model.method in _COUNTING_METHODS and can_count(model.layout)


def check_counts(model: Model) -> None:
    """Raises unless this is a kind of model that can count."""
    if model.method not in _COUNTING_METHODS:
        raise InputError(
            f"A {model.method} model does not count. Make one with `teach` from a set of each "
            "exercise, or adapt a fusion model to those sets."
        )
    if not can_count(model.layout):
        raise InputError(
            "Counting needs acceleration with gravity, at 10 Hz or more. The model has "
            f"{listing(model.layout.channels)} at {model.layout.rate_hz:g} Hz. Record the raw "
            "accelerometer, and `teach` again."
        )


def exercises_of(model: Model) -> Exercises:
    """Returns what the model counts with. One without rings gets them from its shots, if it can."""
    check_counts(model)
    if model.exercises:
        return model.exercises
    takes = list(takes_in(model.shots, model.settings.are_gestures))
    found = learned(Exercises(), takes, of_gestures=model.settings.are_gestures)
    again = "Teach it again, with `teach` and `repetitions`, from a whole set of each exercise."
    if not found.counts:
        raise InputError(f"The model's shots hold no whole repetitions to count by. {again}")
    if timed := [take.label for take in takes if take.label not in found.counts]:
        warn(
            f"The shots of {listing(timed)} hold no whole repetitions, so those are timed. {again}"
        )
    return found


def exercises_after(
    model: Model, data: Data, counts: Counts | None, read: ReadOptions | None
) -> Exercises | None:
    """Returns the model's exercises after it has gained these shots.

    Rings come from whole takes. Windows that are already cut give none, unless there are counts.
    A model whose earlier shots gave none gets rings of those too.
    """
    if counts is not None:
        check_counts(model)
    if not can_learn_rings(model):
        return None
    layout, of_gestures = model.layout, model.settings.are_gestures
    if recordings := input_recordings(data, layout, read):
        takes = list(takes_of(recordings, layout))
    elif counts is None and not model.exercises:
        return None
    else:
        takes = list(takes_in(load_inputs(data, layout, read), of_gestures))
    has_counts = counts is not None or any(take.repetitions for take in takes)
    if not model.exercises and len(model.shots) and not has_counts:
        return None  # So a model of an earlier release keeps its way of finding bouts.
    earlier = model.exercises or learned(
        Exercises(), list(takes_in(model.shots, of_gestures)), of_gestures=of_gestures
    )
    takes = [take._replace(label=spelling(take.label, model.classes)) for take in takes]
    return learned(earlier, with_counts(takes, counts), of_gestures=of_gestures)


def takes_of(recordings: Sequence[Recording], layout: Layout) -> Iterator[TaughtTake]:
    """Yields each labelled interval, with any count that its labels have."""

    is_near = functools.partial(math.isclose, rel_tol=1e-5, abs_tol=0.1)

    def interval(stretch: tuple[Recording, float, str, np.ndarray]) -> tuple[int, Interval]:
        recording, start_s = stretch[:2]
        return id(recording), max(own for own in recording.intervals if own[0] <= start_s + 1e-3)

    for (_, span), group in itertools.groupby(labelled_stretches(recordings, layout), interval):
        pieces = list(group)
        recording, _, label, signals = max(pieces, key=lambda own: len(own[3]))
        counts = (
            count
            for start, end, count in recording.repetitions
            if is_near(start, span.start_s) and is_near(end, span.end_s)
        )
        label = ANYTHING_ELSE if is_anything_else(label) else label
        gap_s = pieces[1][1] if len(pieces) > 1 else None
        ticks = without_stuck(Ticker(layout).push(signals))
        yield TaughtTake(label, recording.name, ticks, next(counts, None), gap_s)


def takes_in(shots: Windows, are_gestures: bool) -> Iterator[TaughtTake]:
    """Yields each class's longest run of windows that continue each other, or its first gesture.

    Stored shots have no times, so a window continues another if the step between them is like
    those inside them.
    """
    for index, label in enumerate(shots.classes):
        if not len(own := shots.signals[shots.labels == index]) or is_anything_else(label):
            continue
        bends = np.linalg.norm(np.diff(own, axis=1), axis=2)
        steps = np.linalg.norm(own[1:, 0] - own[:-1, -1], axis=1)
        usual = np.maximum(bends[:-1, -8:].max(axis=1), bends[1:, :8].max(axis=1))
        run = max(np.split(own, np.flatnonzero((steps > 3 * usual) | are_gestures) + 1), key=len)
        yield TaughtTake(label, "", Ticker(shots.layout).push(np.concatenate(run)))


def with_counts(takes: Sequence[TaughtTake], counts: Counts | None) -> list[TaughtTake]:
    """Returns the takes, with each class's count on those of its takes that have none yet."""
    labels, given = {take.label.casefold(): take.label for take in takes}, {}
    if not isinstance(counts, Mapping | None):
        raise InputError("`repetitions` must map labels to counts, as in dict(squat=10, curl=8).")
    present = {take.label for take in takes}
    for name, count in (counts or {}).items():
        if (
            label := str(name) if str(name) in present else labels.get(str(name).casefold())
        ) is None:
            raise InputError(
                f"`repetitions` names {str(name)!r}, but no take has that label; they have "
                f"{listing(sorted(present), 30)}."
            )
        is_number = isinstance(count, numbers.Real) and not isinstance(count, bool)
        if not (is_number and 0 <= count < np.inf and count == int(count)):
            raise InputError(
                f"`repetitions` of {label!r} must be a whole number, not {count!r}. Give 0 for a "
                "class that is to be timed."
            )
        given[label] = int(count)
    return [
        take._replace(repetitions=given.get(take.label)) if take.repetitions is None else take
        for take in takes
    ]


def learned(
    earlier: Exercises, takes: Sequence[TaughtTake], *, of_gestures: bool = False
) -> Exercises:
    """Returns the exercises with a ring for each of these takes that has a cycle or a count.

    A take that is given again with a count, or under another label, replaces its ring. A class
    keeps its latest three. Of many new takes it gets three with a count, or else the longest.
    """
    by_label: dict[str, list[TaughtTake]] = collections.defaultdict(list)
    known, timed = {(e.label, e.checksum) for e in earlier.examples}, set(earlier.timed)
    for take in takes:
        timed |= {take.label} if take.repetitions == 0 else set()
        if take.repetitions or (take.label, _checksum(take)) not in known:
            by_label[take.label].append(take)
    timed -= {take.label for take in takes if take.repetitions}
    again = {_checksum(take) for own in by_label.values() for take in own}
    examples = [e for e in earlier.examples if e.checksum not in again and e.label not in timed]
    for label, own in by_label.items():
        own.sort(key=lambda take: (take.repetitions is None, -len(take.ticks) // RATE_HZ))
        own = own[: MOST_TAKES * (label not in timed)]
        new = [found for take in own if (found := _example(take, earlier.settings, of_gestures))]
        if 2 * len(new) < len(own) and not any(take.repetitions for take in own):
            new = new * (label == ANYTHING_ELSE)  # A cycle in one take of three is chance.
        kept = [e for e in examples if e.label == label]
        examples = [e for e in examples if e.label != label] + (kept + new)[-MOST_TAKES:]
    exercises = Exercises(tuple(examples), earlier.settings, tuple(sorted(timed)))
    if len(exercises.counts) > max(MOST_EXERCISES, len(earlier.counts)):
        warn(
            f"The model counts {len(exercises.counts)} exercises. Beyond {MOST_EXERCISES}, it "
            "is slow and confuses more of them. Teach a model for each kind of workout."
        )
    return exercises


def kind_by_rings(guess: str, exercises: Exercises, takes: Sequence[TaughtTake]) -> str:
    """Returns the kind of motion that most classes show, or else the guess from the takes' rests.

    Cycles make activities. Brief takes that move without a cycle are gestures that were cut to
    their motion, unless they have one length that holds an activity's window.
    """
    takes = [take for take in takes if take.label != ANYTHING_ELSE] or takes
    labels, counted = {take.label for take in takes}, exercises.counted
    if 2 * list(counted.values()).count(False) > len(labels):
        return ACTIVITIES
    seconds = [len(take.ticks) / RATE_HZ for take in takes]
    middle, spread = np.median(seconds), np.ptp(np.percentile(seconds, [25, 90]))
    are_cut = middle < (_BRIEF_S if spread > 0.05 * middle else _WINDOW_S)
    single = {label for label, is_single in counted.items() if is_single}
    single |= {t.label for t in takes if are_cut and not _is_still(t.ticks)} - set(counted)
    return GESTURES if len(single) > (0.5 if are_cut else 0.75) * len(labels) else guess


def _example(take: TaughtTake, settings: Counting, of_gestures: bool) -> Example | None:
    if take.repetitions and take.gap_s is not None:
        warn(
            f"{_said(take)} has a gap that ends at {take.gap_s:.1f} s, so its count is not used. "
            "Its longest piece is counted in its place. To be sure, record it again."
        )
        take = take._replace(repetitions=None)
    count, every = take.repetitions, take.ticks[: None if take.repetitions else _LONGEST]
    is_still = _is_still(every)
    if count == 0 or (count is None and is_still):
        return None
    lead = 0 if is_still else int(every[..., :3].var(axis=0).sum(axis=1).argmax())
    ticks = every[:, lead]
    if count is None:
        fit, is_single = _without_count(ticks, settings, of_gestures)
    else:
        fit, is_single = (
            _with_count(take._replace(ticks=ticks), count, is_still, settings),
            count == 1,
        )
    if fit is None:
        return None
    rings, found = (
        ring_fitting.for_devices(fit, every, lead, settings),
        count or max(round(fit.travelled), 1),
    )
    return Example(take.label, take.name, _checksum(take), found, is_single, *rings)


def _with_count(
    take: TaughtTake, count: int, is_still: bool, settings: Counting
) -> ring_fitting.Fit:
    """Returns the fit to a take of so many repetitions, and raises if it cannot hold them."""
    seconds, said = len(take.ticks) / RATE_HZ, _said(take)
    if is_still:
        raise InputError(f"{said} holds no motion to count. Leave its count out, and it is timed.")
    if seconds < QUICKEST_S * count:
        raise InputError(
            f"{said} lasts {seconds:.1f} s, and cannot hold {count} repetitions: the quickest that "
            f"can be counted takes {QUICKEST_S:g} s. Check `repetitions`."
        )
    fit: ring_fitting.Fit | None
    if count == 1:
        fit = ring_fitting.of_spans(take.ticks, [_moving(take.ticks)], settings)
    else:
        fit = ring_fitting.of_repeats(take.ticks, count, settings)
    if fit is None:
        raise InputError(f"{said} has no motion that repeats {count} times. Check `repetitions`.")
    if (each := fit.ring.ticks / RATE_HZ) > SLOWEST_S:
        raise InputError(
            f"{said} would have repetitions of {each:.0f} s, and the slowest that can be counted "
            f"takes {SLOWEST_S:g} s. Check `repetitions`, or cut the take to its motion."
        )
    misses = abs(fit.travelled - count) > max(1.5, 0.2 * count)
    harmonics = np.square(np.abs(np.fft.rfft(fit.ring.vectors))).sum(axis=(0, 1))
    holds_several = harmonics[1] < 0.02 * harmonics.sum()
    if misses or holds_several or fit.explained < CYCLE or count == 1:
        own = _cycle(take.ticks, settings)
        if own and abs(own.travelled - count) > max(1.5, 0.2 * count):
            warn(
                f"{said} seems to hold {round(own.travelled)} repetitions, and not {count}. Later "
                "counts may be wrong. Count only those of the limb that wears the sensor."
            )
        elif misses:
            warn(f"{said} is too irregular to find its {count} repetitions. Record it again.")
    return fit


def _without_count(
    ticks: Ticks, settings: Counting, of_gestures: bool
) -> tuple[ring_fitting.Fit | None, bool]:
    """Returns the fit to a take's cycle or to its single motions, and whether it is the latter."""
    fit = _cycle(ticks, settings)
    if not (of_gestures or (fit is None and is_gesture(ticks, _TICKS, is_cut=False))):
        return fit, False
    motions = repetitions(spot(ticks, _TICKS), GestureSegmenter.defaults.spotting)
    spans = [(round(own.start_s * RATE_HZ), round(own.end_s * RATE_HZ)) for own in motions]
    is_brief = len(ticks) <= _BRIEF_S * RATE_HZ
    if of_gestures and is_brief and len(spans) < 2:
        return ring_fitting.of_spans(ticks, [_moving(ticks)], settings), True
    if fit and len(ticks) > _TICKS.samples:
        # A hold inside a slow repetition looks like a rest between two gestures.
        is_slow = fit.ring.ticks > _SLOW_S * RATE_HZ
        if is_slow or abs(len(spans) - fit.travelled) > 1.5:
            return fit, False
    if (not spans and len(ticks) > SLOWEST_S * RATE_HZ) or not (of_gestures or len(spans) > 2):
        return fit, False  # One motion in an activity's take is a fidget.
    return ring_fitting.of_spans(ticks, spans or [_moving(ticks)], settings), True


def _cycle(ticks: Ticks, settings: Counting) -> ring_fitting.Fit | None:
    """Returns the fit to a cycle that is clear, and larger than the sway of a posture."""
    fit = ring_fitting.of_repeats(ticks, None, settings)
    if not fit or min(fit.explained, fit.covered) < CYCLE or fit.travelled < FEWEST_TURNS:
        return None
    return fit if np.linalg.norm(fit.ring.postures.std(axis=1)) > SWAY else None


def _said(take: TaughtTake) -> str:
    return f"The take of {take.label!r}{f' ({take.name})' * bool(take.name)}"


def _is_still(ticks: Ticks) -> bool:
    return bool(len(ticks) < 2 or np.linalg.norm(ticks[..., :3].std(axis=0)) < STILL)


def _moving(ticks: Ticks) -> tuple[int, int]:
    """Returns the span of a take without any stillness at its ends."""
    away = [np.linalg.norm(ticks[:, :3] - ticks[end, :3], axis=1) for end in (0, -1)]
    first, last = (np.flatnonzero(own >= 0.08 * own.max()) for own in away)
    start, stop = max(first[0] - 5, 0), min(last[-1] + 6, len(ticks))
    return (start, stop) if stop - start > 5 else (0, len(ticks))


def _checksum(take: TaughtTake) -> int:
    return zlib.crc32(take.ticks.tobytes())
