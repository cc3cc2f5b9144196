"""The scorer of taught models: the method's own distance from a window to each shot."""

import dataclasses

import numpy as np

from metasense_jax.methods import episodes
from metasense_jax.methods.method import Adapted
from metasense_jax.methods.taught import Taught
from metasense_jax.models.backbone import Tree
from metasense_jax.open_set.scorer import Signals
from metasense_jax.open_set.thresholds import Either, Standardisation, Thresholds


@dataclasses.dataclass(frozen=True)
class MethodScorer:
    """A taught method compares a window with every slot to label it, and this reuses that work."""

    method: Taught
    thresholds: Thresholds
    variables: Tree

    def state(self, signals: Either, targets: Either, is_other: Either) -> Standardisation:
        return self.thresholds.standardisation(targets, is_other)

    def score(self, adapted: Adapted, state: Standardisation, signals: Signals) -> Either:
        return self.logits_and_scores(adapted, state, signals)[1]

    def logits_and_scores(
        self, adapted: Adapted, state: Standardisation, signals: Signals
    ) -> tuple[Either, Either]:
        both = episodes.each(type(self.method).compare, self.method, adapted, signals)
        slots = len(state.median)
        return both[:, :-slots], state.score(raw_score(both[:, -slots:]))

    def between(self, signals: np.ndarray, shots: np.ndarray) -> np.ndarray:
        own, theirs = (episodes.embed(self.method, self.variables, x) for x in (signals, shots))
        distances = episodes.distances(self.method, self.variables, own, theirs)
        return self.thresholds.standard(raw_score(distances), 1)


def raw_score(distances: Either) -> Either:
    return distances.__array_namespace__().log(distances + 1e-6)
