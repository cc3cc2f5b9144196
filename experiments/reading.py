"""Time and memory of reading long recordings, against `pandas.read_csv`.

    python -m experiments.reading --preset standard --out results/reading

Takes about 2 minutes on 2 cores and 1.1 GB of temporary files, all simulated. Each measurement has
a process of its own. `docs/benchmarks.md` has the scores; `time_vs_pandas` should be below 2.
"""

import importlib
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pyarrow as arrow
import pyarrow.csv

import metasense_jax
from experiments.lib.launch import Figures, Settings, alone, launch
from metasense_jax.core.channels import GRAVITY, axes
from metasense_jax.core.results import Results, row

RATE_HZ = 50


def write_recording(path: Path, rows: int, seed: int) -> None:
    """A plain CSV whose stamps have jitter, as a phone's do, so that it must be resampled."""
    random = np.random.default_rng(seed)
    stamps = (np.arange(rows) + random.uniform(0, 0.3, rows)) / RATE_HZ
    columns = {"time": stamps.round(4)}
    for name in axes("acc", "gyro"):
        columns[name] = (random.normal(size=rows) + GRAVITY * (name == "acc_z")).round(5)
    arrow.csv.write_csv(arrow.table(columns), path)


def timed(module: str, function: str, path: Path) -> float:
    call = getattr(importlib.import_module(module), function)
    start = time.perf_counter()
    call(path)
    return time.perf_counter() - start


def train(folder: Path) -> None:
    metasense_jax.train("watch", out=folder, steps=20, progress=False)


def predict(model: Path, path: Path) -> float:
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):  # Noise is rightly found to be unfamiliar.
        metasense_jax.predict(model, path, out=path.with_name("predictions.csv"))
    return time.perf_counter() - start


def experiment(settings: Settings) -> tuple[Results, Figures]:
    most, hours, rounds = (500_000, 1, 1) if settings.preset == "quick" else (10_000_000, 24, 3)
    readers = {"metasense_jax": "read_recordings", "pandas": "read_csv"}
    rows, seconds = [], {}
    with tempfile.TemporaryDirectory() as scratch:
        path, model = Path(scratch) / "recording.csv", Path(scratch) / "model"
        for count in (most // 10, most):
            write_recording(path, count, settings.seed)
            runs = [
                [alone(timed, *reader, path) for reader in readers.items()] for _ in range(rounds)
            ]
            for name, (took, peak) in zip(readers, np.median(runs, axis=0), strict=True):
                seconds[name, count] = took
                rows.append(row("simulated", f"{name}_{count}_rows", "read_seconds", took))
                rows.append(row("simulated", f"{name}_{count}_rows", "peak_memory_mb", peak))
        write_recording(path, hours * 3600 * RATE_HZ, settings.seed)
        alone(train, model)
        took, peak = alone(predict, model, path)
    ours = seconds["metasense_jax", most]
    rows += [
        row("simulated", "metasense_jax", "time_vs_pandas", ours / seconds["pandas", most]),
        row(
            "simulated",
            "metasense_jax",
            "time_for_ten_times_the_rows",
            ours / seconds["metasense_jax", most // 10],
        ),
        row("simulated", f"predict_{hours}_hours", "predict_seconds", took),
        row("simulated", f"predict_{hours}_hours", "peak_memory_mb", peak),
    ]
    return Results({"rows": most, "hours": hours, "rounds": rounds}, rows), ()


if __name__ == "__main__":
    launch("reading", "Reading long recordings", experiment)
