"""Converts time stamps of any format to seconds, and puts them in increasing order."""

import re
import warnings

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from metasense_jax.core.clock import UNIX_TIMES, UTC, WALL, Clock, Offset, ahead_of_utc, steps_back
from metasense_jax.core.errors import InputError
from metasense_jax.core.local_time import is_zone
from metasense_jax.core.recording import longest_step
from metasense_jax.readers.formats import cells
from metasense_jax.readers.meaning import sessions

Seconds = NDArray[np.float64]

DAY = 86_400.0
MAX_JUMP_S = 366 * DAY
SECONDS_IN = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "days": DAY}
_CLOCK = r"^(?:0 days )?(?:(\d{1,3}):)?(\d{1,2}):(\d\d)(?:[.,](\d+)|:(\d{1,9}))?\s*([AaPp][Mm])?$"
_LOCAL_DATE = r"^(\d{1,2})[./-](\d{1,2})[./-](\d{4}|\d\d)\b"
_AS_ISO = {"dmy": r"\3-\2-\1", "mdy": r"\3-\1-\2", "ymd": r"\1-\2-\3"}
_SERIAL_DATE = r"[3-7]\d{4}(?:[.,]0+)?"  # As a spreadsheet counts days.
_DATE = re.compile(
    r"(\d{1,4}([./-])\d\d?\2\d{1,4}|\d\d?[ -][A-Za-z]{3,9}[ -]\d{4}|[A-Za-z]{3,9} \d\d?,? \d{4})"
    rf"([ T]00:00(:00)?)?|20\d\d[01]\d[0-3]\d|{_SERIAL_DATE}"
)
_UP_TO_ZONE = r"^.*?\d:\d\d(?::\d\d(?:[.,:]\d+)?)?\s*(?:[AaPp][Mm])?\s*"
_ZONE_NAME = r"\s*\[([\w/+-]+)\]$"
SPREADSHEET = Clock(WALL, origin_s=-25_569 * DAY)


