"""Minutes in each activity and the health index, for each day."""

import datetime
import itertools
import json
import os
import zoneinfo
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.files import PathLike, check_replaceable, check_writable, write_text
from metasense_jax.core.predictions import UNIX_TIMES, Predictions
from metasense_jax.core.settings import Unworn
from metasense_jax.datasets.sources import Data
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition.batch import predict
from metasense_jax.recognition.bouts import ACTIVITY
from metasense_jax.recognition.pipeline import PredictOptions
from metasense_jax.systems.health import index
from metasense_jax.systems.health.days import HealthDay, days_of, weigh, with_activities
from metasense_jax.systems.health.prediction_table import frame_of

if TYPE_CHECKING:
    from metasense_jax.personal.model import Model

CAVEAT = "The index is a heuristic from Li and Trocan (2018). It is not medical advice."


def health(
    data: Data | Predictions,
    *,
    checkpoint: "Model | PathLike | None" = None,
    out: PathLike | None = None,
    start: str | None = None,
    timezone: str | None = None,
    coefficients: Mapping[str, float] | None = None,
    q: float = index.ADJUSTMENT,
    daily_windows: float = index.DAILY_WINDOWS,
    least_wear_hours: float = 10.0,
    wearing: str | None = None,
    false_alarms: float | None = None,
    unworn: Unworn | None = None,
    read: ReadOptions | None = None,
    progress: bool = True,
) -> list[HealthDay]:
    """Returns each day's minutes of activity and the paper's index. It is not medical advice.

    Args:
        data: one person's recordings, with a `checkpoint`; else `Predictions`, or a file of
            windows or events that `predict` wrote. Without `details`, a file of windows cannot
            tell unknown and unworn time.
        out: a folder for `report.html` and `health.json`.
        start: when the one recording began, as in `2025-03-01 08:30`, if it has no dates.
        timezone: such as `Europe/Paris`, for stamps that are Unix time or name an offset. By
            default those are read in UTC, and other dates as they stand.
        coefficients: by label, beside or in place of the paper's.
        q, daily_windows: q and Q of equation 8. Q is in windows of 2.56 s.
        least_wear_hours: a day with less is marked as not having `enough_wear`.
        wearing, false_alarms, unworn: as for `predict`, with a `checkpoint`.
    """
    index.health_index(0, q, daily_windows)
    zone, read = _zone(timezone), read or ReadOptions()
    if out is not None:
        _check_out(Path(out))
    if not 0 <= least_wear_hours <= 24:
        raise InputError(f"`least_wear_hours` must be from 0 to 24, not {least_wear_hours}.")
    daily: dict[str, Any] = {"wearing": wearing, "false_alarms": false_alarms, "unworn": unworn}
    title = Path(data).name if isinstance(data, str | os.PathLike) else "the data"
    if checkpoint is not None:
        from metasense_jax.personal.entry import as_model  # JAX is slow to import.

        if isinstance(data, Predictions):
            raise InputError("These are predictions already. Drop `checkpoint`.")
        options = PredictOptions(**daily, progress=progress)
        data = predict(as_model(checkpoint), data, options, read, one_person=True)
    elif given := [f"`{name}`" for name, value in daily.items() if value is not None]:
        raise InputError(f"{listing(given)} needs recordings and a `checkpoint`.")
    elif not isinstance(data, Predictions | pd.DataFrame | str | os.PathLike):
        raise InputError("Give `checkpoint`, the model that is to label these recordings.")
    windows = frame_of(data, read)
    if start is not None:
        if windows["recording"].nunique() > 1:
            raise InputError(
                f"`start` dates one recording, and {title} has several. Split them up."
            )
        windows["clock_s"] = _unix(start, zone)
    matched, notes = index.match(_labels(windows), coefficients or {}), [CAVEAT]
    if windows.attrs["together"]:
        windows = with_activities(windows, matched)
    labels = _labels(windows[windows["kind"] == ACTIVITY])
    if unmatched := [label for label in labels if label not in matched]:
        notes.append(
            f"These labels have no coefficient, and count as 0: {listing(unmatched, 30)}. Give "
            "them one with `coefficients=dict(NAME=VALUE)`."
        )
        warn(notes[-1])
    if unused := [
        name
        for name in coefficients or {}
        if index.canonical(name) not in map(index.canonical, labels)
    ]:
        warn(f"`coefficients`: no window is labelled {listing(unused)}.")
    windows = weigh(windows, matched)
    dated = (windows["clock_s"] + windows["start_s"]).between(*UNIX_TIMES)
    unix = {name: windows[name] + windows["clock_s"] for name in ("start_s", "end_s")}
    on_calendar = windows.assign(**unix)[dated]
    days = (
        list(days_of(on_calendar, None, zone, q, daily_windows, least_wear_hours))
        if dated.any()
        else []
    )
    for name, own in windows[~dated].groupby("recording", sort=False):
        days += days_of(own, str(name) or title, zone, q, daily_windows, least_wear_hours)
    if dated.any():
        notes.append(f"Days are those of {timezone or 'UTC, or of the clock that the file shows'}.")
    if not dated.all():
        notes.append(
            "A recording without a date has days of its own, from its start; `start` dates it."
        )
    if out is not None:
        _write(
            Path(out),
            days,
            notes,
            {
                "coefficients": matched,
                "q": q,
                "daily_windows": daily_windows,
                "least_wear_hours": least_wear_hours,
            },
        )
    return days


