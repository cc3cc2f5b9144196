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
    targets: Float[Either, "slots+landmarks classes"]  # Zeros for one that stands for no class.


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
        xp = targets.__array_namespace__()
        classes = np.pad(self.classes, ((0, 0), (0, targets.shape[1] - self.classes.shape[1])))
        return WarpingState(
            episodes.embed(self.comparison, {}, signals),
            self.thresholds.standardisation(targets, is_other),
            xp.concatenate([targets, (1 - xp.minimum(targets.sum(axis=0), 1)) * classes]),
        )

    def score(self, adapted: Adapted, state: WarpingState, signals: Signals) -> Either:
        references, slots = (state.embedding, self.landmarks), len(state.embedding)
        raw = raw_score(episodes.each(_distances, self.comparison, references, signals))
        raw = against_cohort(raw, state.targets) if self.comparison.is_relative else raw
        unless_needed = FAR * (1 - state.targets[slots:].sum(axis=1))
        at_most = (self.thresholds.standard(raw[:, slots:], 0) + unless_needed).min(axis=1)
        return state.standardisation.score(raw[:, :slots], at_most)

    def logits_and_scores(
        self, adapted: Adapted, state: WarpingState, signals: Signals
    ) -> tuple[Either, Either]:
        return episodes.logits(self.method, adapted, signals), self.score(adapted, state, signals)

    def between(self, signals: np.ndarray, shots: np.ndarray) -> np.ndarray:
        own, theirs = (episodes.embed(self.comparison, {}, x) for x in (signals, shots))
        raw = raw_score(episodes.distances(self.comparison, {}, own, theirs))
        if self.comparison.is_relative:  # The shots have no classes here, so their median serves.
            raw = raw - _weight(np.float32(self.classes.shape[1])) * np.median(raw, axis=1)[:, None]
        return self.thresholds.standard(raw, 1)


def against_cohort(
    raw: Float[Either, "batch references"], targets: Float[Either, "references classes"]
) -> Float[Either, "batch references"]:
    """Returns log distances less a share of their mean over each class's nearest reference.

    Speaker verification calls this cohort normalisation. A word that is shouted, or said in loud
    noise, lies far from every shot, yet still much nearer to those of its own class.

    >>> against_cohort(np.array([[1.0, 2, 5, 5, 5]]), np.eye(4)[[0, 0, 1, 2, 3]]).tolist()
    [[-1.0, 0.0, 3.0, 3.0, 3.0]]
    """
    xp = targets.__array_namespace__()
    nearest = (raw[..., None] + FAR * (1 - targets)).min(axis=1)
    has_any = xp.minimum(targets.sum(axis=0), 1)
    mean = (nearest * has_any).sum(axis=1, keepdims=True) / xp.maximum(has_any.sum(), 1)
    return raw - _weight(has_any.sum()) * mean


def _weight(classes: Either) -> Either:
    """Returns the cohort's share. Among few classes, the word's own would be most of the cohort."""
    return 1 - 2 / classes.__array_namespace__().maximum(classes, 2)


def _distances(
    comparison: SegmentComparison, references: tuple[Either, ...], signals: Either
) -> Either:
    embedding = comparison.embed({}, signals)
    every = embedding.__array_namespace__().concatenate(references)
    return comparison.distances({}, embedding, every)
