"""Scores `teach` and its baselines on sets of activities."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import numpy as np

import metasense_jax as ms
from experiments.lib.corpora import motion_set
from experiments.lib.grouping import grouped
from experiments.lib.launch import Setup
from metasense_jax.baselines.minirocket import MiniRocket
from metasense_jax.core.channels import axes
from metasense_jax.core.splits import halves
from metasense_jax.datasets.sources import DATASETS
from metasense_jax.features.whitening import group_means
from metasense_jax.methods import episodes
from metasense_jax.methods.inputs import describe_all, fit_normalisation

SHOTS = (1, 5)
Scores = dict[str, Any]  # For each metric, one value or a list of them.
Episodes = Iterable[tuple[Any, Any]]  # Pairs of shots and queries.
Trials = dict[tuple[str, str, int], Callable[[], Scores]]  # By method, part and shot count.


def trials(setup: Setup, name: str) -> Trials:
    """Returns the trials on one set. Each gives its metrics with a value for each condition."""

    @functools.cache
    def windows() -> ms.Windows:
        source = name if name in DATASETS else motion_set(name, setup.data_dir)
        found = ms.load_windows(source, data_dir=setup.data_dir)
        layout = ms.Layout(axes("acc", "gyro"), found.layout.samples, found.layout.rate_hz)
        return dataclasses.replace(found, signals=found.signals[..., :6], layout=layout)

    def whole(score: Callable[..., Scores], shots: int) -> Scores:
        return _with_people(score, _conditions(setup, windows(), shots))

    def untaught() -> Scores:
        first = [own[:1] for own in _conditions(setup, windows(), 1)]
        return _with_people(lambda s, q: _taught(s[s.labels % 4 != 2], q), first)

    methods: dict[str, Callable[..., Scores]] = {
        "teach": _taught,
        "statistics, nearest mean": functools.partial(_statistics, by_mean=True),
        "statistics, nearest shot": functools.partial(_statistics, by_mean=False),
        "minirocket": minirocket,
    }
    found: Trials = {
        (m, "whole", k): functools.partial(whole, methods[m], k) for m in methods for k in SHOTS
    }
    return found | ({("teach", "untaught", 1): untaught} if name in ("watch", "dsa") else {})


def with_sources(setup: Setup, people: int) -> Scores:
    """Returns the accuracies of `fusion`, `teach` and their product on four people of `watch`.

    `fusion` is trained on so many other `people`.
    """
    watch = ms.load_windows("watch")
    targets = watch[np.isin(watch.users, watch.people[:4])]
    sources = watch[np.isin(watch.users, watch.people[4:][:people])]
    fusion = ms.train(sources, seed=setup.seed, progress=False)

    def score(shots: ms.Windows, queries: ms.Windows) -> Scores:
        models = {"fusion": ms.adapt(fusion, shots), "teach": ms.teach(shots)}
        found = {k: ms.predict(m, queries, progress=False).probabilities for k, m in models.items()}
        found["fusion times teach"] = found["fusion"] * found["teach"]
        return {k: np.mean(p.argmax(axis=1) == queries.labels) for k, p in found.items()}

    return _with_people(score, _conditions(setup, targets, 1, count=10))


def mean_scores(score: Callable[..., Scores], conditions: Iterable[Episodes]) -> Scores:
    """Returns, for each metric, its mean over the episodes of each condition that has any."""
    each = (grouped(pair for e in own for pair in score(*e).items()) for own in conditions)
    return grouped((metric, np.mean(values)) for own in each for metric, values in own.items())


def _with_people(score: Callable[..., Scores], conditions: Iterable[list]) -> Scores:
    """Returns `mean_scores`, and under `people` the person of each of its values."""
    each = [(str(own[0][0].users[0]), mean_scores(score, [own])) for own in conditions]
    values = grouped((metric, value) for _, own in each for metric, (value,) in own.items())
    return {**values, "people": grouped((m, person) for person, own in each for m in own)}


def minirocket(shots: ms.Windows, queries: ms.Windows) -> Scores:
    method = MiniRocket(layout=shots.layout, classes=len(shots.classes))
    adapted = episodes.adapt(method, method.init(jax.random.key(0), shots), shots)
    best = episodes.logits(method, adapted, queries.signals).argmax(axis=1)
    return {"accuracy": np.mean(best == queries.labels)}


def _taught(shots: ms.Windows, queries: ms.Windows) -> Scores:
    with warnings.catch_warnings(record=True, action="always") as caught:
        model = ms.teach(shots)
    found = ms.predict(model, queries, progress=False)
    truth = queries.with_classes(model.classes).labels
    if (truth < 0).any():
        return {"untaught_flagged": found.unfamiliar[truth < 0].mean()}
    return {
        "accuracy": np.mean(found.probabilities.argmax(axis=1) == truth),
        "confidence": found.confidence.mean(),
        "coverage": found.in_set[np.arange(len(truth)), truth].mean(),
        "taught_flagged": found.unfamiliar.mean(),
        "kind_right": model.method == "activities",
        "shots_doubted": any(warning.category is ms.InputWarning for warning in caught),
    }


def _statistics(shots: ms.Windows, queries: ms.Windows, by_mean: bool) -> Scores:
    """Returns the accuracy of the nearest class mean or shot, among scaled statistics."""
    normalisation = fit_normalisation(shots)
    support, query = (describe_all(own, normalisation, True) for own in (shots, queries))
    spread, labels = support.std(axis=0) + 0.1, shots.labels
    if by_mean:
        labels, groups = np.unique(labels, return_inverse=True)
        support = group_means(support, groups, len(labels))
    best = np.abs((query[:, None] - support) / spread).sum(axis=2).argmin(axis=1)
    return {"accuracy": np.mean(labels[best] == queries.labels)}


def _conditions(setup: Setup, windows: ms.Windows, shots: int, count: int = 0) -> Iterator[list]:
    """Yields the episodes of each of a few conditions that have two classes and enough shots."""
    every = grouped((cell.condition, cell) for cell in halves(windows)).values()
    usable = [c for c in every if len(c) > 1 and min(len(x.early) for x in c) >= shots]
    random = np.random.default_rng([setup.seed, shots])
    chosen = random.permutation(len(usable))[: setup.pick(2, 12, None)]
    count = count or setup.pick(1, 3 if len(chosen) > 3 else 10, 10)
    for cells in (usable[i] for i in chosen):
        late = [random.permutation(cell.late)[: setup.pick(2, 6, None)] for cell in cells]
        queries = windows[np.concatenate(late)]
        rows = [[random.choice(c.early, shots, replace=False) for c in cells] for _ in range(count)]
        yield [(windows[np.concatenate(own)], queries) for own in rows]
