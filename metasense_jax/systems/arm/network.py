"""Runs the learned tracker on a watch's motion, and opens the weights in the package."""

import functools
from pathlib import Path

import jax
import numpy as np
from flax.traverse_util import unflatten_dict

from metasense_jax.models.arm_tracker import TICK_S, ArmNetwork, Memory, Pose, Ticks
from metasense_jax.models.backbone import Tree
from metasense_jax.systems import causal
from metasense_jax.systems.arm.body import Floats
from metasense_jax.systems.arm.motion import Motion, as_left

WEIGHTS = Path(__file__).parent / "weights" / "tracker.npz"


def ticks_at(motion: Motion, side: str, times: Floats) -> Ticks:
    """Returns the network's inputs at `times`.

    Each uses no sample beyond the first one at or after its time.
    """
    time, rotation, acceleration = as_left(motion, side)
    turned = causal.linear(time, rotation.reshape(-1, 9), times).reshape(-1, 3, 3)
    mean = causal.means(time, acceleration, times, TICK_S)
    return Ticks(turned.astype(np.float32), mean.astype(np.float32))


def follow(
    params: Tree, memory: Memory, motion: Motion, side: str, times: Floats
) -> tuple[Memory, Pose]:
    """Returns the new state and the poses at `times`, which are `FRAME_S` apart.

    The times continue from where `memory` left off.
    """
    ticks, poses, done = ticks_at(motion, side, np.add.outer(times, [-TICK_S, 0]).ravel()), [], 0
    for size in (320, 10, 2):  # Only three lengths, to keep compilations few.
        while done + size <= 2 * len(times):
            memory, pose = advance(params, memory, Ticks(*(x[done : done + size] for x in ticks)))
            poses.append(pose)
            done += size
    return memory, Pose(*(np.concatenate(x, dtype=float)[1::2] for x in zip(*poses, strict=True)))


@jax.jit
def advance(params: Tree, memory: Memory, ticks: Ticks) -> tuple[Memory, Pose]:
    return ArmNetwork().apply({"params": params}, memory, ticks)  # type: ignore[return-value]


@functools.cache
def shipped() -> Tree:
    """Returns the weights that come with the package. `weights/README.md` gives their origin."""
    with np.load(WEIGHTS) as stored:
        return unflatten_dict(dict(stored), sep="/")
