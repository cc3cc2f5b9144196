"""`Thresholds`: how far the windows of taught classes lie from their shots, for held-out people.

They turn a scorer's raw distance into the open-set score, which is 0 for the median window of a
taught class and 1 where 5% of those lie higher. The functions take NumPy's arrays or JAX's.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float

from metasense_jax.core.errors import InputError

Either = Any  # An array of NumPy's or of JAX's.
PLACES = np.linspace(0, 1, 201)  # The share of the windows that lies below each quantile.
MEDIAN, _HIGH = 100, 190
FAR = 100.0  # Added to a score, it keeps that one from being the least.


class Standardisation(NamedTuple):
    """What turns the raw distances to a person's slots into one open-set score.

    Attributes:
        median, scale: of taught windows' distances, at the shot count of each slot's class.
        unless_shot, unless_other: 0 for a shot of a class, or of "anything else"; else `FAR`.
    """

    median: Float[Either, " slots"]
    scale: Float[Either, " slots"]
    unless_shot: Float[Either, " slots"]
    unless_other: Float[Either, " slots"]

    def score(
        self, distances: Float[Either, "batch slots"], at_most: Either = None
    ) -> Float[Either, " batch"]:
        """Returns the score of the nearest shot, or above 1 if one of "anything else" is nearer.

        Args:
            at_most: each window's score against the classes that have no shots.
        """
        xp, each = distances.__array_namespace__(), (distances - self.median) / self.scale
        score = (each + self.unless_shot).min(axis=1)
        score = score if at_most is None else xp.minimum(score, at_most)
        return xp.maximum(score, 1 + score - (each + self.unless_other).min(axis=1))


@dataclasses.dataclass(frozen=True)
class Thresholds:
    """The distribution of raw distances at each of several shot counts.

    Attributes:
        shots: those counts. 0 stands for the distance to the sources' landmarks.
        quantiles: for each count, the quantiles at `PLACES`.
        mirrored: the same with shots from the other limb, if the sources had both; else empty.
    """

    shots: Sequence[int]
    quantiles: Sequence[Sequence[float]]
    mirrored: Sequence[Sequence[float]] = ()

    @classmethod
    def of(cls, stored: Mapping[str, Any]) -> Self:
        return cls(stored["shots"], stored["quantiles"], stored["mirrored"])

    def standard(self, distances: Either, shots: int) -> Either:
        """Returns raw distances as scores, for references whose class has so many `shots`."""
        row = int(self._rows(np.array([shots]))[0].argmax())
        median, scale = (own[row] for own in self._median_and_scale())
        return (distances - median) / scale

    def standardisation(
        self, targets: Float[Either, "slots classes"], is_other: Float[Either, " slots"]
    ) -> Standardisation:
        """Returns each slot's median and scale. One without a target counts as a single shot."""
        counts, is_shot = targets.sum(axis=0), targets.sum(axis=1)
        rows = targets @ self._rows(counts.__array_namespace__().maximum(counts, 1))
        rows = rows + (1 - is_shot)[:, None] * self._rows(np.ones(1))[0]
        median, scale = ((rows * own).sum(axis=1) for own in self._median_and_scale())
        return Standardisation(median, scale, FAR * (1 - is_shot), FAR * (1 - is_other))

    def at(self, counts: Either, false_alarms: float, weights: Either) -> tuple[Either, Either]:
        """Returns the scores that this share of taught windows exceeds: on the limb of the shots,
        and on the other one.

        Args:
            counts: the number of shots of each class.
            weights: how much each class counts toward the mean. They sum to one.
        """
        check_false_alarms(false_alarms)
        (median, scale), rows = self._median_and_scale(), weights @ self._rows(counts)
        same, other = (
            np.float32([np.interp(1 - false_alarms, PLACES, row) for row in table] - median) / scale
            for table in (self.quantiles, self.mirrored or self.quantiles)
        )
        return (rows * same).sum(), (rows * np.maximum(same, other)).sum()

    def _median_and_scale(self) -> tuple[np.ndarray, np.ndarray]:
        median, high = np.array(self.quantiles, np.float32)[:, [MEDIAN, _HIGH]].T
        return median, np.maximum(high - median, 0.02)

    def _rows(self, counts: Either) -> Either:
        """Returns, one-hot, the row of the highest shot count that each of `counts` reaches."""
        edges = np.array([-1, *self.shots[1:], 1e9], np.float32)
        reached = counts.__array_namespace__().clip(counts[:, None] - edges + 1, 0, 1)
        return reached[:, :-1] - reached[:, 1:]


def check_false_alarms(false_alarms: float) -> None:
    if not 0 < false_alarms < 1:
        raise InputError(
            f"`false_alarms` must lie between 0 and 1, such as 0.05; it is {false_alarms}."
        )
