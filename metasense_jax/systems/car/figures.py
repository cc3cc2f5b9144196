"""Figures of trajectories on a map."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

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
