"""Simulates people with a sensor on a limb of two joints, for pre-training.

A motion is a vector of standard normal *traits*. A person's classes share many of theirs, so that
they are hard to tell apart; each take, and each window in it, departs a little from its class.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from metasense_jax.core.channels import GRAVITY, axes
from metasense_jax.core.windows import Windows
from metasense_jax.features.likeness import RATE_HZ

CLASSES, TAKES, WINDOWS = 8, 4, 4  # Of each person, class and take.
_HARMONICS = np.arange(1, 6)
_DRIVES = 5  # Two joint angles, and the body's acceleration.
_SCALARS = "pace reach bounce decay disorder impact tremor duration turn"
_SHAPES = {
    **dict.fromkeys(_SCALARS.split(), ()),
    "posture": (3,),
    "ending": (3,),
    "axes": (2, 3),
    "bones": (2, 3),
    "shares": (_DRIVES,),
    "waves": (2, len(_HARMONICS), _DRIVES),
    "knock": (2, 3),
}
REST, RHYTHM, ACTION = range(3)


def activities(people: int, samples: int, seed: int) -> Windows:
    """Returns windows of up to 126 samples, ordered by person, class and take."""
    keys = jax.random.split(jax.random.key(seed), people)
    signals = np.stack([_person(key, samples) for key in keys])
    return _as_windows(signals.reshape(people, CLASSES, -1, samples, 6))


def gestures(people: int, seed: int) -> Windows:
    """Returns ten smooth strokes for each person, twelve times each. A few are badly made."""
    random, shape = np.random.default_rng(seed), (people, 10, 12)
    harmonics, time = np.arange(1, 9), np.arange(75) / RATE_HZ

    def normal(levels: int, *more: int) -> np.ndarray:
        return random.normal(size=(*shape[:levels], *[1] * (3 - levels), *more))

    error = 0.42 * np.exp(0.3 * normal(1, 1, 1) + 0.6 * normal(3, 1, 1))
    waves = 0.6 * normal(1, 8, 6) + 0.8 * normal(2, 8, 6) + error * normal(3, 8, 6)
    progress = (time / np.exp(0.4 + 0.15 * normal(2, 1) + 0.1 * normal(3, 1))).clip(0, 1)
    progress += 0.04 * normal(3, 1) * np.sin(np.pi * progress)
    signals = np.sin(np.pi * progress[..., None] * harmonics) / np.hypot(2, harmonics) @ waves
    signals *= np.repeat([8, 2], 3) * np.exp(0.15 * normal(3, 1, 1))
    signals[..., :3] += np.array([0, 0, GRAVITY]) + normal(3, 1, 3)
    return _as_windows(signals)


def _as_windows(signals: Float[np.ndarray, "people classes windows samples 6"]) -> Windows:
    person, label, _ = np.indices(signals.shape[:3]).reshape(3, -1)
    flat = signals.reshape(-1, *signals.shape[3:])
    return Windows.from_arrays(flat, label, person, rate_hz=RATE_HZ, channels=axes("acc", "gyro"))


@functools.partial(jax.jit, static_argnums=1)
def _person(key: Array, samples: int) -> Float[Array, "windows samples 6"]:
    keys = iter(jax.random.split(key, 12))
    zeros, unflatten = ravel_pytree({name: jnp.zeros(s) for name, s in _SHAPES.items()})
    groups, _ = ravel_pytree({name: jnp.full(s, i) for i, (name, s) in enumerate(_SHAPES.items())})
    similarity, looseness, spread = jax.random.uniform(next(keys), (3,))
    parents = jax.random.normal(next(keys), (3, len(zeros)))
    family = jax.random.randint(next(keys), (CLASSES,), 0, len(parents))
    kept = jax.random.uniform(next(keys), (CLASSES, len(_SHAPES))) < 0.2 + 0.7 * similarity
    kept = jnp.where(kept, 0.97, 0.3)[:, groups.astype(int)]
    own = jax.random.normal(next(keys), kept.shape)
    traits = kept * parents[family] + jnp.sqrt(1 - kept**2) * own
    takes = jax.random.normal(next(keys), (CLASSES, TAKES, 1, len(zeros)))
    windows = jax.random.normal(next(keys), (CLASSES, TAKES, WINDOWS, len(zeros)))
    traits = traits[:, None, None] + (0.04 + 0.14 * looseness) * (takes + 0.7 * windows)
    mix = jnp.log(jnp.array([0.15, 0.5, 0.35])) + 1.5 * jax.random.normal(next(keys), (3,))
    kinds = jax.random.categorical(next(keys), mix, shape=(CLASSES,)).repeat(TAKES * WINDOWS)

    def one(key: Array, traits: Array, kind: Array) -> Array:
        return _motion(key, unflatten(traits), kind, 0.08 * 10**spread, samples)

    keys_of_windows = jax.random.split(next(keys), len(kinds))
    return jax.vmap(one)(keys_of_windows, traits.reshape(len(kinds), -1), kinds)


def _motion(
    key: Array, traits: dict[str, Array], kind: Array, spread: Array, samples: int
) -> Float[Array, "samples 6"]:
    """Returns one window. `spread` is the deviation of postures between classes, in radians."""

    def between(name: str, low: float, high: float) -> Array:
        return low * (high / low) ** norm.cdf(traits[name])

    time = (np.arange(samples + 2) - samples / 2) / RATE_HZ
    noise_key, place_key = jax.random.split(key)
    white = jax.random.normal(noise_key, (128, 13))
    place, start = jax.random.uniform(place_key, (2,))

    def wander(noise: Array, seconds: Array | float) -> Array:
        """Returns smooth noise of unit variance."""
        gains = 1 / (1 + (2 * np.pi * np.fft.rfftfreq(len(noise), 1 / RATE_HZ) * seconds) ** 4)
        gains /= jnp.sqrt(jnp.square(gains).mean())
        return jnp.fft.irfft(jnp.fft.rfft(noise.T) * gains).T[: len(time)]

    is_action, duration = kind == ACTION, between("duration", 1.0, 5.0)
    hertz = jnp.where(is_action, between("pace", 0.6, 3) / duration, between("pace", 0.2, 2.5))
    since = time + (2 * place - 1) * (duration / 2 + 2.5)  # Many windows miss the action.
    progress = jnp.clip(since / duration + 0.5, 0, 1)
    envelope = jnp.where(is_action, jnp.sin(np.pi * progress) ** 2, kind == RHYTHM)[:, None]
    slow = wander(white[:, :4], 0.7)
    cycles = hertz * (since + 0.1 * jnp.cumsum(slow[:, 0]) / RATE_HZ) + start * ~is_action
    phases = 2 * np.pi * cycles[:, None] * _HARMONICS
    # A joint's angle is smoother than the body's acceleration.
    decay = _HARMONICS[:, None] ** -(between("decay", 0.4, 2) + np.array([1.3, 1.3, 0, 0, 0]))
    waves = traits["waves"] * decay * (hertz * _HARMONICS < 11)[:, None]
    drives = jnp.cos(phases) @ waves[0] + jnp.sin(phases) @ waves[1]
    disorder = between("disorder", 0.05, 1.5)
    drives += disorder * wander(white[:, 4:9], 0.22 / hertz)
    drives *= envelope * jnp.exp(0.5 * traits["shares"]) / jnp.hypot(1, disorder)
    angles = drives[:, :2] * between("reach", 0.04, 0.8) / jnp.maximum(hertz, 1)
    push = drives[:, 2:] * between("bounce", 0.1, 3.5) * jnp.minimum(hertz, 1.5)

    # Half of the actions end in another posture, as sitting down does.
    arrived = is_action * (progress - jnp.sin(2 * np.pi * progress) / (2 * np.pi))
    turned = arrived[:, None] * traits["ending"] * jnp.clip(traits["turn"], 0, 0.9)
    tremor = between("tremor", 0.01, 0.2)
    directions = traits["axes"] / jnp.linalg.norm(traits["axes"], axis=1, keepdims=True)
    upper = _rotation(turned + 0.15 * tremor * slow[:, 1:])
    upper @= _rotation(angles[:, :1] * directions[0])
    lower = upper @ _rotation(angles[:, 1:] * directions[1])
    position = 0.13 * (upper @ traits["bones"][0] + lower @ traits["bones"][1])
    force = jnp.diff(position, 2, axis=0) * RATE_HZ**2 + push[1:-1] + np.array([0, 0, GRAVITY])
    device = lower @ _rotation(spread * traits["posture"])
    acceleration = jnp.einsum("tij,ti->tj", device[1:-1], force)
    spin = jnp.einsum("tij,tik->tjk", device[:-2], device[2:])
    rotation = (spin - spin.swapaxes(1, 2))[:, [2, 0, 1], [1, 2, 0]] * RATE_HZ / 4

    after = (cycles % 1 / hertz)[:, None]  # A step or a blow rings for a moment.
    ring = envelope * jnp.exp(-after / 0.1) * (jnp.cos(45 * after) + 0.4 * white[: len(time), 9:10])
    knock = ring * between("impact", 0.02, 8) * (traits["knock"] * np.array([[1], [0.15]])).ravel()
    shake = wander(jnp.roll(white[:, 7:], 17, axis=0), 0.03) * np.repeat([1, 0.25], 3)
    shake *= tremor * (1 + 2 * envelope) * jnp.exp(0.4 * slow[:, :1])
    return jnp.concatenate([acceleration, rotation], axis=1) + (knock + shake)[1:-1]


def _rotation(vector: Float[Array, "*batch 3"]) -> Float[Array, "*batch 3 3"]:
    """Returns the matrix of a rotation vector, by Rodrigues' formula."""
    angle = jnp.sqrt(jnp.square(vector).sum(axis=-1) + 1e-12)[..., None, None]
    cross = jnp.cross(jnp.eye(3), vector[..., None, :]) / angle
    return jnp.eye(3) + jnp.sin(angle) * cross + (1 - jnp.cos(angle)) * cross @ cross
