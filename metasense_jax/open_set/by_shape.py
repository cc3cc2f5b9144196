"""The scorer of taught gestures: the warping distance between shapes, against the other classes."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from metasense_jax.methods import episodes
from metasense_jax.methods.gestures import Shapes
from metasense_jax.methods.method import Adapted, Method
from metasense_jax.open_set.by_method import raw_score
from metasense_jax.open_set.scorer import Signals, used_slots
from metasense_jax.open_set.thresholds import FAR, Either, Standardisation, Thresholds


class ShapeState(NamedTuple):
    embedding: Float[Either, "slots features"]
    standardisation: Standardisation
    targets: Float[Either, "slots classes"]


@dataclasses.dataclass(frozen=True)
class ShapeScorer:
    """Compares a gesture with each shot by `Shapes`, which ranks untaught ones better."""

    method: Method
    thresholds: Thresholds

    def state(self, signals: Either, targets: Either, is_other: Either) -> ShapeState:
        signals, targets, is_other = used_slots(signals, targets, is_other)
        standardisation = self.thresholds.standardisation(targets, is_other)
        return ShapeState(episodes.embed(self._shapes, {}, signals), standardisation, targets)

    def score(self, adapted: Adapted, state: ShapeState, signals: Signals) -> Either:
        raw = raw_score(episodes.each(_distances, self._shapes, state.embedding, signals))
        return state.standardisation.score(against_other_classes(raw, state.targets))

    def logits_and_scores(
        self, adapted: Adapted, state: ShapeState, signals: Signals
    ) -> tuple[Either, Either]:
        return episodes.logits(self.method, adapted, signals), self.score(adapted, state, signals)

    def between(self, signals: np.ndarray, shots: np.ndarray) -> np.ndarray:
        own, theirs = (episodes.embed(self._shapes, {}, x) for x in (signals, shots))
        distances = episodes.distances(self._shapes, {}, own, theirs)
        return self.thresholds.standard(raw_score(distances), 1)

    @property
    def _shapes(self) -> Shapes:
        return Shapes(layout=self.method.layout, classes=0)


def against_other_classes(
    raw: Float[Either, "batch slots"], targets: Float[Either, "slots classes"]
) -> Float[Either, "batch slots"]:
    """Returns log distances less a share of their mean over all classes but the nearest.

    Unlike gestures are at a log distance of about 0. Where a person's gestures are all alike, such
    as digits, the other classes are nearer than that, so a gesture must be nearer to its own.

    >>> against_other_classes(np.array([[-1.0, -0.5, -0.5]]), np.eye(3)).round(2).tolist()
    [[-0.6, -0.1, -0.1]]
    """
    xp = targets.__array_namespace__()
    nearest = (raw[..., None] + FAR * (1 - targets)).min(axis=1)
    has_any = xp.minimum(targets.sum(axis=0), 1)
    others = xp.maximum(has_any.sum() - 1, 0)
    total = (nearest * has_any).sum(axis=1) - nearest.min(axis=1)
    return raw - (xp.minimum(others, 1) * total / (others + 0.5))[:, None]


def _distances(shapes: Shapes, embedding: Either, signals: Either) -> Either:
    return shapes.distances({}, shapes.embed({}, signals), embedding)
