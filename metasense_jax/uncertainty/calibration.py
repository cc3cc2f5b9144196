"""Temperature scaling and conformal label sets, fitted on episodes of held-out people."""

import collections
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.errors import InputError, warn
from metasense_jax.uncertainty.confidence import conformal_threshold, fit_temperature
from metasense_jax.uncertainty.confidence import label_sets as label_sets
from metasense_jax.uncertainty.confidence import probabilities as probabilities

SHOT_LEVELS = (0, 1, 2, 5)
_QUANTILES = 200
_NONE = 1e-30  # Stands for a threshold of 0, which has no logarithm.


class Scored(NamedTuple):
    """The true labels and the predicted logits of one episode's queries."""

    condition: int
    labels: NDArray[np.int32]
    logits: NDArray[np.float32]

    @property
    def accuracy(self) -> float:
        return float(np.mean(self.logits.argmax(axis=1) == self.labels))


@dataclasses.dataclass(frozen=True)
class Calibration:
    """A temperature and a distribution of conformal scores for each shot count in `shots`.

    Attributes:
        quantiles: quantiles of the probability given to the true label. At most j / 200 of the
            windows lie below entry j. Keeping them all lets the coverage be chosen later.
        held_out: whether the episodes came from people who were not trained on.
    """

    shots: tuple[int, ...]
    temperatures: tuple[float, ...]
    quantiles: tuple[Sequence[float], ...]
    held_out: bool

    @classmethod
    def fit(cls, scored: Mapping[int, Sequence[Scored]], held_out: bool) -> Self:
        """Returns the calibration fitted on `scored`, which maps a shot count to its episodes.

        Every condition has the same weight.
        """
        levels = {shots: _fit(episodes) for shots, episodes in sorted(scored.items()) if episodes}
        temperatures, quantiles = zip(*levels.values(), strict=True)
        return cls(tuple(levels), temperatures, quantiles, held_out)

    def thresholds(self, coverage: float) -> NDArray[np.float64]:
        """Returns, for each shot count, the probability that a label needs to enter the set."""
        check_coverage(coverage)
        if 1 - coverage < 1 / _QUANTILES - 1e-9:
            warn(
                f"A model's label sets are calibrated up to a `coverage` of {1 - 1 / _QUANTILES}. "
                f"At {coverage}, each holds every label."
            )
        return np.array(self.quantiles)[:, int((1 - coverage) * _QUANTILES + 1e-9)]

    def at(self, counts: Any, coverage: float, weights: Any = None) -> tuple[Any, Any]:
        """Returns the temperature and the conformal threshold for `counts` shots of each class.

        Each class takes the values of the highest calibrated shot count that it reaches. The result
        is their geometric mean, weighted by `weights` if given. `counts` may be a NumPy or a JAX
        array, since an exported file computes this too.
        """
        logs = np.log(np.stack([self.temperatures, self.thresholds(coverage)]))
        reached = 1.0 * (counts[:, None] >= np.array(self.shots[1:]))
        share = (
            reached.mean(axis=0) if weights is None else (weights[:, None] * reached).sum(axis=0)
        )
        both = counts.__array_namespace__().exp(logs[:, 0] + (np.diff(logs) * share).sum(axis=1))
        return both[0], both[1] * (both[1] > 2 * _NONE)


def check_coverage(coverage: float) -> None:
    if not 0 < coverage < 1:
        raise InputError(f"`coverage` must lie between 0 and 1, such as 0.9; it is {coverage}.")


def _fit(episodes: Sequence[Scored]) -> tuple[float, list[float]]:
    logits = np.concatenate([episode.logits for episode in episodes]).astype(np.float64)
    labels = np.concatenate([episode.labels for episode in episodes])
    repeats = collections.Counter(episode.condition for episode in episodes)
    weights = np.concatenate(
        [np.full(len(e.labels), 1 / (len(e.labels) * repeats[e.condition])) for e in episodes]
    ) / len(repeats)
    # Episodes of one condition share their queries, so they add no independent windows.
    windows = sum({episode.condition: len(episode.labels) for episode in episodes}.values())
    temperature = float(fit_temperature(logits, labels, weights, windows))
    scores = probabilities(logits, temperature)[np.arange(len(labels)), labels]
    misses = np.arange(_QUANTILES + 1) / _QUANTILES
    return temperature, conformal_threshold(scores, misses, weights, windows).clip(_NONE).tolist()
