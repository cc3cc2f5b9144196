"""Trains and scores CRUFT and its baselines, fold by fold."""

import dataclasses
import functools
from typing import Any

import numpy as np
from sklearn.metrics import roc_auc_score

from experiments.lib.context_rivals import CLASSICAL, classical_scores, without_uncertain
from experiments.lib.launch import Setup
from metasense_jax.core.cutting import choose_layout
from metasense_jax.core.errors import InputError
from metasense_jax.core.splits import Split, by_person
from metasense_jax.core.windows import Windows
from metasense_jax.datasets import dsa, extrasensory, hapt
from metasense_jax.datasets.sources import source_recordings
from metasense_jax.datasets.tagged import Tagged, slide
from metasense_jax.readers.options import ReadOptions
from metasense_jax.systems.context.scoring import counts
from metasense_jax.systems.context.trainer import Context
from metasense_jax.training.resume import fingerprint
from metasense_jax.training.run import Run

_DROPPED = (0.0, 0.1, 0.2, 0.3, 0.4)  # Shares of the least certain answers.
_USUAL_WINDOW = (3, 0.5)


@dataclasses.dataclass(frozen=True)
class ContextTrial:
    """One method on one data set.

    Attributes:
        window: in a sweep, a window's seconds, and the step as a share of that length.
        flipped: the share of the training labels' values that are inverted, each on its own.
        swapped: the share of training windows from the wearers' arms that trade labels.
    """

    dataset: str
    method: str
    options: dict[str, Any]
    window: tuple[float, float] | None = None
    flipped: float = 0.0
    swapped: float = 0.0

    @property
    def name(self) -> str:
        if self.window:
            return "{}_window_{}s_step_{}".format(self.method, *self.window)
        return f"{self.method}_flipped_{100 * self.flipped:.0f}" if self.flipped else self.method

    @property
    def job_name(self) -> str:
        return self.method if self.window == _USUAL_WINDOW else self.name

    def folds(self, setup: Setup) -> range:
        """Returns the folds to run. In `standard`, the sweeps take the first of three."""
        if self.dataset == "extrasensory":
            return range(setup.pick(1, 5, 5))
        return range(setup.pick(1, 3 if self.name == self.method else 1, 1))

    def checksum(self, setup: Setup) -> str:
        """Returns a checksum of the trial's windows and labels, since a folder may change."""
        return _checksum(self.dataset, setup.data_dir, *self.window or _USUAL_WINDOW)

    def run(self, setup: Setup, fold: int, run: Run) -> dict[str, Any]:
        """Returns the `counts` of right and wrong answers, and what else this trial measures."""
        data, step = _load(self.dataset, setup.data_dir, *self.window or _USUAL_WINDOW)
        if self.dataset == "extrasensory":
            splits = extrasensory.official(data.windows, setup.data_dir)
        elif setup.preset == "paper":
            splits = [eighty_ten_ten(data.windows, setup.seed)]
        else:
            splits = by_person(data.windows, 3)
        train, test = (data.take(side) for side in splits[fold])
        train = self._with_label_noise(train, setup.seed)
        layout, labels = data.windows.layout, len(data.names)
        learner = Context(layout=layout, labels=labels, step=step, **self.options)
        found: dict[str, Any] = {"labels": data.names, "metrics": {}, "dropped": []}
        if self.method in CLASSICAL:
            scores = classical_scores(self.method, learner, train, test.windows, setup.seed)
        else:
            variables, _ = learner.train(train, setup.seed, run)
            scores, variances = learner.predict(variables, test.windows)
        found["counts"] = counts(test.tags, scores)
        if self.swapped:
            for kind, uncertainty in (("variance", variances), ("score", scores * (1 - scores))):
                auc = roc_auc_score(_on_arms(test), uncertainty.mean(axis=1))
                found["metrics"][f"noise_found_by_{kind}_auc"] = auc
        if self.job_name == "cruft":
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


def eighty_ten_ten(windows: Windows, seed: int) -> Split:
    """Returns the paper's split (section II.B): 80% of the people train, and 10% test.

    The paper chose its settings on the other 10%. Those settings are given, so they go unused.
    """
    people = np.random.default_rng(seed).permutation(windows.people)
    if len(people) < 3:
        raise InputError(f"The paper's split needs three people, and the data has {len(people)}.")
    tenth = max(1, round(len(people) / 10))
    return Split(*(np.isin(windows.users, own) for own in (people[2 * tenth :], people[:tenth])))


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
    if dataset == "hapt":
        recordings = hapt.load(data_dir, transitions=True)
    else:
        recordings = source_recordings(dataset, data_dir, ReadOptions(several_labels=True)) or []
    layout = choose_layout(recordings, seconds, None)
    step = round(ratio * layout.samples)
    return Tagged.of(slide(recordings, layout, step)), step


@functools.cache
def _checksum(*source: Any) -> str:
    data, _ = _load(*source)
    return fingerprint(*data.windows.contents(), data.tags)


def _on_arms(data: Tagged) -> np.ndarray:
    return np.char.find(data.windows.devices, "arm") >= 0
