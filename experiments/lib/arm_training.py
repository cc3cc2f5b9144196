"""Trains the learned arm tracker on real arms, and on simulated ones in postures like theirs."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from experiments.lib.arm_errors import stretched
from metasense_jax.models.backbone import Tree
from metasense_jax.systems.arm.body import LIMITS, REST, Body, Floats, directions, pose
from metasense_jax.systems.arm.motion import Motion
from metasense_jax.systems.arm.network import TICK_S, ArmNetwork, Memory, Ticks, advance, ticks_at
from metasense_jax.training.learner import Learner
from metasense_jax.training.run import QUIET, Metrics, Run

_TICKS, _MOVES = 80, 12  # In one example.


class FilmedMotion(NamedTuple):
    """A watch's motion, facing forward, and a camera's joints (frames, 8, 3) over the same time."""

    motion: Motion
    joints: Floats
    side: str


Take = FilmedMotion  # The tests of the network import it under this name.


class Examples(NamedTuple):
    """`Ticks`, and the true directions of the upper arm and the forearm, (..., 2, 3)."""

    rotation: np.ndarray
    acceleration: np.ndarray
    bones: np.ndarray


@dataclasses.dataclass(frozen=True, kw_only=True)
class ArmLearner(Learner):
    """Minimises the negative log density of the elbow's and the wrist's errors.

    Attributes:
        simulated: the share of examples that are simulated.
        anywhere: the share of simulated postures that come from the joints' limits alone.
        heading_degrees, mounting_degrees: deviations of the errors that examples are given.
    """

    score_name = "elbow_m"

    steps: int = 600
    learning_rate: float = 6e-3
    weight_decay: float = 0.05
    tasks: int = 2
    batch: int = 16
    examples: int = 8192
    simulated: float = 0.6
    anywhere: float = 0.3
    heading_degrees: float = 17.0
    mounting_degrees: float = 15.0

    def task_loss(self, variables: Tree, task: Any) -> tuple[Array, tuple[Array, Tree]]:
        def of_example(rotation: Array, acceleration: Array, bones: Array) -> tuple[Array, Array]:
            ticks = Ticks(rotation, acceleration)
            _, (upper, forearm, scales) = advance(variables["params"], Memory(), ticks)
            elbow = Body.upper_arm * (upper - bones[:, 0])
            wrist = elbow + Body.forearm * (forearm - bones[:, 1])
            errors = jnp.sqrt(jnp.square(jnp.stack([elbow, wrist], 1)).sum(axis=-1) + 1e-6)
            # Weighted by its own scale, a hard frame pulls on the pose as much as an easy one.
            weights = jax.lax.stop_gradient(scales / 0.05) ** 0.5
            return (weights * (errors / scales + 2 * jnp.log(scales))).mean(), errors[:, 0].mean()

        loss, error = jax.vmap(of_example)(*task)
        return loss.mean(), (error.mean(), {})

    def train(
        self, takes: Sequence[FilmedMotion], seed: int = 0, run: Run = QUIET
    ) -> tuple[Tree, list[Metrics]]:
        """Returns the network's weights, and the log."""
        random, made = np.random.default_rng(seed), round(self.simulated * self.examples)
        real = [_ticked(take, pace) for pace in (1, 1, 0.85, 1.2, 0.65, 0.5) for take in takes]
        postures = _postures(random, real[: len(takes)], self.anywhere)
        parts = (
            self._worn(random, _simulated(random, postures, made), 1.0),
            self._worn(random, _joined(random, real, self.examples - made), 0.5),
        )
        table = Examples(*(np.concatenate(x, dtype=np.float32) for x in zip(*parts, strict=True)))

        def tasks_at(step: int) -> Examples:
            shape = self.tasks, self.batch
            rows = np.random.default_rng([seed, step]).integers(self.examples, size=shape)
            return Examples(*(x[rows] for x in table))

        first = Ticks(table.rotation[0], table.acceleration[0])
        start = jax.jit(ArmNetwork().init)(jax.random.key(seed), Memory(), first)
        variables, log = self.descend({**start, "batch_stats": {}}, tasks_at, run=run)
        return variables["params"], log

    def _worn(self, random: np.random.Generator, clean: Examples, share: float) -> Examples:
        """Returns the examples as measured by a watch that sits askew and is a little inexact."""
        count = len(clean.bones)

        def turns(*degrees: float) -> Floats:
            vectors = share * random.normal(0, degrees, (count, 3))
            return Rotation.from_rotvec(vectors, degrees=True).as_matrix()

        world, strap = turns(2, 2, self.heading_degrees), turns(self.mounting_degrees, 6, 6)
        noise = random.normal(size=clean.acceleration.shape)
        noise = 0.5 * noise + 3 * gaussian_filter1d(noise, 8, axis=1)
        level = random.uniform(0.05, 0.4 * share, (count, 1, 1))
        gain = random.uniform(0.85, 1.2, (count, 1, 1))
        acceleration = gain * clean.acceleration @ world.swapaxes(1, 2) + level * noise
        return Examples(world[:, None] @ clean.rotation @ strap[:, None], acceleration, clean.bones)


