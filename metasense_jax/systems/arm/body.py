"""The five-angle arm model. It describes a left arm; a right arm is its mirror image."""

import dataclasses

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from metasense_jax.core.errors import InputError, unknown
from metasense_jax.core.skeleton import JOINTS, PARTS

Floats = NDArray[np.float64]

# Degrees of shoulder flexion, abduction and inward rotation, elbow flexion, and pronation.
LIMITS = np.array([[-60, 180], [-40, 120], [-30, 120], [0, 150], [0, 180]], float)
# Watch to trunk, on a hanging arm: the watch's x points to the hand, and its face outward.
HANGING = np.array([[0, -1, 0], [0, 0, 1], [-1, 0, 0]], float)
# A relaxed arm hangs turned inward. UTD-MHAD's odd-numbered people give this, to the nearest 30.
REST_DEGREES = 30
REST = np.array([0, 0, REST_DEGREES, 0, 90])
MIRROR = np.array([1.0, -1.0, 1.0])
SIDES = ("left", "right")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Body:
    """One person's body lengths in metres, and the side on which the watch is worn."""

    side: str = "left"
    upper_arm: float = 0.28
    forearm: float = 0.25
    shoulder_width: float = 0.36
    torso_length: float = 0.52

    def __post_init__(self) -> None:
        if self.side not in SIDES:
            raise unknown("`side`", self.side, SIDES)
        for name, length in list(vars(self).items())[1:]:
            if not 0.05 <= length <= 1:
                raise InputError(f"`{name}` must be in metres, from 0.05 to 1; it is {length}.")


def pose(degrees: Floats) -> tuple[Floats, Floats]:
    """Returns the upper arm's direction and the watch's orientation, for five joint angles.

    The shapes are (..., 3) and (..., 3, 3).
    """
    flexion, abduction, rotation, elbow, pronation = np.reshape(degrees, (-1, 5)).T
    upper = Rotation.from_euler("YXZ", np.c_[-flexion, abduction, -rotation], degrees=True)
    lower = upper * Rotation.from_euler("YZ", np.c_[-elbow, 90 - pronation], degrees=True)
    shape = np.shape(degrees)[:-1]
    direction = upper.apply([0, 0, -1]).reshape(*shape, 3)
    return direction, (lower.as_matrix() @ HANGING).reshape(*shape, 3, 3)


def overreach(upper: Floats, watch: Floats) -> Floats:
    """Returns by how many degrees each pose exceeds the joint limits. This inverts `pose`.

    Args:
        upper: directions of the upper arm, (points, 3).
        watch: one orientation, (3, 3).
    """
    forearm, face = watch[:, 0], watch[:, 2]
    elbow = np.arccos((upper @ forearm).clip(-1, 1))
    hinge = np.cross(forearm, upper)  # It points left when the elbow bends forward.
    pronation = np.pi / 2 - np.arctan2(np.cross(hinge, face) @ -forearm, hinge @ face)
    first = np.arctan2(upper[:, 0], -upper[:, 2]), np.arcsin(upper[:, 1].clip(-1, 1))
    results = []
    for flexion, abduction in (first, (first[0] + np.pi, np.pi - first[1])):
        forward = np.c_[np.cos(flexion), 0 * flexion, np.sin(flexion)]
        rotation = np.arctan2((hinge * forward).sum(1), (hinge * np.cross(forward, upper)).sum(1))
        beyond = _beyond(np.c_[flexion, abduction, rotation, elbow, pronation])
        # A straight arm has no hinge, so an error in its two twists moves nothing.
        beyond[:, [2, 4]] = np.minimum(beyond[:, [2, 4]], np.degrees(elbow)[:, None])
        results.append(beyond.max(axis=1))
    return np.minimum(*results)


def skeleton(body: Body, upper: Floats, forearm: Floats) -> Floats:
    """Returns joint positions (frames, 8, 3) from a left arm's directions, mirrored if needed.

    The joints of the torso and of the other arm are NaN, since this watch did not see them.
    """
    joints = np.full((len(upper), len(JOINTS), 3), np.nan)
    shoulder = np.broadcast_to(shoulder_of(body), upper.shape)
    arm = np.stack([shoulder, body.upper_arm * upper, body.forearm * forearm], 1).cumsum(axis=1)
    joints[:, PARTS[body.side]] = arm * (MIRROR if body.side == "right" else 1)
    return joints


def shoulder_of(body: Body) -> Floats:
    """Returns the position of the left shoulder."""
    return np.array([0, body.shoulder_width / 2, 0])


def spine(body: Body) -> Floats:
    """Returns the joints of an upright torso: the swivel and the lumbar spine."""
    return np.array([[0, 0, 0], [0, 0, -body.torso_length]])


def directions(joints: Floats, side: str) -> Floats:
    """Returns unit vectors along the upper arm and the forearm, mirrored to a left arm.

    The shape is (frames, 2, 3).
    """
    bones = np.diff(joints[:, PARTS[side]], axis=1) * (MIRROR if side == "right" else 1)
    return bones / np.linalg.norm(bones, axis=-1, keepdims=True).clip(1e-9)


def _beyond(radians: Floats) -> Floats:
    middle, half = LIMITS.mean(axis=1), np.diff(LIMITS)[:, 0] / 2
    return (np.abs((np.degrees(radians) - middle + 180) % 360 - 180) - half).clip(0)
