"""Finds a device's own quaternion among its channels, and checks it against gravity."""

import re

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from metasense_jax.core.channels import GRAVITY, squash
from metasense_jax.core.errors import listing, warn
from metasense_jax.core.recording import Recording
from metasense_jax.systems.arm.body import Floats

_COLUMN = re.compile(r"(q|.*quat|.*quaternion|orientationq|.*rotationvector)([xyzw0-4])")
_STEADY_S = 2.0  # Over so long, an arm's own acceleration nearly cancels.
_FITS, _MISFITS = 0.3, 3.0  # In m/s^2: no need to look further, and of no use.


class UnusableQuaternion(Exception):
    """Its message is a clause that says what is wrong with the quaternion."""


def own_rotation(recording: Recording, acc: Floats | None) -> Rotation | None:
    """Returns the device's rotation to a world with z up, or None if it has no quaternion.

    Once turned, the steady part of the acceleration `acc` must point up. If only the inverse
    quaternion achieves that, the inverse is returned, with a warning.
    """
    quaternion = _columns(recording)
    if quaternion is None:
        return None
    if np.abs(np.linalg.norm(quaternion, axis=1) - 1).max() > 0.5:
        raise UnusableQuaternion("the quaternion's columns are not of length 1")
    rotation = Rotation.from_quat(quaternion)
    if acc is None:
        return rotation
    given, inverse = (_misfit(r.apply(acc), recording.rate_hz) for r in (rotation, rotation.inv()))
    if given > _FITS and inverse < min(given / 2, _MISFITS):
        warn(
            f"{recording.name}: the quaternion turns the world into the sensor's axes, so its "
            "inverse is used."
        )
        return rotation.inv()
    if given > _MISFITS:
        raise UnusableQuaternion(
            "the quaternion does not turn the steady acceleration upward, so it is stuck, its "
            "columns are in another order, its world has z down, or `acc_sign` is wrong"
        )
    return rotation


def _columns(recording: Recording) -> Floats | None:
    """Returns the first complete quaternion as x, y, z, w."""
    stems: dict[str, dict[str, int]] = {}
    for i, channel in enumerate(recording.channels):
        if match := _COLUMN.fullmatch(squash(channel)):
            stems.setdefault(match[1], {})[match[2]] = i
    for columns in stems.values():
        if set(columns) == set("xyzw"):
            return recording.signals[:, [columns[axis] for axis in "xyzw"]].astype(float)
    if names := [recording.channels[i] for columns in stems.values() for i in columns.values()]:
        raise UnusableQuaternion(
            f"the quaternion's columns {listing(names)} do not say which are x, y, z and w"
        )
    return None


def _misfit(turned: Floats, rate_hz: float) -> float:
    """Returns the root-mean-square distance between the steady acceleration and gravity."""
    steady = uniform_filter1d(turned, round(_STEADY_S * rate_hz) | 1, axis=0)
    return float(np.sqrt(np.square(steady - [0, 0, GRAVITY]).sum(axis=1).mean()))
