"""Causal estimates of the phone's mounting, the heading and the speed, in steps of one second.

This is the live counterpart of `mounting`. A direction in the plane is a pair, since TFLite has no
complex numbers. The *level* frame is fixed to the phone, with z up.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.channels import GRAVITY
from metasense_jax.systems.car import speed
from metasense_jax.systems.car.mounting import GRAVITY_SECONDS, MOVED_DEGREES
from metasense_jax.systems.car.speed import FilterSettings, zeros

Pair = Float[Array, "*each 2"]
_MOUNT_S, _COMPASS_S = 3000, 400  # The time constants of the running sums.
_TURN_SECONDS = np.array([[3.0], [10.0], [30.0]])
_FIELD_UT = 22.0  # The Earth's horizontal field, until turns have measured it.
CONJUGATE = np.array([1, -1])
_EAST = np.array([1e-5, 0])  # The heading when nothing is known, which rounding must not decide.
_GIVEN, _GIVEN_S = 30, 150  # A start heading's weight against the compass, and its time constant.


class Rest(NamedTuple):
    last: Array = zeros(2, 3)
    unrest: Array = zeros()  # How much both sensors have lately changed in a second.
    rates: Array = zeros(4)  # A weighted sum of the rates at rest, and the weights' sum.


class Mount(NamedTuple):
    """Running sums for the phone's mounting, since the phone was last moved."""

    seconds: Array = zeros()
    force: Array = zeros(3)
    across: Array = zeros(3)  # The level frame's x.
    ahead: Array = zeros(2)  # Votes for the car's forward, in the level frame.
    gravities: Array = zeros(len(GRAVITY_SECONDS), 3)


class Compass(NamedTuple):
    # Running means of the measured field, and of the field that the yaw predicts.
    means: Array = zeros(2, len(_TURN_SECONDS), 2)
    size: Array = zeros(2)  # A weighted sum of the field's log strength, and the weights' sum.
    votes: Array = zeros(2)  # Summed estimates of the angle from the yaw to the heading.


class State(NamedTuple):
    rest: Rest = Rest()
    mount: Mount = Mount()
    compass: Compass = Compass()
    filter: speed.FilterState = speed.FilterState()
    yaw: Array = zeros()  # The gyroscope's sum.
    offset: Array = zeros(2)  # The angle from the yaw to the car's heading.
    held: Array = zeros(2)  # That offset, when the phone was last moved.
    given: Array = zeros()  # The weight of `held` against the compass, after a start heading.


class Estimate(NamedTuple):
    """The causal estimate for one second. All but `facing` are as in a `Journey`."""

    car: Float[Array, "*seconds 9 samples"]
    linear: Float[Array, "*seconds 3 3"]
    facing: Float[Array, "*seconds 2"]  # Magnetic east and north.
    speed: Float[Array, "*seconds"]
    weight: Float[Array, "*seconds"]
    from_stop: Float[Array, "*seconds"]


def first_state(start_speed: Any, facing: Pair, settings: FilterSettings) -> State:
    """Returns the state at the start, where `facing` is zeros if the compass must find it."""
    given = _GIVEN * (facing @ facing)
    return State(filter=speed.first_state(start_speed, settings), offset=facing, given=given)


def step(
    state: State, samples: Float[Array, "9 samples"], settings: FilterSettings
) -> tuple[State, Estimate]:
    """Returns the new state and estimate, given one second of the three sensors' samples."""
    acc, gyro, mag = jnp.split(samples, 3)
    rest = _update_rest(state.rest, acc.mean(axis=1), gyro.mean(axis=1))
    sensors = acc, gyro - rest.rates[:3, None] / (rest.rates[3] + 1), mag
    acc, gyro, mag = (sensor.mean(axis=1) for sensor in sensors)

    # A hard bend tips the force too, but then the gyroscope does not agree.
    ups = unit(jnp.stack([acc, _counter_rotate(state.mount.gravities[0], gyro)]))
    stays = 1.0 * ((ups @ unit(state.mount.force)).max() > np.cos(np.radians(MOVED_DEGREES)))
    mount, compass = jax.tree.map(lambda x: stays * x, (state.mount, state.compass))
    under_way = state.filter.start[1]  # After a start in motion, the first push may be a brake.
    mount, level = _update_mount(mount, acc, gyro, 1 - jnp.sign(under_way))
    rate = stays * (level[2] @ gyro)  # In a hand, the phone turns without the car.
    yaw = jnp.stack([jnp.cos(state.yaw + rate / 2), jnp.sin(state.yaw + rate / 2)])
    compass = _update_compass(compass, level[:2] @ mag, yaw, mount.seconds)

    held = stays * state.held + (1 - stays) * state.offset  # It serves until there are new votes.
    found = times(unit(mount.ahead, 0.1), unit(compass.votes, 0.1))
    offset = unit(found + (0.02 + state.given) * held + _EAST)
    x, y = unit(mount.ahead + np.array([1e-4, 0]))
    to_car = jnp.stack([x * level[0] + y * level[1], x * level[1] - y * level[0], level[2]])
    linear = (acc - mount.gravities) @ to_car.T
    rough, means = speed.roughness(rest.unrest, samples[:3]), jnp.stack([acc, gyro])
    sensed = speed.Sensed(means, rough, to_car[0] @ acc, linear[1, 1], to_car @ gyro, jnp.ones(()))
    sensed = speed.in_doubt(sensed, jnp.abs(mount.ahead).sum(), under_way)
    filtered, now = speed.step(state.filter, sensed, settings)
    car = jnp.concatenate([to_car @ sensor for sensor in sensors])
    given = (1 - 1 / _GIVEN_S) * state.given
    after = State(rest, mount, compass, filtered, state.yaw + rate, offset, held, given)
    facing = times(offset, yaw)
    return after, Estimate(car, linear, facing, now.mean, now.weight(settings), now.from_stop)


