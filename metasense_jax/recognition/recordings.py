"""From a user's data to pieces of segments, one recording at a time, so that memory stays small.

Labels play no part here, so they change no answer.
"""

import dataclasses
import itertools
import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from metasense_jax.core.clock import Clock
from metasense_jax.core.cutting import is_too_slow, report_too_slow
from metasense_jax.core.dead_sensors import DeadSensorCheck, warn_of_dead_sensor
from metasense_jax.core.holes import Spans, bridged
from metasense_jax.core.recording import Recording, longest_step, select, with_absent_devices
from metasense_jax.core.resample import resample_parts
from metasense_jax.core.ring_settings import RATE_HZ
from metasense_jax.core.settings import Settings
from metasense_jax.core.unanswered import Unanswered, unanswered_in
from metasense_jax.core.windows import Layout, Windows, changes_owner
from metasense_jax.datasets.sources import Data, asking_for, input_recordings, is_table, load_inputs
from metasense_jax.readers.options import ReadOptions
from metasense_jax.readers.read import read_pieces
from metasense_jax.recognition.counting.ticks import Stretch, Ticker, without_stuck
from metasense_jax.recognition.pipeline import SEGMENTERS, Piece
from metasense_jax.recognition.segmenter import Segment, as_windows, names_of

Resampled = Iterator[tuple[float, np.ndarray]]  # Samples, each lot with its stretch's start.
_FEWEST_TICKS = 8
_AT_ONCE = 1 << 15  # Samples become ticks so many at a time, which keeps the memory small.


class Segmented(NamedTuple):
    """One recording. Its `pieces` must be used up before the next recording is asked for.

    Attributes:
        stretches: its samples as rings take them, if they were asked for, once that is done.
        unanswered: the time that no piece covers, once that is done.
    """

    pieces: Iterator[Piece]
    clock_s: float = np.nan
    clock: Clock | None = None
    stretches: Sequence[Stretch] = ()
    unanswered: Sequence[Unanswered] = ()
    name: str = ""


class Parts(NamedTuple):
    """Recordings and parts of recordings, which are taken one at a time as they are made."""

    recordings: Iterator[Recording]


def recordings_of(
    data: Data | Parts, layout: Layout, read: ReadOptions | None
) -> Iterable[Recording] | None:
    """Returns the data's recordings, a device's long file in parts; or None for windows."""
    if isinstance(data, Parts):
        return data.recordings
    if is_table(data):
        options = dataclasses.replace(asking_for(layout, read), goes_on=True)
        return read_pieces(data, options, seconds=30 if layout.is_audio else 3600)
    return input_recordings(data, layout, read)


def from_recordings(
    recordings: Iterable[Recording],
    layout: Layout,
    settings: Settings,
    keeps_ticks: bool = False,
    tap: Callable[[Recording, Resampled], Resampled] | None = None,
) -> Iterator[Segmented]:
    """Yields each recording's segments. Its parts give the same pieces as the whole would.

    Args:
        tap: is given each recording's first part and all its samples, and passes them on.
    """
    empty, slow, has_any = [], {}, False
    checks: dict[tuple[int, str], DeadSensorCheck] = {}

    def checked(number: int, part: Recording) -> Recording:
        if is_too_slow(part, layout):
            slow[number] = part
        part = select(with_absent_devices(part, layout.channels), layout.channels)
        checks.setdefault((number, part.name), DeadSensorCheck(layout.channels)).push(part.signals)
        return part

    for _, group in itertools.groupby(_numbered(recordings), operator.itemgetter(0)):
        parts = itertools.starmap(checked, group)
        first = next(parts)
        holes: list[Spans] = []
        stretches: list[Stretch] = []
        unanswered: list[Unanswered] = []
        whole = _bridging(itertools.chain([first], parts), settings.longest_hole_s, holes)
        resampled = resample_parts(whole, layout.rate_hz)
        if tap:
            resampled = tap(first, resampled)
        if keeps_ticks:
            resampled = _keeping(resampled, layout, first.name, holes, stretches)
        segments = _segments(resampled, layout, settings, first.name, unanswered)
        head = list(itertools.islice(segments, 1))
        empty += [] if head else [first]
        has_any |= bool(head)
        pieces = _in_pieces(itertools.chain(head, segments), settings.piece_windows)
        named = (piece_of(own, layout, *names_of(first)) for own in pieces)
        yield Segmented(named, first.clock_s, first.clock, stretches, unanswered, first.name)
    SEGMENTERS[settings.segmenter].report_empty(empty, layout, not has_any)
    report_too_slow([*slow.values()], layout)
    dead = [(sensor, name) for (_, name), check in checks.items() for sensor in check.dead()]
    for sensor in dict(dead):
        warn_of_dead_sensor(sensor, [name or "the input" for own, name in dead if own == sensor])


def from_windows(windows: Windows, settings: Settings) -> Iterator[Segmented]:
    """Yields windows that the caller has cut. Only a wearing search needs them by recording."""
    starts = np.flatnonzero(changes_owner(windows) | (np.diff(windows.start_s) <= 0)) + 1
    for rows in np.split(np.arange(len(windows)), starts if settings.wearing else []):
        parts = (windows[own] for own in _in_pieces(rows, settings.piece_windows))
        yield Segmented(Piece(own, own.start_s + own.layout.seconds) for own in parts)


