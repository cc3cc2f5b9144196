"""Turns clips of `utd_mhad` into the bodies, priors and motions that the arm trackers take."""

from collections.abc import Sequence

import numpy as np

from experiments.lib.arm_examples import FilmedMotion
from metasense_jax.datasets.utd_mhad import Clip
from metasense_jax.systems.arm.body import Body, Floats
from metasense_jax.systems.arm.motion import FRAME_S, Motion, facing_forward, in_world
from metasense_jax.systems.arm.prior import Prior


def body_of(clips: Sequence[Clip]) -> Body:
    """Returns one person's lengths, as a tape measure would give them."""
    joints = np.concatenate([clip.joints for clip in clips])

    def length(a: int, b: int) -> float:
        return round(float(np.median(np.linalg.norm(joints[:, a] - joints[:, b], axis=1))), 2)

    arm = {"upper_arm": length(5, 6), "forearm": length(6, 7)}
    return Body(side="right", shoulder_width=length(2, 5), torso_length=length(0, 1), **arm)


def prior_of(clips: Sequence[Clip]) -> Prior:
    return Prior.learn(np.concatenate([clip.joints[::3] for clip in clips]))


def motion_of(clip: Clip, live: bool = False) -> tuple[Motion, Floats]:
    """Returns the motion and its frames' times. A clip starts at rest, in the reference pose."""
    motion = in_world(clip.wrist, live)
    return facing_forward(motion, "right", 0), np.arange(0, motion.time[-1] + 1e-9, FRAME_S)


def filmed(clip: Clip) -> FilmedMotion:
    """Returns a clip as the learned tracker is trained on it."""
    return FilmedMotion(motion_of(clip, live=True)[0], clip.joints, "right")
