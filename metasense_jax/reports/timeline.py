"""A figure of predictions over time."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from metasense_jax.core.predictions import Predictions
from metasense_jax.recognition.bouts import UNKNOWN, UNWORN, Bout
from metasense_jax.reports.style import MOST_RECORDINGS, say_if_cut, short, styled

IDLE_COLOURS = {UNKNOWN: "0.45", UNWORN: "0.82"}
_BOUT, _FLAG, _TURNED = "orange", "crimson", "#c9b6e4"


@styled()
def timeline(predictions: Predictions, bouts: Sequence[Bout]) -> Figure:
    """Returns a figure of class probabilities over time, with the bouts drawn over them.

    Below the classes are lanes for unknown motion, non-wear and the device's orientation.
    """
    names = list(dict.fromkeys(predictions.recordings.tolist())) or [""]
    shown = names[:MOST_RECORDINGS]
    lanes = [*map(short, predictions.classes), UNKNOWN, UNWORN, "wearing"]
    figure = Figure(figsize=(10, 0.8 + (0.9 + 0.2 * len(lanes)) * len(shown)))
    panels = figure.subplots(len(shown), squeeze=False)[:, 0]
    for axes, name in zip(panels, shown, strict=True):
        if len(own := np.flatnonzero(predictions.recordings == name)):
            _panel(axes, predictions, own, [bout for bout in bouts if bout.recording == name])
        axes.set_yticks(range(len(lanes)), lanes, size=8)
        axes.set(ylim=(len(lanes) - 0.5, -0.5))
        axes.axhline(len(predictions.classes) - 0.5, color="0.6", linewidth=0.8)
        axes.set_title(short(name, 70), loc="left")
    keys = {"bout": _BOUT, "unfamiliar window": _FLAG, **IDLE_COLOURS, "worn another way": _TURNED}
    handles = [Patch(color=colour, label=name) for name, colour in keys.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(keys), fontsize=8)
    scale = ScalarMappable(cmap="Blues")
    figure.colorbar(scale, ax=panels, label="Probability", shrink=min(1, 2 / len(shown)), pad=0.02)
    say_if_cut(figure, len(names))
    return figure


def _panel(axes: Axes, found: Predictions, own: np.ndarray, bouts: Sequence[Bout]) -> None:
    unit, seconds = ("Hours", 3600) if found.end_s[own].max() > 7200 else ("Seconds", 1)
    start, end = found.start_s[own] / seconds, found.end_s[own] / seconds
    classes = len(found.classes)
    cells = np.full((classes, 2 * len(own) - 1), np.nan)  # Every second cell is a gap, if any.
    cells[:, ::2] = found.probabilities[own].T * (found.worn & ~found.unfamiliar)[own]
    edges = np.maximum.accumulate(np.column_stack([start, end]).ravel())
    rows = np.arange(classes + 1) - 0.5
    axes.pcolormesh(edges, rows, cells, cmap="Blues", vmin=0, vmax=1, rasterized=True)
    flagged = (found.unfamiliar & found.worn)[own]
    height = np.full(flagged.sum(), classes - 0.25)
    axes.hlines(height, start[flagged], end[flagged], _FLAG, linewidth=2)
    idle = {UNKNOWN: classes + 0.1, UNWORN: classes + 1}
    # A group of a semantic tree is drawn on the lane of each class in it.
    names = [found.tree.lineage(name) if found.tree else [name] for name in found.classes]
    drawn = [(idle[bout.kind], bout) for bout in bouts if bout.kind in idle]
    drawn += [(i, bout) for bout in bouts for i, own in enumerate(names) if bout.label in own]
    axes.hlines(
        [lane for lane, _ in drawn],
        [bout.start_s / seconds for _, bout in drawn],
        [bout.end_s / seconds for _, bout in drawn],
        [IDLE_COLOURS.get(bout.kind, _BOUT) for _, bout in drawn],
        linewidth=4,
    )
    wearing = found.wearing[own]
    firsts = np.flatnonzero(np.r_[True, wearing[1:] != wearing[:-1]])
    lasts = np.r_[firsts[1:], 0] - 1
    for left, right, name in zip(start[firsts], end[lasts], wearing[firsts], strict=True):
        if name != "as_is":
            axes.broken_barh([(left, right - left)], (classes + 1.6, 0.8), color=_TURNED)
        if right - left > 0.1 * (end[-1] - start[0]):
            axes.text((left + right) / 2, classes + 2, name, ha="center", va="center", size=8)
    axes.set_xlabel(f"{unit}; blank where there is no window")
