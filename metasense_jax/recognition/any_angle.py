"""Finds each sensor's rotation at any angle, by how well it lays windows on the person's shots."""

import abc
import itertools

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.channels import six_channels
from metasense_jax.core.orientations import MATRICES, intensity_of
from metasense_jax.core.settings import RotationSearch
from metasense_jax.core.windows import Windows
from metasense_jax.recognition.viterbi_path import cheapest_path
from metasense_jax.rotations import following, waveforms
from metasense_jax.rotations.many_windows import ShiftedShots
from metasense_jax.rotations.procrustes import angle, best_rotation, sign
from metasense_jax.rotations.waveforms import CANDIDATES, References

Rotations = NDArray[np.float32]  # Of shape (windows, 3, 3).
_SHOTS, _PROBES, _ROUNDS, _MOST = 4, 80, 3, 4
_AT_ONCE = 32  # The comparisons of so many windows fit the processor's cache.


def references_in(shots: Windows, rule: RotationSearch) -> list[References]:
    """Returns each sensor's references: up to four shots of each class, of those that move most."""
    found, members = [], [np.flatnonzero(shots.labels == c) for c in np.unique(shots.labels)]
    places = np.linspace(0, 1, min(_SHOTS, max(map(len, members))))
    for signals in six_channels(shots.signals, shots.layout.channels):
        intensity = intensity_of(signals[..., :3])
        lively = [own[intensity[own] >= 0.5 * np.median(intensity[own])] for own in members]
        rows = np.array([own[(places * (len(own) - 1)).round().astype(int)] for own in lively])
        found.append(waveforms.references_of(signals[rows], rule.moving))
    return found


def alike_when_turned(shots: Windows, rule: RotationSearch) -> list[tuple[str, str]]:
    """Returns the pairs of classes that differ by little but a rotation of their one sensor."""
    (references, *others), names = references_in(shots, rule), shots.present_classes
    windows, pairs = six_channels(shots.signals, shots.layout.channels)[0], []
    for i, label in enumerate(() if others else np.unique(shots.labels)):
        every = [
            waveforms.comparisons(references, rule, own)
            for own in windows[shots.labels == label][:_SHOTS]
        ]
        for j, forms in itertools.product(range(i), every):
            gains, moments = waveforms.gains(forms[j, None], rule, CANDIDATES)
            if gains.max() < 0.3:  # No refinement makes a close match of this.
                continue
            rotation = best_rotation(moments[gains.argmax()])
            distance = rule.match * (1 - waveforms.gains(forms[j, None], rule, rotation[None])[0])
            if distance.item() < rule.alike and angle(rotation) > 2 * rule.least_angle:
                pairs.append((names[j], names[i]))
    return list(dict.fromkeys(pairs))


def moving_rows(vectors: NDArray[np.float32], least: float) -> NDArray[np.intp]:
    """Returns the rows of the windows whose `intensity_of` is above `least`.

    That is a median. Counting the samples above `least` is quicker, and leaves only ties open.

    >>> moving_rows(np.array([[[0.0], [1]], [[0], [3]]]), 1).tolist()
    [1]
    """
    x = vectors.swapaxes(1, 2).copy()
    x -= x.mean(axis=2, keepdims=True)
    lead = 2 * (np.einsum("wct,wct->wt", x, x) > least * abs(least)).sum(axis=1) - x.shape[2]
    lead[lead == 0] = intensity_of(vectors[lead == 0]) > least
    return np.flatnonzero(lead > 0)


class RotationFinder(abc.ABC):
    """Takes one sensor's windows of six channels, in order."""

    def __init__(self, references: References, rule: RotationSearch) -> None:
        self.references, self.rule = references, rule
        self._shots = ShiftedShots(references, rule)

    @abc.abstractmethod
    def likely(self, windows: NDArray[np.float32]) -> list[np.ndarray]:
        """Returns the rotations that these windows support."""

    @abc.abstractmethod
    def follow(self, windows: NDArray[np.float32]) -> Rotations:
        """Returns each window's rotation."""

    def gains(self, windows: NDArray[np.float32], rotations: Rotations) -> np.ndarray:
        """Returns each window's gain under each rotation, for each class."""
        lots = np.split(windows, range(_AT_ONCE, len(windows), _AT_ONCE))
        return np.concatenate(
            [self._shots.gains(self._shots.comparisons(own), rotations) for own in lots]
        )


