"""Exported files on `watch`: size, latency, and accuracy when a person is adapted inside LiteRT.

    python -m experiments.mobile --preset standard --out results/mobile

Needs the `tflite` extra, and takes about 5 minutes. Latencies are of one thread of this
machine, not of a phone. `docs/benchmarks.md` has the scores; `fusion` should take under 1 ms.
"""

import collections
import functools
import itertools
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import metasense_jax as ms
from experiments.lib.launch import Figures, Settings, launch
from metasense_jax.core.results import Results, median_ms, row
from metasense_jax.core.splits import by_person
from metasense_jax.methods.episodes import episodes

# The variants of each method's file: the suffix of its name, and the options of its export.
FILES: dict[str, dict[str, Any]] = {
    "": {},
    "_float16": {"quantize": "float16"},
    "_int8": {"quantize": "int8"},
}
PLAIN: dict[str, dict[str, Any]] = {"_plain": {}, "_plain_unfamiliar": {"unfamiliar": True}}


def compare(
    model: ms.Model, files: dict[str, ms.LiteModel], targets: ms.Windows, count: int, seed: int
) -> dict[tuple[str, str], list[float]]:
    """For each variant and metric, a value for each condition: one shot, on the same episodes."""
    found: dict[tuple[str, str], dict[int, list[float]]] = collections.defaultdict(
        lambda: collections.defaultdict(list)
    )
    for condition, support, query in episodes(targets, 1, count, seed):
        shots, queries = targets[support], targets[query]
        with warnings.catch_warnings(action="ignore"):
            in_jax = ms.predict(ms.adapt(model, shots), queries).probabilities
        right = np.mean(in_jax.argmax(axis=1) == queries.labels)
        found["_jax", "accuracy"][condition].append(right)
        for suffix, lite in files.items():
            lite.adapt(shots)
            in_lite = lite.predict(queries.signals)
            accuracy = np.mean(in_lite.argmax(axis=1) == queries.labels)
            found[suffix, "accuracy"][condition].append(accuracy)
            found[suffix, "accuracy_change"][condition].append(accuracy - right)
            found[suffix, "largest_difference"][condition].append(np.abs(in_lite - in_jax).max())
    return {
        key: [
            float((np.max if key[1] == "largest_difference" else np.mean)(v))
            for v in values.values()
        ]
        for key, values in found.items()
    }


def experiment(settings: Settings) -> tuple[Results, Figures]:
    quick = settings.preset == "quick"
    windows = ms.load_windows("watch")
    splits = by_person(windows)[: {"quick": 1, "standard": 2, "paper": 5}[settings.preset]]
    values: dict[tuple[str, str], list[float]] = collections.defaultdict(list)
    for method, (fold, split) in itertools.product(
        ("fusion",) if quick else ("fusion", "metasense"), enumerate(splits)
    ):
        options: dict[str, Any] = {"steps": 20} if quick else {}
        model = ms.train(windows[split.sources], method=method, seed=settings.seed, **options)
        files = {}
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "model.tflite"
            variants = {
                suffix: {"adaptable": True, **more}
                for suffix, more in FILES.items()
                if not (quick and suffix)
            }
            for suffix, options in (variants | (PLAIN if fold == 0 else {})).items():
                report = ms.export_tflite(model, path, overwrite=True, **options)
                values[method + suffix, "size_kb"].append(report.size_bytes / 1000)
                values[method + suffix, "predict_ms"].append(report.predict_ms)
                if report.adapt_ms is not None:
                    values[method + suffix, "adapt_ms"].append(report.adapt_ms)
                    files[suffix] = ms.LiteModel(path)
        targets = windows[split.targets]
        for (suffix, metric), found in compare(
            model, files, targets, 2 if quick else 10, settings.seed
        ).items():
            values[method + suffix, metric] += found
        in_jax = functools.partial(ms.adapt, model, targets[targets.conditions == 0].first(5))
        values[f"{method}_jax", "adapt_ms"].append(median_ms(in_jax, 9))
    rows = []
    for (name, metric), found in values.items():
        if metric.startswith("accuracy"):
            rows.append(row("watch", name, metric, found, shots=1))
        else:
            rows.append(
                row(
                    "watch",
                    name,
                    metric,
                    max(found) if metric == "largest_difference" else float(np.mean(found)),
                )
            )
    return Results({"folds": len(splits), "max_shots": 5 * len(windows.classes)}, rows), ()


if __name__ == "__main__":
    launch("mobile", "Exported files in LiteRT", experiment)
