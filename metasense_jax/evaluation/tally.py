"""Running sums over one condition's episodes. Their size does not grow with the episodes."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import NDArray

from metasense_jax.uncertainty import metrics
from metasense_jax.uncertainty.confidence import label_sets

# Confidences crowd near 1, so they are ranked in bins that are even in log-odds.
_RANK_EDGES = 1 / (1 + np.exp(-np.linspace(-4, 16, 400)))


@dataclasses.dataclass(frozen=True)
class Tally:
    """The counts from which the metrics are computed, summed over windows.

    Attributes:
        confusion: true class by predicted class.
        bins: windows, right answers and confidence, in 15 equal bins of confidence.
        ranks: windows and right answers, in fine bins of rising confidence.
        sets: label sets that hold the truth, labels in all sets, and sets of one label.
        losses: the negative log likelihood, and the Brier score.
    """

    confusion: NDArray[np.floating]
    bins: NDArray[np.float64]
    ranks: NDArray[np.float64]
    sets: NDArray[np.float64]
    losses: NDArray[np.float64]

    @classmethod
    def of(
        cls, probabilities: NDArray[np.float64], labels: NDArray[np.int32], threshold: float
    ) -> Self:
        predicted, confidence = probabilities.argmax(axis=1), probabilities.max(axis=1)
        right, classes = predicted == labels, probabilities.shape[1]
        fine = np.searchsorted(_RANK_EDGES, confidence)
        sets = label_sets(probabilities, threshold)
        sizes = sets.sum(axis=1)
        pairs = np.bincount(labels * classes + predicted, minlength=classes**2)
        covered = sets[np.arange(len(labels)), labels].sum()
        losses = metrics.negative_log_likelihood, metrics.brier_score
        return cls(
            pairs.reshape(classes, -1) * 1.0,
            metrics.reliability_bins(probabilities, labels),
            np.array([np.bincount(fine, w, len(_RANK_EDGES) + 1) for w in (None, right)]),
            np.array([covered, sizes.sum(), np.sum(sizes == 1)], float),
            np.array([len(labels) * loss(probabilities, labels) for loss in losses]),
        )

    @classmethod
    def pooled(cls, tallies: Sequence[Self]) -> Self:
        """Returns the average of the tallies, each with the same weight."""
        parts = [[part / tally.windows for part in vars(tally).values()] for tally in tallies]
        return cls(*(np.mean(same, axis=0) for same in zip(*parts, strict=True)))

    def __add__(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*(a + b for a, b in pairs))

    @property
    def windows(self) -> float:
        return float(self.confusion.sum())

    @property
    def accuracy(self) -> float:
        return float(np.trace(self.confusion)) / self.windows

    @property
    def macro_f1(self) -> float:
        """Returns the mean F1 of the classes that are true or predicted at least once."""
        involved = self.confusion.sum(axis=0) + self.confusion.sum(axis=1)
        return float(np.mean(2 * self.confusion.diagonal()[involved > 0] / involved[involved > 0]))

    @property
    def nll(self) -> float:
        return float(self.losses[0]) / self.windows

    @property
    def brier(self) -> float:
        return float(self.losses[1]) / self.windows

    @property
    def ece(self) -> float:
        """Returns the expected calibration error: the mean gap between confidence and accuracy."""
        return float(np.abs(self.bins[1] - self.bins[2]).sum()) / self.windows

    @property
    def coverage(self) -> float:
        return float(self.sets[0]) / self.windows

    @property
    def set_size(self) -> float:
        return float(self.sets[1]) / self.windows

    @property
    def single_label(self) -> float:
        return float(self.sets[2]) / self.windows

    @property
    def risk_area(self) -> float:
        """Returns the mean error rate over all shares of the windows kept, most confident first."""
        kept, accuracy = self.selective()
        return float(np.diff(kept, prepend=0) @ (1 - accuracy))

    def reliability(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Returns the mean confidence and accuracy of each bin with 0.5% of the windows or more."""
        count, right, confidence = self.bins[:, self.bins[0] >= 0.005 * self.windows]
        return confidence / count, right / count

    def selective(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Returns the share of windows kept, most confident first, and the accuracy on those."""
        count, right = self.ranks[:, self.ranks[0] > 0][:, ::-1].cumsum(axis=1)
        return count / self.windows, right / count
