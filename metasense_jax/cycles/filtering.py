"""The causal filters from samples to what a ring compares, and a measure of rhythm."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.ring_settings import RATE_HZ, RingFeatures

_HIGHEST_HZ = 10.0
_HEIGHT_SHARE = 0.4  # The cutoff for `Filtered.height`, as a share of the repetitions' frequency.
RHYTHM_LAGS = np.arange(163, 11, -1)  # The ticks at which rhythm is looked for, oldest first.
RHYTHM_HZ = np.repeat([2.0, 0.3], 3)

Memory = Float[Array, "2 *filters"]


class Filtered(NamedTuple):
    """Filtered samples.

    Attributes:
        vectors: the rate of change of acceleration, a band of acceleration, and rotation.
        posture, stance: acceleration below the band's upper edge, and below its lower one.
        level: the band's recent power.
        height: the length of the acceleration, far below the repetitions' frequency. Such a filter
            integrates twice, so this follows the height of a lift.
    """

    vectors: Float[Array, "*batch 3 3"]
    posture: Float[Array, "*batch 3"]
    stance: Float[Array, "*batch 3"]
    level: Float[Array, " *batch"]
    height: Float[Array, " *batch"]


class Rhythm(NamedTuple):
    """The state of `rhythm`. It may start as zeros."""

    memory: Float[Array, "2 6"]
    history: Float[Array, "3 lags"]
    correlations: Float[Array, " lags"]


def warped(hz: Array | np.ndarray) -> Array:
    """Returns the coefficient of `low_pass` for a cutoff, by the bilinear transform."""
    return jnp.tan(jnp.pi * jnp.minimum(hz, _HIGHEST_HZ) / RATE_HZ)


def low_pass(gain: Array, memory: Memory, x: Array) -> tuple[Memory, Array, Array]:
    """Returns the new memory, output and slope of a second-order Butterworth filter.

    This is the state-variable form (Zavalishin 2012), which stays exact in float32 at low cutoffs.
    A memory of (0, x) is at rest at x. The slope is the output's change per second.
    """
    band = (gain * (x - memory[1]) + memory[0]) / (1 + gain * (gain + 2**0.5))
    low = memory[1] + gain * band
    return 2 * jnp.stack([band, low]) - memory, low, 2 * RATE_HZ * gain * band


def gains_for(ticks: Array, features: RingFeatures) -> Float[Array, " 14"]:
    """Returns the coefficients of `motion` for repetitions that take so many ticks."""
    hz = features.change_hz, features.slow_hz, features.quick_hz, features.quick_hz
    each = jnp.append(jnp.repeat(jnp.array(hz), 3), features.level_hz)
    each *= (2 * RATE_HZ / ticks) ** features.scaling
    return warped(jnp.append(each, _HEIGHT_SHARE * RATE_HZ / ticks))


def at_rest(sample: Float[Array, " 6"]) -> Float[Array, "2 14"]:
    """Returns the memory of `motion` for a sensor that has always given this sample."""
    return jnp.stack([jnp.zeros(14), _inputs(sample, jnp.zeros(()))])


def motion(
    gains: Float[Array, " 14"], memory: Float[Array, "2 14"], sample: Float[Array, " 6"]
) -> tuple[Memory, Filtered]:
    """Returns the filters' new memory, and their outputs for one sample."""
    power = jnp.square(memory[1, 6:9] - memory[1, 3:6]).sum()
    memory, low, slope = low_pass(gains, memory, _inputs(sample, power))
    vectors = jnp.stack([slope[:3], low[6:9] - low[3:6], low[9:12]])
    return memory, Filtered(vectors, low[6:9], low[3:6], low[12], low[13])


def motions(gains: Float[Array, " 14"], samples: Float[Array, "ticks 6"]) -> Filtered:
    """Returns the outputs of `motion` for a whole take."""
    return jax.lax.scan(lambda own, x: motion(gains, own, x), at_rest(samples[0]), samples)[1]


def saturated(vectors: Float[Array, "*batch 3 3"], softness: Float[Array, " 3"]) -> Array:
    """Returns v / sqrt(|v|^2 + s^2) of each vector, so that its size matters little."""
    lengths = jnp.square(vectors).sum(axis=-1) + jnp.square(softness)
    return vectors * jax.lax.rsqrt(lengths)[..., None]


def no_rhythm(acceleration: Float[Array, " 3"]) -> Rhythm:
    """Returns the state of `rhythm` for a sensor that has always been still."""
    memory = jnp.stack([jnp.zeros(6), jnp.tile(acceleration, 2)])
    return Rhythm(memory, jnp.zeros((3, RHYTHM_LAGS[0])), jnp.zeros(len(RHYTHM_LAGS)))


def rhythm(state: Rhythm, acceleration: Float[Array, " 3"]) -> tuple[Rhythm, Float[Array, ""]]:
    """Returns the new state, and how well the motion repeats itself, whatever it is.

    That is the highest running correlation of v(t) with v(t - lag), for lags of 0.5 to 6.5 s.
    Each is averaged over about its own lag.
    """
    memory, low, _ = low_pass(warped(RHYTHM_HZ), state.memory, jnp.tile(acceleration, 2))
    now, then = (low[:3] - low[3:])[:, None], state.history[:, : len(RHYTHM_LAGS)]
    alike = 2 * (now * then).sum(axis=0) / ((now * now + then * then).sum(axis=0) + 0.1)
    correlations = state.correlations + (alike - state.correlations) / np.maximum(RHYTHM_LAGS, 40)
    history = jnp.concatenate([state.history[:, 1:], now], axis=1)
    return Rhythm(memory, history, correlations), correlations.max()


def _inputs(sample: Array, power: Array) -> Float[Array, " 14"]:
    length = jnp.sqrt(jnp.square(sample[:3]).sum())
    return jnp.concatenate([sample[:3], sample[:3], sample, power[None], length[None]])