def joined_up(data: Data, layout: Layout, read: ReadOptions | None) -> list[Recording]:
    """Returns the data as recordings. Windows are joined by their times, or else in their order."""
    if recordings := input_recordings(data, layout, read):
        return recordings
    windows, recordings = load_inputs(data, layout, read), []
    steps, inside = np.diff(windows.start_s), np.arange(layout.samples) / layout.rate_hz
    is_timed = bool((steps > 0).any())
    starts = np.flatnonzero(changes_owner(windows) | (is_timed & ~(steps > 0))) + 1
    for rows in np.split(np.arange(len(windows)), starts):
        own = windows[rows]
        time = (
            (own.start_s if is_timed else np.arange(len(own)) * layout.seconds)[:, None] + inside
        ).ravel()
        is_new = time > np.maximum.accumulate(np.r_[-np.inf, time[:-1]]) + 0.5 / layout.rate_hz
        signals, name = np.concatenate(own.signals)[is_new], str(own.recordings[0])
        recordings.append(Recording(time[is_new], signals, layout.channels, name))
    return recordings


def piece_of(segments: Sequence[Segment], layout: Layout, *names: str) -> Piece:
    return Piece(as_windows(segments, layout, *names), np.array([s.end_s for s in segments]))


def _numbered(recordings: Iterable[Recording]) -> Iterator[tuple[int, Recording]]:
    """Yields each with a number, which it shares with the one before if it continues that one.

    A part has the names and the clock of the one before, and its time runs on. Without a name,
    nothing but that time tells, so it must then run on without a gap.
    """
    number, last = 0, None
    for part in recordings:
        if last and (names_of(last), last.clock_s) == (names_of(part), part.clock_s):
            longest = np.inf if part.name else longest_step(1 / last.rate_hz)
            number += not 0 < part.time[0] - last.time[-1] <= longest
        else:
            number += 1
        last = part
        yield number, part


def _bridging(
    parts: Iterator[Recording], longest_s: float, kept: list[Spans]
) -> Iterator[Recording]:
    """Yields the parts with their short holes bridged, and adds those holes to `kept`."""
    last = None
    for part in parts:
        if last and longest_step(1 / part.rate_hz) < part.time[0] - last.time[-1] <= 2 * longest_s:
            time, signals = np.r_[last.time[-1], part.time], np.r_[last.signals[-1:], part.signals]
            whole, holes = bridged(dataclasses.replace(part, time=time, signals=signals), longest_s)
            last = dataclasses.replace(whole, time=whole.time[1:], signals=whole.signals[1:])
        else:
            last, holes = bridged(part, longest_s)
        kept.append(holes)
        yield last


def _keeping(
    resampled: Resampled, layout: Layout, name: str, holes: list[Spans], kept: list[Stretch]
) -> Resampled:
    """Yields what it is given, and adds each stretch's ticks to `kept`, unless they are few."""
    for start_s, stretch in itertools.groupby(resampled, operator.itemgetter(0)):
        ticker, ticks = Ticker(layout), list[np.ndarray]()
        for _, samples in stretch:
            ticks += map(ticker.push, np.split(samples, range(_AT_ONCE, len(samples), _AT_ONCE)))
            yield start_s, samples
        if sum(map(len, ticks)) > _FEWEST_TICKS:
            whole = without_stuck(np.concatenate(ticks))
            spans, end_s = np.concatenate(holes), start_s + len(whole) / RATE_HZ
            own = spans[(spans[:, 1] > start_s) & (spans[:, 0] < end_s)]
            kept.append(Stretch(name, start_s, whole, own))


def _segments(
    resampled: Resampled, layout: Layout, settings: Settings, name: str, kept: list[Unanswered]
) -> Iterator[Segment]:
    """Yields the segments, and at the end adds the time that they leave to `kept`."""
    spans = []
    for start_s, stretch in itertools.groupby(resampled, operator.itemgetter(0)):
        segmenter, count = SEGMENTERS[settings.segmenter](layout, settings, start_s), 0
        for _, samples in stretch:
            count += len(samples)
            yield from segmenter.push(samples)
        yield from (last := segmenter.finish())
        # Time between gestures is answered too: it holds none, if there are samples enough to tell.
        is_whole = last or (settings.are_gestures and count > _FEWEST_TICKS)
        answered = count if is_whole else count - count % layout.samples
        spans.append(tuple(start_s + n / layout.rate_hz for n in (0, answered, count)))
    kept += unanswered_in(name, spans)


def _in_pieces(items: Iterable, size: int) -> Iterator[list]:
    """Yields at least one list of up to `size` items.

    The last two are of about equal length, since a short one would hold little evidence.
    """
    waiting: list = []
    for item in items:
        waiting.append(item)
        if len(waiting) > 2 * size:
            yield waiting[:size]
            del waiting[:size]
    half = len(waiting) // 2
    yield from [waiting[:half], waiting[half:]] if len(waiting) > size else [waiting]
