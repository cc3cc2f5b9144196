"""Times the readers of long recordings. Each measurement has a process of its own."""

import importlib
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

import metasense_jax as ms
from experiments.lib.launch import Setup
from experiments.lib.measuring import alone, timed
from experiments.lib.simulated_files import CSV_RATE_HZ, RATE_HZ, write_csv

PEERS = {"actfast": "actfast", "skdh": "skdh.io"}  # The module of each reader of another library.


def time_device_readers(
    setup: Setup, kind: str, write: Callable, runs: list[tuple[str, int]]
) -> dict:
    """Returns the seconds of each run, which is a reader and the hours in its file."""
    seconds = {}
    with tempfile.TemporaryDirectory() as scratch:
        for reader, hours in runs:
            if not (path := Path(scratch) / f"{hours}.{kind}").exists():
                write(path, hours, setup.seed)
            took, peak = alone(_read_device_file, reader, path, hours * 3600 * RATE_HZ)
            metrics = {"read_seconds": took, "peak_memory_mb": peak}
            setup.report.add(kind, f"{reader}_{hours}_hours", metrics)
            seconds[reader, hours] = took
    return seconds


def time_csv_readers(setup: Setup, readers: dict[str, str], rows: int, rounds: int) -> dict:
    """Returns the median seconds in which each module's function reads a CSV file of `rows`."""
    with tempfile.TemporaryDirectory() as scratch:
        write_csv(path := Path(scratch) / "recording.csv", rows, setup.seed)
        runs = [[alone(_read_csv, *own, path) for own in readers.items()] for _ in range(rounds)]
    medians = dict(zip(readers, np.median(runs, axis=0), strict=True))
    for name, (took, peak) in medians.items():
        metrics = {"read_seconds": took, "peak_memory_mb": peak}
        setup.report.add("simulated", f"{name}_{rows}_rows", metrics)
    return {name: took for name, (took, _) in medians.items()}


def time_predict(setup: Setup, hours: int) -> None:
    """Reports the time and memory in which `predict` labels a CSV file of so many `hours`."""
    with tempfile.TemporaryDirectory() as scratch:
        path, model = Path(scratch) / "recording.csv", Path(scratch) / "model"
        write_csv(path, hours * 3600 * CSV_RATE_HZ, setup.seed)
        alone(_train, model)
        took, peak = alone(_predict, model, path)
    metrics = {"predict_seconds": took, "peak_memory_mb": peak}
    setup.report.add("simulated", f"predict_{hours}_hours", metrics)


def _read_device_file(reader: str, path: Path, samples: int) -> float:
    library = importlib.import_module(PEERS.get(reader, "metasense_jax.readers.read"))
    lengths = {
        "whole": lambda: sum(len(part.time) for part in library.read_recordings(path)),
        "pieces": lambda: sum(len(part.time) for part in library.read_pieces(path)),
        "actfast": lambda: max(
            len(x["datetime"]) for x in library.read(path)["timeseries"].values()
        ),
        "skdh": lambda: len(library.ReadCwa().predict(file=path)["time"]),
    }
    found, took = timed(lengths[reader])
    assert found == samples, f"{reader} read {found} of {samples} samples in {path.name}"
    return took


def _read_csv(module: str, function: str, path: Path) -> float:
    return timed(getattr(importlib.import_module(module), function), path)[1]


def _train(folder: Path) -> None:
    ms.train("watch", out=folder, steps=20, progress=False)


def _predict(model: Path, path: Path) -> float:
    """Returns the seconds of the call, which include the import of `predict`."""
    return timed(lambda: ms.predict(model, path, out=path.with_name("predictions.csv")))[1]
