"""A Kalman filter for the car's speed, with a stop detector, in steps of one second."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.channels import GRAVITY

_STOP_SPEED = 1.0  # A stop begins below this speed in m/s, if the sensors are calm too.
_CALM = 5.0  # They are calm below this log variance of the zero-velocity update.
_ROUGHEST = 25.0
_PULLS_AWAY = 0.6  # A stop ends when the car has gained this speed in m/s.
_HANDLED = 0.02  # A phone that tips faster, in rad/s, is in someone's hand.
_HANDLED_S = 24  # One that tips for so long is on the road, and the stop ends.
_LEAVING_S = 12  # While the push that ended a stop lasts, no stop begins for so long.
_LASTING_PUSH = 0.15  # m/s^2
_START_S = 300  # The time constant with which a given start speed is forgotten.
_BLOCK = 256


class FilterSettings(NamedTuple):
    """The filter's constants, which are stored with a model. The defaults are release 0.2.0's.

    Attributes:
        motion: the weights that take `roughness` to the log variance of a zero-velocity update.
        cruise: the speed in m/s to which the filter returns when nothing measures it.
        inertia: how much weaker a zero-velocity update is at speed, in s/m.
        least_stop_s: the car is held still from this second of a stop on.
        half_variance: at this variance of the speed, half of the network's correction applies.
    """

    motion: tuple[float, ...] = (6 * float(np.log(10)), 6.0, 0.0)
    cruise: float = 10.0
    inertia: float = 0.0
    least_stop_s: float = 20.0
    half_variance: float = 0.0


UNFITTED = FilterSettings()


class Sensed(NamedTuple):
    """What the filter reads of each second."""

    means: Float[Array, "*seconds 2 3"]  # Acceleration and rate of turn, in the phone's frame.
    roughness: Float[Array, "*seconds 3"]
    forward: Float[Array, "*seconds"]  # Acceleration with gravity, in the car's frame.
    pull: Float[Array, "*seconds"]  # Acceleration to the left, without gravity.
    rates: Float[Array, "*seconds 3"]  # In the car's frame.
    noise_scale: Float[Array, "*seconds"]  # It is above 1 while the mounting is in doubt.


def zeros(*shape: int) -> Any:
    return np.zeros(shape, np.float32)


class Stop(NamedTuple):
    seconds: Array = zeros()  # How long the car has stood. It is 0 in motion.
    means: Array = zeros(2, 3)  # What the two sensors have lately read.
    gained: Array = zeros(3)  # The velocity that departures from those readings add up to.
    tipping: Array = zeros()  # How fast the phone has lately tipped, in rad/s.
    handled: Array = zeros()  # The seconds in which it tipped, less the still ones since.
    leaving: Array = zeros()  # After the stop, the seconds for which its last push may still count.


class FilterState(NamedTuple):
    mean: Array = zeros(2)  # The speed, and the gravity that a slope adds to forward acceleration.
    covariance: Array = zeros(2, 2)
    start: Array = zeros(2)  # The start speed times the trust in it, and that trust, which fades.
    stop: Stop = Stop()
    from_stop: Array = zeros()


class Speed(NamedTuple):
    """The filter's estimate of the speed in m/s."""

    mean: Float[Array, "*seconds"]
    variance: Float[Array, "*seconds"]
    from_stop: Float[Array, "*seconds"]  # Seconds to the nearest known stop; 0 while held still.
    trust: Float[Array, "*seconds"]  # How far the given start speed still holds, from 0 to 1.

    def weight(self, settings: FilterSettings) -> Array:
        """Returns the share of the network's correction that applies: more, if this is unsure."""
        doubt = 1 - settings.half_variance / (settings.half_variance + self.variance + 1e-9)
        return (self.from_stop > 0) * (1 - self.trust) * doubt


def first_state(speed: Any, settings: FilterSettings) -> FilterState:
    """Returns the state of a car with this speed, which is None if it is not known."""
    first: Any = np.array([1, 0], np.float32)
    if speed is None:
        return FilterState(settings.cruise * first, 100 * first * first[:, None])
    moves = jnp.float32(speed > 0)
    return FilterState(speed * first, zeros(2, 2), moves * jnp.stack([speed, 1.0]), Stop(1 - moves))


