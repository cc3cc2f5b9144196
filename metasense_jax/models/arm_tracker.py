"""The learned arm tracker: a causal GRU from a watch's motion to the directions of the arm."""

from typing import Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.features.arm_angles import ANGLES, difference, joint_angles, with_intervals
from metasense_jax.losses import pinball_loss, position_loss
from metasense_jax.models.gru import gru_step

TICK_S = 0.1
PEAK_TICKS = 32  # About one gesture.
COVERAGE = 0.9  # Of the angles' intervals.
UPPER_ARM_M, FOREARM_M = 0.28, 0.25  # The usual lengths, in which errors are measured.
_WIDTH = 96
# The decay per tick of a fast and of a slow leaky integral.
_DECAY = np.exp(-TICK_S / np.array([[0.5], [2.0]], np.float32))
# The cost of a degree of each angle's pinball loss. The plane and the rotation have wide errors.
_PER_DEGREE = np.array([0.2, 0.2, 0.03, 0.05])


class Ticks(NamedTuple):
    """The network's input: a left wrist's motion in the trunk's frame, every `TICK_S` seconds.

    `acceleration` is the mean, without gravity, since the previous tick.
    """

    rotation: Float[Array | np.ndarray, "*ticks 3 3"]
    acceleration: Float[Array | np.ndarray, "*ticks 3"]


class Pose(NamedTuple):
    """The network's output for a left arm.

    Attributes:
        upper, forearm, face: the directions of the two bones, and of the watch's face.
        scales: the error scales b of the elbow and the wrist, in metres. An error of length r has
            a density in proportion to exp(-r / b) / b^2.
        reach: the degrees by which each angle's interval extends below and above it. The two
            differ, since a move that was taken for a curl may have been a raise, but no less.
    """

    upper: Float[Array | np.ndarray, "ticks 3"]
    forearm: Float[Array | np.ndarray, "ticks 3"]
    face: Float[Array | np.ndarray, "ticks 3"]
    scales: Float[Array | np.ndarray, "ticks 2"]
    reach: Float[Array | np.ndarray, "ticks 2 4"]

    def angles(self) -> Float[Array | np.ndarray, "ticks 3 4"]:
        """Returns `ANGLES` in degrees, then their intervals' lower ends, then the upper ends."""
        return with_intervals(joint_angles(self.upper, self.forearm, self.face), self.reach)

    def misses(self, truth: Float[Array | np.ndarray, "ticks 3 3"]) -> Any:
        """Returns how far each true angle lies below its estimate and above it, (ticks, 2, 4)."""
        true = joint_angles(truth[:, 0], truth[:, 1], truth[:, 2], guess=0)
        error = difference(true, joint_angles(self.upper, self.forearm, self.face))
        return error[:, None] * np.array([[-1], [1]])

    def spread(self, upper_arm: float | Array) -> Float[Array | np.ndarray, " ticks"]:
        """Returns the elbow's expected root-mean-square error, which is sqrt(6) b."""
        return 6**0.5 * self.scales[:, 0] * upper_arm / UPPER_ARM_M


class Memory(NamedTuple):
    """The tracker's recurrent state. It starts as zeros, and every part of it decays."""

    hidden: Array | np.ndarray = np.zeros(_WIDTH, np.float32)
    forearm: Array | np.ndarray = np.zeros(3, np.float32)
    swing: Array | np.ndarray = np.zeros(3, np.float32)
    velocity: Array | np.ndarray = np.zeros((2, 3), np.float32)
    travel: Array | np.ndarray = np.zeros((2, 3), np.float32)


