"""Puts one person's recordings on one time line, and cuts that into days at local midnight."""

import dataclasses
import datetime
import itertools
import zoneinfo
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from metasense_jax.core.clock import (
    DAY_S,
    FIXED,
    HOUR_S,
    UNIX_TIMES,
    UTC,
    WALL,
    Clock,
    Offset,
    steps_back,
)
from metasense_jax.core.errors import InputError, unknown, warn

Seconds = NDArray[np.float64]

_UNNAMED = {UTC: "UTC", WALL: "wall clock", FIXED: "device clock"}
_WEEK_S = 7 * DAY_S
_SUNDAY_NIGHT_S = 3 * DAY_S + 3 * HOUR_S  # 1970 began on a Thursday.


class Stamped(NamedTuple):
    """Readings of one recording's clock, in the order in which they were taken."""

    name: str
    clock: Clock
    readings: Seconds


@dataclasses.dataclass(frozen=True, eq=False)
class Zone:
    """Local time around some recordings.

    Attributes:
        name: as tables state it: `Europe/Paris`, `UTC`, the offsets that the stamps state, or
            `wall clock` or `device clock` where nothing says how local time relates to UTC.
        changes: the moments at which the offset changes.
        offsets: the seconds by which local time is ahead: at first, and after each change.
    """

    name: str
    changes: Seconds = dataclasses.field(default_factory=lambda: np.empty(0))
    offsets: Seconds = dataclasses.field(default_factory=lambda: np.zeros(1))

    def local(self, moments: ArrayLike) -> Seconds:
        """Returns what a wall clock reads at these moments."""
        return np.add(moments, self.offsets[np.searchsorted(self.changes, moments, "right")])

    def moments(self, local: ArrayLike, is_repeat: ArrayLike = False) -> Seconds:
        """Returns when a wall clock reads so: for the first time, or where `is_repeat` the last."""
        around = np.stack([self.offsets[:-1], self.offsets[1:]])
        first, last = (
            np.searchsorted(self.changes + edge, local, "right")
            for edge in (around.max(axis=0), around.min(axis=0))
        )
        return local - self.offsets[np.where(is_repeat, last, first)]

    def days(self, start: float, end: float) -> tuple[list[str], Seconds]:
        """Returns the dates from one moment to another, and the midnights around them."""
        first, last = (self.local([start, end]) // DAY_S).astype(int)
        days = np.arange(first, last + 2)
        return days[:-1].astype("M8[D]").astype(str).tolist(), self.moments(days * float(DAY_S))


def check_time_options(timezone: str | None, clock: str | None) -> None:
    if clock not in (None, *_UNNAMED):
        raise unknown("`clock`", str(clock), _UNNAMED)
    if timezone and not is_zone(timezone):
        raise InputError(f"Unknown `timezone` {timezone!r}. Give a name such as Europe/Paris.")


def is_zone(name: str) -> bool:
    try:
        return bool(zoneinfo.ZoneInfo(name))
    except (OSError, ValueError, zoneinfo.ZoneInfoNotFoundError):
        return False


def started_at(start: str) -> tuple[Clock, float]:
    """Returns the clock and its first reading, for a recording that the user has dated."""
    try:
        moment = datetime.datetime.fromisoformat(start)
        seconds = moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()
        if UNIX_TIMES[0] < seconds < UNIX_TIMES[1]:
            if (ahead := moment.utcoffset()) is None:
                return Clock.fixed(), seconds
            return Clock(offsets=(Offset(seconds, seconds, int(ahead.total_seconds())),)), seconds
    except (OverflowError, TypeError, ValueError):
        pass
    raise InputError(
        f"`start` must be a time from 2002 on, as in '2025-03-01 08:30'; not {start!r}."
    )


def as_kind(clock: Clock, kind: str | None) -> Clock:
    """Returns the clock as the kind that the user says it is, if they do."""
    return clock if kind in (None, clock.kind) else Clock(str(kind))


def on_time_line(recordings: Sequence[Stamped], timezone: str | None) -> tuple[Zone, list[Seconds]]:
    """Returns the zone of the recordings' days, and the moment of each reading.

    The zone is `timezone`, or else what the files state. The moments are then Unix time. Without
    either, every clock is taken as it reads, except that a repeated hour counts twice.
    """
    repeats = _repeats(recordings)
    zone = _zone(recordings, repeats, timezone)
    return zone, [_moments(own, mask, zone) for own, mask in zip(recordings, repeats, strict=True)]


def _repeats(recordings: Sequence[Stamped]) -> list[NDArray[np.bool_]]:
    """Returns whether each reading is from the second pass of wall time through an hour."""
    walls = [r.readings if r.clock.kind == WALL else r.readings * np.nan for r in recordings]
    readings = np.concatenate(walls)
    is_repeat = np.zeros(len(readings), bool)
    for row in steps_back(readings):
        in_hour = readings[row:] // HOUR_S == readings[row] // HOUR_S
        is_repeat[row:] |= np.logical_and.accumulate(in_hour)
    return np.split(is_repeat, np.cumsum([len(own) for own in walls[:-1]], dtype=int))


def _zone(recordings: Sequence[Stamped], repeats: list, timezone: str | None) -> Zone:
    clocks = [own.clock for own in recordings]
    readings = np.concatenate([own.readings for own in recordings])
    named = {clock.zone for clock in clocks if clock.zone}
    if name := timezone or (named.pop() if len(named) == 1 else ""):
        return _named(name, readings.min(), readings.max())
    if stated := sorted({own for clock in clocks if clock.kind == UTC for own in clock.offsets}):
        return _stated(stated)
    kinds = sorted({clock.kind for clock in clocks})
    if UTC in kinds and len(kinds) > 1:
        warn(
            "Some recordings are in UTC and others in local time, and each is taken as it reads. "
            "Give `timezone` to put them on one clock."
        )
    hours = np.unique(readings[np.concatenate(repeats)] // HOUR_S)
    offsets = -float(HOUR_S) * np.arange(len(hours) + 1)
    name = " and ".join(_UNNAMED[kind] for kind in kinds)
    return Zone(name, (hours + 1) * HOUR_S - offsets[:-1], offsets)


def _named(name: str, start: float, end: float) -> Zone:
    zone = zoneinfo.ZoneInfo(name)

    def offset(moment: int) -> float:
        ahead = datetime.datetime.fromtimestamp(moment, zone).utcoffset()
        return ahead.total_seconds() if ahead else 0.0

    days = range(int(start) - 3 * DAY_S, int(end) + 4 * DAY_S, DAY_S)
    changes, offsets = [], [offset(days[0])]
    for before, after in itertools.pairwise(days):
        if offset(after) != offsets[-1]:
            while after - before > 1:
                middle = (before + after) // 2
                before, after = (
                    (middle, after) if offset(middle) == offsets[-1] else (before, middle)
                )
            changes.append(after)
            offsets.append(offset(after))
    return Zone(name, np.array(changes, float), np.array(offsets))


def _stated(spans: list[Offset]) -> Zone:
    """Returns the zone of these offsets.

    Where one changes during a gap, that is put on a Sunday night if there is one, as most changes
    of summer time are, and else in the gap's middle.
    """
    changes, offsets = [], [spans[0].seconds]
    for before, after in itertools.pairwise(spans):
        if after.seconds != before.seconds:
            start, end = min(before.last_s, after.first_s), after.first_s
            sunday = start + (_SUNDAY_NIGHT_S - before.seconds - start) % _WEEK_S
            changes.append(sunday if start < sunday <= end else (start + end) / 2)
            offsets.append(after.seconds)
    name = " and ".join(dict.fromkeys(map(_spelled, offsets)))
    return Zone(name, np.maximum.accumulate(np.array(changes, float)), np.array(offsets, float))


def _moments(recording: Stamped, is_repeat: NDArray[np.bool_], zone: Zone) -> Seconds:
    name, clock, readings = recording
    if clock.kind == UTC:
        return readings
    if clock.kind == WALL:
        moments = zone.moments(readings, is_repeat)
        if not _ignores_a_change(readings, moments, zone):
            return moments
        warn(
            f"{name or 'The recording'}: its dates run on through a change of summer time, so "
            "they are taken for a local clock that never changes. If they are UTC, give "
            "`clock='utc'`."
        )
    ahead = readings[0] - zone.moments(readings[0])
    if is_zone(zone.name) and (other := [o for o in clock.offsets if o.seconds != ahead]):
        warn(
            f"{name or 'The recording'} says that its clock was set to "
            f"{_spelled(other[0].seconds)}, and {zone.name} was at {_spelled(ahead)} when it "
            "began. Its clock is taken as the local time there. Check `timezone`."
        )
    return readings - ahead


def _ignores_a_change(readings: Seconds, moments: Seconds, zone: Zone) -> bool:
    """Returns whether a clock shows a time that was skipped, or fails to repeat one."""
    if (zone.local(moments) - readings > 1).any():
        return True
    steps, jumps = np.diff(readings), np.diff(moments - readings)
    return bool(((jumps > 1) & (steps > 0) & (steps <= 60)).any())


def _spelled(seconds: float) -> str:
    return str(datetime.timezone(datetime.timedelta(seconds=float(seconds))))
