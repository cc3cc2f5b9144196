"""Removes the torso's own motion, as a head or belt sensor saw it (section 3.2.3)."""

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.spatial.transform import Rotation

from metasense_jax.core.errors import InputError, unknown
from metasense_jax.systems.arm.body import Floats
from metasense_jax.systems.arm.motion import Motion, heading_of

PLACES = ("belt", "head")
AXES = {
    sign + axis: float(f"{sign}1") * np.eye(3)[i] for i, axis in enumerate("xyz") for sign in "+-"
}
_SMOOTH_S = {"belt": 0.3, "head": 2.0}  # Long enough, on a head, to average a nod away.
_STILL_HEAD = 0.6  # rad/s


def compensate(
    watch: Motion, torso: Motion, reference: int, place: str, forward: str
) -> tuple[Motion, Floats]:
    """Returns the watch's motion relative to the trunk, and the trunk's forward lean in radians.

    Args:
        watch: the watch's motion, facing forward at the sample `reference`, when the person stands
            upright.
        torso: the torso sensor's motion in its own world frame, on the watch's clock.
        forward: the torso sensor's axis that points forward then, such as `-z`.
    """
    if place not in PLACES:
        raise unknown("`torso_place`", place, PLACES)
    if (axis := forward if forward[:1] in "+-" else f"+{forward}") not in AXES:
        raise unknown("`torso_forward`", forward, AXES)
    if watch.time[0] < torso.time[0] - 1 or watch.time[-1] > torso.time[-1] + 1:
        raise InputError("`torso` must cover the watch's recording, on the same clock.")
    rows = np.searchsorted(torso.time, watch.time).clip(max=len(torso.time) - 1)
    ahead = torso.rotation[rows[reference]] @ AXES[axis]
    if abs(ahead[2]) > 0.8:
        raise InputError(f"`torso_forward` {forward}: that axis is vertical in the reference pose.")
    torso = torso.turned(heading_of(ahead))
    turn = torso.rotation[rows] @ torso.rotation[rows[reference]].T
    rate_hz = 1 / np.diff(watch.time).mean()
    level = heading_of(turn[:, :, 1], 90)  # By the line of the shoulders, which a lean keeps.
    up = (level @ turn)[:, :, 2]
    lean = uniform_filter1d(np.arctan2(up[:, 0], up[:, 2]), round(_SMOOTH_S[place] * rate_hz) | 1)
    carried = torso.acceleration[rows]
    if place == "head":  # It also turns on its own, which says nothing about the trunk.
        level = np.eye(3)
        carried = carried * (walking(carried[:, 2], rate_hz) & _is_still(turn, rate_hz))[:, None]
    upright = Rotation.from_rotvec(np.outer(-lean, [0, 1, 0])).as_matrix() @ level
    return watch._replace(acceleration=watch.acceleration - carried).turned(upright), lean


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
