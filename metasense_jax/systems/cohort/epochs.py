"""A recording in epochs of five seconds: its stillness, its quality and its ENMO.

ENMO is the Euclidean norm of the acceleration minus one g, with negative values taken as 0. It
needs the calibration, which needs the whole recording. So a recording is gone through twice.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.channels import GRAVITY, axes
from metasense_jax.core.clock import Clock
from metasense_jax.core.recording import Recording, longest_step, unbroken
from metasense_jax.core.settings import Unworn
from metasense_jax.readers.quality import clipped_share
from metasense_jax.recognition.non_wear import NonWearDetector
from metasense_jax.systems.cohort.autocalibration import LEAST_POINTS, GravityFit, fit_to_gravity
from metasense_jax.systems.health.coverage import Covered, covered

EPOCH_S = 5.0
_STILL_EPOCHS, _STILL_MG = 2, 13.0  # A spell for the calibration, and its highest deviation.
_LEAST_RANGE_MG = 1900.0  # No accelerometer clips below this.
_MG = np.float32(1000 / GRAVITY)


class Epochs:
    """Takes a recording's parts through `observe`, and then the same ones through `add_enmo`.

    Times are readings of `clock`, and epochs start at its whole multiples of five seconds.

    Args:
        start_s: the reading at the recording's time 0.
    """

    def __init__(self, first: Recording, clock: Clock, start_s: float) -> None:
        self.name, self.user, self.format = first.name, first.user, first.format
        self.clock, self.start_s = clock, start_s
        self.has_acceleration = set(axes("acc")) <= set(first.channels)
        self.samples, self.clipped = 0, 0.0
        self._period_s = 1 / first.rate_hz
        self._stretches: list[np.ndarray] = []
        self._numbers: list[np.ndarray] = []
        self._sums: list[np.ndarray] = []
        self._enmo: list[np.ndarray] = []

    def observe(self, part: Recording) -> None:
        time, period_s = part.time, 1 / part.rate_hz
        rows = np.array([[own.start, own.stop - 1] for own in unbroken(time, period_s)])
        self._stretches.append(self.start_s + time[rows] + [0, period_s])
        self.samples += len(time)
        numbers, firsts, counts = self._cut(part)
        self._numbers.append(numbers)
        if self.has_acceleration:
            x = _in_mg(part)
            total, squares = (np.add.reduceat(own, firsts, axis=1) for own in (x, x * x))
            low, high = (own.reduceat(x, firsts, axis=1) for own in (np.minimum, np.maximum))
            sums = np.stack([np.broadcast_to(counts, total.shape), total, squares, low, high])
            self._sums.append(sums.transpose(2, 0, 1).astype(np.float64))
            self.clipped += sum(map(_clipped, x, low, high, [counts] * 3)) / 3

    def add_enmo(self, part: Recording) -> None:
        x = _in_mg(part)
        x *= self.fit.gain.astype(np.float32)[:, None]
        x += (1000 * self.fit.offset_g).astype(np.float32)[:, None]
        enmo = np.maximum(np.sqrt(np.einsum("ij,ij->j", x, x)) - 1000, 0)
        self._enmo.append(np.add.reduceat(enmo, self._cut(part)[1]))

    @functools.cached_property
    def stretches(self) -> Covered:
        return covered(*np.concatenate(self._stretches).T)

    @property
    def gaps_s(self) -> NDArray[np.float64]:
        holes = self.stretches[1:, 0] - self.stretches[:-1, 1]
        return holes[holes + self._period_s > longest_step(self._period_s) - 1e-4]

    @functools.cached_property
    def starts(self) -> NDArray[np.float64]:
        """The reading at which each epoch with any samples starts."""
        return EPOCH_S * np.unique(np.concatenate(self._numbers))

    @functools.cached_property
    def fit(self) -> GravityFit:
        numbers, sums = np.concatenate(self._numbers), np.concatenate(self._sums)
        count, total, squares, low, high = _pooled(numbers // _STILL_EPOCHS, sums).swapaxes(0, 1)
        is_whole = count[:, 0] * self._period_s > 0.9 * _STILL_EPOCHS * EPOCH_S
        is_still = (squares / count - np.square(total / count) < _STILL_MG**2).all(axis=1)
        used, varies = is_whole & is_still, (high > low).any(axis=1)
        # A device that sleeps repeats one sample, with that sample's noise.
        used &= varies | (np.sum(used & varies) < LEAST_POINTS)
        return fit_to_gravity((total / count / 1000)[used])

    def enmo_mg(self) -> NDArray[np.float64]:
        """Returns each epoch's mean ENMO."""
        which = np.unique(np.concatenate(self._numbers), return_inverse=True)[1]
        counts = np.concatenate([sums[:, 0, 0] for sums in self._sums])
        return np.bincount(which, np.concatenate(self._enmo)) / np.bincount(which, counts)

    def worn(self, rule: Unworn) -> NDArray[np.bool_]:
        """Returns whether each epoch is worn, by the rule that `predict` applies to windows."""
        if not rule.minutes:
            return np.ones(len(self.starts), bool)
        sums = _pooled(np.concatenate(self._numbers), np.concatenate(self._sums))
        sums[:, :3] /= sums[:, :1].copy()
        detector = NonWearDetector(rule, EPOCH_S, remembers=True)
        detector.push(self.starts - self.starts[0], sums)
        return detector.in_hindsight()

    def is_still(self, rule: Unworn) -> bool:
        """Returns whether the whole recording is still, however short it is."""
        sums = np.concatenate(self._sums)
        return bool(rule.is_still(_pooled(np.zeros(len(sums)), sums))[0])

    def _cut(self, part: Recording) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the number of each epoch with samples, its first row, and how many it has."""
        before, phase_s = divmod(self.start_s + 1e-4, EPOCH_S)
        first, last = (part.time[[0, -1]] + phase_s) // EPOCH_S
        numbers = np.arange(first, last + 1)
        firsts = np.r_[0, np.searchsorted(part.time, numbers[1:] * EPOCH_S - phase_s)]
        counts = np.diff(firsts, append=len(part.time))
        return before + numbers[counts > 0], firsts[counts > 0], counts[counts > 0]


def _in_mg(part: Recording) -> NDArray[np.float32]:
    """Returns the acceleration as (3, samples), in which each axis is contiguous."""
    found = np.empty((3, len(part.time)), np.float32)
    for row, channel in zip(found, axes("acc"), strict=True):
        np.multiply(part.signals[:, part.channels.index(channel)], _MG, out=row)
    return found


def _pooled(numbers: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Returns the counts, sums, sums of squares, lows and highs of each run of one number."""
    firsts = np.flatnonzero(np.diff(numbers, prepend=-1))
    parts = zip((np.add, np.minimum, np.maximum), np.split(sums, [3, 4], axis=1), strict=True)
    return np.concatenate([how.reduceat(own, firsts) for how, own in parts], axis=1)


def _clipped(signal: np.ndarray, low: np.ndarray, high: np.ndarray, counts: np.ndarray) -> float:
    """Returns how many samples are clipped. Only epochs near an extreme can hold any."""
    if max(-low.min(), high.max()) < _LEAST_RANGE_MG:
        return 0.0
    near = 0.05 * (high.max() - low.min())
    own = signal[np.repeat((low <= low.min() + near) | (high >= high.max() - near), counts)]
    return clipped_share(own) * len(own)