def step(state: FilterState, sensed: Sensed, settings: FilterSettings) -> tuple[FilterState, Speed]:
    """Returns the state and the estimate after one more second of forward acceleration.

    There are four measurements. The sideways acceleration is the speed times the rate of turn; calm
    sensors mean a stop; cars go forward; and a weak prior holds the speed near the usual one.
    """
    move, first = np.array([[1, -1], [0, 0.98]]), np.array([1.0, 0])
    mean = move @ (state.mean - np.array([0, GRAVITY]) * sensed.rates[1]) + first * sensed.forward
    covariance = move @ state.covariance @ move.T + sensed.noise_scale * np.diag([0.2, 0.06]) ** 2
    stop = _update_stop(state.stop, sensed.means, settings)
    motion = jnp.minimum(sensed.roughness @ jnp.asarray(settings.motion), _ROUGHEST)
    motion += jnp.minimum(stop.leaving, 1) * (_ROUGHEST - motion)  # A steady push looks calm.
    unrest = jnp.exp(motion) * (1 + jnp.square(settings.inertia * mean[0]))
    for row, value, variance in (
        (first * sensed.rates[2], sensed.pull, sensed.noise_scale * 0.15**2),
        (first, 0.0, 0.1 + unrest * (stop.seconds <= settings.least_stop_s)),
        (first, jnp.maximum(mean[0], 0), 1 + 1e6 * (mean[0] > 0)),
        (first, state.start[0] + (1 - state.start[1]) * settings.cruise, 1000.0),
    ):
        gain = covariance @ row / (row @ covariance @ row + variance)
        mean += gain * (value - row @ mean)
        covariance -= jnp.outer(gain, row @ covariance)
    halts = 1.0 * (mean[0] < _STOP_SPEED) * (motion < _CALM) * (state.stop.seconds == 0)
    stop = stop._replace(seconds=stop.seconds + halts)
    moves = 1.0 * (stop.seconds < settings.least_stop_s)
    mean, start = mean * (1 - first + moves * first), (1 - 1 / _START_S) * (1 - halts) * state.start
    from_stop, fastest = moves * (state.from_stop + 1), jnp.maximum(35, start[0])
    speed = Speed(mean[0].clip(0, fastest), covariance[0, 0], from_stop, start[1])
    return FilterState(mean, covariance, start, stop, from_stop), speed


def in_doubt(sensed: Sensed, bends: Any, under_way: Any) -> Sensed:
    """Returns the readings with less weight, the fewer bends have shown which way is forward.

    Args:
        bends: the sum of the rate of turn times the sideways acceleration.
        under_way: 1 after a start in motion. The start speed is then better than such readings.
    """
    doubt = 1 / (1 + 5 * bends)
    sure = 1 - under_way * doubt**2
    rates = sensed.rates * (sure * np.array([1, 1, 0]) + np.array([0, 0, 1]))
    noise_scale = sensed.noise_scale * (1 + 10 * doubt)
    return sensed._replace(forward=sure * sensed.forward, rates=rates, noise_scale=noise_scale)


def smoothed(
    forward: Sensed, backward: Sensed, speed: float | None, settings: FilterSettings
) -> Speed:
    """Returns the speed in hindsight, by a two-filter smoother.

    One filter runs from the start and one from the end, and each counts by its precision. The car
    stands wherever either finds that it does.

    Args:
        backward: the same seconds, as they read with time reversed.
        speed: the speed at the start, if it is known.
    """
    ahead = scan(step, first_state(speed, settings), forward, settings)
    start = ahead.trust[-1] * np.array([speed or 0, 1])
    end = first_state(float(ahead.mean[-1]), settings)
    end = end._replace(covariance=ahead.variance[-1] * np.diag([1, 0]), start=start)
    behind = jax.tree.map(lambda x: x[::-1], scan(step, end, backward, settings))
    share = behind.variance / (ahead.variance + behind.variance)
    from_stop: Any = np.minimum(ahead.from_stop, behind.from_stop)
    mean = (from_stop > 0) * (share * ahead.mean + (1 - share) * behind.mean)
    return Speed(mean, share * ahead.variance, from_stop, ahead.trust)


def roughness(unrest: Any, acc: Float[Any, "*seconds 3 samples"]) -> Float[Any, "*seconds 3"]:
    """Returns 1, the log of the unrest between seconds, and the log of the vibration within one."""
    xp = acc.__array_namespace__()
    vibration = xp.log(xp.square(acc - acc.mean(axis=-1, keepdims=True)).mean(axis=(-2, -1)) + 1e-6)
    return xp.stack([xp.ones_like(unrest), xp.log(unrest + 1e-6), vibration / 2], axis=-1)


