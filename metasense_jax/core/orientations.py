"""The ways in which a strap or a pocket lets a device be worn: half-turns and mirror images.

Each of these *wearings* is a sign for each axis.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.channels import MOTION_CHANNELS, sensor_columns
from metasense_jax.core.windows import Layout

AXES = {
    "as_is": (1, 1, 1),
    "turned_x": (1, -1, -1),
    "turned_y": (-1, 1, -1),
    "turned_z": (-1, -1, 1),
    "mirrored_x": (-1, 1, 1),
    "mirrored_y": (1, -1, 1),
    "mirrored_z": (1, 1, -1),
    "mirrored_xyz": (-1, -1, -1),
}
NAMES = np.array(list(AXES))
IS_MIRROR = np.prod(list(AXES.values()), axis=1) < 0
IS_TURN = ~IS_MIRROR & (NAMES != "as_is")


def can_be_turned(layout: Layout) -> bool:
    """Returns whether every vector among the channels is a known one, and one shows motion."""
    vectors = [name for name in layout.channels if name[-2:] in ("_x", "_y", "_z")]
    return set(vectors) <= set(MOTION_CHANNELS) and bool(_motion_channels(layout))


def signs(channels: Sequence[str]) -> NDArray[np.float32]:
    """Returns the sign of each channel in each wearing, (wearings, channels).

    Each row is its own inverse. Rotation is a pseudovector: a mirror keeps the component across
    it and reverses the others.

    >>> signs(["acc_x", "acc_y", "gyro_x", "gyro_y", "pulse"])[list(AXES).index("mirrored_x")]
    array([-1.,  1.,  1., -1.,  1.], dtype=float32)
    """
    axes = np.array(list(AXES.values()), np.float32)
    columns = [
        axes[:, "xyz".index(name[-1])] * (axes.prod(axis=1) if name.startswith("gyro") else 1)
        if name in MOTION_CHANNELS
        else np.ones(len(axes), np.float32)
        for name in channels
    ]
    return np.stack(columns, axis=1)


def intensity(layout: Layout, signals: NDArray[np.float32]) -> NDArray[np.float32]:
    """Returns each window's median distance from its mean, which no wearing changes.

    Being a median, it stays small for a posture with one jerk in it.
    """
    x = signals[..., _motion_channels(layout)]
    return np.median(np.linalg.norm(x - x.mean(axis=1, keepdims=True), axis=2), axis=1)


def _motion_channels(layout: Layout) -> list[int]:
    acc, gyro = sensor_columns(layout.channels)
    return acc or gyro
