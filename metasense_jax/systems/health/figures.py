"""The figure and the table of the health page."""

from collections.abc import Sequence
from typing import Any

from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from metasense_jax.reports.style import short, styled
from metasense_jax.reports.timeline import IDLE_COLOURS
from metasense_jax.systems.health.days import HealthDay

_MOST_DAYS = 62


def table(days: Sequence[HealthDay], details: bool = False) -> list[list[str]]:
    labels = sorted({label for day in days for label in day.minutes})
    names = [*labels, "not recorded", *["unknown", "unworn"] * details]
    rows = [
        ["day", "index", "low", "high", *(f"{name}, min" for name in names), *["wear"] * details]
    ]
    for day in days:
        minutes = [*(day.minutes.get(label, 0) for label in labels), day.unrecorded_minutes]
        minutes += [day.unknown_minutes, day.unworn_minutes] * details
        indices = (f"{value:.3f}" for value in (day.index, day.index_low, day.index_high))
        wear = ["enough" if day.enough_wear else "too little"] * details
        rows.append([day.day, *indices, *(f"{value:.1f}" for value in minutes), *wear])
    return rows


def colours_of(labels: Sequence[str]) -> dict[str, Any]:
    shades = colormaps["tab10" if len(labels) < 10 else "tab20"]
    palette = [c for c in map(shades, range(shades.N)) if len(set(c[:3])) > 1]  # Grey is taken.
    return {label: palette[i % len(palette)] for i, label in enumerate(labels)}


@styled()
def day_lanes(days: Sequence[HealthDay]) -> Figure:
    """Returns a figure with a timeline for each of the last days, and its index beside it."""
    days = days[-_MOST_DAYS:]
    labels = sorted({label for day in days for label in day.minutes})
    colours = colours_of(labels)
    idle: dict[str, Any] = IDLE_COLOURS
    figure = Figure(figsize=(10, 1.6 + 0.45 * len(days)))
    lanes, index = figure.subplots(1, 2, sharey=True, width_ratios=[5, 1])
    for row, day in enumerate(days):
        for spans, own in ((day.idle_spans, idle), (day.spans, colours)):
            bars = [(start, end - start) for start, end, _ in spans]
            lanes.broken_barh(bars, (row - 0.4, 0.8), facecolors=[own[s[2]] for s in spans])
        index.plot([day.index_low, day.index_high], [row, row], "k", clip_on=False)
        index.plot(day.index, row, "ko", mfc="k" if day.enough_wear else "w", clip_on=False)
    if len(days) > 2:
        hours = max(end for day in days for _, end, _ in [*day.spans, *day.idle_spans])
        lanes.set(xlim=(0, max(24, hours)), xticks=range(0, 25, 3))
    lanes.set_yticks(range(len(days)), [short(day.day) for day in days])
    lanes.set(xlabel="Hours since midnight; blank is not recorded", ylim=(len(days) - 0.5, -0.5))
    index.set(xlabel="Index; hollow if\nworn too little", xlim=(0, 1))
    keys = [*colours.items(), *idle.items()]
    handles = [Patch(color=colour, label=short(label)) for label, colour in keys]
    figure.legend(handles=handles, loc="outside upper center", ncols=6)
    return figure
