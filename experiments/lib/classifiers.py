"""Compares classifiers that get no shots: every test window is scored once."""

import dataclasses
import functools
import time
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from experiments.lib.classical import BY_LENGTH, CLASSICAL
from metasense_jax import registry
from metasense_jax.core.results import Row, row
from metasense_jax.core.splits import Split
from metasense_jax.core.windows import Windows
from metasense_jax.evaluation.jobs import Job
from metasense_jax.evaluation.protocol import Variant
from metasense_jax.methods import episodes
from metasense_jax.methods.learn import learn
from metasense_jax.training.resume import fingerprint
from metasense_jax.training.run import Run

Record = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Comparison:
    """Jobs whose records hold a confusion matrix for each test person and length.

    Attributes:
        lengths: also test on so many first samples of each window.
    """

    windows: Windows
    lengths: Sequence[int] = ()

    def jobs(
        self, title: str, splits: Sequence[Split], variants: Sequence[Variant], seeds: Sequence[int]
    ) -> list[Job]:
        data = [fingerprint(*self.windows.contents()), list(self.lengths)]
        return [
            Job(
                f"{title}, {variant.name}, fold {fold}, seed {seed}",
                [*data, fingerprint(*split), variant, self._settings(variant)],
                functools.partial(self._run, variant, split, seed),
            )
            for variant in variants
            for fold, split in enumerate(splits)
            for seed in seeds
        ]

    def _settings(self, variant: Variant) -> Mapping[str, Any]:
        return {} if variant.method in CLASSICAL else registry.settings(variant.build(self.windows))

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
            adapted = episodes.adapt(
                method, variables, sources if method.needs_shots else sources[:0]
            )
            predicted = [
                episodes.logits(method, adapted, targets.signals[:, :n]).argmax(1) for n in lengths
            ]
        classes = len(targets.classes)
        people = np.unique(targets.users, return_inverse=True)[1]
        confusions = np.zeros((len(lengths), people.max() + 1, classes, classes), int)
        for counts, labels in zip(confusions, predicted, strict=True):
            np.add.at(counts, (people, targets.labels, labels), 1)
        return {
            "name": variant.name,
            "confusions": confusions,
            "seconds": time.perf_counter() - start,
        }


def confusions_of(
    records: Sequence[Record], *, by_person: bool, length: int = -1
) -> dict[str, np.ndarray]:
    """For each name, a stack of matrices, true by predicted: one for each person, or each job."""
    found: dict[str, list[np.ndarray]] = {}
    for record in records:
        each = np.array(record["confusions"][length])
        found.setdefault(record["name"], []).extend(each if by_person else [each.sum(axis=0)])
    return {name: np.array(stack) for name, stack in found.items()}


def rows_of(dataset: str, confusions: Mapping[str, np.ndarray], suffix: str = "") -> list[Row]:
    """With one label a window, micro F1 equals accuracy."""
    rows = []
    for name, stack in confusions.items():
        right = np.einsum("nii->ni", stack)
        involved = stack.sum(axis=1) + stack.sum(axis=2)
        metrics = {
            "accuracy": right.sum(axis=1) / stack.sum(axis=(1, 2)),
            "macro_f1": (2 * right / np.maximum(involved, 1)).sum(axis=1)
            / (involved > 0).sum(axis=1),
            "micro_f1": 2 * right.sum(axis=1) / involved.sum(axis=1),
        }
        rows += [row(dataset, name + suffix, metric, values) for metric, values in metrics.items()]
    return rows


def _first(windows: Windows, samples: int) -> Windows:
    layout = dataclasses.replace(windows.layout, samples=samples)
    return dataclasses.replace(windows, signals=windows.signals[:, :samples], layout=layout)
