"""Sums the predicted windows into minutes of activity and a health index for each day."""

import dataclasses
import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from metasense_jax.core.clock import DAY_S
from metasense_jax.core.local_time import Zone
from metasense_jax.recognition.bouts import ACTIVITY, UNKNOWN, UNWORN
from metasense_jax.systems.health.index import health_index

_IDLE = (UNKNOWN, UNWORN)


@dataclasses.dataclass(frozen=True, eq=False)
class HealthDay:
    """The summary of one calendar day, or of each 24 hours of a recording without dates.

    Attributes:
        index_low, index_high: bounds on the index, from the classifier's uncertainty.
        spans: the start and end of each run of one label, in hours from the day's start.
        unknown_minutes, unworn_minutes: recorded, but not among `minutes`, nor in the index.
        enough_wear: whether the device was worn for long enough for the index to be meaningful.
        idle_spans: as `spans`, for the runs of `unknown` and of `unworn`.
        zone: by whose midnight the day begins. It is empty for a recording without dates.
    """

    day: str
    minutes: dict[str, float]
    unrecorded_minutes: float
    index: float
    index_low: float
    index_high: float
    spans: list[tuple[float, float, str]] = dataclasses.field(repr=False)
    unknown_minutes: float = 0.0
    unworn_minutes: float = 0.0
    enough_wear: bool = True
    idle_spans: Sequence[tuple[float, float, str]] = dataclasses.field(default=(), repr=False)
    zone: str = ""


def with_activities(windows: pd.DataFrame, coefficients: Mapping[str, float]) -> pd.DataFrame:
    """Returns the windows with each multi-label prediction reduced to its activity.

    For example, `in pocket|walking` becomes `walking`.
    """
    sets = [tuple(n for n in names if n in coefficients) for names in windows["label_set"]]
    labels = [
        own[0] if own and label not in coefficients else label
        for label, own in zip(windows["label"], sets, strict=True)
    ]
    return windows.assign(label=labels, label_set=sets)


def weigh(windows: pd.DataFrame, coefficients: Mapping[str, float]) -> pd.DataFrame:
    """Returns the windows with their `coefficient` and its bounds, `low` and `high`.

    With the probability that the label is wrong, the coefficient may be the lowest or the highest
    of any label here. It may also be that of any label in the window's set. Unknown motion has a
    coefficient of 0, and keeps the upper bound of its predicted label.
    """
    own = windows["label"].map(lambda label: coefficients.get(label, 0.0)).astype(float)
    sets = [[coefficients.get(label, 0.0) for label in labels] for labels in windows["label_set"]]
    every, error_rate = [*own, *itertools.chain(*sets)], 1 - windows["confidence"]
    least, most = min(every, default=0), max(every, default=0)
    low = np.minimum(own + error_rate * (least - own), [min(s, default=np.inf) for s in sets])
    high = np.maximum(own + error_rate * (most - own), [max(s, default=0) for s in sets])
    known, worn = windows["kind"].eq(ACTIVITY), windows["kind"].ne(UNWORN)
    return windows.assign(coefficient=own * known, low=low * known, high=high * worn)


def days_of(
    windows: pd.DataFrame,
    calendar: Zone | str,
    q: float,
    daily: float,
    least_hours: float,
) -> Iterator[HealthDay]:
    """Yields a summary of each day.

    `windows` come from `weigh`, and lie on one time line. `calendar` is its zone, or the name of a
    recording without dates.

    Where windows overlap, each moment counts once, and they share it evenly.
    """
    start, end = windows["start_s"].to_numpy(), windows["end_s"].to_numpy()
    if isinstance(calendar, Zone):
        (titles, midnights), zone = calendar.days(start.min(), end.max()), calendar.name
    else:
        (titles, midnights), zone = _undated(calendar, start.min(), end.max()), ""
    edges = np.unique(np.r_[start, end, midnights])
    first, stop = np.searchsorted(edges, start), np.searchsorted(edges, end)

    def on_pieces(values: np.ndarray) -> np.ndarray:
        """Returns, for each span between two edges, the sum over the windows that cover it."""
        changes = np.bincount(first, values, len(edges)) - np.bincount(stop, values, len(edges))
        return changes.cumsum()[:-1]

    depth = on_pieces(np.ones(len(start)))
    seconds = np.diff(edges) * (depth > 0) / np.maximum(depth, 1)
    known = windows["kind"].eq(ACTIVITY)
    labels = sorted(set(windows["label"][known]))
    masks = [known & windows["label"].eq(label) for label in labels]
    masks += [windows["kind"].eq(kind) for kind in _IDLE]
    spent = np.stack([seconds * on_pieces(mask.to_numpy(float)) for mask in masks])
    columns = (windows[name].to_numpy() for name in ("coefficient", "low", "high"))
    weighted = np.stack([seconds * on_pieces(column) for column in columns])
    for title, (day_start, day_end) in zip(titles, itertools.pairwise(midnights), strict=True):
        own = slice(*np.searchsorted(edges, [day_start, day_end]))
        minutes = spent[:, own].sum(axis=1) / 60
        if minutes.sum() < 1e-6:
            continue
        codes = np.where(depth[own] > 0, spent[:, own].argmax(axis=0), -1)
        cuts = np.flatnonzero(np.diff(codes, prepend=-2, append=-2))
        hours = (edges[own.start + cuts] - day_start) / 3600
        index, low, high = (health_index(max(s, 0), q, daily) for s in weighted[:, own].sum(axis=1))
        runs = list(zip(hours, hours[1:], codes[cuts[:-1]], strict=False))
        *active, unknown, unworn = minutes.tolist()
        yield HealthDay(
            title,
            dict(zip(labels, active, strict=True)),
            max(0.0, float((day_end - day_start) / 60 - minutes.sum())),
            index,
            low,
            high,
            [(a, b, labels[c]) for a, b, c in runs if 0 <= c < len(labels)],
            unknown,
            unworn,
            sum(active) + unknown >= 60 * least_hours - 1e-6,
            [(a, b, _IDLE[c - len(labels)]) for a, b, c in runs if c >= len(labels)],
            zone,
        )


def _undated(name: str, start: float, end: float) -> tuple[list[str], np.ndarray]:
    days = np.arange(start // DAY_S, end // DAY_S + 2)
    return [f"{name}, day {int(i) + 1}" for i in days[:-1]], DAY_S * days
