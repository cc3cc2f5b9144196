"""Loads the ArmTroi authors' recordings (Liu et al. 2019), of one person's left wrist."""

import io
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

from metasense_jax.core.channels import axes
from metasense_jax.core.files import PathLike
from metasense_jax.core.recording import Recording
from metasense_jax.datasets.archives import members

_CAMERA = np.array([[0, 0, 1], [1, 0, 0], [0, 1, 0]])


class Gesture(NamedTuple):
    """One gesture, as a watch and a camera recorded it.

    Attributes:
        seconds, frames: the gesture's start and end, in the watch's time and the camera's frames.
        arm: the Kinect's elbow and wrist from the shoulder, in the trunk's frame: (frames, 2, 3).
    """

    watch: Recording
    reference_s: float
    seconds: tuple[float, float]
    arm: NDArray[np.float64]
    frames: tuple[int, int]


def load(data_dir: PathLike | None = None) -> tuple[list[Gesture], dict[str, float]]:
    """Returns the 14 gestures, and the person's lengths in metres."""
    with members("armtroi", data_dir, r"(example_dataset\.mat|segments\.csv)") as files:
        content = {file.groups[0]: io.BytesIO(file.read()) for file in files}
        data = loadmat(content["example_dataset.mat"])
        gestures = []
        for i, row in enumerate(pd.read_csv(content["segments.csv"]).itertuples()):
            acc, turn = data["accData"][0, i], data["orienData"][0, i]
            time = (acc[:, 0] - acc[0, 0]) * 1e-9
            kept = np.unique(time, return_index=True)[1]
            signals = np.hstack([acc[:, 1:], turn[:, 1:]])[kept]
            channels = (*axes("linacc"), "qx", "qy", "qz", "qw")
            lumbar = data["kinectOrienData"][0, i].reshape(-1, 4, 5)[
                row.static_from - 1 : row.static_to, 1, :4
            ]
            to_trunk = _CAMERA @ Rotation.from_quat(lumbar).mean().as_matrix().T
            joints = data["kinectSkeletonData"][0, i].reshape(-1, 21, 4)[..., :3]
            gestures.append(
                Gesture(
                    Recording(time[kept], signals, channels, f"gesture {row.gesture}"),
                    time[row.reference - 1],
                    (time[row.watch_start - 1], time[row.watch_end - 1]),
                    (joints[:, [9, 11]] - joints[:, [2]]) @ to_trunk.T,
                    (row.kinect_start - 1, row.kinect_end - 1),
                )
            )
        half, upper, lower, trunk = (data[name].item() for name in ("la1", "la2", "la3", "ltrunk"))
    return gestures, {
        "upper_arm": upper,
        "forearm": lower,
        "shoulder_width": 2 * half,
        "torso_length": trunk,
    }
