"""Puts uneven samples on an even grid, without aliasing."""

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
_FILTER_REACH = 12  # The low-pass filter reaches ten output samples to either side.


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
    if factor == 1:
        return signals
    from scipy.signal import resample_poly  # Slow to import, and seldom needed.

    if count < _BLOCK:  # The filter is designed in each call, which is most of a short one's time.
        return resample_poly(signals, 1, factor, padtype="edge").astype(np.float32)
    decimated = np.empty((-(-count // factor), signals.shape[1]), np.float32)
    for channel in range(signals.shape[1]):
        decimated[:, channel] = resample_poly(signals[:, channel], 1, factor, padtype="edge")
    return decimated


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
        rows = np.arange(first - 2, last + 2).clip(0, len(time) - 1)  # With their neighbours.
        stamps, own = time[rows], np.ascontiguousarray(signals.take(rows, axis=0).T)
        left = np.searchsorted(stamps[1:-2], t, side="right") - 1
        steps, spans = np.diff(stamps)[1:-1], stamps[2:] - stamps[:-2]
        u = _ratio(t - stamps[1:][left], steps[left])
        across, y1, rise = own[:, 2:] - own[:, :-2], own[:, 1:-2], np.diff(own)[:, 1:-1]
        over1 = across[:, :-1] * _ratio(steps, spans[:-1]) - rise  # Each end's slope, less `rise`.
        over2 = across[:, 1:] * _ratio(steps, spans[1:]) - rise
        y1, rise, over1, over2 = (part.take(left, axis=1) for part in (y1, rise, over1, over2))
        result[start : start + _CACHED] = (
            y1 + u * (rise + (1 - u) * ((1 - u) * over1 - u * over2))
        ).T
    return result


def _ratio(a: NDArray[np.float64], b: NDArray[np.float64]) -> NDArray[np.float32]:
    return (a / np.where(b > 0, b, np.inf)).astype(np.float32)


def held(time: NDArray[np.float64], values: np.ndarray, at: NDArray[np.float64]) -> np.ndarray:
    """Returns the latest of the values at each time, or the first one before there is any."""
    return values[np.searchsorted(time, at + 1e-6).clip(1) - 1]


def _on_grid(time: NDArray[np.float64], start_s: float, rate_hz: float) -> bool:
    for start in range(0, len(time), _BLOCK):
        places = (time[start : start + _BLOCK] - start_s) * rate_hz
        if np.abs(places - np.arange(start, start + len(places))).max() > 0.01:
            return False
    return True