def _labels(windows: pd.DataFrame) -> list[str]:
    return sorted({*windows["label"], *itertools.chain(*windows["label_set"])} - {""})


def _check_out(out: Path) -> None:
    from metasense_jax.reports import html  # Matplotlib is slow to import.

    check_writable(out, folder=True)
    check_replaceable(out / "health.json", '"daily_windows"')
    html.check_page(out / "report.html")


def _write(out: Path, days: list[HealthDay], notes: list[str], settings: dict[str, object]) -> None:
    from metasense_jax.reports import html  # Matplotlib is slow to import.
    from metasense_jax.systems.health import figures  # Matplotlib is slow to import.

    plain = [
        {name: value for name, value in vars(day).items() if "spans" not in name} for day in days
    ]
    content = {"format_version": 1, "config": settings, "notes": notes, "days": plain}
    write_text(out / "health.json", json.dumps(content, indent=1) + "\n")
    explained = (
        "Low and high are the index if all of the classifier's uncertainty fell one way. Unknown "
        "motion and time unworn add nothing to it, and it is too low on a day with little wear."
    )
    parts = [
        *map(html.paragraph, notes),
        html.picture("The activities of each day, and its index.", figures.day_lanes(days)),
        html.table(figures.table(days, details=True)),
        html.paragraph(explained),
        html.table(
            [["setting", "value"], *([name, str(value)] for name, value in settings.items())]
        ),
    ]
    html.write_page(out / "report.html", "Daily activity", parts)


def _zone(name: str | None) -> datetime.tzinfo:
    try:
        return zoneinfo.ZoneInfo(name) if name else datetime.UTC
    except (OSError, ValueError, zoneinfo.ZoneInfoNotFoundError):
        raise InputError(
            f"Unknown `timezone` {name!r}. Give a name such as Europe/Paris."
        ) from None


def _unix(start: str, zone: datetime.tzinfo) -> float:
    try:
        moment = datetime.datetime.fromisoformat(start)
        seconds = moment.replace(tzinfo=moment.tzinfo or zone).timestamp()
        if UNIX_TIMES[0] < seconds < UNIX_TIMES[1]:
            return seconds
    except (OverflowError, ValueError):
        pass
    raise InputError(
        f"`start` must be a time from 2002 on, as in '2025-03-01 08:30'; not {start!r}."
    )
