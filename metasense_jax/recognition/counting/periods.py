"""Proposes how long a take's repetitions are, and where in the take they lie."""

from typing import NamedTuple

import numpy as np
import scipy  # Its modules are slow to import, and so are loaded at their first use.

from metasense_jax.core.ring_settings import RATE_HZ
from metasense_jax.cycles.period_search import BY_CHANCE, PERIODS, WEIGHTS
from metasense_jax.recognition.counting.ticks import Ticks


class Proposal(NamedTuple):
    """Repetitions of `period` ticks, from `start` to `stop`. A higher score is a better guess."""

    score: float
    period: float
    start: int
    stop: int


def proposals(ticks: Ticks, count: int | None) -> list[Proposal]:
    """Returns up to two periods at which the motion is like itself for longest, the best first.

    Args:
        count: the number of repetitions, if it is known. It then fixes the length of the stretch.
    """
    found = []
    for period in PERIODS[len(ticks) / max(1.8, (count or 0) / 1.15) > PERIODS].tolist():
        sums = np.r_[0, np.cumsum(_alike(ticks, period) - BY_CHANCE)]
        if count:
            width = min((count - 1) * period, len(sums) - 1)
            start = int((sums[width:] - sums[:-width]).argmax())
            stop, spare = start + width, period
        else:
            stop = int((sums - np.minimum.accumulate(sums)).argmax())
            start, spare = int(sums[: stop + 1].argmin()), period // 2
        score = (sums[stop] - sums[start]) * (stop - start + spare) / max(stop - start, period)
        found.append(Proposal(score, period, start, stop + period))
    peaks = scipy.signal.find_peaks(np.r_[0, [own.score for own in found], 0], height=1e-6)[0] - 1
    best = sorted((found[i] for i in peaks), reverse=True)[:2]
    return [own for own in best if own.score > best[0].score / 2]


def own_period(ticks: Ticks, shortest: float, longest: float) -> float | None:
    """Returns the shortest lag in this range at which the autocorrelation is near its best.

    It is None if no lag has a correlation of one half.
    """
    motion = _below(ticks[:, :3], 4.0)
    spectrum = np.fft.rfft(motion - motion.mean(axis=0), 2 * len(ticks), axis=0)
    sums = np.fft.irfft(np.square(np.abs(spectrum)).sum(axis=1))[: 2 * len(ticks) // 3]
    alike = sums / (sums[0] + 1e-9) / np.sqrt(1 - np.arange(len(sums)) / len(ticks))
    lags = scipy.signal.find_peaks(alike)[0]
    lags = lags[(lags > max(shortest, PERIODS[0] - 1)) & (lags < longest)]
    lags = lags[alike[lags] >= 0.9 * alike[lags].max(initial=0)]
    return float(lags[0]) if len(lags) and alike[lags[0]] > 0.5 else None


def _alike(ticks: Ticks, period: int) -> np.ndarray:
    """Returns each tick's correlation with the one a period later, in a band about that period."""
    band = (_below(ticks, 3 * RATE_HZ / period) - _below(ticks, RATE_HZ / 3 / period)) * WEIGHTS
    powers = np.square(band).sum(axis=1)
    powers = powers[:-period] + powers[period:]
    around = scipy.signal.fftconvolve(powers, np.full(period, 1 / period), "same")
    return 2 * (band[:-period] * band[period:]).sum(axis=1) / (around + 0.05 * powers.mean() + 0.01)


def _below(ticks: np.ndarray, hz: float) -> np.ndarray:
    """Returns the output of a second-order Butterworth filter that starts at rest."""
    gain = np.tan(np.pi * min(hz, 10) / RATE_HZ)
    poles = [1 + 2**0.5 * gain + gain**2, 2 * gain**2 - 2, 1 - 2**0.5 * gain + gain**2]
    return ticks[0] + scipy.signal.lfilter(
        gain**2 * np.array([1, 2, 1]), poles, ticks - ticks[0], axis=0
    )
