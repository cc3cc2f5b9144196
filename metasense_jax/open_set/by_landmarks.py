"""The scorer of models that release 0.1.0 trained, so that they answer as they did."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from metasense_jax.core.windows import Windows
from metasense_jax.methods import episodes
from metasense_jax.methods.inputs import describe_all
from metasense_jax.methods.method import Adapted, Method
from metasense_jax.models.backbone import Tree
from metasense_jax.open_set.by_statistics import StatisticsScorer
from metasense_jax.open_set.fitting import fit_statistics_scorer
from metasense_jax.open_set.thresholds import MEDIAN


class LandmarkState(NamedTuple):
    signals: np.ndarray
    targets: np.ndarray


@dataclasses.dataclass(frozen=True)
class LandmarkScorer:
    """Flags a window by the Euclidean distance from its statistics to the nearest landmark or shot.

    That distance cannot tell wearings apart, so `score` and `between` come from a metric that is
    fitted, when first needed, to the few source windows that the model keeps.

    Attributes:
        arrays: `mean` and `std` standardise the statistics. The `landmarks` are their means for
            each class in each source condition. The `limit` is a quarter above the distance
            within which 99% of the sources had a landmark of another person.
    """

    method: Method
    variables: Tree
    arrays: Tree
    examples: Windows
    thresholds: None = None

    def state(self, signals: np.ndarray, targets: np.ndarray, is_other: object) -> LandmarkState:
        return LandmarkState(signals, targets)

    def score(self, adapted: Adapted, state: LandmarkState, signals: np.ndarray) -> np.ndarray:
        own = self._stand_in.state(*state, np.zeros(len(state.signals), np.float32))
        return self._stand_in.score(adapted, own, signals)

    def logits_and_scores(
        self, adapted: Adapted, state: LandmarkState, signals: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        known, shots = self.arrays["landmarks"], state.signals[state.targets.any(axis=1)]
        known = np.concatenate([known, self._standard(shots)]) if len(shots) else known
        squares = [
            (np.square(known).sum(axis=1) - 2 * x @ known.T).min(axis=1) + np.square(x).sum(axis=1)
            for x in np.array_split(self._standard(signals), -(-len(signals) // 4096))
        ]
        scores = 3 * (np.sqrt(np.concatenate(squares).clip(0)) / self.arrays["limit"]) - 2
        return episodes.logits(self.method, adapted, signals), scores

    def between(self, signals: np.ndarray, shots: np.ndarray) -> np.ndarray:
        return self._stand_in.between(signals, shots)

    def _standard(self, signals: np.ndarray) -> np.ndarray:
        windows = dataclasses.replace(self.examples, signals=signals)
        features = describe_all(windows, self.variables["normalisation"], True)
        return (features - self.arrays["mean"]) / self.arrays["std"]

    @functools.cached_property
    def _stand_in(self) -> StatisticsScorer:
        """The examples are of one occasion, and nobody can be held out of them. New people scored
        about twice as high as with a scorer that was fitted properly, so the scale is doubled."""
        start_s = np.arange(len(self.examples)) * self.examples.layout.seconds
        examples = dataclasses.replace(self.examples, start_s=start_s)
        examples = examples.with_classes(examples.present_classes)
        scorer = fit_statistics_scorer(self.method, self.variables, examples, 0)
        quantiles = np.array(scorer.thresholds.quantiles)
        wider = (2 * quantiles - quantiles[:, [MEDIAN]]).tolist()
        thresholds = dataclasses.replace(scorer.thresholds, quantiles=wider)
        return dataclasses.replace(scorer, thresholds=thresholds)