class StatedZones:
    """Gathers what a column of dates says after the time of day, a chunk at a time."""

    def __init__(self) -> None:
        self._spans: dict[tuple[int, float], Offset] = {}  # By offset and by day.
        self._names: set[str] = set()

    def add(self, column: pd.Series, seconds: Seconds) -> None:
        if zone := getattr(column.dtype, "tz", None):
            self._names.add(str(zone))
        column, seconds = column[np.isfinite(seconds)], seconds[np.isfinite(seconds)]
        if not any(_endings(column.head(9))):
            return
        endings = _endings(column).to_numpy()
        for (ending, day), own in pd.Series(seconds).groupby([endings, seconds // DAY]):
            self._names.update(re.findall(_ZONE_NAME, ending))
            if (ahead := ahead_of_utc(ending)) is not None:
                known = self._spans.get((ahead, day), Offset(np.inf, -np.inf, ahead))
                first, last = min(known.first_s, own.min()), max(known.last_s, own.max())
                self._spans[ahead, day] = Offset(float(first), float(last), ahead)

    def clock(self, header: str) -> Clock:
        """Returns the column's clock. Dates without an offset are wall time, unless named UTC."""
        is_utc = self._spans or re.search(r"(?i)(utc|gmt)(?! ?[+-])", header)
        names = [name for name in self._names if is_zone(name)]
        return Clock(
            UTC if is_utc else WALL,
            names[0] if len(names) == 1 else "",
            tuple(sorted(self._spans.values())),
        )


def started(date: str) -> Clock:
    """Returns the clock of a device whose header has this start, with or without an offset."""
    column, stated = pd.Series([date]), StatedZones()
    stated.add(column, from_text(column)[0])
    return found if (found := stated.clock("")).offsets else Clock.fixed()


def repeated_hours(time: Seconds, clock: Clock | None) -> list[int]:
    """Returns the rows at which dates without an offset go back at the end of summer time."""
    return steps_back(time) if clock and clock.kind == WALL else []


def is_clock_time(sample: list[str]) -> bool:
    return bool(sample) and bool(re.match(_CLOCK, sample[len(sample) // 2]))


def from_text(column: pd.Series, order: str | None = None) -> tuple[Seconds, NDArray[np.bool_]]:
    """Returns a column of times as seconds, and a mask of the cells that cannot be read.

    Dates become Unix time, and times of day become seconds since midnight.

    A date without a time zone is taken as it reads, as if it were UTC. `order` is that of
    dates such as 01/02/2024, and by default the first that fits.
    """
    if pd.api.types.is_timedelta64_dtype(column):
        return column.dt.total_seconds().to_numpy(np.float64), np.zeros(len(column), bool)
    if pd.api.types.is_datetime64_any_dtype(column):
        return _unix(column), np.zeros(len(column), bool)
    text = column.astype(str).where(column.notna(), "").str.strip()
    given = (text != "").to_numpy(bool)
    if is_clock_time(text[given].head(9).tolist()):
        seconds = _time_of_day(text)
    else:
        seconds = _unix(_as_iso(text, order))
    wrong = given & np.isnan(seconds)
    wrong[wrong] = ~text[wrong].str.lower().isin([*cells.MISSING, "nat"]).to_numpy(bool)
    return seconds, wrong


def is_date(cell: str) -> bool:
    """Returns whether a cell could be a date that has no time of day."""
    return bool(_DATE.fullmatch(cell))


def midnights(column: pd.Series, order: str | None) -> tuple[Seconds, NDArray[np.bool_]]:
    """Returns what `from_text` does, for a column of dates that have no time of day."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    text = pd.Series(list(map(cells.to_name, distinct)), dtype=object)
    is_serial = text.str.fullmatch(_SERIAL_DATE).to_numpy(bool)
    has_month = text.str.contains(r"[A-Za-z]{3}.*\d{4}$")  # pandas reads those only with a time.
    seconds, wrong = from_text(text.mask(has_month, text + " 00:00").mask(is_serial, ""), order)
    seconds[is_serial] = text[is_serial].astype(float) * DAY + SPREADSHEET.origin_s
    return seconds[codes], wrong[codes]


def has_local_dates(sample: list[str]) -> bool:
    """Returns whether dates are written like 01/02/2024, where day and month are ambiguous."""
    return any(re.match(_LOCAL_DATE, cell) for cell in sample[:9])


def orders_that_fit(column: pd.Series) -> list[str]:
    """Returns the orders of day, month and year in which the most cells are plausible dates.

    >>> [orders_that_fit(pd.Series([date])) for date in ("1/2/2024", "1/13/2024", "24-02-01")]
    [['dmy', 'mdy'], ['mdy'], ['ymd']]
    """
    readings = {order: from_text(column, order)[0] for order in _AS_ISO}
    scores = {
        order: (np.sum((own > UNIX_TIMES[0]) & (own < UNIX_TIMES[1])), np.isfinite(own).sum())
        for order, own in readings.items()
    }
    return [order for order, score in scores.items() if score == max(scores.values())]


def counted(counter: Seconds) -> Seconds:
    """Returns each row's index among the samples that were sent, from a counter that may wrap.

    >>> counted(np.array([65533.0, 65534, 65535, 0, 4])).tolist()
    [0.0, 1.0, 2.0, 3.0, 7.0]
    """
    steps = np.diff(counter)
    if not (steps > 0).any():
        return np.arange(len(counter), dtype=float)
    period = next((2**bits for bits in (8, 16, 32) if np.nanmax(counter) < 2**bits), np.inf)
    top = np.nanmax(counter) + 1
    if top > 99 and top in (2 ** round(np.log2(top)), 10 ** round(np.log10(top))):
        period = top
    steps[steps < -period / 2] += period
    steps = np.nan_to_num(steps / np.median(steps[steps > 0]), nan=1)
    steps[steps < 0] = 1000  # It started over, after a pause whose length nothing tells.
    return np.r_[0, steps.cumsum()]


def unwrapped(stamps: Seconds, period: float) -> Seconds:
    """Returns the stamps, with a period added wherever they fall back by more than half of one."""
    known = ~np.isnan(stamps)
    stamps[known] = np.unwrap(stamps[known], period=period)
    return stamps


def across_midnight(stamps: Seconds, is_dated: bool) -> Seconds:
    """Returns times of day that run on through midnight, in place.

    Args:
        is_dated: each has had its date added. That may be the first day's throughout.

    >>> (across_midnight(3600 * np.array([8.0, 21, 23, 1]), False) / 3600).tolist()
    [8.0, 21.0, 23.0, 25.0]
    """
    own = stamps[known := ~np.isnan(stamps)]
    steps = np.diff(own, prepend=own[:1])
    if is_dated:
        is_new_day = np.diff(own // DAY, prepend=np.nan) != 0
        days = np.cumsum((steps < 60 - DAY) & ~is_new_day)
        days -= np.maximum.accumulate(days * is_new_day)
    else:
        # A long step in the rows' own direction is a pause, unless it is nearly a whole day.
        onward = steps * (1 if np.sum(steps > 0) >= np.sum(steps < 0) else -1)
        is_midnight = (onward < -DAY / 2) | (onward > DAY - 3600)
        days = np.cumsum(-np.round(steps / DAY) * is_midnight)
    stamps[known] = own + DAY * days
    return stamps


def unit_of_stamps(name: str, stamps: Seconds, is_motion: bool) -> tuple[str, str]:
    """Returns the unit of numeric stamps and the reason: their size as Unix time, or their step."""
    start = np.unique(stamps[:100_000])
    start = start[np.isfinite(start)]
    if len(start) < 2:
        return "s", "assumed"
    step, size = float(np.median(np.diff(start))), float(np.median(start))
    longest_s = 1.5 if is_motion else 120
    for unit in ("s", "ms", "us", "ns"):
        if 1e9 < size * SECONDS_IN[unit] < 4e9 and 1e-5 < step * SECONDS_IN[unit] <= longest_s:
            return unit, "the stamps are Unix time in this unit"
    if 30_000 < size < 80_000 and step < 2e-5:
        return "days", "the stamps are a spreadsheet's dates"
    for unit in ("s", "ms", "us", "ns") if is_motion else ("s",):
        least = 1e-6 if not is_motion else 4.5e-4 if unit == "s" else 1.5e-3
        if least < step * SECONDS_IN[unit] < (0.3 if is_motion else 0.75):
            return unit, f"steps of {step:.4g} make a plausible rate in no other unit"
    raise InputError(
        f"{name}: the time column advances by {step:.4g} a row, which does not tell its unit. "
        "Give `time_unit`; or, if it counts samples, drop it with `rename` and give "
        "`input_rate_hz`."
    )


def restarts(time: Seconds, values: NDArray[np.float32]) -> list[int]:
    """Returns the rows at which the clock restarts, as opposed to rows that are out of order.

    After a restart, the next stamps fall on time that other samples already fill; or they lie
    further back than the whole recording is long, as when a counter wraps round.
    """
    drops = np.flatnonzero(time[1:] < time[:-1]) + 1
    if not 0 < len(drops) < len(time) / 8:
        return []
    order = np.argsort(time, kind="stable")
    ordered = time[order]
    length = len(time) * np.median(np.abs(np.diff(time[:100_000])))
    found = []
    for start, end in zip(drops, [*drops[1:], len(time)], strict=True):
        stop = min(end, start + 32)
        if stop - start < 8 or time[start - 1] < time[start + 7]:
            continue
        low, high = np.searchsorted(ordered, [time[start], time[stop - 1]])
        others = order[low:high][order[low:high] < start]
        later_rows = {row.tobytes() for row in values[start:stop]}
        resent = later_rows >= {row.tobytes() for row in values[others]}
        drop_s = time[start - 8 : start].min(initial=time[start - 1]) - time[start]
        wrapped = start >= 8 and 0 < 2 * length < drop_s
        if wrapped or (len(others) > (stop - start) / 2 and not resent):
            found.append(int(start))
    return sessions.starts(time, values, found)


def increasing(
    name: str, time: Seconds, values: NDArray[np.float32]
) -> tuple[Seconds, NDArray[np.float32], NDArray[np.intp] | slice]:
    """Returns the times and values, sorted and without repeated stamps, and the rows kept."""
    rows: NDArray[np.intp] | slice = slice(None)
    if not (time[1:] > time[:-1]).all():
        newest_first = time[0] > time[-1] and (time[1:] <= time[:-1]).all()
        rows = np.arange(len(time))[::-1] if newest_first else np.argsort(time, kind="stable")
        time, values = time[rows], values[rows]
        first = np.flatnonzero(np.diff(time, prepend=-np.inf) > 0)
        if len(first) < 2:
            raise InputError(
                f"{name}: the time stamps never advance; a spreadsheet may have rounded them. "
                "Export again, or drop the column with `rename` and give `input_rate_hz`."
            )
        counts = np.diff(first, append=len(time))
        if _is_coarse(values, first, counts):
            _refuse_interleaved(name, values, int(np.median(counts)))
            time = _spread(time, first, counts)
        elif len(first) < len(time):
            time, rows = time[first], rows[first]
            values = np.add.reduceat(values, first) / counts[:, None].astype(np.float32)
    if len(time) > 1 and (jump := np.diff(time)).max() > MAX_JUMP_S:
        at = int(jump.argmax())
        raise InputError(
            f"{name}: time jumps by {jump[at] / DAY / 365.25:,.1f} years, from {time[at]:.3f} s to "
            f"{time[at + 1]:.3f} s; the limit is one. Mend the wrong stamp, or check `time_unit`."
        )
    return time, values, rows


def _is_coarse(values: NDArray[np.float32], first: np.ndarray, counts: np.ndarray) -> bool:
    """Returns whether most stamps are shared by several different samples."""
    differs = (values[first] != values[first + counts - 1]).any(axis=1)
    return bool(differs.mean() > 0.5 or np.median(counts) > 4)


def _refuse_interleaved(name: str, values: NDArray[np.float32], count: int) -> None:
    """Raises `InputError` if the rows of several sensors alternate under each stamp.

    A row is then more like the next stamp's row than like its neighbour.
    """
    start = values[:100_000]
    if 1 < count <= 12 and len(start) > 4 * count:
        near, next_stamp = (np.abs(start[lag:] - start[:-lag]).mean() for lag in (1, count))
        if next_stamp < 0.7 * near:
            raise InputError(
                f"{name}: each time stamp has {count} rows that seem to be of different sensors or "
                "devices. Say which column tells them apart, with `rename=dict(COLUMN='sensor')` "
                "or `rename=dict(COLUMN='device')`."
            )


def _spread(time: Seconds, first: np.ndarray, counts: np.ndarray) -> Seconds:
    """Returns times that space the samples of each stamp evenly up to the next stamp."""
    ticks = np.diff(time[first])
    tick = np.median(ticks)
    usual = tick / (np.median(counts[1:-1]) if len(counts) > 2 else counts.max())
    room = np.append(ticks, np.inf)
    steps = np.where(room > max(1.5 * tick, longest_step(usual)), usual, room / counts)
    steps = np.minimum(steps, room / counts)
    starts = time[first]
    steps[0] = min(steps[0], usual)  # The first tick was joined part of the way through.
    starts[0] += max(0.0, min(tick, room[0]) - counts[0] * steps[0])
    within = np.arange(len(time)) - np.repeat(first, counts)
    return np.repeat(starts, counts) + within * np.repeat(steps, counts)


def _time_of_day(text: pd.Series) -> Seconds:
    parts = text.str.extract(_CLOCK)
    hours, minutes, seconds = (parts[i].astype(float).to_numpy() for i in range(3))
    digits = parts[3].fillna(parts[4].astype("string").str.zfill(3)).fillna("0").astype(str)
    fraction = ("0." + digits).astype(float).to_numpy()
    half = parts[5].fillna("").astype(str).str.lower().to_numpy(str)
    hours = np.where(half == "", np.nan_to_num(hours), hours % 12 + 12 * (half == "pm"))
    return 3600 * hours + 60 * minutes + seconds + fraction


def _endings(column: pd.Series) -> pd.Series:
    return column.astype(str).str.strip().str.replace(_UP_TO_ZONE, "", regex=True)


def _as_iso(text: pd.Series, order: str | None) -> pd.Series:
    # pandas cannot read a zone's name, and takes GMT+2 for two hours behind.
    for mark in (_ZONE_NAME, r"(?:GMT|UTC) ?(?=[+-]\d)"):
        if any(re.search(mark, cell) for cell in text[text != ""].head(9)):
            text = text.str.replace(mark, "", regex=True)
    if has_local_dates(text[text != ""].head(9).tolist()):
        text = text.str.replace(_LOCAL_DATE, _AS_ISO[order or orders_that_fit(text)[0]], regex=True)
        text = text.str.replace(r"^(\d\d-)", r"20\1", regex=True)
        # pandas would swap a month above 12 with the day.
        is_iso = text.str.match(r"\d{4}-(?:0?\d|1[0-2])-\d\d?(?!\d)")
        text = text.where(is_iso, "")
    return text.str.replace(r"(\d\d:\d\d:\d\d)(?:,|:)(\d+)", r"\1.\2", regex=True)


def _unix(column: pd.Series) -> Seconds:
    with warnings.catch_warnings(action="ignore"):
        dates = pd.to_datetime(column, format="ISO8601", utc=True, errors="coerce")
        is_unread = dates.head(50).isna().all()
        if is_unread and column.head(50).astype(str).str.contains(r"\d{4}.*:").any():
            dates = pd.to_datetime(column, format="mixed", utc=True, errors="coerce")
    epoch = pd.Timestamp(0, unit="s", tz="UTC")
    return (dates - epoch).dt.total_seconds().to_numpy(np.float64, copy=True, na_value=np.nan)
