"""A figure for any result rows."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from metasense_jax.core.results import Row
from metasense_jax.reports.style import short, styled


@styled()
def bars(rows: Sequence[Row]) -> Figure:
    """A panel for each metric that has something to compare, and a bar for each row."""
    metrics: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        metrics.setdefault((row["dataset"], row["metric"]), []).append(row)
    panels = {key: own for key, own in metrics.items() if len(own) > 1} or metrics
    heights = [len(own) + 2.5 for own in panels.values()]
    figure = Figure(figsize=(8, 0.27 * sum(heights)))
    every = figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0]
    for axes, ((dataset, metric), own) in zip(every, panels.items(), strict=True):
        names = [
            short(r["method"], 40) + ("" if r["shots"] is None else f", K={r['shots']}")
            for r in own
        ]
        drawn = axes.barh(names, [r["value"] for r in own], xerr=[r["ci95"] or 0 for r in own])
        axes.bar_label(drawn, fmt="%.4g", padding=3, size=8)
        axes.invert_yaxis()
        axes.set_title(f"{metric} ({dataset})", loc="left")
    return figure
