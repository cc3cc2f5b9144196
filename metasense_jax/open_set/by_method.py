"""The scorer of taught models: the method's own distance from a window to each shot."""

import dataclasses
from typing import NamedTuple

import numpy as np

from metasense_jax.methods import episodes
from metasense_jax.methods.method import Adapted
from metasense_jax.methods.taught import Taught
from metasense_jax.models.backbone import Tree
from metasense_jax.open_set.scorer import Signals
from metasense_jax.open_set.thresholds import Either, Standardisation, Thresholds


class MethodState(NamedTuple):
    standardisation: Standardisation
    others: Either  # The embeddings of the slots that the method did not adapt to, or None.


@dataclasses.dataclass(frozen=True)
class MethodScorer:
    """A taught method compares a window with every slot to label it, and this reuses that work."""

    method: Taught
    thresholds: Thresholds
    variables: Tree

    def state(self, signals: Either, targets: Either, is_other: Either) -> MethodState:
        others = None
        if isinstance(is_other, np.ndarray) and is_other.any():  # Else they share all slots.
            others = episodes.embed(self.method, self.variables, signals[is_other > 0])
        return MethodState(self.thresholds.standardisation(targets, is_other), others)

    def score(self, adapted: Adapted, state: MethodState, signals: Signals) -> Either:
        return self.logits_and_scores(adapted, state, signals)[1]

    def logits_and_scores(
        self, adapted: Adapted, state: MethodState, signals: Signals
    ) -> tuple[Either, Either]:
        both = episodes.each(_compare, self.method, (adapted, state.others), signals)
        slots = len(state.standardisation.median)
        return both[:, :-slots], state.standardisation.score(raw_score(both[:, -slots:]))

    def between(self, signals: np.ndarray, shots: np.ndarray) -> np.ndarray:
        own, theirs = (episodes.embed(self.method, self.variables, x) for x in (signals, shots))
        distances = episodes.distances(self.method, self.variables, own, theirs)
        return self.thresholds.standard(raw_score(distances), 1)


def _compare(method: Taught, arrays: tuple[Adapted, Either], signals: Either) -> Either:
    return method.compare(arrays[0], signals, arrays[1])


def raw_score(distances: Either) -> Either:
    return distances.__array_namespace__().log(distances + 1e-6)
