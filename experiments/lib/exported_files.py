"""Exports models of `watch`, and compares each file with its model in JAX."""

import functools
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import metasense_jax as ms
from experiments.lib.grouping import grouped
from experiments.lib.launch import Setup
from metasense_jax.core.results import median_ms
from metasense_jax.methods.episodes import episodes

Measurements = Iterator[tuple[tuple[str, str], float]]  # A file's suffix and a metric, and a value.


def compare_files(
    setup: Setup, windows: ms.Windows, method: str, options: dict, folds: list
) -> None:
    """Reports the accuracy, size and latency of one method's files.

    Args:
        folds: pairs of a split and its files, which map a suffix to the options of the export.
    """
    found: list = []
    for split, files in folds:
        model = ms.train(windows[split.sources], method=method, seed=setup.seed, **options)
        found += _measure(setup, model, files, windows[split.targets])
    for (suffix, metric), values in grouped(found).items():
        if metric.startswith("accuracy"):
            setup.report.add("watch", method + suffix, {metric: values}, shots=1)
        else:
            setup.report.add("watch", method + suffix, {metric: _summary(metric, values)})


def _measure(setup: Setup, model: ms.Model, files: dict, targets: ms.Windows) -> Measurements:
    """Yields each file's size and latency, and its one-shot scores for each condition."""
    adaptable = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.tflite"
        for suffix, options in files.items():
            file = ms.export_tflite(model, path, overwrite=True, **options)
            yield (suffix, "size_kb"), file.size_bytes / 1000
            yield (suffix, "predict_ms"), file.predict_ms
            if file.adapt_ms is not None:
                yield (suffix, "adapt_ms"), file.adapt_ms
                adaptable[suffix] = ms.LiteModel(path)
    drawn = episodes(targets, 1, setup.pick(2, 10, 10), setup.seed)
    for own in grouped((episode.condition, episode) for episode in drawn).values():
        scores = (_episode(model, adaptable, targets[e.support], targets[e.query]) for e in own)
        for (suffix, metric), values in grouped(pair for each in scores for pair in each).items():
            yield (suffix, metric), _summary(metric, values)
    in_jax = functools.partial(ms.adapt, model, targets[targets.conditions == 0].first(5))
    yield ("_jax", "adapt_ms"), median_ms(in_jax, 9)


def _episode(model: ms.Model, files: dict, shots: ms.Windows, queries: ms.Windows) -> Measurements:
    with warnings.catch_warnings(action="ignore"):
        in_jax = ms.predict(ms.adapt(model, shots), queries).probabilities
    expected = np.mean(in_jax.argmax(axis=1) == queries.labels)
    yield ("_jax", "accuracy"), expected
    for suffix, lite in files.items():
        lite.adapt(shots)
        in_lite = lite.predict(queries.signals)
        accuracy = np.mean(in_lite.argmax(axis=1) == queries.labels)
        yield (suffix, "accuracy"), accuracy
        yield (suffix, "accuracy_change"), accuracy - expected
        yield (suffix, "largest_difference"), np.abs(in_lite - in_jax).max()


def _summary(metric: str, values: list[float]) -> float:
    return float(max(values) if metric == "largest_difference" else np.mean(values))