def fit_settings(
    rough: Float[np.ndarray, "seconds 3"], speeds: np.ndarray, stopped: np.ndarray
) -> FilterSettings:
    """Returns the settings for drives with this `roughness`, and these speeds and stops by GPS.

    It takes the mixture of unrest and vibration that best tells stops from driving. The sensors
    count as calm a little below the smoothest hundredth of the driving.
    """
    drives = speeds > 3
    settings = FilterSettings(inertia=0.2, least_stop_s=1.0, half_variance=4.0)
    if not (drives.any() and stopped.any()):
        return settings
    mixtures = np.linspace([0, 1, 0], [0, 0, 1], 5)
    mixtures = mixtures if np.ptp(rough[:, 2]) > 1e-3 else mixtures[:1]  # 1 Hz has no vibration.
    smoothest = np.quantile(rough[drives] @ mixtures.T, 0.01, axis=0)
    usual = np.median(rough[stopped] @ mixtures.T, axis=0)
    best = np.argmax(smoothest - usual)
    calm = smoothest[best] - np.clip((smoothest[best] - usual[best]) / 2, 0, 0.2)
    steepness = max(9, 8 / max(calm - usual[best], 0.2))  # A usual stop gets a small variance.
    motion = steepness * mixtures[best] + [_CALM - steepness * calm, 0, 0]
    return settings._replace(motion=tuple(motion.tolist()), cruise=float(speeds[drives].mean()))


def scan(step: Callable[..., Any], state: Any, seconds: Any, settings: FilterSettings) -> Any:
    """Returns what `step` gives for each second."""
    settings = jax.tree.map(lambda x: np.asarray(x, np.float32), settings)
    return in_blocks(lambda now, block: _scan(step, now, block, settings), state, seconds)


def in_blocks(scan: Callable[[Any, Any], tuple[Any, Any]], state: Any, seconds: Any) -> Any:
    """Returns what a compiled `scan` gives for each second. All its blocks have one length."""
    count, blocks = len(jax.tree.leaves(seconds)[0]), []

    def block(first: int, x: np.ndarray) -> np.ndarray:
        own = x[first : first + _BLOCK].astype(np.float32)
        return np.pad(own, [(0, _BLOCK - len(own))] + [(0, 0)] * (x.ndim - 1))

    state = jax.tree.map(lambda x: np.asarray(x, np.float32), state)
    for first in range(0, count, _BLOCK):
        own = jax.tree.map(functools.partial(block, first), seconds)
        state, found = scan(state, own)
        blocks.append(found)
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *blocks)


@functools.partial(jax.jit, static_argnums=0)
def _scan(
    step: Callable[..., Any], state: Any, block: Any, settings: FilterSettings
) -> tuple[Any, Any]:
    with jax.default_matmul_precision("highest"):
        return jax.lax.scan(functools.partial(step, settings=settings), state, block)


def _update_stop(stop: Stop, means: Float[Array, "2 3"], settings: FilterSettings) -> Stop:
    """Returns the stop one second longer, or one of no seconds if the car moves.

    A push ends a stop, but neither a noisy sensor nor a shaking engine does. While the phone tips,
    a change of the force is no push, since gravity alone may explain it. A road tips the phone too,
    so tipping that goes on ends the stop. The readings at rest are kept while the car pulls away.
    """
    push, turn = means - stop.means
    tips = jnp.sqrt(jnp.square(jnp.cross(stop.means[0] / GRAVITY, turn)).sum())
    tipping = jnp.maximum(stop.tipping / 2, tips)
    handled = jnp.maximum(stop.handled + 2.0 * (tipping > _HANDLED) - 1, 0)
    is_fixed = (stop.seconds > 1) / (1 + (tipping / _HANDLED) ** 4)
    gained = is_fixed * (0.8 * stop.gained + push)
    changes = jnp.stack([(1 - 0.9 * is_fixed) * push, 0.1 * turn.clip(-0.02, 0.02)])
    pushed = 1.0 * (gained @ gained >= _PULLS_AWAY**2)
    stays = (1 - pushed) * (stop.seconds > 0) * (handled < _HANDLED_S)
    leaving = jnp.maximum(
        _LEAVING_S * pushed * (stop.seconds >= settings.least_stop_s),
        (stop.leaving - 1) * (jnp.square(push).sum() > _LASTING_PUSH**2),
    )
    after = Stop(stop.seconds + 1, stop.means + changes, gained, tipping, handled)
    after = jax.tree.map(lambda x: stays * x, after)
    return after._replace(means=after.means + jnp.minimum(leaving, 1) * stop.means, leaving=leaving)
