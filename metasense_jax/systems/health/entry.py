"""Minutes in each activity and the health index, for each day."""

import itertools
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from metasense_jax.core.clock import UNIX_TIMES
from metasense_jax.core.errors import InputError, listing
from metasense_jax.core.files import PathLike, check_replaceable, check_writable, write_text
from metasense_jax.core.local_time import check_time_options, started_at
from metasense_jax.core.predictions import Predictions
from metasense_jax.core.settings import Unworn
from metasense_jax.datasets.sources import Data
from metasense_jax.export.file_model import is_file, open_file
from metasense_jax.export.live_file import LiveFile
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition import batch, estimating, tagging
from metasense_jax.recognition.bouts import ACTIVITY
from metasense_jax.recognition.pipeline import PredictOptions
from metasense_jax.recognition.recogniser import Recogniser
from metasense_jax.systems.health import index
from metasense_jax.systems.health.dating import in_local_time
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
    clock: str | None = None,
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
        checkpoint: a model, its folder, or its `.tflite` file.
        out: a folder for `report.html` and `health.json`.
        start: when the one recording began, as in `2025-03-01 08:30`, if it has no dates.
        timezone: where the device was worn, such as `Europe/Paris`. Days begin at midnight there.
            By default they follow what the stamps state, or else the clock as it reads.
        clock: `utc`, `wall` or `fixed`, in place of the kind of `Clock` that the files imply.
        coefficients: by label, beside or in place of the paper's.
        q, daily_windows: q and Q of equation 8. Q is in windows of 2.56 s.
        least_wear_hours: a day with less is marked as not having `enough_wear`.
        wearing, false_alarms, unworn: as for `predict`, with a `checkpoint`.
    """
    check_day_options(timezone, clock, q, daily_windows, least_wear_hours)
    read, begun = read or ReadOptions(), None if start is None else started_at(start)
    if out is not None:
        _check_out(Path(out))
    daily: dict[str, Any] = {"wearing": wearing, "false_alarms": false_alarms, "unworn": unworn}
    title = Path(data).name if isinstance(data, str | os.PathLike) else "the data"
    if checkpoint is not None:
        if isinstance(data, Predictions):
            raise InputError("These are predictions already. Drop `checkpoint`.")
        options = PredictOptions(**daily, progress=progress)
        data = batch.predict(recogniser_of(checkpoint), data, options, read, one_person=True)
    elif given := [f"`{name}`" for name, value in daily.items() if value is not None]:
        raise InputError(f"{listing(given)} needs recordings and a `checkpoint`.")
    elif not isinstance(data, Predictions | pd.DataFrame | str | os.PathLike):
        raise InputError("Give `checkpoint`, the model that is to label these recordings.")
    windows = frame_of(data, read)
    if begun:
        if windows["recording"].nunique() > 1:
            raise InputError(
                f"`start` dates one recording, and {title} has several. Split them up."
            )
        windows["clock"], windows["clock_s"] = begun
    matched, notes = index.match(_labels(windows), coefficients or {}), [CAVEAT]
    if windows.attrs["together"]:
        windows = with_activities(windows, matched)
    labels = _labels(windows[windows["kind"] == ACTIVITY])
    notes += index.warn_of_unmatched(labels, coefficients or {})
    windows = weigh(windows, matched)
    dated = (windows["clock_s"] + windows["start_s"]).between(*UNIX_TIMES)
    days: list[HealthDay] = []
    if dated.any():
        placed, zone = in_local_time(windows[dated], timezone, clock)
        days += days_of(placed, zone, q, daily_windows, least_wear_hours)
        notes.append(about_zones([zone.name]))
    for name, own in windows[~dated].groupby("recording", sort=False):
        days += days_of(own, str(name) or title, q, daily_windows, least_wear_hours)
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


def check_day_options(
    timezone: str | None, clock: str | None, q: float, daily_windows: float, least_wear_hours: float
) -> None:
    check_time_options(timezone, clock)
    index.health_index(0, q, daily_windows)
    if not 0 <= least_wear_hours <= 24:
        raise InputError(f"`least_wear_hours` must be from 0 to 24, not {least_wear_hours}.")


def recogniser_of(checkpoint: "Model | PathLike") -> Recogniser:
    """Returns a model that gives each window one label: as it is, from its folder or its file."""
    if not is_file(checkpoint):
        from metasense_jax.personal.entry import as_model  # JAX is slow to import.

        return as_model(checkpoint)
    if isinstance(file := open_file(checkpoint), tagging.Tagger):
        raise InputError(
            f"{checkpoint} gives several labels at once. Write its events with `predict`, and give "
            "those to `health`."
        )
    if isinstance(file, LiveFile):
        raise InputError(
            f"{checkpoint} is a live file, which has no rule for time unworn. Give the model's "
            "folder, or export it without `live`."
        )
    if isinstance(file, estimating.Estimator):
        raise InputError(f"{checkpoint} gives a real value, and `health` needs activities.")
    return file


def about_zones(names: Iterable[str]) -> str:
    return f"Time zone of the days: {listing(dict.fromkeys(names))}."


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
        html.picture("The activities of each day, and its index.", figures.day_lanes(days))
        if days
        else html.paragraph("There are no predictions."),
        html.table(figures.table(days, details=True)),
        html.paragraph(explained),
        html.table(
            [["setting", "value"], *([name, str(value)] for name, value in settings.items())]
        ),
    ]
    html.write_page(out / "report.html", "Daily activity", parts)
