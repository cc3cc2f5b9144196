"""The scorer of words and of a skeleton's gestures: the warping distance to the nearest shot."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from metasense_jax.methods import episodes
from metasense_jax.methods.comparisons import SegmentComparison
from metasense_jax.methods.method import Adapted, Method
from metasense_jax.open_set.by_method import raw_score
from metasense_jax.open_set.scorer import Signals, used_slots
from metasense_jax.open_set.thresholds import FAR, Either, Standardisation, Thresholds


class WarpingState(NamedTuple):
    embedding: Float[Either, "slots features"]
    standardisation: Standardisation
    unless_needed: Float[Either, " landmarks"]  # `FAR` for the landmarks of a class with shots.


@dataclasses.dataclass(frozen=True)
class WarpingScorer:
    """Compares a window with the shots, and with the sources' landmarks of a class without shots.

    Attributes:
        landmarks: the embeddings of a few source windows of each class.
        classes: one-hot, the class of each landmark.
    """

    method: Method
    thresholds: Thresholds
    comparison: SegmentComparison
    landmarks: np.ndarray
    classes: np.ndarray

    def state(self, signals: Either, targets: Either, is_other: Either) -> WarpingState:
        signals, targets, is_other = used_slots(signals, targets, is_other)
        counts = targets.sum(axis=0)[: self.classes.shape[1]]
        return WarpingState(
            episodes.embed(self.comparison, {}, signals),
            self.thresholds.standardisation(targets, is_other),
            FAR * counts.__array_namespace__().minimum(counts, 1) @ self.classes.T,
        )

    def score(self, adapted: Adapted, state: WarpingState, signals: Signals) -> Either:
        references, slots = (state.embedding, self.landmarks), len(state.embedding)
        raw = raw_score(episodes.each(_distances, self.comparison, references, signals))
        at_most = (self.thresholds.standard(raw[:, slots:], 0) + state.unless_needed).min(axis=1)
        return state.standardisation.score(raw[:, :slots], at_most)

    def logits_and_scores(
        self, adapted: Adapted, state: WarpingState, signals: Signals
    ) -> tuple[Either, Either]:
        return episodes.logits(self.method, adapted, signals), self.score(adapted, state, signals)

    def between(self, signals: np.ndarray, shots: np.ndarray) -> np.ndarray:
        own, theirs = (episodes.embed(self.comparison, {}, x) for x in (signals, shots))
        distances = episodes.distances(self.comparison, {}, own, theirs)
        return self.thresholds.standard(raw_score(distances), 1)


def _distances(
    comparison: SegmentComparison, references: tuple[Either, ...], signals: Either
) -> Either:
    embedding = comparison.embed({}, signals)
    every = embedding.__array_namespace__().concatenate(references)
    return comparison.distances({}, embedding, every)
