"""Spectra as products with constant matrices: TFLite's FFT takes powers of two only."""

import chex
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from metasense_jax.core.arrays import floating

MEL_BANDS = 24


def intervals(
    x: Float[Array, "batch time channels"], count: int
) -> Float[Array, "batch count channels samples"]:
    """Returns the signal cut into `count` equal intervals. Leftover samples are dropped.

    These are DeepSense's intervals of width tau (Yao et al. 2017).

    >>> intervals(jnp.arange(5).reshape(1, 5, 1), 2)[0, :, 0].tolist()
    [[0, 1], [2, 3]]
    """
    chex.assert_rank(x, 3)
    length = x.shape[1] // count
    return x[:, : count * length].reshape(len(x), count, length, -1).swapaxes(2, 3)


def power_spectrum(
    x: Float[Array, "... time"], taper: NDArray[np.floating] | None = None
) -> Float[Array, "... bins"]:
    """Returns `abs(rfft(x * taper))**2 / time**2`, without the bin at 0 Hz.

    >>> power_spectrum(jnp.array([1.0, -1, 1, -1])).round(3).tolist()
    [0.0, 1.0]
    """
    x, n = floating(x), x.shape[-1]
    phase = 2 * np.pi * np.outer(np.arange(n), np.arange(1, n // 2 + 1)) / n
    basis = np.concatenate([np.cos(phase), np.sin(phase)], axis=1) / n
    if taper is not None:
        basis = basis * taper[:, None]
    squares = jnp.square(x @ basis.astype(x.dtype))
    return squares[..., : n // 2] + squares[..., n // 2 :]


def interval_spectra(
    x: Float[Array, "batch count channels samples"], most_bins: int = 9
) -> Float[Array, "batch count bins channels 3"]:
    """Returns the real part, imaginary part and magnitude of `rfft(x) / samples`.

    Where there are more bins, those above 0 Hz are averaged in bands. An interval of one sample
    has no spectrum but that sample.

    They are DeepSense's input (Yao et al. 2017).

    >>> interval_spectra(jnp.array([[[[3.0, 1]]]]))[0, 0, :, 0, 0].tolist()  # The real parts.
    [2.0, 1.0]
    """
    chex.assert_rank(x, 4)
    x, n = floating(x), x.shape[-1]
    phase = 2 * np.pi * np.outer(np.arange(n), np.arange(n // 2 + 1)) / n
    real, imaginary = (x @ (part / n).astype(x.dtype) for part in (np.cos(phase), -np.sin(phase)))
    parts = [real, imaginary, jnp.sqrt(jnp.square(real) + jnp.square(imaginary) + 1e-8)]
    if n // 2 >= most_bins:
        band_of_bin = np.ceil(np.arange(n // 2 + 1) * (most_bins - 1) / (n // 2)).astype(int)
        bands = np.eye(most_bins)[band_of_bin]
        parts = [part @ (bands / bands.sum(axis=0)).astype(x.dtype) for part in parts]
    return jnp.stack([part.swapaxes(2, 3) for part in parts], axis=-1)


def fourier_magnitudes(x: Float[Array, "... time"]) -> Float[Array, "... bins"]:
    """Returns `abs(rfft(x)) / time`: equation 14 of Li and Trocan.

    >>> fourier_magnitudes(jnp.array([3.0, 1, 3, 1])).round(3).tolist()
    [2.0, 0.0, 1.0]
    """
    level = jnp.abs(x.mean(axis=-1, keepdims=True))
    return jnp.concatenate([level, jnp.sqrt(power_spectrum(x) + 1e-12)], axis=-1)


def smooth_magnitudes(x: Float[Array, "... time"]) -> Float[Array, "... bins"]:
    """Returns the mean of each quarter, then log magnitudes in bands that widen with frequency.

    A single bin's magnitude is noisy, and that of 0 Hz cannot tell one tilt from its opposite.

    band_b = log(sum_f overlap[f, b] * power_spectrum(x - mean, Hann)[f] + 1e-6) / 8

    >>> smooth_magnitudes(jnp.array([1.0, -1, 2, 0]))[:4].tolist()
    [1.0, -1.0, 2.0, 0.0]
    """
    x, n = floating(x), x.shape[-1]
    quarters = np.eye(min(n, 4))[np.arange(n) * min(n, 4) // n]
    place = np.interp(np.arange(n // 2), [0, n / 8, n / 2], [0, n / 8, n / 4])
    bands = np.maximum(0, 1.5 - np.abs(place[:, None] - np.arange(max(n // 4, 1))))
    power = power_spectrum(x - x.mean(axis=-1, keepdims=True), np.hanning(n + 2)[1:-1])
    levels = x @ (quarters / quarters.sum(axis=0)).astype(x.dtype)
    return jnp.concatenate([levels, jnp.log(power @ bands.astype(x.dtype) + 1e-6) / 8], axis=-1)


def log_mel(audio: Float[Array, "batch time"], rate_hz: float) -> Float[Array, "batch frames mel"]:
    """Returns the log power in mel bands, over Hann frames of 32 ms that overlap by half.

    Power is relative to the window's mean, with a floor 30 dB below it. That removes the
    microphone's gain, and makes a quiet room look like padded silence.

    log(power / mean power + 0.001),  in triangles even in log(1 + hertz / 700)

    >>> tone = jnp.sin(jnp.arange(512.0))[None]  # 1,273 Hz.
    >>> log_mel(tone, 8000).argmax(axis=2).tolist()
    [[13, 13, 13]]
    """
    mel = mel_power(audio, rate_hz)
    return jnp.log(mel / (mel.mean(axis=(1, 2), keepdims=True) + 1e-12) + 1e-3)


def mel_power(
    audio: Float[Array, "batch time"], rate_hz: float
) -> Float[Array, "batch frames mel"]:
    """Returns the power in the frames and the bands of `log_mel`.

    >>> mel_power(jnp.zeros((1, 8000)), 8000).shape
    (1, 61, 24)
    """
    chex.assert_rank(audio, 2)
    hop = min(round(0.016 * rate_hz), audio.shape[1] // 2)
    hops = audio[:, : audio.shape[1] // hop * hop].reshape(len(audio), -1, hop)
    frames = jnp.concatenate([hops[:, :-1], hops[:, 1:]], axis=-1)
    power = power_spectrum(frames, np.hanning(2 * hop + 1)[:-1])
    return power @ _mel_filters(hop, rate_hz).astype(power.dtype)


def _mel_filters(bins: int, rate_hz: float) -> NDArray[np.float64]:
    """Returns triangular filters, evenly spaced on the mel scale from 0 Hz to half the rate."""
    mel = np.log1p(np.arange(1, bins + 1) * rate_hz / (2 * bins) / 700)
    place = mel / mel[-1] * (MEL_BANDS + 1)
    return np.maximum(0, 1 - np.abs(place[:, None] - np.arange(1, MEL_BANDS + 1)))
