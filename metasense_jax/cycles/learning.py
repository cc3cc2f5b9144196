"""A ring from samples whose phases are known. With `align`, that is Viterbi training."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.ring_settings import PHASES, RingFeatures
from metasense_jax.cycles.filtering import Filtered, gains_for, motions, saturated
from metasense_jax.cycles.rings import Ring, depth

_WIDTH = 0.6  # A tick counts for the phases around it, by a Gaussian of so many phases.
_NOISE = np.array([0.1, 0.03, 0.02])  # The least root mean square of each kind of vector.


def learn(
    samples: Float[Array, "ticks 6"],
    turns: Float[Array, " ticks"],
    weights: Float[Array, " ticks"],
    ticks: Array | float,
    features: RingFeatures = RingFeatures(),  # noqa: B008
) -> tuple[Ring, Float[Array, ""]]:
    """Returns the ring of each phase's mean, and the share of the vectors' power that it explains.

    Args:
        turns: how far each tick is along the motion. A whole number is the phase of rest.
        weights: 1 for the ticks to learn from, and 0 for others.
        ticks: the usual length of a repetition.

    >>> turns = jnp.arange(500) / 50
    >>> lift = jnp.zeros((500, 6)).at[:, 2].set(9.8 + jnp.cos(2 * jnp.pi * turns))
    >>> ring, explained = learn(lift, turns, turns > 2, 50)
    >>> ring.postures.shape, round(float(explained), 1)
    ((3, 24), 1.0)
    """
    ticks = jnp.asarray(ticks, jnp.float32)
    return ring_of(motions(gains_for(ticks, features), samples), turns, weights, ticks, features)


def ring_of(
    motion: Filtered, turns: Array, weights: Array, ticks: Array, features: RingFeatures
) -> tuple[Ring, Float[Array, ""]]:
    """Returns what `learn` does, from samples that are already filtered for this length."""
    gains, shares = gains_for(ticks, features), weights / weights.sum()
    powers = shares @ jnp.square(motion.vectors).sum(axis=-1)
    softness = features.softness * jnp.maximum(jnp.sqrt(powers), _NOISE)
    vectors = saturated(motion.vectors, softness).reshape(-1, 9)
    ahead = turns[:, None] - jnp.arange(PHASES) / PHASES + 0.5
    apart = (ahead - jnp.floor(ahead) - 0.5) * PHASES
    near = weights[:, None] * (jnp.exp(-jnp.square(apart / _WIDTH) / 2) + 1e-9)
    means, postures = (own.T @ near / near.sum(axis=0) for own in (vectors, motion.posture))
    variance = shares @ jnp.square(motion.posture - shares @ motion.posture).sum(axis=1)
    ring = Ring(
        means.reshape(3, 3, PHASES), postures, ticks, gains, softness,
        powers[1] + _NOISE[1] ** 2, variance, _gauge(postures), *jnp.array([1.0, 1.0, 0.0]),
    )  # fmt: skip
    explained = jnp.square(means).sum(axis=0) @ near.sum(axis=0) / near.sum()
    explained /= shares @ jnp.square(vectors).sum(axis=1) + 1e-6
    extent = jnp.ptp(depth(ring, motion) @ near / near.sum(axis=0))
    return ring._replace(extent=extent + 1e-3), explained


def example() -> tuple[Ring, Float[Array, "500 6"]]:
    """Returns the ring of a simulated lift, and ten repetitions of it, for the examples."""
    turns = jnp.arange(500) / 50
    lift = jnp.zeros((500, 6)).at[:, 2].set(9.8 + jnp.cos(2 * jnp.pi * turns))
    return learn(lift, turns, turns > 2, 50)[0], lift


def _gauge(postures: Float[Array, "3 phases"]) -> Float[Array, "2 3"]:
    """Returns the middle of the sensor's tilt and the direction of that tilt, or zeros for a lift.

    The tilt runs between the two phases whose directions differ most. A motion is a lift if the
    acceleration changes more in length than in direction.
    """
    lengths = jnp.linalg.norm(postures, axis=0)
    directions = (postures / (lengths + 1e-6)).T
    first, last = jnp.divmod((directions @ directions.T).argmin(), PHASES)
    chord = (jax.nn.one_hot(last, PHASES) - jax.nn.one_hot(first, PHASES)) @ directions
    across = chord / (jnp.linalg.norm(chord) + 1e-6)
    along = directions.mean(axis=0) - across * (directions.mean(axis=0) @ across)
    tilts = lengths.mean() * jnp.linalg.norm(chord) > jnp.ptp(lengths)
    return jnp.stack([along / (jnp.linalg.norm(along) + 1e-6), across * tilts])
