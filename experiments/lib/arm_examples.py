"""Examples for the learned arm tracker: real takes, simulated moves and simulated exercises."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from experiments.lib.arm_errors import stretched
from metasense_jax.systems.arm.body import (
    LIMITS,
    REST,
    REST_DEGREES,
    Body,
    Floats,
    directions,
    pose,
)
from metasense_jax.systems.arm.motion import Motion, heading_of
from metasense_jax.systems.arm.network import TICK_S, ticks_at

_TICKS, _MOVES = 160, 14  # In one example.
Arm = Callable[[Floats], tuple[Floats, Floats]]  # From times to the upper arm and the watch.


class FilmedMotion(NamedTuple):
    """A watch's motion, facing forward, and a camera's joints (frames, 8, 3) over the same time."""

    motion: Motion
    joints: Floats
    side: str


class Examples(NamedTuple):
    """`Ticks`, and the true directions of the upper arm, the forearm and the face, (..., 3, 3)."""

    rotation: np.ndarray
    acceleration: np.ndarray
    truth: np.ndarray


def ticked(take: FilmedMotion, pace: float = 1) -> Examples:
    """Returns the ticks of a take, as they would have been at `pace` times the speed."""
    time = (take.motion.time - take.motion.time[0]) / pace
    paced = Motion(time, take.motion.rotation, pace**2 * take.motion.acceleration)
    times = np.arange(-TICK_S, time[-1], TICK_S)
    first, last = (len(take.joints) - 1) * times[[0, -1]] / time[-1]
    bones = directions(stretched(take.joints, first, last, len(times)), take.side)
    rotation, acceleration = map(np.asarray, ticks_at(paced, take.side, times))
    return Examples(rotation, acceleration, np.hstack([bones, rotation[:, None, :, 2]]))


def joined(random: np.random.Generator, takes: Sequence[Examples], count: int) -> Examples:
    """Returns examples that join takes one after another. Each begins where a take does."""
    order = random.integers(len(takes), size=count + _TICKS)
    lengths = np.array([len(takes[i].truth) for i in order])
    rows = (lengths.cumsum() - lengths)[:count, None] + np.arange(_TICKS)
    chained = (np.concatenate([x[i] for i in order]) for x in zip(*takes, strict=True))
    return Examples(*(x[rows] for x in chained))


def postures_like(
    random: np.random.Generator, takes: Sequence[Examples], anywhere: float
) -> Floats:
    """Returns rows of the upper arm's direction and the watch's quaternion. The first is rest."""
    rotation, _, truth = map(np.concatenate, zip(*takes, strict=True))
    raised = truth[:, 1, 2] > -0.8
    rotation, truth = rotation[raised], truth[raised]
    sensed, filmed = rotation[:, :, 0], truth[:, 1]  # The direction of the forearm.
    onto_camera = Rotation.from_quat(np.c_[np.cross(sensed, filmed), 1 + (sensed * filmed).sum(1)])
    seen = np.c_[truth[:, 0], (onto_camera * Rotation.from_matrix(rotation)).as_quat()]
    # Joints keep to the middle of their range, but an elbow is as often straight as bent.
    shares = random.beta([2, 2, 2, 0.8, 2], [3, 2, 3, 1.2, 2], (len(seen), 5))
    upper, watch = pose(np.vstack([REST, LIMITS[:, 0] + shares * np.diff(LIMITS)[:, 0]]))
    postures = np.c_[upper, Rotation.from_matrix(watch).as_quat()]
    postures[1:] = np.where(random.random((len(seen), 1)) < anywhere, postures[1:], seen)
    return postures


def moves(random: np.random.Generator, postures: Floats, count: int) -> Examples:
    """Returns moves between postures, with some pauses. A quarter of the examples are slow."""
    rows = random.integers(len(postures), size=(count, _MOVES + 1))
    rows[random.random(rows.shape) < np.r_[0.7, np.full(_MOVES, 0.2)]] = 0
    for move in range(2, _MOVES + 1):
        rows[:, move] = np.where(random.random(count) < 0.35, rows[:, move - 2], rows[:, move])
    stops = postures[rows] + random.normal(0, [0.08] * 3 + [0.04] * 4, (*rows.shape, 7))
    for move in range(_MOVES):  # Of a rotation's two quaternions, the nearer.
        stops[:, move + 1, 3:] *= np.sign((stops[:, move : move + 2, 3:].prod(1)).sum(1))[:, None]
    pace = random.normal(0.1, 0.3, (count, 1)) + (random.random((count, 1)) < 0.25)
    seconds = np.exp(pace + random.normal(0, 0.25, (count, _MOVES)))
    path = _path(stops, seconds, random.exponential(0.6, seconds.shape) - 0.3 * seconds)

    def arm(times: Floats) -> tuple[Floats, Floats]:
        now = path(times)
        upper = now[:, :3] / np.linalg.norm(now[:, :3], axis=-1, keepdims=True)
        return upper, Rotation.from_quat(now[:, 3:]).as_matrix()

    return _sensed(arm)


def exercises(random: np.random.Generator, count: int) -> Examples:
    """Returns repeated raises, curls and mixtures of the two, which take 0.7 to 6 s each way.

    A raise and a curl turn the forearm alike. They are about as common as each other here, so that
    only the acceleration can tell them apart, and the network learns when it does not.
    """
    shape = count, _MOVES + 1
    # The columns are the shoulder's swing, as the x and y of a rotation vector, and the last three
    # angles of `pose`.
    rest = random.normal([4, 0, 10, 0, 90], [4, 4, 10, 9, 8], (count, 1, 5))
    rest[..., 3] = 1 + np.abs(rest[..., 3])
    kinds = random.choice(["raise", "curl", "both", "back"], shape, p=[0.52, 0.28, 0.16, 0.04])
    lift = np.select(
        [kinds == "curl", kinds == "back"],
        [random.exponential(4, shape), random.uniform(-55, -20, shape)],
        random.triangular(20, 90, 175, shape),
    )
    # Half of the raises are in the plane in which that elbow bends, and so mimic a curl exactly.
    mimic, free = 90 + rest[..., 2] + random.normal(0, 8, shape), random.uniform(-20, 130, shape)
    plane = np.where(random.random(shape) < 0.5, mimic, free)
    plane = np.radians(np.where(kinds == "back", 90, plane))
    is_bent = np.isin(kinds, ["curl", "both"])
    bend = is_bent * random.triangular(20, 90, 145, shape) * np.where(kinds == "both", 0.8, 1)
    twists = random.normal(0, [25, 45], (*shape, 2)) * (random.random((*shape, 2)) < 0.6)
    aims = [lift * np.cos(plane), -lift * np.sin(plane), twists[..., 0], bend, twists[..., 1]]
    stops = rest + np.stack(aims, axis=-1)
    stops[..., 2:] = stops[..., 2:].clip([-60, 0, 0], LIMITS[2:, 1])
    is_rest = (np.arange(_MOVES + 1) % 2 == 0) & (random.random(shape) < 0.8)
    stops = np.where(is_rest[..., None], rest, stops)
    for move in range(3, _MOVES + 1):  # Most repetitions are like the one before.
        stops[:, move] = np.where(
            random.random((count, 1)) < 0.6, stops[:, move - 2], stops[:, move]
        )
    pace = random.uniform(np.log(0.7), np.log(6), (count, 1))
    seconds = np.exp(pace + random.normal(0, 0.15, (count, _MOVES)))
    holds = random.exponential(random.choice([0.3, 1.5, 5], (count, 1), p=[0.3, 0.5, 0.2]), shape)
    holds[:, 0] = random.uniform(0, 3, count)
    path = _path(stops, seconds, holds[:, :-1])

    def arm(times: Floats) -> tuple[Floats, Floats]:
        now = path(times)
        swing = Rotation.from_rotvec(now[:, :3] * [1, 1, 0], degrees=True).as_matrix()
        return -swing[:, :, 2], swing @ pose(now * [0, 0, 1, 1, 1])[1]

    # Someone who stands ready to exercise turns the arm inward by less than `REST` supposes, so
    # the reference pose gives a heading that is off.
    rotation, acceleration, truth = _sensed(arm)
    turn = heading_of(rotation[:, 0, :, 2], 90 - REST_DEGREES)
    return Examples(turn[:, None] @ rotation, acceleration @ turn.swapaxes(1, 2), truth)


def _path(stops: Floats, seconds: Floats, pauses: Floats) -> Callable[[Floats], Floats]:
    """Returns minimum-jerk moves (Flash and Hogan 1985) between each example's stops.

    The result takes times, and gives a row for each example at each time.
    """
    starts = (seconds + pauses).cumsum(axis=1) - seconds + 0.3

    def at(times: Floats) -> Floats:
        u = ((times[:, None] - starts[:, None]) / seconds[:, None]).clip(0, 1)
        done = u * u * u * (10 - 15 * u + 6 * u * u)
        return (stops[:, :1] + done @ np.diff(stops, axis=1)).reshape(-1, stops.shape[-1])

    return at


def _sensed(arm: Arm) -> Examples:
    """Returns what an exact watch would measure on the arm."""

    def state(times: Floats) -> tuple[Floats, Floats]:
        upper, watch = arm(times)
        truth = np.stack([upper, watch[..., 0], watch[..., 2]], axis=1)
        return watch.reshape(-1, len(times), 3, 3), truth.reshape(-1, len(times), 3, 3)

    times = TICK_S * np.arange(-1, _TICKS)
    (watch, truth), (_, before) = state(times), state(times - 0.02)
    velocity = np.array([Body.upper_arm, Body.forearm, 0]) @ (truth - before) / 0.02
    return Examples(watch[:, 1:], np.diff(velocity, axis=1) / TICK_S, truth[:, 1:])
