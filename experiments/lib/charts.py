"""Draws the figures of the experiments."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from metasense_jax.core.results import Row
from metasense_jax.reports.style import short, styled


@styled()
def bars(rows: Sequence[Row]) -> Figure:
    """Returns a figure with a bar for each row, in a panel for each metric with several rows."""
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


@styled()
def curves(
    lines: Mapping[str, Any], xlabel: str, ylabel: str, *, log_x: bool = False, log_y: bool = False
) -> Figure:
    """Returns a figure with a line through the (x, y) points of each name."""
    figure = Figure(figsize=(8, 3.8))
    axes = figure.subplots()
    for name, points in lines.items():
        x, y = np.reshape(points, (-1, 2)).T
        axes.plot(x, y, marker="o" if len(x) <= 20 else None, markersize=4, label=short(name, 36))
    scales = {"xscale": "log" if log_x else "linear", "yscale": "log" if log_y else "linear"}
    axes.set(xlabel=xlabel, ylabel=ylabel, **scales)
    for axis, is_log in ((axes.xaxis, log_x), (axes.yaxis, log_y)):
        if is_log:  # Its usual labels are mathematical text, which the style turns off.
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside right center")
    return figure


@styled()
def attention(weights: dict[str, np.ndarray], parts: Sequence[str]) -> Figure:
    """Returns a figure with one panel for each (frames, parts) array of attention weights."""
    figure = Figure(figsize=(2 + 1.7 * len(weights), 3))
    panels = figure.subplots(1, len(weights), sharey=True)
    for axes, (title, own) in zip(panels, weights.items(), strict=True):
        axes.plot(own, label=list(parts))
        axes.set(title=title, xlabel="Frame", ylim=(0, 1))
    panels[0].set_ylabel("Attention")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
    return figure
