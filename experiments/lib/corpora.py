"""Loads the data sets of motion on which the relation network is pre-trained and tested."""

import dataclasses
import hashlib
from pathlib import Path

import jax
import numpy as np

import metasense_jax as ms
from experiments.lib.pretraining import LONG
from metasense_jax.core.channels import axes
from metasense_jax.core.splits import halves
from metasense_jax.datasets.archives import data_root
from metasense_jax.features.likeness import RATE_HZ, SAMPLES
from metasense_jax.methods.activities import Activities

LAYOUT = ms.Layout(axes("acc", "gyro"), SAMPLES, RATE_HZ)


def motion_set(name: str, data_dir: str | None) -> Path:
    """Returns the path of a public data set in the folder `motion`."""
    if not (path := data_root(data_dir) / "motion" / f"{name}.parquet").is_file():
        raise ms.InputError(f"{path} is missing. data/README.md says where it comes from.")
    return path


def load_corpus(source: str | Path, data_dir: str | None) -> ms.Windows:
    """Returns long windows of both sensors. A gyroscope that is missing reads zero."""
    seconds = LONG / RATE_HZ
    found = ms.load_windows(source, window_seconds=seconds, rate_hz=RATE_HZ, data_dir=data_dir)
    signals = Activities(layout=found.layout, classes=0).sensors(jax.device_put(found.signals))
    layout = dataclasses.replace(LAYOUT, samples=LONG)
    return dataclasses.replace(found, signals=np.asarray(signals), layout=layout)


def data_sha256(source: str | Path, corpus: ms.Windows) -> str:
    """Returns the SHA-256 of the file `source`, or that of its windows if it is not one file."""
    if Path(source).is_file():
        return hashlib.sha256(Path(source).read_bytes()).hexdigest()
    return hashlib.sha256(b"".join(np.asarray(x).tobytes() for x in corpus.contents())).hexdigest()


def validation_windows(corpus: ms.Windows, conditions: int, classes: int) -> ms.Windows:
    """Returns 12 windows of each class, for a few conditions spread over the whole corpus.

    The classes are numbered up to `classes`, so that the logits of all sets are of one width.
    """
    chosen = np.linspace(0, corpus.conditions.max(), conditions).round()
    rows = [
        half[np.linspace(0, len(half) - 1, 6).astype(int)]
        for cell in halves(corpus)
        for half in (cell.early, cell.late)
        if cell.condition in chosen and len(half)
    ]
    few = corpus[np.unique(np.concatenate(rows))]
    names = tuple(map(str, range(classes)))
    return dataclasses.replace(few, signals=few.signals[:, :SAMPLES], layout=LAYOUT, classes=names)
