"""A figure of one quantity against another."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from metasense_jax.reports.style import short, styled


@styled()
def curves(
    lines: Mapping[str, Sequence[Sequence[float]] | np.ndarray],
    xlabel: str,
    ylabel: str,
    *,
    log_x: bool = False,
    log_y: bool = False,
) -> Figure:
    """A line through the (x, y) points of each name."""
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
