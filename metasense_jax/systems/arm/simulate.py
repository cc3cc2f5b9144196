"""A simulated arm, with the recordings that a watch and a belt sensor would make of it."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from metasense_jax.core.channels import GRAVITY, axes
from metasense_jax.core.recording import Recording
from metasense_jax.core.skeleton import PARTS
from metasense_jax.systems.arm.body import (
    MIRROR,
    REST,
    SIDES,
    Body,
    Floats,
    pose,
    shoulder_of,
    skeleton,
    spine,
)
from metasense_jax.systems.arm.torso import leaning

RATE_HZ = 50
_MIDDLE, _SWING = np.array([40, 25, 25, 70, 100]), np.array([60, 35, 40, 60, 60])


class Simulated(NamedTuple):
    watch: Recording
    torso: Recording  # Its x points forward.
    joints: Floats  # Positions at each sample, relative to the swivel and including the lean.


def simulate(
    body: Body, seconds: float, seed: int = 0, *, lean_degrees: float = 0, walk: bool = False
) -> Simulated:
    """Returns simulated recordings and the true joints.

    The arm hangs for two seconds, and then each joint moves at random.
    """
    random = np.random.default_rng(seed)
    time = np.arange(round(seconds * RATE_HZ)) / RATE_HZ
    hertz, phase = random.uniform(0.08, 0.6, (5, 3)), random.uniform(0, 2 * np.pi, (5, 3))
    waves = np.sin(2 * np.pi * hertz * time[:, None, None] + phase).mean(axis=-1)
    moving = (1 - np.cos(np.pi * ((time - 2) / 2).clip(0, 1)))[:, None] / 2
    degrees = REST + moving * (_MIDDLE + _SWING * waves - REST)
    steps = np.sin(2 * np.pi * np.outer(time, [1.8, 0.9, 1.8]) + [1, 0, 0]) * [0.02, 0.03, 0.025]
    return performed(body, degrees, random, moving[:, 0] * lean_degrees, walk * moving * steps)


def performed(
    body: Body,
    degrees: Floats,
    random: np.random.Generator,
    lean_degrees: Floats | float = 0,
    swivel: Floats | float = 0,
) -> Simulated:
    """Returns the recordings of an arm that follows the five joint angles `degrees` at `RATE_HZ`.

    Args:
        lean_degrees, swivel: the torso's lean and its position at each sample.
    """
    time, (upper, watch) = np.arange(len(degrees)) / RATE_HZ, pose(degrees)
    joints = skeleton(body, upper, watch[:, :, 0])
    joints[:, PARTS["torso"]] = spine(body)
    joints[:, [PARTS[side].start for side in SIDES]] = np.outer([1, -1], shoulder_of(body))
    if body.side == "right":
        watch = watch * MIRROR * MIRROR[:, None]
    trunk = leaning(np.radians(lean_degrees + 0 * time))
    joints, swivel = joints @ trunk.swapaxes(1, 2), swivel + 0 * upper
    wrist = swivel + joints[:, PARTS[body.side].stop - 1]
    return Simulated(
        _record("simulated watch", time, wrist, trunk @ watch, random),
        _record("simulated torso", time, swivel, trunk, random),
        joints,
    )


def _record(
    name: str, time: Floats, position: Floats, rotation: Floats, random: np.random.Generator
) -> Recording:
    turns = Rotation.from_matrix(rotation)
    force = np.pad(np.diff(position, 2, axis=0), ((1, 1), (0, 0)), "edge") * RATE_HZ**2
    acc = turns.inv().apply(force + np.array([0, 0, GRAVITY]))
    gyro = np.pad((turns[:-1].inv() * turns[1:]).as_rotvec(), ((1, 0), (0, 0))) * RATE_HZ
    white, bias = random.normal(size=(len(time), 6)), random.normal(size=6) / 2
    noise = np.repeat([0.05, 0.005], 3) * (white + bias)
    return Recording(time, np.hstack([acc, gyro]) + noise, axes("acc", "gyro"), name)
