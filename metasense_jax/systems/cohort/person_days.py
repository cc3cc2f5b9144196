"""Joins one person's recordings, and sums their minutes into a row for each local day."""

import dataclasses
import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from metasense_jax.core.clock import DAY_S
from metasense_jax.core.errors import warn
from metasense_jax.core.local_time import Stamped, Zone, as_kind, on_time_line
from metasense_jax.systems.cohort.digest import (
    CLASS,
    ENMO_MINUTES,
    ENMO_SUM,
    UNKNOWN,
    UNWORN,
    WORN,
    Minutes,
)
from metasense_jax.systems.health import index
from metasense_jax.systems.health.coverage import (
    Covered,
    Overlap,
    covered,
    overlapping,
    seconds_between,
)

MISSING, BELOW = "missing_minutes", "minutes_below"
_MOST_EMPTY_DAYS = 31  # A longer gap gets no rows.


@dataclasses.dataclass(frozen=True)
class DayRules:
    """The options of `cohort` that decide a day's row, once the files are read."""

    timezone: str | None
    clock: str | None
    least_wear_hours: float
    coefficients: Mapping[str, float]
    q: float
    daily_windows: float


class Strip(NamedTuple):
    """What filled most of each minute of a day, by the wall clock: an index into `columns`."""

    columns: tuple[str, ...]
    codes: NDArray[np.uint8]


class Diary(NamedTuple):
    """One person's days.

    Attributes:
        spans: the first and the last local time of each recording.
        overlaps: the pairs of recordings that cover the same time.
    """

    rows: list[dict[str, object]]
    strips: list[Strip]
    spans: NDArray[np.float64]
    overlaps: list[Overlap]


def diary_of(user: str, names: Sequence[str], found: Sequence[Minutes], rules: DayRules) -> Diary:
    """Returns the days from each recording's first to its last. `names` are their files."""
    stamped = [
        Stamped(name, as_kind(own.clock, rules.clock), own.table.index.to_numpy())
        for name, own in zip(names, found, strict=True)
    ]
    zone, moments = on_time_line(stamped, rules.timezone)
    stretches = list(map(_moved, found, moments))
    overlaps = list(overlapping(stretches))
    minutes = _joined(
        [own.table.set_axis(at) for own, at in zip(found, moments, strict=True)], overlaps
    )
    rows, strips = [], []
    for day, (start, end) in _days(zone, names, moments).items():
        own = minutes.iloc[slice(*minutes.index.searchsorted([start, end]))]
        head: dict[str, object] = {"user": user, "day": day, "zone": zone.name}
        rows.append(head | _row(own.sum().round(5), (end - start) / 60, rules))
        strips.append(_strip(own, zone))
    spans = zone.local([[own[0, 0], own[-1, 1]] for own in stretches])
    return Diary(rows, strips, spans, overlaps)


def _moved(recording: Minutes, moments: np.ndarray) -> Covered:
    """Returns a recording's stretches on the time line. Each moves as its first minute did."""
    readings = recording.table.index.to_numpy()
    first = np.searchsorted(readings, recording.stretches[:, 0] + 1e-3, "right").clip(1) - 1
    return covered(*(recording.stretches + (moments - readings)[first, None]).T)


def _joined(tables: list[pd.DataFrame], overlaps: list[Overlap]) -> pd.DataFrame:
    """Returns a row for each minute, to which only one of two overlapping recordings has added.

    That is the one which was worn for more of the minute, as when a device is swapped; or, by
    less than ten seconds more, the one that began first.
    """
    for earlier, later, shared, _ in overlaps:
        both = tables[earlier].index.intersection(tables[later].index).to_numpy()
        both = both[seconds_between(both, both + 60, shared) > 0]
        lead = (tables[later].loc[both, WORN] - tables[earlier].loc[both, WORN]).to_numpy()
        tables[earlier] = tables[earlier].drop(both[lead > 1 / 6])
        tables[later] = tables[later].drop(both[lead <= 1 / 6])
    return pd.concat(tables).groupby(level=0).sum()


def _days(
    zone: Zone, names: Sequence[str], moments: list[np.ndarray]
) -> dict[str, tuple[float, float]]:
    days: dict[str, tuple[float, float]] = {}
    for name, own in zip(names, map(np.sort, moments), strict=True):
        jumps = np.flatnonzero(np.diff(own) > _MOST_EMPTY_DAYS * DAY_S)
        for stretch in np.split(own, jumps + 1):
            dates, midnights = zone.days(stretch[0], stretch[-1])
            days |= dict(zip(dates, itertools.pairwise(midnights), strict=True))
        if len(jumps):
            before, after = zone.local(own[jumps[0] :][:2]).astype("M8[s]").astype("M8[D]")
            warn(
                f"{name}: its clock jumps from {before} to {after}, and the days between have no "
                "rows. If that is no pause, one of those dates is wrong."
            )
    return dict(sorted(days.items()))


def _row(sums: pd.Series, length: float, rules: DayRules) -> dict[str, object]:
    row: dict[str, object] = {
        "valid": bool(sums[WORN] > 0 and sums[WORN] >= 60 * rules.least_wear_hours - 1e-3),
        MISSING: max(length - sums[WORN] - sums[UNWORN], 0.0),
        **{
            str(name): value for name, value in sums.items() if name not in (ENMO_SUM, ENMO_MINUTES)
        },
    }
    if sums.get(ENMO_MINUTES):
        row["enmo_mg"] = sums[ENMO_SUM] / sums[ENMO_MINUTES]
    if labels := [name.removeprefix(CLASS) for name in sums.index if name.startswith(CLASS)]:
        weights = index.match(labels, rules.coefficients)
        seconds = 60 * sum(weight * sums[CLASS + label] for label, weight in weights.items())
        row["index"] = index.health_index(seconds, rules.q, rules.daily_windows)
    return row


def _strip(minutes: pd.DataFrame, zone: Zone) -> Strip:
    """Returns a day's strip: of its classes, or without a model of its levels of intensity."""
    if UNKNOWN in minutes:
        shown = minutes[[UNWORN, UNKNOWN, *(c for c in minutes if c.startswith(CLASS))]]
    else:
        levels = minutes[[WORN, *(c for c in minutes if c.startswith("minutes_above"))]]
        between = levels - levels.shift(-1, axis=1, fill_value=0)
        shown = pd.concat([minutes[UNWORN], between.rename(columns={WORN: BELOW})], axis=1)
    values, codes = shown.to_numpy()[:, :255], np.zeros(DAY_S // 60, np.uint8)
    places = (zone.local(minutes.index.to_numpy()) % DAY_S // 60).astype(int)
    codes[places] = (1 + values.argmax(axis=1)) * (values.sum(axis=1) > 0)
    return Strip((MISSING, *shown.columns[:255]), codes)
