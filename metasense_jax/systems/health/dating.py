"""Puts a person's dated windows on one time line, and refuses recordings that overlap on it."""

import dataclasses

import numpy as np
import pandas as pd

from metasense_jax.core.clock import UTC, WALL, Clock
from metasense_jax.core.errors import InputError, warn
from metasense_jax.core.local_time import Stamped, Zone, as_kind, on_time_line
from metasense_jax.systems.health.coverage import covered, overlapping

_ANOTHER_CLOCK_S = 2.0  # A table's times may have been rounded to whole seconds.


def in_local_time(
    windows: pd.DataFrame, timezone: str | None, clock: str | None
) -> tuple[pd.DataFrame, Zone]:
    """Returns the windows with `start_s` and `end_s` on the time line, and the zone of its days."""
    is_unknown = clock is None and windows["clock"].isna().any()
    if is_unknown and timezone:
        warn(
            "A table does not say which clock its times are on, so they are taken as UTC. For a "
            "device's local time give `clock='fixed'`, and for dates without an offset "
            "`clock='wall'`. `clock='utc'` ends this warning."
        )
    assumed = Clock(UTC if timezone else WALL)
    parts = _recordings(windows)
    stamped = [_stamped(own, as_kind(own["clock"].iloc[0] or assumed, clock)) for own in parts]
    zone, moments = on_time_line(stamped, timezone)
    parts = [
        own.assign(start_s=at[:-1], end_s=at[:-1] + (own["end_s"] - own["start_s"]))
        for own, at in zip(parts, moments, strict=True)
    ]
    _refuse_overlaps(parts)
    if is_unknown and not timezone:
        zone = dataclasses.replace(zone, name="the table's own times")
    return pd.concat(parts), zone


def _recordings(windows: pd.DataFrame) -> list[pd.DataFrame]:
    return [
        own.sort_values("start_s", kind="stable")
        for _, named in windows.groupby("recording", sort=False)
        for _, own in named.groupby(named["clock_s"].diff().abs().gt(_ANOTHER_CLOCK_S).cumsum())
    ]


def _stamped(windows: pd.DataFrame, clock: Clock) -> Stamped:
    """Returns the readings at each window's start, and one shortly before the last one's end."""
    start, end = ((windows[side] + windows["clock_s"]).to_numpy() for side in ("start_s", "end_s"))
    return Stamped(windows["recording"].iloc[0], clock, np.r_[start, max(start[-1], end[-1] - 1)])


def _refuse_overlaps(parts: list[pd.DataFrame]) -> None:
    stretches = [covered(own["start_s"].to_numpy(), own["end_s"].to_numpy()) for own in parts]
    for found in overlapping(stretches):
        if not found.is_slight:
            first, second = (parts[i]["recording"].iloc[0] or "a recording" for i in found[:2])
            raise InputError(
                f"{first} and {second} cover the same {found.minutes:.1f} minutes, so they are of "
                "two people or two devices. Give one's recordings, or use `cohort`."
            )
