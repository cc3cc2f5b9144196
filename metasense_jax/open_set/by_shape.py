"""The scorer of taught gestures: the warping distance between shapes, against the other classes."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from metasense_jax.methods import episodes
from metasense_jax.methods.gestures import Shapes
from metasense_jax.methods.method import Adapted
from metasense_jax.open_set.by_method import MethodScorer, MethodState, raw_score
from metasense_jax.open_set.scorer import Signals, used_slots
from metasense_jax.open_set.thresholds import FAR, Either, Standardisation, Thresholds


class ShapeState(NamedTuple):
    of_method: MethodState
    embedding: Float[Either, "slots features"]
    standardisation: Standardisation
    targets: Float[Either, "slots classes"]


@dataclasses.dataclass(frozen=True)
class ShapeScorer:
    """Gives the higher of two scores.

    The method's own distance knows size, duration and posture, and so rejects everyday motion. That
    of `Shapes` is better at telling an untaught gesture of the same sort.
    """

    of_method: MethodScorer
    by_shape: Thresholds

    @property
    def thresholds(self) -> Thresholds:
        return self.of_method.thresholds

    def state(self, signals: Either, targets: Either, is_other: Either) -> ShapeState:
        plain = self.of_method.state(signals, targets, is_other)
        signals, targets, is_other = used_slots(signals, targets, is_other)
        embedding = episodes.embed(self._shapes, {}, signals)
        return ShapeState(
            plain, embedding, self.by_shape.standardisation(targets, is_other), targets
        )

    def score(self, adapted: Adapted, state: ShapeState, signals: Signals) -> Either:
        return self.logits_and_scores(adapted, state, signals)[1]

    def logits_and_scores(
        self, adapted: Adapted, state: ShapeState, signals: Signals
    ) -> tuple[Either, Either]:
        logits, plain = self.of_method.logits_and_scores(adapted, state.of_method, signals)
        raw = raw_score(episodes.each(_distances, self._shapes, state.embedding, signals))
        own = state.standardisation.score(against_other_classes(raw, state.targets))
        return logits, plain.__array_namespace__().maximum(plain, own)

    def between(self, signals: np.ndarray, shots: np.ndarray) -> np.ndarray:
        return self.of_method.between(signals, shots)

    @property
    def _shapes(self) -> Shapes:
        return Shapes(layout=self.of_method.method.layout, classes=0)


def against_other_classes(
    raw: Float[Either, "batch slots"], targets: Float[Either, "slots classes"]
) -> Float[Either, "batch slots"]:
    """Returns log distances less most of their mean over all classes but the nearest.

    Unlike gestures are at a log distance of about 0. Where a person's gestures are all alike, such
    as digits, the other classes are nearer than that, so a gesture must be nearer to its own.

    >>> against_other_classes(np.array([[-1.0, -0.5, -0.5]]), np.eye(3)).round(2).tolist()
    [[-0.55, -0.05, -0.05]]
    """
    xp = targets.__array_namespace__()
    nearest = (raw[..., None] + FAR * (1 - targets)).min(axis=1)
    has_any = xp.minimum(targets.sum(axis=0), 1)
    others = xp.maximum(has_any.sum() - 1, 0)
    total = (nearest * has_any).sum(axis=1) - nearest.min(axis=1)
    return raw - (xp.minimum(others, 1) * total / (others + 0.2))[:, None]


def _distances(shapes: Shapes, embedding: Either, signals: Either) -> Either:
    return shapes.distances({}, shapes.embed({}, signals), embedding)