class LiveRotation(RotationFinder):
    """Follows one sensor's rotation from the past alone."""

    def __init__(self, references: References, rule: RotationSearch) -> None:
        super().__init__(references, rule)
        self._state = following.not_yet_followed(len(references.counts))

    def likely(self, windows: NDArray[np.float32]) -> list[np.ndarray]:
        """Returns the rotation that has the most support after these windows."""
        return list(self.follow(windows)[-1:])

    def follow(self, windows: NDArray[np.float32]) -> Rotations:
        """Returns the rotation at the end of each of these windows of six channels."""
        found = np.empty((len(windows), 3, 3), np.float32)
        for i, window in enumerate(windows):
            self._state, found[i] = following.follow(
                self.references, self.rule, self._state, window
            )
        return found


class RotationInHindsight(RotationFinder):
    """Finds one sensor's rotations in a piece of a recording, given all of that piece."""

    def __init__(self, references: References, rule: RotationSearch) -> None:
        super().__init__(references, rule)
        self._last = MATRICES[0]

    def likely(self, windows: NDArray[np.float32]) -> list[np.ndarray]:
        """Returns the best rotation, and any others that explain what it leaves unexplained."""
        rule, shots = self.rule, self._shots
        probes = moving_rows(windows[..., :3], rule.moving)
        if not (len(probes) and self.references.counts.any()):
            return [self._last]
        probes = probes[:: 1 + (len(probes) - 1) // _PROBES]
        earlier = probes - np.array([[1], [2]]) * (rule.jump < 1)
        rows = np.union1d(probes, earlier.clip(0))
        forms = shots.comparisons(windows[rows])
        now, before = np.searchsorted(rows, probes), np.searchsorted(rows, earlier)

        def steady(gains: np.ndarray) -> np.ndarray:
            lately = (gains[before] * (earlier >= 0)[..., None, None]).max(axis=0)
            return waveforms.steady(gains[now], lately, rule)

        def tried(rotation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            gains, moments = shots.matches(forms, rotation)
            return steady(gains[:, None])[:, 0], moments[now]

        def refined(candidate: np.ndarray, explained: np.ndarray) -> np.ndarray:
            rotation = candidate
            for _ in range(_ROUNDS):
                own, moments = tried(rotation)
                own = own * (own > explained)
                weights = (own / np.sqrt(own.sum(axis=0) + 1)).sum(axis=1)
                total = np.tensordot(weights, moments, 1) + rule.stiffness * candidate
                rotation = best_rotation(total).astype(np.float32)
            return rotation

        candidates = np.concatenate([CANDIDATES, self._last[None]])
        gains, explained = steady(shots.gains(forms, candidates)), np.zeros((len(probes), 1))
        found: list[np.ndarray] = []
        while len(found) < _MOST:
            supports = waveforms.support((gains * (gains > explained[:, None])).sum(axis=0))
            standings = following.standing(rule, supports)
            best = len(standings) - 1 - standings[::-1].argmax()  # The last one wins a tie.
            is_mirror = sign(candidates[best]) < 0
            rotation = candidates[best] if is_mirror else refined(candidates[best], explained)
            own = tried(rotation)[0]
            supports[best] = waveforms.support((own * (own > explained + rule.slack)).sum(axis=0))
            if found and following.standing(rule, supports)[best] < rule.second:
                break
            found.append(rotation if is_mirror else waveforms.snapped(rotation, rule))
            explained = np.maximum(explained, 1.5 * own.max(axis=1, keepdims=True))
        return found

    def follow(self, windows: NDArray[np.float32]) -> Rotations:
        """Returns each window's rotation. A change falls midway between the motions around it."""
        likely = np.array(self.likely(windows), np.float32)
        path = np.zeros(len(windows), int)
        if len(likely) > 1:
            each = self.gains(windows, likely)
            lately = np.maximum(*(np.roll(each, back, axis=0) for back in (1, 2)))
            gains = waveforms.steady(each, lately, self.rule).max(axis=2)
            if len(telling := np.flatnonzero(gains.max(axis=1) > self.rule.slack)):
                states = cheapest_path(np.zeros(len(likely)), -gains[telling], self.rule.change)[0]
                middles = (telling[1:] + telling[:-1]) // 2
                path = states[np.searchsorted(middles, np.arange(len(windows)), side="right")]
        self._last = likely[path[-1]] if len(windows) else self._last
        return likely[path]
