"""What `waveforms.comparisons` and `waveforms.gains` give, for many windows at once.

Those two take one window, so that they convert to TFLite. A long recording has tens of thousands
of windows to try, and NumPy is quick only with few calls on long rows. So here the shots are
shifted once, in place of every window, and the pairs of a shot and a lag lie along the last axis.
"""

import numpy as np
from jaxtyping import Float

from metasense_jax.core.settings import RotationSearch
from metasense_jax.rotations.procrustes import sign
from metasense_jax.rotations.waveforms import (
    NO_MATCH,
    NOISE,
    OVERLAPS,
    POINTS,
    SHIFTS,
    WORTH,
    References,
    references_of,
)

# The constant, the moments of acceleration, and those of rotation if a gyroscope was compared.
Forms = Float[np.ndarray, "windows terms classes pairs"]
_FEW_ROTATIONS = 32


class ShiftedShots:
    """One sensor's references at every lag, with which windows are compared.

    >>> wave = np.sin(np.arange(64)[:, None] / np.arange(3, 9))
    >>> shots = ShiftedShots(references_of(wave[None, None], 0.35), RotationSearch())
    >>> forms = shots.comparisons(np.array([wave, wave * [1, -1, -1, 1, -1, -1]]))
    >>> shots.gains(forms, np.eye(3)[None]).round(1).tolist()
    [[[1.0]], [[0.0]]]
    """

    def __init__(self, references: References, rule: RotationSearch) -> None:
        self._rule, self._classes = rule, len(references.counts)
        motion, lags = np.asarray(references.motion, np.float32).reshape(-1, POINTS, 6), len(SHIFTS)
        shifted = (SHIFTS.swapaxes(1, 2) @ motion[:, None]).reshape(-1, POINTS, 2, 3)
        self._motion = np.ascontiguousarray(shifted.transpose(2, 1, 3, 0)).reshape(2, POINTS, -1)
        powers = np.square(motion).reshape(-1, POINTS, 2, 3).sum(axis=3).transpose(2, 0, 1)
        self._powers = powers @ OVERLAPS.T  # Of acceleration and of rotation, (2, shots, lags).
        self._posture = np.asarray(references.posture, np.float32).reshape(-1, 3).repeat(lags, 0).T
        self._counts = np.asarray(references.counts, np.float32).repeat(lags)

    def comparisons(self, windows: Float[np.ndarray, "windows samples 6"]) -> Forms:
        """Returns each window's distance to each shot at each lag, as a linear form."""
        count, weight = len(windows), self._rule.posture
        motion, posture, moves = (
            np.asarray(own, np.float32) for own in references_of(windows, self._rule.moving)
        )
        turns = np.abs(np.diff(np.ascontiguousarray(windows[..., 3:]), axis=1)).max((1, 2)) > 1e-5
        motion[~turns, :, 3:] = 0
        powers = (np.square(motion).sum(axis=2) @ SHIFTS.sum(axis=1).T)[:, None] + self._powers[0]
        powers[turns] += self._powers[1]
        scales = (2 * WORTH / (powers + NOISE)).reshape(count, 1, -1)
        sensors = 2 if turns.any() and self._powers[1].any() else 1
        forms = np.empty((count, 1 + 9 * sensors, len(self._counts)), np.float32)
        forms[:, 0] = NO_MATCH * (1 - moves[:, None] * self._counts)
        forms[:, 0] += weight * np.square(posture).sum(axis=1, keepdims=True)
        forms[:, 0] += 1 + weight * np.square(self._posture).sum(axis=0)
        for i in range(sensors):
            rows = motion[..., 3 * i : 3 * i + 3].swapaxes(1, 2).reshape(-1, POINTS)
            products = (rows @ self._motion[i]).reshape(count, 9, -1)
            np.multiply(products, scales, out=forms[:, 1 + 9 * i : 10 + 9 * i])
        upright = 2 * weight * posture[:, :, None] * self._posture.reshape(-1)
        forms[:, 1:10] += upright.reshape(count, 9, -1)
        return forms.reshape(*forms.shape[:2], self._classes, -1)

    def gains(
        self, forms: Forms, rotations: Float[np.ndarray, "rotations 3 3"]
    ) -> Float[np.ndarray, "windows rotations classes"]:
        """Returns each window's gain under each rotation, for each class."""
        terms = _terms(rotations, forms)
        if len(rotations) <= _FEW_ROTATIONS:
            return self._gain(_nearness(terms, forms).max(axis=3))
        # One class's products stay in the cache, and the maximum runs along whole rows.
        columns, (count, _, classes, pairs) = np.ascontiguousarray(terms.T), forms.shape
        nearness = np.empty((pairs, len(terms)), np.float32)
        nearest = np.empty((count, classes, len(terms)), np.float32)
        for i, j in np.ndindex(count, classes):
            np.matmul(forms[i, :, j].T, columns, out=nearness).max(axis=0, out=nearest[i, j])
        return self._gain(nearest).swapaxes(1, 2)

    def matches(
        self, forms: Forms, rotation: Float[np.ndarray, "3 3"]
    ) -> tuple[Float[np.ndarray, "windows classes"], Float[np.ndarray, "windows 3 3"]]:
        """Returns the gains under one rotation, and the moments of each window's best match."""
        nearness, count = _nearness(_terms(rotation[None], forms), forms)[:, 0], len(forms)
        pairs = nearness.reshape(count, -1).argmax(axis=1)
        best = forms.reshape(*forms.shape[:2], -1)[np.arange(count), 1:, pairs]
        moments = best.reshape(count, -1, 3, 3).sum(axis=1).swapaxes(1, 2)
        return self._gain(nearness.max(axis=2)), moments

    def _gain(self, nearness: np.ndarray) -> np.ndarray:
        return np.maximum(1 + nearness / self._rule.match, 0)


def _terms(rotations: np.ndarray, forms: Forms) -> Float[np.ndarray, "rotations terms"]:
    """Returns what multiplies the forms. In their moments, the window's axis comes first."""
    flat = rotations.swapaxes(1, 2).reshape(-1, 9)
    parts = -np.ones((len(flat), 1)), flat, flat * sign(rotations)[:, None]
    return np.concatenate(parts, axis=1, dtype=np.float32)[:, : forms.shape[1]]


def _nearness(
    terms: np.ndarray, forms: Forms
) -> Float[np.ndarray, "windows rotations classes pairs"]:
    products = terms @ forms.reshape(*forms.shape[:2], -1)
    return products.reshape(len(forms), len(terms), *forms.shape[2:])
