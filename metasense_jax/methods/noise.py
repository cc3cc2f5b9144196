"""Noisy copies of sound, for training and for adaptation by any method."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.splits import occasions
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.features.speech import add_noise
from metasense_jax.meta.tasks import Shots
from metasense_jax.models.backbone import Tree

Noises = Float[np.ndarray, "noises samples"]  # Each is one window long, and has unit power.
COPIES = ((20.0, 35.0), (5.0, 20.0))  # The range of each copy's signal-to-noise ratio, in dB.
_SLOPES = (0.0, 0.7, 1.3, 2.0)  # Power falls as frequency^-slope: 0 is white, and 2 is brown.
_STORED = 12
_SHIFT_S = 0.06  # How far a copy may be off centre.


def coloured_noises(layout: Layout) -> Noises:
    """Returns one window each of noises from white to brown. They are level below 50 Hz."""
    hertz = np.maximum(np.fft.rfftfreq(layout.samples, 1 / layout.rate_hz), 50)
    white = np.fft.rfft(np.random.default_rng(0).normal(size=(len(_SLOPES), layout.samples)))
    shaped = white * hertz ** (-np.array(_SLOPES)[:, None] / 2)
    return unit_power(np.fft.irfft(shaped, layout.samples))


def unit_power(noises: np.ndarray) -> Noises:
    centred = noises - noises.mean(axis=1, keepdims=True)
    return (centred / centred.std(axis=1, keepdims=True)).astype(np.float32)


def thinned(noises: Noises) -> Noises:
    """Returns an even choice of the noises, few enough to store with a model."""
    return noises[np.unique(np.linspace(0, len(noises) - 1, _STORED).round().astype(int))]


def for_training(sources: Windows, noises: Noises, seed: int) -> Windows:
    """Returns the windows, followed by their noisy copies."""
    random = np.random.default_rng([seed, 1])
    copies = [_noisy(sources.signals, sources.layout, noises, db, random) for db in COPIES]
    every = sources[np.tile(np.arange(len(sources)), 1 + len(copies))]
    return dataclasses.replace(every, signals=np.concatenate([sources.signals, *copies]))


def for_validation(people: Windows, noises: Noises, seed: int) -> Windows:
    """Returns the windows with noise in the queries. The shots stay as they were recorded."""
    late, signals = np.concatenate([cell.late for cell in occasions(people)]), people.signals.copy()
    span, random = (np.min(COPIES), np.max(COPIES)), np.random.default_rng([seed, 2])
    signals[late] = _noisy(signals[late], people.layout, noises, span, random)
    return dataclasses.replace(people, signals=signals)


def for_adaptation(support: Shots, noises: Float[Array, "noises samples"], rate_hz: float) -> Shots:
    """Returns the shots, followed by their noisy copies.

    A shot's noise and ratio depend on its place alone, so an exported file can do the same.
    """
    clips, place = support.signals[..., 0], np.arange(len(support.signals))
    # Multiples of an irrational number spread evenly, whichever of them belong to one class.
    share, turn = ((place * step) % 1 for step in (0.618034, 0.414214))
    # The converter would store a window of noise for each slot, if it could work them out.
    one = jnp.minimum(support.targets[0, 0] + 1, 1)
    copies = []
    for i, (low, high) in enumerate(COPIES):
        chosen = ((turn + i / len(COPIES)) % 1 * len(noises)).astype(int)
        noise = one * np.eye(len(noises), dtype=np.float32)[chosen] @ noises
        shifted = jnp.roll(clips, (-1) ** i * round(_SHIFT_S / 2 * rate_hz), axis=1)
        snr_db = jnp.asarray(low + (high - low) * share, jnp.float32)
        copies.append(add_noise(shifted, noise, snr_db, rate_hz))
    targets = jnp.concatenate([support.targets] * (1 + len(copies)))
    return Shots(jnp.concatenate([clips, *copies])[..., None], targets)


def without_copies(support: Shots, variables: Tree) -> Shots:
    """Returns the shots as they were recorded, from those that a method's `adapt` is given."""
    count = len(support.signals) // slots_per_shot(variables)
    return Shots(support.signals[:count], support.targets[:count])


def slots_per_shot(variables: Tree) -> int:
    return 1 + len(COPIES) * ("noise" in variables)


def _noisy(
    signals: np.ndarray,
    layout: Layout,
    noises: Noises,
    range_db: tuple[float, float],
    random: np.random.Generator,
) -> np.ndarray:
    """Returns each window off centre, with one of the noises from a random start."""
    reach, clips, noise = round(_SHIFT_S * layout.rate_hz), *np.empty((2, *signals.shape[:2]), "f4")
    for i, window in enumerate(signals[..., 0]):
        clips[i] = np.roll(window, random.integers(-reach, reach + 1))
        noise[i] = np.roll(random.choice(noises), random.integers(layout.samples))
    snr_db = random.uniform(*range_db, len(signals))
    mixed = add_noise(jnp.asarray(clips), jnp.asarray(noise), jnp.asarray(snr_db), layout.rate_hz)
    return np.asarray(mixed)[..., None]
