"""The scorer of trained models: distances between hand-made statistics, in a learned metric."""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from metasense_jax.features.frontend import describe
from metasense_jax.methods import episodes
from metasense_jax.methods.method import Adapted, Method
from metasense_jax.models.backbone import Tree
from metasense_jax.open_set.scorer import Signals, used_slots
from metasense_jax.open_set.thresholds import FAR, Either, Standardisation, Thresholds
from metasense_jax.uncertainty import familiarity
from metasense_jax.uncertainty.familiarity import Anchors, Metric

_MOST_FEATURES = 320  # Stored metrics have this size, so it cannot change.
_MOST_PAIRS = 1 << 22  # Of windows and slots, that are scored at once.


class StatisticsState(NamedTuple):
    anchors: Anchors
    standardisation: Standardisation
    unless_needed: Float[Either, " landmarks"]  # `FAR` for the landmarks of a class with shots.


@dataclasses.dataclass(frozen=True)
class StatisticsScorer:
    """Compares a window with the shots, and with the sources' landmarks of a class without shots.

    Attributes:
        variables: the method's, of which only the normalisation is read.
        metric: whitens the statistics by how the sources' repeats of one class vary.
        rule: the weights of `familiarity.terms`.
        classes: one-hot, the class of each of the metric's landmarks; zeros if that was dropped.
    """

    method: Method
    thresholds: Thresholds
    variables: Tree
    metric: Metric
    rule: np.ndarray
    classes: np.ndarray

    def state(self, signals: Either, targets: Either, is_other: Either) -> StatisticsState:
        signals, targets, is_other = used_slots(signals, targets, is_other)
        counts = targets.sum(axis=0)[: self.classes.shape[1]]
        return StatisticsState(
            familiarity.anchors(self.metric, statistics(self.method, self.variables, signals)),
            self.thresholds.standardisation(targets, is_other),
            FAR * (1 - (1 - counts.__array_namespace__().minimum(counts, 1)) @ self.classes.T),
        )

    def score(self, adapted: Adapted, state: StatisticsState, signals: Signals) -> Either:
        return self._score(state, statistics(self.method, self.variables, signals))

    def _score(self, state: StatisticsState, features: Either) -> Either:
        scores = []
        size = 1 + _MOST_PAIRS // len(state.anchors.spreads)
        for block in (features[i : i + size] for i in range(0, len(features), size)):
            landmarks = self.thresholds.standard(familiarity.to_landmarks(self.metric, block), 0)
            at_most = (landmarks + state.unless_needed).min(axis=1)
            scores.append(state.standardisation.score(self._raw(state.anchors, block), at_most))
        return features.__array_namespace__().concatenate(scores)

    def logits_and_scores(
        self, adapted: Adapted, state: StatisticsState, signals: Signals
    ) -> tuple[Either, Either]:
        if not (self.method.traceable and isinstance(signals, np.ndarray)):
            logits = episodes.logits(self.method, adapted, signals)
            return logits, self.score(adapted, state, signals)
        both = episodes.each(_logits_and_statistics, self.method, adapted, signals)
        count = both.shape[1] - state.anchors.standard.shape[1]
        return both[:, :count], self._score(state, both[:, count:])

    def between(self, signals: np.ndarray, shots: np.ndarray) -> np.ndarray:
        own, theirs = (statistics(self.method, self.variables, x) for x in (signals, shots))
        return self.thresholds.standard(self._raw(familiarity.anchors(self.metric, theirs), own), 1)

    def _raw(self, anchors: Anchors, features: Either) -> Float[Either, "batch slots"]:
        terms = familiarity.terms(self.metric, anchors, features)
        return sum(weight * term for weight, term in zip(self.rule, terms, strict=True))


def statistics(
    method: Method, variables: Tree, signals: Signals
) -> Float[Either, "batch features"]:
    """Returns the hand-made statistics of each window; of very many, an evenly spaced choice."""
    return episodes.each(_statistics, method, variables["normalisation"], signals, episodes.BATCH)


def _logits_and_statistics(method: Method, adapted: Adapted, signals: Either) -> Either:
    """Returns both side by side. Compiled together, they compute what they share once."""
    features = _statistics(method, adapted.variables["normalisation"], signals)
    return jnp.concatenate([method.predict(adapted, signals), features], axis=1)


def _statistics(method: Method, normalisation: Tree, signals: Either) -> Either:
    signals = getattr(method, "in_own_frame", lambda same: same)(signals)  # A walker's, for gait.
    features = describe(method.layout, normalisation, signals, True)
    if (count := features.shape[1]) <= _MOST_FEATURES:
        return features
    return features[:, np.linspace(0, count - 1, _MOST_FEATURES).astype(np.int32)]
