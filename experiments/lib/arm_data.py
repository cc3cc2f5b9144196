"""Tracks the wrists of `utd_mhad`, for the ArmTroi experiments."""

from collections.abc import Sequence

import numpy as np

from metasense_jax.datasets.utd_mhad import Clip
from metasense_jax.systems.arm.body import Body, Floats
from metasense_jax.systems.arm.motion import FRAME_S, Motion, facing_forward, in_world
from metasense_jax.systems.arm.prior import Prior


def body_of(clips: Sequence[Clip]) -> Body:
    """One person's lengths, as a tape measure would give them."""
    joints = np.concatenate([clip.joints for clip in clips])
    ends = {
        "upper_arm": (5, 6),
        "forearm": (6, 7),
        "shoulder_width": (2, 5),
        "torso_length": (0, 1),
    }
    lengths = {
        n: np.median(np.linalg.norm(joints[:, a] - joints[:, b], axis=1))
        for n, (a, b) in ends.items()
    }
    return Body(side="right", **{name: round(float(length), 2) for name, length in lengths.items()})


def prior_of(clips: Sequence[Clip]) -> Prior:
    return Prior.learn(np.concatenate([clip.joints[::3] for clip in clips]))


def motion_of(clip: Clip, live: bool = False) -> tuple[Motion, Floats]:
    """The motion and its frames' times. A clip starts at rest, which is taken as the reference."""
    motion = in_world(clip.wrist, live)
    return facing_forward(motion, "right", 0), np.arange(0, motion.time[-1] + 1e-9, FRAME_S)
