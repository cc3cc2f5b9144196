"""`Clock`: what a recording's time stamps mean, which decides where its days begin.

A *reading* is what the clock showed, in seconds since it would have shown 1970-01-01 00:00. For a
clock in UTC, that is Unix time.
"""

import dataclasses
import datetime
import functools
import re
import zoneinfo
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

UTC, WALL, FIXED, UNDATED = "utc", "wall", "fixed", "undated"
DESCRIPTIONS = {
    UTC: "UTC",
    WALL: "local wall time",
    FIXED: "a local clock that never changes",
    UNDATED: "a clock that was never set",
}
UNIX_TIMES = (1e9, 4e9)  # A clock that reads between these has dates.
HOUR_S, DAY_S = 3600, 86_400
_LEAST_STEP_BACK_S = 30  # Rows that are merely out of order go back by less.
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(\d\d?):?(\d\d)?")


class Offset(NamedTuple):
    """By how many `seconds` a file says that its local time was ahead of UTC, and when."""

    first_s: float
    last_s: float
    seconds: int


@dataclasses.dataclass(frozen=True)
class Clock:
    """What a recording's time stamps mean.

    Attributes:
        kind: `utc` for Unix time, and for dates that state their offset. `wall` for dates that do
            not, and so follow summer time. `fixed` for a device that was set to local time once.
            `undated` for any other.
        zone: the time zone that the file names, such as `Europe/Paris`.
        offsets: those that the stamps state; or the one that a fixed clock was set to.
        origin_s: the reading at which the file's own numbers are 0. A spreadsheet's start in 1899.
    """

    kind: str = UTC
    zone: str = ""
    offsets: tuple[Offset, ...] = ()
    origin_s: float = 0.0

    @classmethod
    def fixed(cls, ahead_s: int | None = None) -> "Clock":
        """Returns a device's local clock, which was set so far ahead of UTC if that is known."""
        return cls(FIXED, offsets=() if ahead_s is None else (Offset(0, 0, ahead_s),))

    def readings(self, seconds: ArrayLike) -> NDArray[np.float64]:
        """Returns the readings for the file's own seconds, or NaN where they are no dates."""
        found = np.add(seconds, self.origin_s, dtype=np.float64)
        return np.where((found > UNIX_TIMES[0]) & (found < UNIX_TIMES[1]), found, np.nan)

    def local(self, reading: float, zone: str | None = None) -> float:
        """Returns what a clock on the wall showed: in this zone, or by what the stamps state."""
        if self.kind != UTC or np.isnan(reading):
            return reading
        if (zone := zone or self.zone) and zone in zoneinfo.available_timezones():
            ahead = datetime.datetime.fromtimestamp(reading, zoneinfo.ZoneInfo(zone)).utcoffset()
            return reading + (ahead.total_seconds() if ahead else 0)
        earlier = [own for own in self.offsets if own.first_s <= reading] or self.offsets[:1]
        return reading + (earlier[-1].seconds if earlier else 0)


def ahead_of_utc(text: str) -> int | None:
    """Returns the seconds of the offset that a text begins with, or None if there is none.

    >>> [ahead_of_utc(text) for text in ("+0200 [Europe/Paris]", "GMT -03:30", "Z", "")]
    [7200, -12600, 0, None]
    """
    if (found := _OFFSET.match(text)) and int(found[2]) < 24 and int(found[3] or 0) < 60:
        return int(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0))
    return 0 if text.upper() in ("Z", "UTC", "GMT") else None


def steps_back(readings: NDArray[np.float64]) -> list[int]:
    """Returns the rows at which wall time goes back because summer time ends.

    That is a single step back within an hour that some time zone repeats.

    >>> steps_back(np.datetime64("2024-10-27T02:00").astype("M8[s]").astype(float) + [0, 3000, 9])
    [2]
    """
    rows = np.flatnonzero(np.diff(readings) < -_LEAST_STEP_BACK_S) + 1
    hours = readings[rows] // HOUR_S
    found, counts = np.unique(hours, return_counts=True)
    is_alone = np.isin(hours, found[counts == 1]) & (readings[rows - 1] // HOUR_S == hours)
    is_night = (hours + 2) % 24 < 6
    return [row for row in rows[is_alone & is_night].tolist() if _repeats(readings[row] // HOUR_S)]


@functools.cache
def _repeats(hour: float) -> bool:
    """Returns whether the clocks of any time zone show this hour twice."""
    if not UNIX_TIMES[0] < hour * HOUR_S < UNIX_TIMES[1]:
        return False
    first = datetime.datetime(1970, 1, 1) + datetime.timedelta(hours=hour)
    second = first.replace(fold=1)
    zones = map(zoneinfo.ZoneInfo, zoneinfo.available_timezones())
    return any(zone.utcoffset(first) > zone.utcoffset(second) for zone in zones)  # type: ignore[operator]
