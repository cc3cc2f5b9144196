"""`Ring`, and what each of its phases and moves costs."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.ring_settings import PHASES, RATE_HZ, RingCosts, RingDecoding, RingFeatures
from metasense_jax.cycles.filtering import Filtered, saturated

MOVES = 5  # In one tick a path stays, or advances by up to four phases.
AWAY = 3  # A repetition is timed from this phase on, so that the rest before it is left out.
_BARRED = 1e6
_FROM_REST = np.minimum(np.arange(PHASES), PHASES - np.arange(PHASES)) / (PHASES / 2)

for settings in (RingCosts, RingDecoding, RingFeatures):
    jax.tree_util.register_dataclass(settings)  # So other constants need no other compilation.


class Ring(NamedTuple):
    """One repetition of a motion, in 24 phases that start at rest. `stacked` joins several.

    Attributes:
        vectors: each phase's mean of the saturated `Filtered.vectors`.
        postures: each phase's mean acceleration.
        ticks: the usual length of a repetition.
        gains: the coefficients of its filters.
        softness: the length at which each kind of vector saturates.
        level, variance: the take's mean power in the band, and the variance of its posture.
        gauge: the directions by which `depth` measures the range.
        extent: the example's range in those terms.
        shallowest: a motion of this share of the range, or more, pays nothing for being small.
        label: a number. Rings that share it are takes of one exercise, and share its sets.
            A negative one marks an empty place, which no path enters.
    """

    vectors: Float[Array, "*rings 3 3 phases"]
    postures: Float[Array, "*rings 3 phases"]
    ticks: Float[Array, " *rings"]
    gains: Float[Array, "*rings 14"]
    softness: Float[Array, "*rings 3"]
    level: Float[Array, " *rings"]
    variance: Float[Array, " *rings"]
    gauge: Float[Array, "*rings 2 3"]
    extent: Float[Array, " *rings"]
    shallowest: Float[Array, " *rings"]
    label: Float[Array, " *rings"]


class Prices(NamedTuple):
    """The costs of one ring that do not depend on the samples."""

    moves: Float[Array, "*rings moves"]
    entry: Float[Array, "*rings phases"]
    exit: Float[Array, "*rings phases"]
    pause: Float[Array, " *rings"]
    paused: Float[Array, " *rings"]


def stacked(rings: Sequence[Ring], labels: Sequence[int] | None = None) -> Ring:
    """Returns the rings as one, with a leading axis. By default each has its own label.

    >>> from metasense_jax.cycles.learning import example
    >>> stacked([example()[0]] * 2).postures.shape
    (2, 3, 24)
    """
    every = jax.tree.map(lambda *own: np.stack(own), *rings)
    numbers = np.array(range(len(rings)) if labels is None else labels, np.float32)
    return every._replace(label=(numbers + 0 * every.ticks.T).T)


def liveliness(ring: Ring) -> Float[Array, " *rings"]:
    """Returns the power of the ring's motion, or 0 if its device takes no part in the exercise."""
    return ring.level * (abs(ring.vectors).max(axis=(-3, -2, -1)) > 0)


def prices_of(ring: Ring, costs: RingCosts) -> Prices:
    """Returns the costs of moving, entering, leaving and pausing.

    With a usual pace of u phases a tick, advancing by k costs pace * (k - u)^2 / (u + 0.3).
    """
    usual, moves = jnp.minimum(PHASES / ring.ticks, MOVES - 1), jnp.arange(MOVES)
    own = costs.pace * jnp.square(moves - usual) / (usual + 0.3)
    own += 0.1 * jnp.square(jax.nn.relu(moves - 2 * usual - 1))
    entry = costs.entry * jnp.sqrt(jnp.minimum(ring.ticks / (2 * RATE_HZ), 1))
    entry += _BARRED * (ring.label < 0)
    off_rest, pause = (
        costs.off_rest * jnp.asarray(_FROM_REST),
        jnp.array([costs.pause, costs.paused]),
    )
    return Prices(own - own.min(), entry + off_rest, off_rest, *pause)


def phase_costs(
    ring: Ring, costs: RingCosts, motion: Filtered, valid: Float[Array, " 2"]
) -> tuple[Float[Array, " phases"], Float[Array, " phases"]]:
    """Returns what each phase pays for one tick, against other motion; and each one's likeness.

    With f the saturated vectors, m the phase's, P the ring's mean of |m|^2, and d the distance
    from the phase's posture:

    cost = (power * |m|^2 - 2 f . m) / P + posture * log(1 + d^2 / scale^2) + ...
    likeness = 1 - |f - m|^2 / 2P

    The further terms are the same for all phases; `RingCosts` names them. The caller adds its
    `constant`, once for all devices.

    Args:
        valid: whether the accelerometer and the gyroscope gave this sample. A vector without its
            sensor is left out. Without the accelerometer there is no evidence at all.
    """
    used, each = jnp.stack([valid[0], valid[0], valid[1]]), jnp.square(ring.vectors).sum(axis=1)
    seen = used[:, None] * saturated(motion.vectors, ring.softness)
    overlap = _sum_of_products(seen.ravel(), ring.vectors.reshape(9, PHASES))
    powers, usual = _sum_of_products(used, each), (used * each.mean(axis=1)).sum() + 1e-3
    apart = _squared_distance(ring, motion.posture, ring.postures.T, ring.shallowest)
    leaning = _squared_distance(ring, motion.stance, ring.postures.mean(axis=1), 0)
    ratio = jnp.log(jnp.abs(motion.level) / ring.level + 0.01)
    ratio -= jnp.clip(ratio, 2 * jnp.log(ring.shallowest), 0)
    cost = (costs.power * powers - 2 * overlap) / usual + (
        costs.stance * _soft(leaning, costs.posture_floor + costs.stance_spread * ring.variance)
        + jnp.where(ratio < 0, costs.too_weak, costs.too_strong) * ratio**2 / (3 + ratio**2)
    )
    cost += costs.posture * _soft(apart, costs.posture_floor + costs.posture_spread * ring.variance)
    likeness = 1 - (jnp.square(seen).sum() - 2 * overlap + powers) / (2 * usual)
    return valid[0] * cost, likeness


def depth(ring: Ring, motion: Filtered) -> Float[Array, " *batch"]:
    """Returns how far along its path a limb is. A repetition's range is the spread of this.

    For a motion that tilts the sensor, it is the angle in the plane of that tilt, which is kept
    within half a turn so that it cannot wrap around. For a lift that does not,
    which `gauge` marks by a second row of zeros, it is the height.
    """
    along, across = ((motion.posture * direction).sum(axis=-1) for direction in ring.gauge)
    tilts = jnp.square(ring.gauge[1]).sum() > 0
    return jnp.where(tilts, jnp.arctan2(across, jnp.abs(along)), motion.height)


def _squared_distance(ring: Ring, posture: Array, targets: Array, least: Array | float) -> Array:
    """Returns the squared distance to each way from rest to a target, beyond this share of it."""
    reach, away = (targets - ring.postures[:, 0]).T, posture - ring.postures[:, 0]
    along, span = _sum_of_products(away, reach), _sum_of_products(reach, reach) + 1e-6
    share = jnp.clip(along / span, least, 1)
    return _sum_of_products(away, away) + share * (share * span - 2 * along)


def _sum_of_products(a: Array, b: Array) -> Array:
    """Returns the sum over a short first axis, written out so that XLA fuses it with its users."""
    return functools.reduce(jnp.add, (a[i] * b[i] for i in range(len(a))))


def _soft(square: Array, scale: Array) -> Array:
    return jnp.log(1 + square / scale)
