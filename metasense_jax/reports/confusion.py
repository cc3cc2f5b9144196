"""Confusion matrices."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from metasense_jax.reports.style import short, styled


@styled()
def confusion(
    matrices: Mapping[str, np.ndarray], classes: Sequence[str], counts: bool = False
) -> Figure:
    """Returns a figure with a panel for each confusion matrix, in percent of each true class.

    Args:
        counts: write the counts, with each class's recall and precision in the margins.
    """
    side = min(2.6 + 0.22 * len(classes), 9) + counts
    figure = Figure(figsize=(side * len(matrices) + 1, side))
    names = [short(name) for name in classes]
    size = 9 if len(classes) <= 10 else 7
    panels = figure.subplots(1, len(matrices), squeeze=False, sharey=True)[0]
    for axes, (title, matrix) in zip(panels, matrices.items(), strict=True):
        shares = matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1e-12)
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        shown = matrix if counts else 100 * shares
        for true, said in np.argwhere(shown >= 0.5) if len(classes) <= 30 else ():
            colour = "white" if shares[true, said] > 0.55 else "black"
            text = f"{shown[true, said]:.0f}"
            axes.text(said, true, text, ha="center", va="center", c=colour, size=size)
        axes.set_xticks(range(len(names)), names, rotation=45, ha="right", size=size)
        axes.set_yticks(range(len(names)), names, size=size)
        axes.set(xlabel="Predicted", title=f"{title}: {np.trace(matrix) / matrix.sum():.1%}")
        if counts:
            margins = axes.secondary_xaxis("top"), axes.secondary_yaxis("right")
            for axis, margin in enumerate(margins):
                rates = np.diag(matrix) / np.maximum(matrix.sum(axis=axis), 1e-12)
                percentages = [f"{100 * rate:.1f}" for rate in rates]
                margin.set_ticks(range(len(names)), percentages, size=size - 1)
            margins[0].set_xlabel("Precision, %")
            margins[1].set_ylabel("Recall, %")
    panels[0].set_ylabel("True")
    return figure
