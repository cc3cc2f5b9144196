"""Activities and postural transitions (Reyes-Ortiz et al. 2016): 30 people, phone at waist."""

import numpy as np
import pandas as pd

from metasense_jax.core.channels import GRAVITY, axes
from metasense_jax.core.files import PathLike
from metasense_jax.core.recording import Interval, Recording
from metasense_jax.datasets.archives import members

ACTIVITIES = ("walking", "walking upstairs", "walking downstairs", "sitting", "standing", "lying")
TRANSITIONS = (
    "stand to sit", "sit to stand", "sit to lie", "lie to sit", "stand to lie", "lie to stand",
)  # fmt: skip
_RATE_HZ = 50


def load(data_dir: PathLike | None = None, transitions: bool = False) -> list[Recording]:
    """Returns the raw recordings, labelled with activities 1-6 and optionally the transitions."""
    names = ACTIVITIES + TRANSITIONS * transitions
    with members("hapt", data_dir, r"RawData/(labels|(?:acc|gyro)_exp\d+_user\d+)\.txt") as files:
        tables = {}
        for file in files:
            with file.open() as stream:
                tables[file.groups[0]] = pd.read_csv(stream, sep=r"\s+", header=None).to_numpy()
        recordings = []
        labels = tables["labels"]
        for experiment, user in np.unique(labels[:, :2], axis=0):
            name = f"exp{experiment:02}_user{user:02}"
            signals = np.hstack([tables[f"acc_{name}"] * GRAVITY, tables[f"gyro_{name}"]])
            intervals = tuple(  # The first and last samples are inclusive, and counted from 1.
                Interval((first - 1) / _RATE_HZ, last / _RATE_HZ, names[activity - 1])
                for activity, first, last in labels[labels[:, 0] == experiment, 2:].tolist()
                if activity <= len(names)
            )
            time = np.arange(len(signals)) / _RATE_HZ
            recordings.append(
                Recording(time, signals, axes("acc", "gyro"), name, f"p{user}", "", intervals)
            )
    return recordings
