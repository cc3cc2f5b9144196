"""Finds the sensor's orientation relative to the shots: turned by half, or on the other limb.

Each wearing is tried by undoing it, and costs the open-set score that the windows then get. Only
windows with motion count, since lying on the back looks like lying on the front, turned.
"""

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.orientations import IS_MIRROR, IS_TURN, NAMES, intensity, signs
from metasense_jax.core.settings import WearingSearch
from metasense_jax.recognition.recogniser import Recogniser
from metasense_jax.recognition.viterbi_path import cheapest_path


class WearingTracker:
    """Follows the Viterbi path of wearings through windows that arrive in order.

    It looks ahead to the end of the windows that it is given, so with one at a time it is live.
    """

    def __init__(self, model: Recogniser, rule: WearingSearch) -> None:
        self._model, self._rule, self._signs = model, rule, signs(model.layout.channels)
        self._bad = max(rule.bad, model.limits().mirrored)
        self._penalties = rule.mirrored * IS_MIRROR + rule.turned * IS_TURN
        self._totals = rule.start * (NAMES != "as_is")  # Of the best path into each wearing.

    def follow(self, signals: NDArray[np.float32]) -> NDArray[np.intp]:
        """Returns the wearing of each of these windows, as an index into `orientations.NAMES`."""
        moving = np.flatnonzero(intensity(self._model.layout, signals) > self._rule.moving)
        probes = moving[:: 1 + max(len(moving) - 1, 0) // self._rule.most_probes]
        if not len(probes):
            return np.full(len(signals), self._totals.argmin())
        costs = self._costs(signals[probes])
        path, self._totals = cheapest_path(self._totals, costs, self._rule.change)
        found = path[np.searchsorted(probes, np.arange(len(signals))).clip(max=len(probes) - 1)]
        for i in np.flatnonzero(np.diff(path)):  # Every window between two probes places a change.
            between = slice(probes[i] + 1, probes[i + 1])
            if between.stop > between.start:
                before, after = (
                    self._model.misfit(signals[between] * self._signs[own]).clip(0, self._bad)
                    for own in path[i : i + 2]
                )
                found[between][: np.r_[0, np.cumsum(before - after)].argmin()] = path[i]
        return found

    def _costs(self, signals: NDArray[np.float32]) -> np.ndarray:
        """Returns the cost of each window in each wearing, (windows, wearings)."""
        model, rule, tried = self._model, self._rule, signals[:, None] * self._signs[:, None]
        scores = model.misfit(tried.reshape(-1, *signals.shape[1:])).reshape(len(signals), -1)
        fits = scores.clip(rule.good, self._bad)
        rows, better = np.nonzero((fits < fits[:, :1]) & (scores[:, :1] < rule.plausible))
        if len(rows):
            distinct, which = np.unique(rows, return_inverse=True)
            both = np.concatenate([signals[distinct], tried[rows, better]])
            labels = model.read(both)[0].argmax(axis=1)
            given, other = labels[which], labels[len(distinct) :]
            fits[rows, better] = np.where(given == other, fits[rows, better], fits[rows, 0])
        return fits + self._penalties