class ArmNetwork(nn.Module):
    """Predicts the arm's directions, as corrections to a hanging upper arm and the watch's axis.

    Ticks may be given a few at a time.
    """

    @nn.compact
    def __call__(self, memory: Memory, ticks: Ticks) -> tuple[Memory, Pose]:
        memory, sensed = jax.lax.scan(_input_features, memory, ticks, unroll=2)
        x = nn.silu(nn.Dense(64, name="input")(sensed))
        recurrent = self.param("recurrent", nn.initializers.orthogonal(), (_WIDTH, 3 * _WIDTH))

        def step(hidden: Array, gates: Array) -> tuple[Array, Array]:
            return (gru_step(hidden, gates, hidden @ recurrent),) * 2

        gates = nn.Dense(3 * _WIDTH, name="gates")(x)
        hidden, outputs = jax.lax.scan(step, jnp.asarray(memory.hidden), gates, unroll=2)
        both = jnp.hstack([outputs, x])
        y = nn.silu(nn.Dense(64, name="merge")(both))
        y = nn.Dense(8, kernel_init=nn.initializers.zeros, name="head")(y)
        upper, forearm = y[:, :3] + np.array([0, 0, -1]), y[:, 3:6] + ticks.rotation[:, :, 0]
        scales = 0.005 + 0.15 * nn.sigmoid(y[:, 6:] - 1)

        z = nn.silu(nn.Dense(48, name="interval_merge")(jnp.hstack([both, y])))
        z = nn.Dense(2 * len(ANGLES), kernel_init=nn.initializers.zeros, name="interval_head")(z)
        # The margin is not learned by gradient, but calibrated afterwards on held-out people.
        margin = jax.lax.stop_gradient(self.param("margin", nn.initializers.zeros, (len(ANGLES),)))
        reach = nn.relu(180 * nn.sigmoid(z - 2).reshape(-1, 2, len(ANGLES)) + margin)
        pose = Pose(_unit(upper), _unit(forearm), ticks.rotation[:, :, 2], scales, reach)
        return memory._replace(hidden=hidden), pose


def pose_loss(
    pose: Pose,
    truth: Float[Array, "ticks 3 3"],
    weights: Float[Array, " ticks"],
    peak_weight: float = 0.04,
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    """Returns the tracker's loss, and the elbow's error in metres. Both are sums with `weights`.

    It adds the elbow's and the wrist's `position_loss`, the `pinball_loss` of the angles' 90%
    intervals, and the error of the peaks, from which a range of motion is read.

    Args:
        truth: the directions of the upper arm, the forearm and the watch's face.
        peak_weight: the cost of a degree of error in the peak of each `PEAK_TICKS`.

    >>> truth = jnp.array([[0, 0, -1.0], [1, 0, 0], [0, 0, 1]]) * jnp.ones((32, 1, 1))
    >>> right = Pose(*truth.swapaxes(0, 1), jnp.full((32, 2), 0.05), jnp.zeros((32, 2, 4)))
    >>> round(float(pose_loss(right, truth, jnp.ones(32) / 32)[0]), 2)  # 0.02 + 2 log(0.05)
    -5.97
    """
    elbow = UPPER_ARM_M * (pose.upper - truth[:, 0])
    wrist = elbow + FOREARM_M * (pose.forearm - truth[:, 1])
    errors = jnp.sqrt(jnp.square(jnp.stack([elbow, wrist], 1)).sum(axis=-1) + 1e-6)
    joints = position_loss(errors, jnp.asarray(pose.scales)).mean(axis=1)
    misses, reach = jax.lax.stop_gradient(pose.misses(truth)), jnp.asarray(pose.reach)
    intervals = pinball_loss(misses, reach, (1 - COVERAGE) / 2).sum(axis=1) @ _PER_DEGREE
    found, true = (
        (joint_angles(*own)[:, :2] * (weights[:, None] > 0)).reshape(-1, PEAK_TICKS, 2).max(axis=1)
        for own in (pose[:3], truth.swapaxes(0, 1))
    )
    peaks = weights.reshape(-1, PEAK_TICKS).sum(axis=1) @ jnp.abs(found - true).mean(axis=1)
    return weights @ (joints + intervals) + peak_weight * peaks, weights @ errors[:, 0]


def _input_features(memory: Memory, tick: Ticks) -> tuple[Memory, Array]:
    """Returns the new state and the network's input features for one tick.

    The elbow's acceleration is the wrist's minus the forearm's. It is integrated twice, with leaks.
    """
    forearm = tick.rotation[:, 0]
    begun = jnp.minimum(4 * jnp.square(memory.forearm).sum(), 1)
    swing = begun * (forearm - memory.forearm) / TICK_S
    gained = TICK_S * tick.acceleration - FOREARM_M * (swing - memory.swing)
    velocity = _DECAY * memory.velocity + gained
    travel = _DECAY * memory.travel + TICK_S * velocity
    felt = jnp.stack([tick.acceleration, tick.acceleration @ tick.rotation])
    moves = jnp.vstack([felt / 4, swing / 2, 2 * velocity, 4 * travel])
    sensed = jnp.vstack([tick.rotation, moves / jnp.sqrt(1 + moves**2 / 9)]).ravel()
    return Memory(memory.hidden, forearm, swing, velocity, travel), sensed


def _unit(vectors: Array) -> Array:
    return vectors * jax.lax.rsqrt(jnp.square(vectors).sum(axis=-1, keepdims=True) + 1e-9)
