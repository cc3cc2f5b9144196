"""Finds each sensor's orientation relative to the shots, which the API calls its wearing.

There are two judges. `ByOpenSetScore` tries each wearing by undoing it, and asks the model how
familiar the windows then are. That needs most motion to be of some class. In a workout it is not,
so a model that counts has `ByWaveform`, for which only a close match with a shot is evidence.
Both use only windows with motion, since lying on the back looks like lying on the front, turned.
"""

import dataclasses
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core import orientations
from metasense_jax.core.channels import sensor_columns, six_channels
from metasense_jax.core.orientations import IS_MIRROR, IS_TURN, MATRICES, NAMES
from metasense_jax.core.settings import RotationSearch, WearingSearch
from metasense_jax.recognition.any_angle import (
    LiveRotation,
    RotationFinder,
    RotationInHindsight,
    moving_rows,
)
from metasense_jax.recognition.recogniser import Recogniser
from metasense_jax.recognition.viterbi_path import cheapest_path


class WearingTracker(Protocol):
    def follow(self, signals: NDArray[np.float32]) -> NDArray[np.float32]:
        """Returns the matrices that undo the wearing, (windows, sensors, 3, 3).

        The windows arrive in order. It looks ahead to the end of those that it is given.
        """


def tracker_for(model: Any, rule: WearingSearch, is_live: bool) -> WearingTracker:
    """Returns the judge for this model, under the rule that `PredictOptions.settings_for` gave."""
    if not rule.any_angle:
        return ByOpenSetScore(model, rule, None)
    search = LiveRotation if is_live else RotationInHindsight
    references = model.references(rule.any_angle)
    if model.repetitions or len(references) > 1:
        return ByWaveform(model, [search(own, rule.any_angle) for own in references])
    return ByOpenSetScore(model, rule, search(references[0], _proposing(rule.any_angle)))


@dataclasses.dataclass(frozen=True)
class ByWaveform:
    """Gives each sensor the rotation that best lays its windows on the shots."""

    model: Recogniser
    searches: list[RotationFinder]

    def follow(self, signals: NDArray[np.float32]) -> NDArray[np.float32]:
        each = zip(self.searches, six_channels(signals, self.model.layout.channels), strict=True)
        return np.stack([search.follow(own) for search, own in each], axis=1)


class ByOpenSetScore:
    """Follows the Viterbi path through the half-turns, the mirror images and proposed rotations."""

    def __init__(
        self,
        model: Recogniser,
        rule: WearingSearch,
        proposer: RotationFinder | None,
    ) -> None:
        self._model, self._rule, self._proposer = model, rule, proposer
        self._bad = max(rule.bad, model.limits().mirrored)
        self._penalties = rule.mirrored * IS_MIRROR + rule.turned * IS_TURN
        # The cost of the best path into each wearing, and last into any other rotation.
        self._totals = rule.start * np.r_[NAMES != "as_is", 1 if proposer else np.inf]
        self._last = MATRICES[0]

    def follow(self, signals: NDArray[np.float32]) -> NDArray[np.float32]:
        acc, gyro = sensor_columns(self._model.layout.channels)
        moving = moving_rows(signals[..., acc or gyro], self._rule.moving)
        probes = moving[:: 1 + max(len(moving) - 1, 0) // self._rule.most_probes]
        if not len(probes):
            return np.tile(self._last, (len(signals), 1, 1, 1))
        wearings = np.concatenate([MATRICES, *self._proposals(signals)])
        totals = self._totals[np.arange(len(wearings)).clip(max=len(MATRICES))]
        path, totals = cheapest_path(
            totals, self._costs(signals[probes], wearings), self._rule.change
        )
        plain, other = totals[: len(MATRICES)], totals[len(MATRICES) :]
        # While no rotation is proposed, a later one may take the place of the best wearing.
        spare = plain.min() + self._rule.start if self._proposer else np.inf
        self._totals, self._last = np.r_[plain, min(other, default=spare)], wearings[path[-1]]
        found = path[np.searchsorted(probes, np.arange(len(signals))).clip(max=len(probes) - 1)]
        for i in np.flatnonzero(np.diff(path)):  # Every window between two probes places a change.
            between = slice(probes[i] + 1, probes[i + 1])
            if between.stop > between.start:
                before, after = (
                    self._model.misfit(self._undone(signals[between], own)).clip(0, self._bad)
                    for own in wearings[path[i : i + 2]]
                )
                found[between][: np.r_[0, np.cumsum(before - after)].argmin()] = path[i]
        return wearings[found, None]

    def _proposals(self, signals: NDArray[np.float32]) -> list[np.ndarray]:
        """Returns the rotations worth trying beside the half-turns and the mirror images."""
        if not self._proposer:
            return []
        likely = self._proposer.likely(six_channels(signals, self._model.layout.channels)[0])
        distinct = np.unique([*likely, self._last], axis=0)
        return [distinct[orientations.names_of(distinct) == orientations.ROTATED]]

    def _undone(self, signals: NDArray[np.float32], wearing: np.ndarray) -> NDArray[np.float32]:
        return signals @ orientations.of_channels(self._model.layout.channels, wearing[None]).T

    def _costs(self, signals: NDArray[np.float32], wearings: np.ndarray) -> np.ndarray:
        """Returns the cost of each window in each wearing, (windows, wearings)."""
        model, rule = self._model, self._rule
        tried = np.stack([self._undone(signals, own) for own in wearings], axis=1)
        scores = model.misfit(tried.reshape(-1, *signals.shape[1:])).reshape(len(signals), -1)
        fits = scores.clip(rule.good, self._bad)
        rows, better = np.nonzero((fits < fits[:, :1]) & (scores[:, :1] < rule.plausible))
        if len(rows):
            distinct, which = np.unique(rows, return_inverse=True)
            both = np.concatenate([signals[distinct], tried[rows, better]])
            labels = model.read(both)[0].argmax(axis=1)
            given, other = labels[which], labels[len(distinct) :]
            fits[rows, better] = np.where(given == other, fits[rows, better], fits[rows, 0])
        fits[:, : len(MATRICES)] += self._penalties
        if self._proposer:  # A wrong wearing may look familiar enough, but seldom matches as well.
            own, windows = self._proposer.rule, six_channels(signals, model.layout.channels)[0]
            fits[:, len(MATRICES) :] += own.rotated
            fits -= own.weight * self._proposer.gains(windows, wearings).max(axis=2)
        return fits


def _proposing(rule: RotationSearch) -> RotationSearch:
    """Returns a rule that takes any match as evidence, since the open-set score will judge it."""
    return dataclasses.replace(
        rule, match=rule.loose_match, jump=1, favour=0, as_is=0.1, plain=0.05
    )
