"""Compares classifiers that get no shots: every test window is scored once."""

import dataclasses
import functools
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from experiments.lib.classical import BY_LENGTH, CLASSICAL
from experiments.lib.grouping import grouped
from metasense_jax import registry
from metasense_jax.core.results import Row, row
from metasense_jax.core.splits import Split
from metasense_jax.core.windows import Windows
from metasense_jax.evaluation.jobs import Job
from metasense_jax.evaluation.variant import Variant
from metasense_jax.methods import episodes
from metasense_jax.methods.learn import learn
from metasense_jax.training.resume import fingerprint
from metasense_jax.training.run import Run

Record = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class ClassifierTest:
    """Tests classifiers on some splits of a data set.

    Attributes:
        title: begins the name of each job.
        lengths: each window is tested whole, and also cut to each of these numbers of samples.
    """

    title: str
    windows: Windows
    splits: Sequence[Split]
    lengths: Sequence[int] = ()

    def jobs(self, variant: Variant, seeds: Sequence[int]) -> list[Job]:
        """Returns a job for each split and seed, which gives each test person's confusions."""
        is_classical = variant.method in CLASSICAL
        options = {} if is_classical else registry.settings(variant.build(self.windows))
        key = [fingerprint(*self.windows.contents()), list(self.lengths), variant, options]
        return [
            Job(
                f"{self.title}, {variant.name}, fold {fold}, seed {seed}",
                [*key, fingerprint(*split)],
                functools.partial(self._run, variant, split, seed),
            )
            for fold, split in enumerate(self.splits)
            for seed in seeds
        ]

    def _run(self, variant: Variant, split: Split, seed: int, run: Run) -> Record:
        sources, targets = self.windows[split.sources], self.windows[split.targets]
        start, lengths = time.perf_counter(), [*self.lengths, sources.layout.samples]
        if variant.method in BY_LENGTH:
            fit = functools.partial(CLASSICAL[variant.method], seed=seed, **variant.options)
            predicted = [fit(_first(sources, n))(_first(targets, n)) for n in lengths]
        elif variant.method in CLASSICAL:
            classify = CLASSICAL[variant.method](sources, seed, **variant.options)
            predicted = [classify(_first(targets, n)) for n in lengths]
        else:
            method = variant.build(sources)
            variables, _ = learn(method, sources, seed, run=run)
            shots = sources if method.needs_shots else sources[:0]
            adapted = episodes.adapt(method, variables, shots)
            logits = (episodes.logits(method, adapted, targets.signals[:, :n]) for n in lengths)
            predicted = [own.argmax(axis=1) for own in logits]
        classes = len(targets.classes)
        people = np.unique(targets.users, return_inverse=True)[1]
        confusions = np.zeros((len(lengths), people.max() + 1, classes, classes), int)
        for counts, labels in zip(confusions, predicted, strict=True):
            np.add.at(counts, (people, targets.labels, labels), 1)
        seconds = time.perf_counter() - start
        return {"name": variant.name, "confusions": confusions, "seconds": seconds}


def confusions_of(
    records: Sequence[Record], *, by_person: bool, length: int = -1
) -> dict[str, np.ndarray]:
    """Returns each method's matrices, true by predicted: one for each person, or for each job."""
    by_name = grouped((r["name"], np.array(r["confusions"][length])) for r in records)
    if by_person:
        return {name: np.concatenate(jobs) for name, jobs in by_name.items()}
    return {name: np.array([job.sum(axis=0) for job in jobs]) for name, jobs in by_name.items()}


def rows_of(dataset: str, confusions: Mapping[str, np.ndarray], suffix: str = "") -> list[Row]:
    """Returns each method's accuracy, macro F1 and micro F1, of which the last equals the first."""
    rows = []
    for name, stack in confusions.items():
        right = np.einsum("nii->ni", stack)
        involved = stack.sum(axis=1) + stack.sum(axis=2)
        f1 = 2 * right / np.maximum(involved, 1)
        metrics = {
            "accuracy": right.sum(axis=1) / stack.sum(axis=(1, 2)),
            "macro_f1": f1.sum(axis=1) / (involved > 0).sum(axis=1),
            "micro_f1": 2 * right.sum(axis=1) / involved.sum(axis=1),
        }
        rows += [row(dataset, name + suffix, metric, values) for metric, values in metrics.items()]
    return rows


def _first(windows: Windows, samples: int) -> Windows:
    layout = dataclasses.replace(windows.layout, samples=samples)
    return dataclasses.replace(windows, signals=windows.signals[:, :samples], layout=layout)
