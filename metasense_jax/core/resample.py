"""Puts uneven samples on an even grid, without aliasing."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.errors import InputError
from metasense_jax.core.recording import Recording, period, unbroken

MAX_VALUES = 1_000_000_000  # 4 GB: 38 days of six channels at 50 Hz, or 5 hours of 48 kHz audio.
_BLOCK = 1 << 17
_CACHED = 1 << 14  # The arrays for so many samples fit the processor's cache.
_HALF_FILTER = 10  # The low-pass filter reaches so many output samples to either side.
_FILTER_REACH = _HALF_FILTER + 2
_MOST_FACTOR = 100  # Above it, the filter's matrices would outgrow the cache.


def resample(
    time: NDArray[np.float64],
    signals: NDArray[np.float32],
    own_rate_hz: float,
    rate_hz: float,
    start_s: float | None = None,
) -> NDArray[np.float32]:
    """Returns an unbroken stretch at the times `start_s + i / rate_hz`, by default from its start.

    The stretch is interpolated to a multiple of `rate_hz` at or above its own rate, and then
    low-pass filtered and decimated.
    """
    factor = oversampling(own_rate_hz, rate_hz)
    fine_hz, start_s = factor * rate_hz, time[0] if start_s is None else start_s
    # A sample stands for one period, so the stretch lasts a period beyond its last stamp.
    count = max(1, math.floor((time[-1] - start_s + 1 / own_rate_hz) * fine_hz + 0.25))
    if count != len(time) or not _on_grid(time, start_s, fine_hz):
        grid = np.arange(count, dtype=np.float64)
        grid /= fine_hz
        grid += start_s
        signals = interpolate(time, signals, grid)
    return signals if factor == 1 else decimate(signals, factor)


def decimate(signals: NDArray[np.floating], factor: int) -> NDArray[np.float32]:
    """Returns what SciPy's `resample_poly(signals, 1, factor, padtype="edge")` does.

    The filter runs as matrix products, which are several times as quick. They are in float64, so
    that a sample's value does not depend on its place in a product.

    >>> decimate(np.full((5, 1), 9.75), 2).tolist()
    [[9.75], [9.75], [9.75]]
    """
    if factor > _MOST_FACTOR:
        from scipy.signal import resample_poly  # Slow to import, and seldom needed.

        return resample_poly(signals, 1, factor, padtype="edge").astype(np.float32)
    own, following = _filter_matrices(factor)
    (width, each), channels = own.shape, signals.shape[1]
    result = np.empty((-(-len(signals) // factor), channels), np.float32)
    size = each * max(1, _CACHED // width)
    for start in range(0, len(result), size):
        wanted = result[start : start + size]
        rows, first = 1 + -(-len(wanted) // each), (start - _HALF_FILTER) * factor
        inside, lead = signals[max(first, 0) : first + rows * width].T, max(-first, 0)
        x = np.empty((channels, rows * width))
        x[:, :lead], x[:, lead + inside.shape[1] :] = inside[:, :1], inside[:, -1:]
        x[:, lead : lead + inside.shape[1]] = inside
        blocks = x.reshape(channels, rows, width)
        filtered = (blocks[:, :-1] @ own + blocks[:, 1:] @ following).reshape(channels, -1)
        _interleave(filtered[:, : len(wanted)], wanted)
    return result


@functools.lru_cache(8)
def _filter_matrices(factor: int) -> NDArray[np.float64]:
    """Returns what a block of samples, and the block after it, add to each of its outputs.

    The filter is a sinc under a Kaiser window, and a block is as long as it but for one sample.
    """
    width = 2 * _HALF_FILTER * factor
    taps = np.sinc(np.linspace(-_HALF_FILTER, _HALF_FILTER, width + 1)) * np.kaiser(width + 1, 5.0)
    matrix = np.zeros((2 * width, 2 * _HALF_FILTER))
    for output, column in enumerate(matrix.T):
        column[output * factor :][: len(taps)] = taps / taps.sum()
    return matrix.reshape(2, width, -1)


def _interleave(channels: np.ndarray, samples: NDArray[np.float32]) -> None:
    """Writes `channels.T` into `samples`. With few channels, one at a time is much quicker."""
    for i, channel in enumerate(channels):
        samples[:, i] = channel


def resample_parts(
    parts: Iterable[Recording], rate_hz: float
) -> Iterator[tuple[float, NDArray[np.float32]]]:
    """Yields the samples of one recording at `rate_hz`, each lot with the start of its stretch.

    The recording may come in parts, and gives the same samples however it is split: those that
    depend on the next part are held back, with the raw samples that they need. The exception is
    an unsteady rate on the boundary between two factors of `oversampling`, whose filters differ.
    """
    kept: tuple[np.ndarray, np.ndarray] | None = None
    start_s, done = 0.0, 0  # The open stretch's start, and how many of its samples were yielded.
    for part, following in itertools.pairwise(itertools.chain(parts, [None])):
        assert part is not None
        time, signals, own_hz = part.time, part.signals, part.rate_hz
        if kept:
            time, signals = np.r_[kept[0], time], np.concatenate([kept[1], signals])
            if len(part.time) < 1000 * len(kept[0]):  # Fewer kept samples cannot move the rate.
                own_hz = 1 / period(time)
        margin = _FILTER_REACH + math.ceil(3 * rate_hz / own_hz)
        for rows in unbroken(time, 1 / own_hz):
            if rows.start or not kept:
                start_s, done = float(time[rows.start]), 0
            fine_hz = rate_hz * oversampling(own_hz, rate_hz)
            check_size(part.name, np.ptp(time[rows]) * fine_hz, len(part.channels))
            again = min(done, margin)
            first_s = start_s + (done - again) / rate_hz
            samples = resample(time[rows], signals[rows], own_hz, rate_hz, first_s)[again:]
            if following and rows.stop == len(time):
                samples = samples[:-margin]
                done += len(samples)
                needed_s = start_s + max(done - margin, 0) / rate_hz - 0.5 / own_hz
                first = np.searchsorted(time, needed_s).clip(rows.start, len(time) - 1)
                kept = time[first:], signals[first:]
            yield start_s, samples


def oversampling(own_rate_hz: float, rate_hz: float) -> int:
    return max(1, math.ceil(own_rate_hz / rate_hz - 0.05))


def check_size(name: str, samples: float, channels: int) -> None:
    if samples * channels > MAX_VALUES:
        raise InputError(
            f"{name} would take {samples * channels:.3g} values to hold, and the limit is "
            f"{MAX_VALUES:.0e}. Check its time stamps, `time_unit` and `rate_hz`, or split it."
        )


def interpolate(
    time: NDArray[np.float64], signals: NDArray[np.floating], at: NDArray[np.float64]
) -> NDArray[np.float32]:
    """Returns a Catmull-Rom spline through uneven samples, held level beyond their ends.

    A straight line between samples would damp a wave of a tenth of the rate by up to 5%.
    """
    result = np.empty((len(at), signals.shape[1]), np.float32)
    for start in range(0, len(at), _CACHED):
        t = np.clip(at[start : start + _CACHED], time[0], time[-1])
        first, last = np.searchsorted(time, [t.min(), t.max()], side="right")
        rows: slice | np.ndarray = slice(first - 2, last + 2)  # With their neighbours.
        if first < 2 or last + 2 > len(time):
            rows = np.arange(first - 2, last + 2).clip(0, len(time) - 1)
        stamps, own = time[rows], np.ascontiguousarray(signals[rows].T)
        # `interp` starts each search where the last one ended, which `searchsorted` does not.
        places = np.interp(t, stamps[1:-1], np.arange(len(stamps) - 2.0))
        left = np.minimum(places.astype(np.intp), len(stamps) - 4)
        u, steps = (places - left).astype(np.float32), np.diff(stamps).astype(np.float32)
        share = _ratio(steps[1:], steps[1:] + steps[:-1])  # The later one's, of two steps.
        early, late = u * np.square(1 - u), np.square(u) * (1 - u)
        # The weights of the rises before, across and after the step in which each time lies.
        before, after = early * share.take(left), late * (share[1:].take(left) - 1)
        weights = before, u - early + late + before + after, after
        rises, found = np.diff(own), np.zeros((len(own), len(t)), np.result_type(own, u))
        for i, weight in enumerate(weights):
            found += weight * rises.take(left + i, axis=1, mode="clip")
        found += own.take(left + 1, axis=1, mode="clip")
        _interleave(found, result[start : start + _CACHED])
    return result


def _ratio(a: NDArray[np.float32], b: NDArray[np.float32]) -> NDArray[np.float32]:
    return a / np.maximum(b, np.finfo(np.float32).tiny)


def held(time: NDArray[np.float64], values: np.ndarray, at: NDArray[np.float64]) -> np.ndarray:
    """Returns the latest of the values at each time, or the first one before there is any."""
    return values[np.searchsorted(time, at + 1e-6).clip(1) - 1]


def _on_grid(time: NDArray[np.float64], start_s: float, rate_hz: float) -> bool:
    for start in range(0, len(time), _BLOCK):
        places = (time[start : start + _BLOCK] - start_s) * rate_hz
        if np.abs(places - np.arange(start, start + len(places))).max() > 0.01:
            return False
    return True
