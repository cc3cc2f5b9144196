"""ICHAR and ICSR, the MetaSense authors' data: one long CSV, a sample a row, with no time."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from metasense_jax.core.errors import InputError
from metasense_jax.core.files import PathLike
from metasense_jax.core.windows import Windows
from metasense_jax.datasets.archives import members

CHUNK_ROWS = 1_000_000


def load_ichar(data_dir: PathLike | None = None) -> Windows:
    """Returns windows of 256 x 6, as stored. The devices' rates differ; 100 Hz is the lowest."""
    return _load("ichar", data_dir, "activity", 256, 100.0, [f"channel_{i}" for i in range(6)])


def load_icsr(data_dir: PathLike | None = None) -> Windows:
    """Returns words of 2 s at 16 kHz, each with its mean removed.

    The file is scaled to 0..1, and that offset would drown the sound.
    """
    windows = _load("icsr", data_dir, "word", 32_000, 16_000.0, ["audio"])
    offsets = windows.signals.mean(axis=1, keepdims=True, dtype=np.float64).astype(np.float32)
    return dataclasses.replace(windows, signals=windows.signals - offsets)


def _load(
    dataset: str,
    data_dir: PathLike | None,
    label: str,
    samples: int,
    rate_hz: float,
    channels: Sequence[str],
) -> Windows:
    signals = []
    names: list[tuple[int, str, str]] = []  # The first row, domain and label of each run.
    with members(dataset, data_dir, r"([^/]+)\.csv") as files:
        if len(files) > 1:
            raise InputError(
                f"The {dataset!r} folder has {len(files)} CSV files. Keep only one there."
            )
        keys = {"domain": "category", label: "category"}
        with (
            files[0].open() as stream,
            pd.read_csv(stream, dtype=keys, chunksize=CHUNK_ROWS) as chunks,
        ):
            for chunk in chunks:
                columns = [c for c in chunk if c not in keys and not c.startswith("Unnamed")]
                if len(columns) != len(channels) or not set(keys) <= set(chunk):
                    raise InputError(
                        f"{files[0].name} must have {len(channels)} signal columns, domain and "
                        f"{label}; it has {', '.join(chunk.columns)}."
                    )
                signals.append(chunk[columns].to_numpy(np.float32))
                pairs = chunk[list(keys)]
                changes = (pairs != pairs.shift()).any(axis=1)
                names += [(row, str(a), str(b)) for row, a, b in pairs[changes].itertuples()]
    values = np.concatenate(signals)
    # Each chunk's first row looks like a change.
    runs = [next(same) for _, same in itertools.groupby(names, key=lambda run: run[1:])]
    ends = [run[0] for run in runs[1:]] + [len(values)]
    return Windows.concatenate(
        Windows.from_arrays(
            values[start : end - (end - start) % samples].reshape(-1, samples, len(channels)),
            name,
            domain,
            rate_hz=rate_hz,
            channels=channels,
            recordings=f"row {start}",
        )
        for (start, domain, name), end in zip(runs, ends, strict=True)
    )
