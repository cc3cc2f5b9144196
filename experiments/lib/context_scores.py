"""Runs the jobs of `experiments.context`, and reports their scores."""

import functools
import re
from typing import Any

import numpy as np

from experiments.lib.charts import bars, curves
from experiments.lib.context_trials import ContextTrial
from experiments.lib.grouping import grouped
from experiments.lib.launch import Setup
from experiments.lib.study_report import StudyReport
from metasense_jax.datasets import dsa, hapt
from metasense_jax.systems.context.scoring import balanced_accuracies
from metasense_jax.systems.context.trainer import Context

Folds = list[dict[str, Any]]  # What `ContextTrial.run` gave for each fold.


def compare_contexts(setup: Setup, trials: list[ContextTrial]) -> None:
    """Reports each trial's balanced accuracy: in all, by category and by label."""
    report, found = setup.report, _results(setup, trials)
    for trial, folds in found:
        report.add(trial.dataset, trial.name, {"balanced_accuracy": _pooled(folds)})
    _draw_dropped(report, [(trial, folds) for trial, folds in found if trial.name == "cruft"])
    report.figures["Balanced accuracy."] = bars(report.rows())
    _draw_windows(report, found)
    for trial, folds in found:
        if trial.name == trial.method:
            _report_labels(report, trial, folds)
            for fold, own in enumerate(folds if trial.method.startswith("cruft") else []):
                report.add(trial.dataset, trial.name, {f"fold_{fold}": _pooled([own]).mean()})
        for own in folds:
            report.add(trial.dataset, trial.name, own["metrics"])
    if categories := report.rows("category: "):
        report.figures["Balanced accuracy in each category of labels."] = bars(categories)
    report.notes.append(
        "Counts are pooled over folds. Intervals are over labels; those of an AUC, over folds."
    )


def category_of(label: str) -> str:
    """Returns the label's category in the paper's Table I, as its name suggests.

    >>> [category_of(name) for name in ("Phone In Bag", "Talking On Phone", "Sitting Up (action)")]
    ['placement', 'long-term activity', 'short-term activity']
    """
    if label in dsa.POSITIONS or re.search(
        r"(^|(in|on)[ _])(pocket|hand|bag|table)(?![a-z])", label.lower()
    ):
        return "placement"
    if label in hapt.TRANSITIONS or re.search(r"\(action\)|sneez|cough", label.lower()):
        return "short-term activity"
    return "long-term activity"


def _results(setup: Setup, trials: list[ContextTrial]) -> list[tuple[ContextTrial, Folds]]:
    """Returns each trial with its folds. A sweep shares the jobs of its usual window."""
    jobs = {(trial.dataset, trial.job_name): trial for trial in trials}
    works = {
        (trial.dataset, trial.job_name, fold): functools.partial(trial.run, setup, fold)
        for trial in trials
        for fold in trial.folds(setup)
    }

    def options(dataset: str, name: str, _: int) -> list:
        trial = jobs[dataset, name]
        return [trial.options, Context.run_length, Context.likelihood, trial.checksum(setup)]

    results = setup.run("{}, {}, fold {}", works, options)
    return [(t, [results[t.dataset, t.job_name, f] for f in t.folds(setup)]) for t in trials]


def _report_labels(report: StudyReport, trial: ContextTrial, folds: Folds) -> None:
    """Reports the paper's Table V. A label that always or never holds is left out."""
    counted = np.sum([own["counts"] for own in folds], axis=0)
    for label, own in zip(folds[0]["labels"], counted.T, strict=True):
        for accuracy in balanced_accuracies(own[:, None]):
            metrics = {f"category: {category_of(label)}": accuracy, f"label: {label}": accuracy}
            report.add(trial.dataset, trial.name, metrics)


def _draw_windows(report: StudyReport, found: list[tuple[ContextTrial, Folds]]) -> None:
    """Draws the paper's Figure 2, for each step size at which the window's length varies."""
    panels = grouped(
        ((t.dataset, t.window[1]), (t.method, (t.window[0], _pooled(folds).mean())))
        for t, folds in found
        if t.window
    )
    for (dataset, ratio), points in panels.items():
        if lines := {name: sorted(own) for name, own in grouped(points).items() if len(own) > 1}:
            caption = f"Windows of each length on {dataset}, at steps of {ratio} of a window."
            report.figures[caption] = curves(lines, "Seconds", "Balanced accuracy")


def _draw_dropped(report: StudyReport, found: list[tuple[ContextTrial, Folds]]) -> None:
    """Reports and draws the accuracy as the most uncertain answers are dropped."""
    points = []
    for trial, folds in found:
        dropped = (((kind, share), c) for own in folds for kind, share, c in own["dropped"])
        for (kind, share), counted in grouped(dropped).items():
            values = balanced_accuracies(np.sum(counted, axis=0))
            points.append((f"{trial.dataset}, by {kind}", (share, values.mean())))
            if share == 0.2:
                name = f"cruft_fifth_dropped_by_{kind}"
                report.add(trial.dataset, name, {"balanced_accuracy": values})
    if points:
        caption = "CRUFT, as the least certain of each label's yes and no answers are dropped."
        report.figures[caption] = curves(grouped(points), "Share dropped", "Balanced accuracy")


def _pooled(folds: Folds) -> np.ndarray:
    """Returns each label's balanced accuracy over all folds together."""
    return balanced_accuracies(np.sum([own["counts"] for own in folds], axis=0))
