"""Figures of trajectories on a map."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import Ellipse

from metasense_jax.reports.style import short, styled


@styled()
def trajectories(
    panels: Mapping[str, Mapping[str, np.ndarray]], roads: Sequence[np.ndarray] = ()
) -> Figure:
    """Returns a figure with a panel for each title and a line for each name, ending in a dot."""
    figure = Figure(figsize=(max(7, 3.3 * len(panels)), 6 if len(panels) == 1 else 3.8))
    row = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (title, lines) in zip(row, panels.items(), strict=True):
        for name, line in lines.items():
            axes.plot(*line.T, marker="o", markevery=[-1], label=name)
        axes.add_collection(LineCollection(roads, colors="0.85", zorder=0), autolim=False)
        axes.set(title=short(title, 40), xlabel="Metres east", ylabel="Metres north")
        axes.set_aspect("equal", "datalim")
        axes.locator_params(nbins=4 if len(panels) > 1 else 7)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


@styled()
def add_outages(
    figure: Figure, position: np.ndarray, ellipse: np.ndarray, is_lost: np.ndarray
) -> None:
    """Draws the ellipse at the end of each outage of the GPS that lasts 10 s or more."""
    edges = np.flatnonzero(np.diff(np.r_[0, is_lost, 0])).reshape(-1, 2)
    for last in (end - 1 for first, end in edges if end - first >= 10):
        long, short, degrees = ellipse[last]
        shape = Ellipse(position[last], 2 * long, 2 * short, angle=90 - degrees, alpha=0.3)
        figure.axes[0].add_patch(shape)
