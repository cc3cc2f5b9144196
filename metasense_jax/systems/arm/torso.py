"""Removes the torso's own motion, as a head or belt sensor saw it (section 3.2.3)."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from metasense_jax.core.errors import InputError, unknown
from metasense_jax.systems.arm.body import Floats
from metasense_jax.systems.arm.motion import FRAME_S, Motion, heading_of

PLACES = ("belt", "head")
AXES = {
    sign + axis: float(f"{sign}1") * np.eye(3)[i] for i, axis in enumerate("xyz") for sign in "+-"
}
_SMOOTH_S = {"belt": 0.3, "head": 2.0}  # Long enough, on a head, to average a nod away.
_STILL_HEAD = 0.6  # rad/s


class TrunkMotion(NamedTuple):
    """The trunk's motion, from a pose in which the person stands upright and faces x.

    Attributes:
        level: the rotation about the vertical that undoes the person's turning, (samples, 3, 3).
        lean: the forward inclination in radians.
        acceleration: what the trunk passes on to the arms, in the frame that turns with it.
    """

    time: Floats
    level: Floats
    lean: Floats
    acceleration: Floats

    def rows_at(self, times: Floats) -> np.ndarray:
        return np.searchsorted(self.time, times - 1e-9).clip(max=len(self.time) - 1)

    def removed_from(self, watch: Motion, reference: int) -> Motion:
        """Returns the motion relative to the trunk, of a watch that faces x at `reference`.

        Outside the trunk's own recording, the trunk is taken to keep still.
        """
        rows = self.rows_at(watch.time)
        is_covered = np.abs(self.time[rows] - watch.time) < FRAME_S
        level = watch.turned(self.level[rows] @ self.level[rows[reference]].T)
        own = level.acceleration - self.acceleration[rows] * is_covered[:, None]
        return level._replace(acceleration=own).turned(leaning(-self.lean[rows]))


def trunk_of(torso: Motion, upright_s: float, place: str, forward: str) -> TrunkMotion:
    """Returns the trunk's motion, from that of a sensor on it in the sensor's own world frame.

    Args:
        upright_s: a time at which the person stands upright.
        forward: the sensor's axis that points forward then, such as `-z`.
    """
    if place not in PLACES:
        raise unknown("`torso_place`", place, PLACES)
    if (axis := forward if forward[:1] in "+-" else f"+{forward}") not in AXES:
        raise unknown("`torso_forward`", forward, AXES)
    upright = np.abs(torso.time - upright_s).argmin()
    ahead = torso.rotation[upright] @ AXES[axis]
    if abs(ahead[2]) > 0.8:
        raise InputError(
            f"`torso_forward` {forward}: that axis is vertical in the reference pose. Name the "
            "axis of the torso's sensor that points forward."
        )
    torso = torso.turned(heading_of(ahead))
    turn = torso.rotation @ torso.rotation[upright].T
    rate_hz = 1 / np.diff(torso.time).mean()
    level = heading_of(turn[:, :, 1], 90)  # By the line of the shoulders, which a lean keeps.
    up = (level @ turn)[:, :, 2]
    lean = uniform_filter1d(np.arctan2(up[:, 0], up[:, 2]), round(_SMOOTH_S[place] * rate_hz) | 1)
    if place == "belt":
        return TrunkMotion(torso.time, level, lean, torso.turned(level).acceleration)
    # A head also turns on its own, which says nothing about the trunk.
    is_carried = walking(torso.acceleration[:, 2], rate_hz) & _is_still(turn, rate_hz)
    unturned = np.broadcast_to(np.eye(3), level.shape)
    return TrunkMotion(torso.time, unturned, lean, torso.acceleration * is_carried[:, None])


def compensate(
    watch: Motion, torso: Motion, reference: int, place: str, forward: str
) -> tuple[Motion, Floats]:
    """Returns one watch's motion relative to the trunk, and the lean at each of its samples."""
    trunk = trunk_of(torso, watch.time[reference], place, forward)
    return trunk.removed_from(watch, reference), trunk.lean[trunk.rows_at(watch.time)]


def leaning(radians: Floats) -> Floats:
    """Returns the rotation matrices that tip an upright body forward."""
    return Rotation.from_rotvec(np.outer(radians, [0, 1, 0])).as_matrix()


def walking(vertical: Floats, rate_hz: float) -> np.ndarray:
    """Returns a mask of walking: strong vertical acceleration with a period of 0.35 to 1.2 s."""

    def mean(x: Floats) -> Floats:
        return uniform_filter1d(x, round(3 * rate_hz) | 1)

    x = vertical - mean(vertical)
    power, repeated = mean(x * x), np.zeros(len(x))
    for lag in np.unique(np.rint(np.linspace(0.35, 1.2, 44) * rate_hz).astype(int)):
        repeated = np.maximum(repeated, mean(x * np.roll(x, lag)))
    return (power > 0.3**2) & (repeated > 0.5 * power)


def _is_still(turn: Floats, rate_hz: float) -> np.ndarray:
    steps = Rotation.from_matrix(turn[1:] @ turn[:-1].swapaxes(1, 2)).as_rotvec() * rate_hz
    rate = uniform_filter1d(np.vstack([steps[:1], steps]), round(0.5 * rate_hz) | 1, axis=0)
    return np.linalg.norm(rate, axis=1) < _STILL_HEAD
