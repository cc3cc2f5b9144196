"""Writes the `results.json` and the `report.html` of `score`."""

from collections.abc import Sequence
from html import escape

import numpy as np
from matplotlib.figure import Figure

from metasense_jax.core.channels import sensor_columns, unit_of
from metasense_jax.core.files import (
    PathLike,
    check_replaceable,
    check_writable,
    located,
    write_text,
)
from metasense_jax.core.recording import Recording, unbroken
from metasense_jax.core.scorecard import Scorecard
from metasense_jax.evaluation.comparing import Mistake
from metasense_jax.reports import html
from metasense_jax.reports.confusion import confusion
from metasense_jax.reports.signals import envelope
from metasense_jax.reports.style import short, styled

_TITLE, _MOST_DRAWN = "How well the model does", 8
_MEANINGS = {
    "accuracy": "The share of the windows of the model's classes that got the right label.",
    "macro_f1": "The mean of the classes' F1, which is high only if accuracy and precision are.",
    "windows": "The windows or gestures that have one of the model's classes at their middle.",
    "taught_flagged": "The share of those that were called unfamiliar.",
    "untaught_windows": "The windows under any other label.",
    "untaught_flagged": "The share of those that were called unfamiliar, as they should be.",
    "sets": "The labelled intervals of the model's classes.",
    "sets_found": "Those that were found, under the right label and at the right time.",
    "false_sets": "The sets that the model found and that match none of them.",
    "set_f1": "The F1 score of the sets.",
    "counted_sets": "The sets that were found and counted, and whose true count is known.",
    "count_exact": "The share of those with the right count.",
    "count_within_one": "The share of those that are off by one at most.",
    "count_error": "The mean distance of a count from the true one.",
    "balanced_accuracy": "The mean of sensitivity and specificity, over the labels.",
    "absolute_error": "The mean distance of an estimate from the true value.",
}


def check_score_folder(out: PathLike) -> None:
    """Raises `InputError` in advance if the files would replace any but those of `score`."""
    check_writable(out, folder=True)
    check_replaceable(located(out) / "results.json", '\n "mistakes": [')
    check_replaceable(located(out) / "report.html", f"<title>{_TITLE}</title>")


def write_scores(out: PathLike, card: Scorecard, mistakes: Sequence[Mistake]) -> None:
    check_score_folder(out)
    overall = [[*cells, _MEANINGS.get(cells[0], "")] for cells in card.overall_cells()]
    parts = [*map(html.paragraph, card.notes), html.table([["metric", "value", ""], *overall])]
    if card.classes:
        matrix = confusion({"Accuracy": np.array(card.confusion)}, card.classes, counts=True)
        parts += ["<h2>By class</h2>", html.table(card.class_cells())]
        parts.append(html.picture("How many windows of each class got each label.", matrix))
        parts.append("<h2>The worst mistakes</h2>")
        parts += [html.picture(own.description, _drawn(own)) for own in mistakes[:_MOST_DRAWN]]
        rest = "".join(f"<li>{escape(own.description)}</li>" for own in mistakes[_MOST_DRAWN:])
        parts.append(f"<ul>{rest}</ul>" if mistakes else html.paragraph("There were none."))
    write_text(located(out) / "results.json", card.to_json() + "\n")
    html.write_page(located(out) / "report.html", _TITLE, parts)


@styled()
def _drawn(mistake: Mistake) -> Figure:
    """Returns the signal around a mistake, which is shaded, under a bar for each label."""
    whole, margin = mistake.signals, max(0.4 * (mistake.end_s - mistake.start_s), 4)
    first, stop = np.searchsorted(whole.time, [mistake.start_s - margin, mistake.end_s + margin])
    rows = slice(max(min(first, stop - 2), 0), max(stop, 2))
    part = Recording(whole.time[rows], whole.signals[rows], whole.channels)
    names = [part.channels[i] for i in sensor_columns(part.channels)[0]] or part.channels[:3]
    figure = Figure(figsize=(9, 2.4))
    marks, axes = figure.subplots(2, sharex=True, height_ratios=[1, 7])
    for name in names:
        axes.plot(
            *envelope(part, name, unbroken(part.time, 1 / part.rate_hz)), linewidth=0.8, label=name
        )
    axes.axvspan(mistake.start_s, mistake.end_s, color="tab:red", alpha=0.12, linewidth=0)
    for start, end, label in whole.intervals:
        start, end = max(start, part.time[0]), min(end, part.time[-1])
        if start < end and label:
            marks.axvspan(start, end, facecolor="0.88", edgecolor="white")
            if end - start > 0.08 * part.duration_s:
                marks.text((start + end) / 2, 0.45, short(label), ha="center", va="center", size=9)
    marks.set_axis_off()
    axes.set(xlabel="Seconds", ylabel=unit_of(names[0]), xlim=part.time[[0, -1]])
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, handlelength=1)
    return figure
