"""Trains the learned arm tracker, and calibrates its intervals on held-out people."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from scipy.ndimage import gaussian_filter1d
from scipy.spatial.transform import Rotation

from experiments.lib import arm_examples
from experiments.lib.arm_examples import Examples, FilmedMotion, ticked
from metasense_jax.core.channels import GRAVITY
from metasense_jax.models.arm_tracker import COVERAGE, ArmNetwork, Memory, Ticks, pose_loss
from metasense_jax.models.backbone import Tree
from metasense_jax.systems.arm import network
from metasense_jax.systems.arm.body import Floats
from metasense_jax.systems.arm.network import advance
from metasense_jax.systems.arm.tracker import frame_times
from metasense_jax.training.learner import Learner, minibatch
from metasense_jax.training.run import QUIET, Metrics, Run

Take = FilmedMotion  # The tests of the network import it under this name.
_PACES = 1, 1, 1, 0.85, 1.2, 0.65, 0.45, 0.3


@dataclasses.dataclass(frozen=True, kw_only=True)
class ArmLearner(Learner):
    """Minimises the joints' negative log density, the intervals' pinball loss and the peaks' error.

    Attributes:
        moves, exercises: the shares of the examples that are simulated in these two ways.
        anywhere: the share of the moves' postures that come from the joints' limits alone.
        heading_degrees, mounting_degrees: deviations of the errors that examples are given.
        bias, gain: the greatest deviations of an accelerometer's offset in m/s^2, and of its gain.
        peak_weight: the cost of a degree of error in a peak, from which a range of motion is read.
    """

    score_name = "elbow_m"

    steps: int = 1500
    learning_rate: float = 6e-3
    weight_decay: float = 0.05
    tasks: int = 2
    batch: int = 12
    examples: int = 8192
    moves: float = 0.35
    exercises: float = 0.3
    anywhere: float = 0.3
    heading_degrees: float = 17.0
    mounting_degrees: float = 15.0
    bias: float = 0.12
    gain: float = 0.012
    peak_weight: float = 0.04

    def task_loss(self, variables: Tree, task: Any) -> tuple[Array, tuple[Array, Tree]]:
        def of_example(rotation: Array, acceleration: Array, truth: Array) -> tuple[Array, Array]:
            _, pose = advance(variables["params"], Memory(), Ticks(rotation, acceleration))
            return pose_loss(pose, truth, jnp.full(len(truth), 1 / len(truth)), self.peak_weight)

        loss, error = jax.vmap(of_example)(*task)
        return loss.mean(), (error.mean(), {})

    def train(
        self, takes: Sequence[FilmedMotion], seed: int = 0, run: Run = QUIET
    ) -> tuple[Tree, list[Metrics]]:
        """Returns the network's weights, with no margin on the intervals, and the log."""
        table = self._examples(np.random.default_rng(seed), takes)

        def tasks_at(step: int) -> Examples:
            rows, _ = minibatch(seed, step, (self.tasks, self.batch), self.examples)
            return Examples(*(x[rows] for x in table))

        first = Ticks(table.rotation[0], table.acceleration[0])
        start = jax.jit(ArmNetwork().init)(jax.random.key(seed), Memory(), first)
        variables, log = self.descend({**start, "batch_stats": {}}, tasks_at, run=run)
        return variables["params"], log

    def calibrated(
        self, people: Sequence[Sequence[FilmedMotion]], seed: int = 0, run: Run = QUIET
    ) -> tuple[Tree, list[Metrics]]:
        """Returns `train`'s result for all people's takes, with a margin on the intervals.

        Each person is tracked by a network that was trained on the others, and the margin makes
        those intervals hold. This is conformalised quantile regression (Romano, Patterson and
        Candès 2019), with the residuals of cross-validation.
        """

        def without(person: int | None) -> tuple[Tree, list[Metrics]]:
            takes = [take for i, own in enumerate(people) if i != person for take in own]
            return self.train(takes, seed, run)

        held_out = [excesses(without(i)[0], own) for i, own in enumerate(people)]
        margin = np.quantile(np.concatenate(held_out), COVERAGE, axis=0).astype(np.float32)
        params, log = without(None)
        return {**params, "margin": margin}, log

    def _examples(self, random: np.random.Generator, takes: Sequence[FilmedMotion]) -> Examples:
        real = [ticked(take, pace) for pace in _PACES for take in takes]
        postures = arm_examples.postures_like(random, real[: len(takes)], self.anywhere)
        moves, exercises = round(self.moves * self.examples), round(self.exercises * self.examples)
        filmed = self.examples - moves - exercises
        parts = (
            self._worn(random, arm_examples.moves(random, postures, moves), 1.0),
            self._worn(random, arm_examples.exercises(random, exercises), 1.0),
            self._worn(random, arm_examples.joined(random, real, filmed), 0.5),
        )
        return Examples(*(np.concatenate(x, dtype=np.float32) for x in zip(*parts, strict=True)))

    def _worn(self, random: np.random.Generator, clean: Examples, share: float) -> Examples:
        """Returns the examples as measured by a watch that sits askew and is a little inexact."""
        count = len(clean.truth)

        def turns(*degrees: float) -> Floats:
            vectors = share * random.normal(0, degrees, (count, 3))
            return Rotation.from_rotvec(vectors, degrees=True).as_matrix()

        world, strap = turns(2, 2, self.heading_degrees), turns(self.mounting_degrees, 6, 6)
        rotation = world[:, None] @ clean.rotation @ strap[:, None]
        noise = random.normal(size=clean.acceleration.shape)
        noise = 0.5 * noise + 3 * gaussian_filter1d(noise, 8, axis=1)
        level = random.uniform(0.01, 0.4 * share, (count, 1, 1))
        # Errors of offset and gain turn with the watch, just as a slow move's acceleration does.
        offset, gains = random.normal(size=(count, 1, 3)), random.normal(size=(count, 3, 3))
        own = self.bias * offset + self.gain * GRAVITY * rotation[:, :, 2] @ gains
        noise = level * noise + share * (rotation @ own[..., None])[..., 0]
        length = random.uniform(0.85, 1.2, (count, 1, 1))
        acceleration = length * clean.acceleration @ world.swapaxes(1, 2) + noise
        return Examples(rotation, acceleration, clean.truth)


def excesses(params: Tree, takes: Sequence[FilmedMotion]) -> Floats:
    """Returns by how many degrees the truth lies outside each interval, of shape (frames, 4)."""
    found = []
    for take in takes:
        _, pose = network.follow(params, Memory(), take.motion, take.side, frame_times(take.motion))
        truth = ticked(take).truth[1::2]  # The second tick of each frame.
        pose = network.Pose(*(x[: len(truth)] for x in pose))
        found.append((pose.misses(truth) - pose.reach).max(axis=1))
    return np.concatenate(found)
