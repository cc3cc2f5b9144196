"""Shoulder exercises on a smartwatch (Burns et al. 2018), from the seglearn package."""

import hashlib
import importlib.util
import io
import math
from pathlib import Path

import numpy as np

from metasense_jax.core.channels import GRAVITY, axes
from metasense_jax.core.errors import InputError
from metasense_jax.core.files import PathLike
from metasense_jax.core.recording import Interval, Recording

_SHA256 = "eb122f23cdf06ef6bd6c6c5312958ec5cf9d038e2e6d457b8081662c75a42537"
_REMEDY = "Run: pip install --force-reinstall --no-deps seglearn==1.2.5"


def load(data_dir: PathLike | None = None) -> list[Recording]:
    """Returns 140 recordings at 50 Hz: 10 people, 7 exercises, each arm. `data_dir` is not used."""
    package = importlib.util.find_spec("seglearn")  # Found, not imported: only its data is used.
    path = Path(package.origin or "" if package else "").parent / "data" / "watch_dataset.npy"
    if package is None or not path.is_file():
        raise InputError(f"The 'watch' data comes with the seglearn package. {_REMEDY}")
    content = path.read_bytes()
    if hashlib.sha256(content).hexdigest() != _SHA256:  # It is a pickle, which could run code.
        raise InputError(f"{path} is not the published file, and is not opened. {_REMEDY}")
    data = np.load(io.BytesIO(content), allow_pickle=True).item()
    recordings = []
    columns = (data[key] for key in ("X", "y", "subject", "side"))
    for signals, label, person, side in zip(*columns, strict=True):
        user, arm = f"p{int(person)}", "right" if side else "left"
        exercise = data["y_labels"][label]
        recordings.append(
            Recording(
                time=np.arange(len(signals)) / 50,
                signals=signals * np.repeat([GRAVITY, 1], 3),
                channels=axes("acc", "gyro"),
                name=f"{user}/{arm}/{exercise}",
                user=user,
                device=arm,
                intervals=(Interval(0.0, math.inf, exercise),),
            )
        )
    return recordings
