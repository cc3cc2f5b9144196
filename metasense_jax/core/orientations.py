"""The ways in which a strap or a pocket lets a device be worn: its *wearings*.

Each is a matrix. Half-turns and mirror images, which are a sign for each axis, have names.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.channels import (
    MOTION_CHANNELS,
    SENSOR_UNITS,
    axes,
    placements,
    sensor_columns,
)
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
MATRICES = np.array([np.diag(own) for own in AXES.values()], np.float32)
ROTATED = "rotated"  # The name of any other wearing.


def names_of(wearings: np.ndarray) -> NDArray[np.str_]:
    """Returns the name of each of these matrices.

    >>> names_of(np.array([np.diag([-1, -1, 1]), np.eye(3)[[1, 2, 0]]])).tolist()
    ['turned_z', 'rotated']
    """
    is_named = wearings.reshape(-1, 9) @ MATRICES.reshape(-1, 9).T > 3 - 1e-5
    names = np.where(is_named.any(axis=1), NAMES[is_named.argmax(axis=1)], ROTATED)
    return names.reshape(wearings.shape[:-2])


def of_channels(channels: Sequence[str], wearings: np.ndarray) -> NDArray[np.float32]:
    """Returns the matrix that applies each sensor's wearing to a sample's channels."""
    matrix = np.eye(len(channels), dtype=np.float32)
    for name, wearing in zip(placements(channels) or [""], wearings, strict=True):
        for kind in SENSOR_UNITS:
            names = axes(f"{name}.{kind}".lstrip("."))
            have = [i for i in range(3) if names[i] in channels]
            places = [channels.index(names[i]) for i in have]
            sign = np.sign(np.linalg.det(wearing)) if kind == "gyro" else 1
            matrix[np.ix_(places, places)] = sign * wearing[np.ix_(have, have)]
    return matrix


def applied(channels: Sequence[str], wearings: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """Returns the windows, each under its own wearings, which are (windows, sensors, 3, 3)."""
    if (wearings == MATRICES[0]).all():
        return signals
    changes = np.flatnonzero((wearings[1:] != wearings[:-1]).any(axis=(1, 2, 3))) + 1
    runs = zip(np.split(signals, changes), wearings[np.r_[0, changes]], strict=True)
    return np.concatenate([own @ of_channels(channels, wearing).T for own, wearing in runs])


def takes_any_angle(layout: Layout) -> bool:
    """Returns whether there is an accelerometer, and each vector is known and has all its axes."""
    names = placements(layout.channels)
    known = {c for n in names for kind in SENSOR_UNITS for c in axes(f"{n}.{kind}".lstrip("."))}
    vectors = [name for name in layout.channels if name[-2:] in ("_x", "_y", "_z")]
    return bool(names) and set(vectors) <= known and len(vectors) == 3 * len(layout.triads)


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
    each = np.array(list(AXES.values()), np.float32)
    columns = [
        each[:, "xyz".index(name[-1])] * (each.prod(axis=1) if name.startswith("gyro") else 1)
        if name in MOTION_CHANNELS
        else np.ones(len(each), np.float32)
        for name in channels
    ]
    return np.stack(columns, axis=1)


def intensity(layout: Layout, signals: NDArray[np.float32]) -> NDArray[np.float32]:
    """Returns each window's median distance from its mean, which no wearing changes.

    Being a median, it stays small for a posture with one jerk in it.
    """
    return intensity_of(signals[..., _motion_channels(layout)])


def intensity_of(x: NDArray[np.float32]) -> NDArray[np.float32]:
    return np.median(np.linalg.norm(x - x.mean(axis=1, keepdims=True), axis=2), axis=1)


def _motion_channels(layout: Layout) -> list[int]:
    acc, gyro = sensor_columns(layout.channels)
    return acc or gyro
