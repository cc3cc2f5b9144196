"""Trains and scores CRUFT and its baselines, fold by fold."""

import dataclasses
import functools
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score

from experiments.lib.charts import bars, curves
from experiments.lib.context_rivals import CLASSICAL, classical_scores, without_uncertain
from experiments.lib.grouping import grouped
from experiments.lib.launch import Setup
from metasense_jax.core.splits import by_person
from metasense_jax.core.windows import Layout
from metasense_jax.datasets import dsa, extrasensory, hapt
from metasense_jax.datasets.tagged import Tagged, slide
from metasense_jax.systems.context.scoring import balanced_accuracies, counts
from metasense_jax.systems.context.trainer import Context
from metasense_jax.training.run import Run

_DROPPED = (0.0, 0.1, 0.2, 0.3, 0.4)  # Shares of the least certain answers.


@dataclasses.dataclass(frozen=True)
class ContextTrial:
    """One method on one data set.

    Attributes:
        seconds, ratio: the length of a window of `hapt`, and the step as a share of that length.
        flipped: the share of the training labels' values that are inverted, each on its own.
        swapped: the share of training windows from the wearers' arms that trade labels.
    """

    dataset: str
    name: str
    options: dict[str, Any]
    seconds: float = 3.0
    ratio: float = 0.5
    flipped: float = 0.0
    swapped: float = 0.0

    def folds(self, setup: Setup) -> range:
        """Returns the folds to run. In `standard`, the sweeps take the first of three."""
        is_sweep = self.flipped or "window" in self.name
        standard = 5 if self.dataset == "extrasensory" else 1 if is_sweep else 3
        return range(setup.pick(1, standard, 5))

    def run(self, setup: Setup, fold: int, run: Run) -> dict[str, Any]:
        """Returns the `counts` of right and wrong answers, and what else this trial measures."""
        data, step = _load(self.dataset, setup.data_dir, self.seconds, self.ratio)
        if self.dataset == "extrasensory":
            splits = extrasensory.official(data.windows, setup.data_dir)
        else:
            splits = by_person(data.windows, setup.pick(3, 3, 5))
        train, test = (data.take(side) for side in splits[fold])
        train = self._with_label_noise(train, setup.seed)
        layout, labels = data.windows.layout, len(data.names)
        learner = Context(layout=layout, labels=labels, step=step, **self.options)
        found: dict[str, Any] = {"metrics": {}, "dropped": []}
        if self.name in CLASSICAL:
            scores = classical_scores(self.name, learner, train, test.windows, setup.seed)
        else:
            variables, _ = learner.train(train, setup.seed, run)
            scores, variances = learner.predict(variables, test.windows)
        found["counts"] = counts(test.tags, scores)
        if self.swapped:
            for kind, uncertainty in (("variance", variances), ("score", scores * (1 - scores))):
                auc = roc_auc_score(_on_arms(test), uncertainty.mean(axis=1))
                found["metrics"][f"noise_found_by_{kind}_auc"] = auc
        if self.name in ("cruft", "cruft_no_mlp", "cruft_no_sequence"):
            found["metrics"][f"fold_{fold}"] = balanced_accuracies(found["counts"]).mean()
        if self.name == "cruft":
            for kind, uncertainty in (("variance", variances), ("margin", -np.abs(scores - 0.5))):
                for share in _DROPPED:
                    kept = without_uncertain(test.tags, scores, uncertainty, share)
                    found["dropped"].append((kind, share, counts(kept, scores)))
        return found

    def _with_label_noise(self, data: Tagged, seed: int) -> Tagged:
        random, tags = np.random.default_rng(seed), data.tags.copy()
        if self.flipped:
            tags = np.where(random.random(tags.shape) < self.flipped, 1 - tags, tags)
        if self.swapped:  # Each label stays as common as it was.
            rows = np.flatnonzero(_on_arms(data) & (random.random(len(tags)) < self.swapped))
            tags[rows] = tags[random.permutation(rows)]
        return data._replace(tags=tags)


def compare_contexts(setup: Setup, trials: list[ContextTrial]) -> None:
    """Reports each trial's balanced accuracy, and CRUFT's as uncertain answers are dropped."""
    report, points, defaults = setup.report, [], [Context.run_length, Context.likelihood]
    named = {(trial.dataset, trial.name): trial for trial in trials}
    works = {
        (*key, fold): functools.partial(trial.run, setup, fold)
        for key, trial in named.items()
        for fold in trial.folds(setup)
    }
    results = setup.run("{}, {}, fold {}", works, lambda *key: [named[key[:2]], defaults])
    for (dataset, name), folds in grouped((key[:2], own) for key, own in results.items()).items():
        report.add(dataset, name, {"balanced_accuracy": _pooled([f["counts"] for f in folds])})
        dropped = grouped(((kind, share), c) for f in folds for kind, share, c in f["dropped"])
        for (kind, share), counted in dropped.items():
            values = _pooled(counted)
            points.append((f"{dataset}, by {kind}", (share, values.mean())))
            if share == 0.2:
                report.add(dataset, f"cruft_fifth_dropped_by_{kind}", {"balanced_accuracy": values})
    report.figures["Balanced accuracy."] = bars(report.rows())
    if points:
        caption = "CRUFT, as the least certain of each label's yes and no answers are dropped."
        report.figures[caption] = curves(grouped(points), "Share dropped", "Balanced accuracy")
    for (dataset, name, _), found in results.items():
        report.add(dataset, name, found["metrics"])
    report.notes.append(
        "Counts are pooled over folds. Intervals are over labels; those of an AUC, over folds."
    )


@functools.lru_cache(maxsize=1)
def _load(dataset: str, data_dir: str | None, seconds: float, ratio: float) -> tuple[Tagged, int]:
    """Returns the windows, and the step between them in samples."""
    if dataset == "extrasensory":
        return extrasensory.load(data_dir), 1
    if dataset == "dsa":  # Where every second segment is left out, the others count as neighbours.
        windows = dsa.load(data_dir)
        step = round(np.diff(np.unique(windows.start_s)).min() * windows.layout.rate_hz)
        activities = Tagged.of(windows)
        places = np.float32(windows.devices[:, None] == np.array(dsa.POSITIONS))
        tags = np.hstack([activities.tags, places])
        return Tagged(windows, activities.names + dsa.POSITIONS, tags), step
    recordings = hapt.load(data_dir, transitions=True)
    layout = Layout(recordings[0].channels, round(50 * seconds), 50.0)
    step = round(ratio * layout.samples)
    return Tagged.of(slide(recordings, layout, step)), step


def _on_arms(data: Tagged) -> np.ndarray:
    return np.char.find(data.windows.devices, "arm") >= 0


def _pooled(counts_of_folds: list) -> np.ndarray:
    """Returns each label's balanced accuracy over all folds together."""
    return balanced_accuracies(np.sum(counts_of_folds, axis=0))