def _ticked(take: FilmedMotion, pace: float) -> Examples:
    """Returns the ticks of a take, as they would have been at `pace` times the speed."""
    time = (take.motion.time - take.motion.time[0]) / pace
    paced = Motion(time, take.motion.rotation, pace**2 * take.motion.acceleration)
    times = np.arange(-TICK_S, time[-1], TICK_S)
    first, last = (len(take.joints) - 1) * times[[0, -1]] / time[-1]
    bones = directions(stretched(take.joints, first, last, len(times)), take.side)
    rotation, acceleration = map(np.asarray, ticks_at(paced, take.side, times))
    return Examples(rotation, acceleration, bones)


def _joined(random: np.random.Generator, takes: Sequence[Examples], count: int) -> Examples:
    """Returns examples that join takes one after another. Each begins where a take does."""
    order = random.integers(len(takes), size=count + _TICKS)
    lengths = np.array([len(takes[i].bones) for i in order])
    rows = (lengths.cumsum() - lengths)[:count, None] + np.arange(_TICKS)
    joined = (np.concatenate([x[i] for i in order]) for x in zip(*takes, strict=True))
    return Examples(*(x[rows] for x in joined))


def _postures(random: np.random.Generator, takes: Sequence[Examples], anywhere: float) -> Floats:
    """Returns rows of the upper arm's direction and the watch's quaternion. The first is rest."""
    rotation, _, bones = map(np.concatenate, zip(*takes, strict=True))
    raised = bones[:, 1, 2] > -0.8
    rotation, bones = rotation[raised], bones[raised]
    sensed, filmed = rotation[:, :, 0], bones[:, 1]  # The direction of the forearm.
    onto_camera = Rotation.from_quat(np.c_[np.cross(sensed, filmed), 1 + (sensed * filmed).sum(1)])
    seen = np.c_[bones[:, 0], (onto_camera * Rotation.from_matrix(rotation)).as_quat()]
    # Joints keep to the middle of their range, but an elbow is as often straight as bent.
    shares = random.beta([2, 2, 2, 0.8, 2], [3, 2, 3, 1.2, 2], (len(seen), 5))
    upper, watch = pose(np.vstack([REST, LIMITS[:, 0] + shares * np.diff(LIMITS)[:, 0]]))
    postures = np.c_[upper, Rotation.from_matrix(watch).as_quat()]
    postures[1:] = np.where(random.random((len(seen), 1)) < anywhere, postures[1:], seen)
    return postures


def _simulated(random: np.random.Generator, postures: Floats, count: int) -> Examples:
    """Returns minimum-jerk moves (Flash and Hogan 1985) between postures, with some pauses."""
    rows = random.integers(len(postures), size=(count, _MOVES + 1))
    rows[random.random(rows.shape) < np.r_[0.7, np.full(_MOVES, 0.2)]] = 0
    for move in range(2, _MOVES + 1):
        rows[:, move] = np.where(random.random(count) < 0.35, rows[:, move - 2], rows[:, move])
    stops = postures[rows] + random.normal(0, [0.08] * 3 + [0.04] * 4, (*rows.shape, 7))
    for move in range(_MOVES):  # Of a rotation's two quaternions, the nearer.
        stops[:, move + 1, 3:] *= np.sign((stops[:, move : move + 2, 3:].prod(1)).sum(1))[:, None]
    seconds = np.exp(random.normal(0.1, 0.3, (count, 1)) + random.normal(0, 0.25, (count, _MOVES)))
    pauses = random.exponential(0.6, seconds.shape) - 0.3 * seconds
    starts = (seconds + pauses).cumsum(axis=1) - seconds + 0.3

    def arm(times: Floats) -> tuple[Floats, Floats]:
        u = ((times[:, None] - starts[:, None]) / seconds[:, None]).clip(0, 1)
        now = stops[:, :1] + u**3 * (10 - 15 * u + 6 * u**2) @ np.diff(stops, axis=1)
        watch = Rotation.from_quat(now[..., 3:].reshape(-1, 4)).as_matrix()
        watch = watch.reshape(count, len(times), 3, 3)
        upper = now[..., :3] / np.linalg.norm(now[..., :3], axis=-1, keepdims=True)
        return watch, np.stack([upper, watch[..., 0]], axis=2)

    times = TICK_S * np.arange(-1, _TICKS)
    (watch, bones), (_, before) = arm(times), arm(times - 0.02)
    velocity = np.array([Body.upper_arm, Body.forearm]) @ (bones - before) / 0.02
    return Examples(watch[:, 1:], np.diff(velocity, axis=1) / TICK_S, bones[:, 1:])
