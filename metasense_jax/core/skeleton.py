"""The eight-joint skeleton, in the trunk's frame: x forward, y left, z up, from the swivel."""

import numpy as np

from metasense_jax.core.channels import axes

# The swivel is the point between the shoulders.
JOINTS = (
    "swivel", "lumbar",
    "left_shoulder", "left_elbow", "left_wrist",
    "right_shoulder", "right_elbow", "right_wrist",
)  # fmt: skip
PARTS = {"torso": slice(0, 2), "left": slice(2, 5), "right": slice(5, 8)}
BONES = ((0, 1), (0, 2), (2, 3), (3, 4), (0, 5), (5, 6), (6, 7))
SKELETON_CHANNELS = axes(*JOINTS)
ARMS = ("left", "right")
_LEAST_ARM_M = 0.02  # The coordinates of a missing arm are all alike, and differ by less than this.


def columns_of(part: str) -> slice:
    """Returns where a body part stands among `SKELETON_CHANNELS`."""
    return slice(3 * PARTS[part].start, 3 * PARTS[part].stop)


def has_arm(signals: np.ndarray, arm: str) -> np.ndarray:
    """Returns whether each sample of `SKELETON_CHANNELS` has that arm."""
    return np.ptp(signals[..., columns_of(arm)], axis=-1) > _LEAST_ARM_M


def arms_in(signals: np.ndarray) -> tuple[str, ...]:
    return tuple(arm for arm in ARMS if has_arm(signals, arm).any())
