"""What a drive's sensors and its GPS tell the network for outages, from the past alone."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.channels import GRAVITY
from metasense_jax.systems.car.reckoning import CONJUGATE, Estimate, times, unit
from metasense_jax.systems.car.speed import zeros

_MEANS_S = np.array([[4.0], [30.0], [300.0]], np.float32)  # The time constants of running means.
SURE_SPEED = 3.0  # m/s. Below it, the gyroscope gives the heading more than the GPS does.


class Second(NamedTuple):
    """One second of a drive.

    Attributes:
        sensed, context: the inputs of `OutageNetwork`; the latter for an outage that starts now.
        position, facing: east and north. The position counts only if `has_fix` is 1.
        knows_heading: 1 once the GPS has shown the heading. Until then, it is the compass's.
    """

    sensed: Float[Array, "*seconds 17"] = zeros(17)
    context: Float[Array, "*seconds 15"] = zeros(15)
    position: Float[Array, "*seconds 2"] = zeros(2)
    facing: Float[Array, "*seconds 2"] = zeros(2)
    has_fix: Float[Array, "*seconds"] = zeros()
    knows_heading: Float[Array, "*seconds"] = zeros()


class Aiding(NamedTuple):
    """The state between seconds. It starts as zeros."""

    last: Second = Second()
    readings: Array = zeros(7)  # The last second's acceleration, rates of turn and reckoned speed.
    sums: Array = zeros(len(_MEANS_S), 6)  # Of five quantities, and then of their weights.


def follow(state: Aiding, estimate: Estimate, fix: Float[Array, " 5"]) -> tuple[Aiding, Second]:
    """Returns the new state, and this second as the network reads it.

    Args:
        estimate: that of the live tracker, with the network's speed, and facing by true north.
        fix: the position and the velocity, east and north, and then a 1; or zeros without GPS.
    """
    last, has_fix, velocity = state.last, fix[4], fix[2:4] * fix[4]
    readings = jnp.append(estimate.car[:6].mean(axis=1), estimate.speed)
    before = state.readings + (1 - jnp.sign(jnp.abs(state.readings).sum())) * readings
    change, turn, (forward, left, up) = readings - before, readings[5], estimate.linear.T
    unrest = jnp.log(0.01 + jnp.stack([jnp.abs(change[:3]).sum(), 20 * jnp.abs(change[3:6]).sum()]))
    forces = readings[0], last.sensed[2], left[1] / 2, left[1] * jnp.tanh(10 * turn), up[1]
    reckoned = change[6], estimate.speed / 15, jnp.sign(estimate.from_stop)
    rest = jnp.stack([*forces, *reckoned]), GRAVITY * readings[3:5], unrest / 2
    sensed = jnp.concatenate([jnp.stack([turn, before[5]]), forward, *rest]).clip(-5, 5)

    half = (turn + before[5]) / 2
    carried = times(last.facing, jnp.stack([jnp.cos(half), jnp.sin(half)]))
    carried = last.knows_heading * carried + (1 - last.knows_heading) * estimate.facing
    speed = jnp.sqrt(velocity @ velocity + 1e-9)
    trust = speed**4 / (speed**4 + SURE_SPEED**4)
    facing = unit((1 - trust) * carried + trust * velocity / speed)
    gained, both = (speed - last.context[0]).clip(-5, 5), has_fix * last.has_fix
    drift = 100 * last.knows_heading * times(facing, CONJUGATE * carried)[1].clip(-0.03, 0.03)
    seen = jnp.stack(
        [speed, gained - forward[2], gained - readings[0], drift, (speed - estimate.speed) / 10, 1]
    )
    sums = state.sums + both / _MEANS_S * (seen - state.sums)
    means = sums[:, :5] / (sums[:, 5:] + 1e-6)
    usual = means[2, 0] + (speed - means[2, 0]) * (sums[2, 5] == 0)
    context = jnp.concatenate([jnp.stack([speed, usual, both * gained]), means[:, 1:].ravel()])
    knows_heading = jnp.maximum(last.knows_heading, speed > SURE_SPEED)
    now = Second(sensed, context, fix[:2], facing, has_fix, knows_heading)
    return Aiding(now, readings, sums), now
