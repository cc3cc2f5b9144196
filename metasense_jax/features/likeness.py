"""Pairwise distances and similarities between two windows of acceleration and rotation.

A window has 64 samples at 25 Hz, of acceleration in m/s^2 and then rotation in rad/s. No measure
needs the two windows to start at the same phase of a motion.
"""

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.arrays import floating
from metasense_jax.features.spectra import power_spectrum

SAMPLES, RATE_HZ = 64, 25.0
Window = Float[Array, "64 6"]

# The noise floors of the two sensors. Smaller differences carry no information.
_NOISE = np.array([0.03, 0.01], np.float32)
# These gains make rotation about as large as acceleration.
_CHANNEL_GAINS = np.array([1, 1, 1, 3, 3, 3], np.float32)
_LAGS = np.arange(-28, 29)
_TAPER = np.minimum(1, np.minimum(np.arange(SAMPLES) + 1, SAMPLES - np.arange(SAMPLES)) / 10)


def _bands(count: int) -> np.ndarray:
    """Returns triangular filters over the bins of a spectrum, which widen with frequency."""
    pitch = np.log(np.arange(1, SAMPLES // 2 + 1) * RATE_HZ / SAMPLES + 0.6)
    place = (pitch - pitch[0]) / np.ptp(pitch) * (count - 1)
    return np.maximum(0, 1 - np.abs(place[:, None] - np.arange(count))).astype(np.float32)


def profile(window: Window) -> dict[str, Array]:
    """Returns a window's feature vector, as named groups of statistics.

    The statistics in a group have like scales, so a Euclidean distance within it makes sense. Each
    sensor is described along its axes, along the mean acceleration, and by its magnitude.

    >>> found = profile(jnp.zeros((64, 6)).at[:, 2].set(9.8))
    >>> found["up"].round(3).tolist(), found["acc spectrum"].shape
    ([0.0, 0.0, 5.0], (14,))
    """
    chex.assert_shape(window, (SAMPLES, 6))
    sensors = floating(window).T.reshape(2, 3, SAMPLES)
    mean = sensors[0].mean(axis=1, keepdims=True)
    up = mean / _length(mean)
    each, z, dz = jax.vmap(_sensor_statistics, (0, 0, None))(sensors, jnp.asarray(_NOISE), up)
    groups = {
        "up": 5 * up,
        "mean": mean,
        "coupling": z[1] @ z[0].T / SAMPLES,
        "step coupling": (z[1, :, 1:] + z[1, :, :-1]) @ dz[0].T / (2 * SAMPLES),
        **{f"acc {name}": both[0] for name, both in each.items()},
        **{f"gyro {name}": both[1] for name, both in each.items()},
    }
    return {name: groups[name].ravel() for name in sorted(groups)}


def _sensor_statistics(
    vector: Array, noise: Array, up: Array
) -> tuple[dict[str, Array], Array, Array]:
    """Returns one sensor's groups of statistics, its standardised signals and their differences.

    The signals are the three axes and the component along `up`.
    """
    x = jnp.concatenate([vector, (vector * up).sum(axis=0, keepdims=True), _length(vector)])
    centred, steps = x - x.mean(axis=1, keepdims=True), x[:, 1:] - x[:, :-1]
    spread, pace = (
        jnp.sqrt(jnp.square(part).mean(axis=1, keepdims=True) + noise**2)
        for part in (centred, steps)
    )
    z, dz = centred / spread, steps / pace
    # Summing the axes before the product would trip the TFLite converter under `vmap`.
    bands = (power_spectrum(centred[:3], _TAPER) @ _bands(14)).sum(axis=0)
    bands += noise**2 / 32 * _bands(14).sum(axis=0)
    unrest = jnp.square(steps[:3]).sum(axis=0).reshape(7, 9).mean(axis=1) + noise**2
    levels = vector[:, :-1].reshape(3, 7, 9).mean(axis=2)
    groups = {
        "calmest": (levels / unrest).sum(axis=1) / (1 / unrest).sum(),
        "unrest": jnp.log(jnp.stack([unrest.min(), unrest.mean(), unrest.max()])),
        "pace": jnp.log(pace),
        "shares": 3 * pace[:3] / _length(pace[:3]),
        "extremes": jnp.stack([z.min(axis=1), z.max(axis=1)]),
        "correlations": z @ z.T / SAMPLES,
        "step correlations": dz[:3] @ dz[:3].T / SAMPLES,
        "spectrum": 3 * jnp.sqrt(bands / bands.sum()),
        "power": jnp.log(bands),
    }
    return groups, z[:4], dz[:4]


def overlap(a: Window, b: Window) -> Float[Array, " 6"]:
    """Returns six distances between the two windows' trajectories, regardless of time order.

    With d[i, j] the squared distance between moment i of `a` and moment j of `b`, these are mean_i
    min_j d, mean_j min_i d and min d: the two halves of the chamfer distance (Barrow et al. 1977),
    and the closest approach. In the first three, a moment is the posture (the mean acceleration
    over 0.32 s). In the last three, it is both sensors' values over 0.16 s.

    >>> there = jnp.linspace(0, 8, 64)[:, None] * jnp.eye(6)[0]
    >>> bool(overlap(there, there[::-1])[:3].max() < 1e-4)
    True
    """
    chex.assert_shape([a, b], (SAMPLES, 6))

    def moments(x: Window) -> tuple[Array, Array]:
        states = (x * _CHANNEL_GAINS).reshape(32, 2, 6).mean(axis=1).reshape(16, 12) / np.sqrt(2)
        return x[:, :3].reshape(8, 8, 3).mean(axis=1), states

    found = []
    for p, q in zip(moments(floating(a)), moments(floating(b)), strict=True):
        d = jax.nn.relu(
            jnp.square(p).sum(axis=1)[:, None] + jnp.square(q).sum(axis=1) - 2 * p @ q.T
        )
        nearest = d.min(axis=1)
        found += [nearest.mean(), d.min(axis=0).mean(), nearest.min()]
    return jnp.stack(found)


def resemblance(a: Window, b: Window) -> Float[Array, " 4"]:
    """Returns four cross-correlations of the waveforms, each at its best lag of up to 1.1 s.

    It is max_k sum_t a[t + k] . b[t] / sqrt(n - |k|) / sqrt(n), for signals of zero mean and unit
    power: acceleration, rotation, and the first differences of each. The sums for all k come from
    one product of spectra.

    >>> wave = jnp.sin(jnp.arange(70) / 2)[:, None] * jnp.ones(6) * 5
    >>> bool(resemblance(wave[:64], wave[6:]).min() > 0.9)
    True
    """
    chex.assert_shape([a, b], (SAMPLES, 6))

    length = SAMPLES + _LAGS[-1] + 1  # Odd, and so long that no shift wraps around.
    angles = 2 * np.pi * np.arange(length // 2 + 1) / length

    def fourier(times: np.ndarray) -> np.ndarray:
        phases = np.outer(times, angles)
        return np.hstack([np.cos(phases), np.sin(phases)]).astype(np.float32)

    def spectra(x: Window) -> list[Array]:
        steps = jnp.pad(x[1:] - x[:-1], ((0, 1), (0, 0)))
        views = jnp.concatenate([x - x.mean(axis=0), steps], axis=1).T.reshape(4, -1)
        floor = 3 * SAMPLES * np.tile(_NOISE, 2)[:, None] ** 2
        views *= jax.lax.rsqrt(jnp.square(views).sum(axis=1, keepdims=True) + floor)
        both = views.reshape(-1, SAMPLES) @ fourier(np.arange(SAMPLES))
        return jnp.split(both.reshape(4, -1), 6, axis=1)  # Each axis's cosines, then its sines.

    p, q = spectra(floating(a)), spectra(floating(b))
    real = sum(p[i] * q[i] for i in range(6))
    imaginary = sum(p[i + 1] * q[i] - p[i] * q[i + 1] for i in (0, 2, 4))
    cross = jnp.concatenate([jnp.asarray(real), jnp.asarray(imaginary)], axis=1)
    weights = np.tile(np.where(angles > 0, 2, 1), 2)[:, None] / np.sqrt(1 - np.abs(_LAGS) / SAMPLES)
    return (cross @ np.float32(fourier(_LAGS).T * weights / length)).max(axis=1)


def _length(vectors: Float[Array, "3 time"]) -> Float[Array, "1 time"]:
    return jnp.sqrt(jnp.square(vectors).sum(axis=0, keepdims=True) + 1e-8)
