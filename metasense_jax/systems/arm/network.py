"""The learned tracker: a causal GRU from a watch's motion to the directions of the arm."""

import functools
from pathlib import Path
from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from flax.traverse_util import unflatten_dict
from jaxtyping import Array, Float

from metasense_jax.models.backbone import Tree
from metasense_jax.systems import causal
from metasense_jax.systems.arm.angles import ANGLES, joint_angles, with_intervals
from metasense_jax.systems.arm.body import Body, Floats
from metasense_jax.systems.arm.motion import FRAME_S, Motion, as_left

TICK_S = FRAME_S / 2
WEIGHTS = Path(__file__).parent / "weights" / "tracker.npz"
_WIDTH = 96
# The decay per tick of a fast and of a slow leaky integral.
_DECAY = np.exp(-TICK_S / np.array([[0.5], [2.0]], np.float32))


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

    def spread(self, upper_arm: float | Array) -> Float[Array | np.ndarray, " ticks"]:
        """Returns the elbow's expected root-mean-square error, which is sqrt(6) b."""
        return 6**0.5 * self.scales[:, 0] * upper_arm / Body.upper_arm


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
            (r, z, n), (r_h, z_h, n_h) = jnp.split(gates, 3), jnp.split(hidden @ recurrent, 3)
            new = jnp.tanh(n + nn.sigmoid(r + r_h) * n_h)
            return (hidden + nn.sigmoid(z + z_h - 1) * (new - hidden),) * 2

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


def _input_features(memory: Memory, tick: Ticks) -> tuple[Memory, Array]:
    """Returns the new state and the network's input features for one tick.

    The elbow's acceleration is the wrist's minus the forearm's. It is integrated twice, with leaks.
    """
    forearm = tick.rotation[:, 0]
    begun = jnp.minimum(4 * jnp.square(memory.forearm).sum(), 1)
    swing = begun * (forearm - memory.forearm) / TICK_S
    gained = TICK_S * tick.acceleration - Body.forearm * (swing - memory.swing)
    velocity = _DECAY * memory.velocity + gained
    travel = _DECAY * memory.travel + TICK_S * velocity
    felt = jnp.stack([tick.acceleration, tick.acceleration @ tick.rotation])
    moves = jnp.vstack([felt / 4, swing / 2, 2 * velocity, 4 * travel])
    sensed = jnp.vstack([tick.rotation, moves / jnp.sqrt(1 + moves**2 / 9)]).ravel()
    return Memory(memory.hidden, forearm, swing, velocity, travel), sensed


def _unit(vectors: Array) -> Array:
    return vectors * jax.lax.rsqrt(jnp.square(vectors).sum(axis=-1, keepdims=True) + 1e-9)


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