def times(a: Pair, b: Pair) -> Pair:
    """Returns the complex product, which adds angles."""
    (p, q), (r, s) = jnp.moveaxis(a, -1, 0), jnp.moveaxis(b, -1, 0)
    return jnp.stack([p * r - q * s, p * s + q * r], axis=-1)


def _update_rest(rest: Rest, acc: Array, gyro: Array) -> Rest:
    """Returns the updated estimate of the gyroscope's bias: its mean while all is calm."""
    now = jnp.stack([acc, 20 * gyro])
    unrest = 0.4 * rest.unrest + 0.6 * jnp.minimum(jnp.abs(now - rest.last).sum(), 1)
    weight = (0.1 / (unrest + 0.03)) ** 4 * (gyro @ gyro < 0.02**2)
    return Rest(now, unrest, 0.999 * rest.rates + weight * jnp.append(gyro, 1))


def _update_mount(
    mount: Mount, acc: Array, gyro: Array, from_rest: Array
) -> tuple[Mount, Float[Array, "3 3"]]:
    """Returns the updated mounting, and the rotation to the level frame.

    Up is the mean acceleration, and left is the centripetal acceleration in a left turn. Until the
    first turn, forward is the direction of the first acceleration from rest.
    """
    kept = 1 - 1 / _MOUNT_S
    force = kept * mount.force + acc
    up = unit(force)
    across = mount.across + (mount.seconds == 0) * np.array([0.36, 0.48, 0.8])  # Any will do.
    across = unit(across - (across @ up) * up)
    level = jnp.stack([across, jnp.cross(up, across), up])
    carried = _counter_rotate(mount.gravities, gyro)
    shares = jnp.maximum(1 / np.array(GRAVITY_SECONDS), 1 / (mount.seconds + 1))[:, None]
    gravities = GRAVITY * unit(carried + shares * (acc - carried))
    push = (level[:2] @ acc).clip(-4, 4)
    in_turn = (up @ gyro).clip(-0.3, 0.3) * jnp.stack([push[1], -push[0]])
    at_first = 0.02 * from_rest * push * jnp.exp(-20 * jnp.abs(mount.ahead).sum())
    ahead = kept * mount.ahead + in_turn + at_first
    return Mount(mount.seconds + 1, force, across, ahead, gravities), level


def _update_compass(compass: Compass, field: Pair, yaw: Pair, seconds: Array) -> Compass:
    """Returns the compass state, updated with one second of the magnetic field.

    The car's own magnetism turns with it, so the heading is estimated from the field's *changes*,
    each compared with the change that the yaw predicts. A change of the wrong size, as under a
    bridge, gets little weight. A field of zeros is missing, and leaves the votes as they are.
    """
    expected = jnp.stack([yaw[1], yaw[0]])  # North, as seen from that heading.
    now = jnp.stack([field, expected])[:, None]
    goes_on = jnp.sign(jnp.abs(field).sum() * jnp.abs(compass.means[0]).sum())
    shares = jnp.maximum(1 / _TURN_SECONDS, jnp.maximum(1 / seconds, 1 - goes_on))
    means = (1 - shares) * compass.means + shares * now
    change, turn = now - means
    square = jnp.square(turn).sum(axis=1)
    size = jnp.log((jnp.square(change / _FIELD_UT).sum(axis=1) + 1e-8) / (square + 1e-6)) / 2
    trust = square * jnp.exp(-2 * (size - compass.size[0] / (compass.size[1] + 1)) ** 2)
    votes = trust @ unit(times(turn, CONJUGATE * change))
    votes += 1e-3 * unit(times(expected, CONJUGATE * field))  # For a drive with no turn yet.
    sizes = compass.size + jnp.stack([(trust * square) @ size, trust @ square])
    return Compass(means, sizes, (1 - goes_on / _COMPASS_S) * compass.votes + votes)


def _counter_rotate(vectors: Array, gyro: Array) -> Array:
    """Returns world-fixed vectors as the phone sees them after turning for one second."""
    return vectors - jnp.cross(gyro, vectors - jnp.cross(gyro, vectors) / 2)


def unit(vectors: Array, softness: float = 1e-9) -> Array:
    """Returns unit vectors. A vector that is short compared with `softness` stays short."""
    return vectors * jax.lax.rsqrt(jnp.square(vectors).sum(axis=-1, keepdims=True) + softness**2)
