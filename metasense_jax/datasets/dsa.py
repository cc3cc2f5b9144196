"""Daily and Sports Activities (Altun, Barshan and Tunçel 2010): 8 people, 5 positions."""

import numpy as np

from metasense_jax.core.channels import axes
from metasense_jax.core.files import PathLike
from metasense_jax.core.windows import Windows
from metasense_jax.datasets.archives import members

ACTIVITIES = (
    "sitting", "standing", "lying on back", "lying on right side", "stairs up", "stairs down",
    "standing in a lift", "moving in a lift", "walking outdoors", "treadmill flat",
    "treadmill inclined", "running", "stepper", "cross trainer", "bike horizontal",
    "bike vertical", "rowing", "jumping", "basketball",
)  # fmt: skip
# Numbered, so that their natural order is the order of the columns and of the folds.
POSITIONS = ("1 torso", "2 right arm", "3 left arm", "4 right leg", "5 left leg")


def load(data_dir: PathLike | None = None) -> Windows:
    """Returns the publisher's 5 s segments, as one window of 125 x 9 for each sensor position."""
    with members("dsa", data_dir, r"a(\d\d)/p(\d)/s(\d\d)\.txt") as files:
        segments = np.empty((len(files), len(POSITIONS), 125, 9), np.float32)
        for segment, file in zip(segments, files, strict=True):
            rows = np.loadtxt(file.read().splitlines(), delimiter=",")
            segment[:] = rows.reshape(125, len(POSITIONS), 9).swapaxes(0, 1)
    numbers = np.array([file.groups for file in files], int)
    activity, person, index = np.repeat(numbers, len(POSITIONS), axis=0).T
    return Windows.from_arrays(
        segments.reshape(-1, 125, 9),
        np.array(ACTIVITIES)[activity - 1],
        users=[f"p{p}" for p in person],
        devices=np.tile(POSITIONS, len(files)),
        rate_hz=25.0,
        channels=axes("acc", "gyro", "mag"),
        recordings=[f"a{a:02}/p{p}" for a, p in zip(activity, person, strict=True)],
        start_s=5.0 * (index - 1),
    )
