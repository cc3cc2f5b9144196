"""CRUFT's open-set detector: how far a window's features lie from those that it learned from.

The network's variance cannot serve, since it is often lower for untaught motion than for taught.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.splits import by_person
from metasense_jax.core.windows import Layout
from metasense_jax.datasets.tagged import Tagged
from metasense_jax.features.context_table import SENSOR_FEATURES
from metasense_jax.open_set.thresholds import MEDIAN, PLACES, check_false_alarms
from metasense_jax.uncertainty.familiarity import fit_metric

_LANDMARKS, _MOST_WINDOWS, _FOLDS, _ROUNDS = 256, 8000, 4, 5
_HIGH = 190  # The place of the 95th percentile.


class Detector(NamedTuple):
    """The nearest of some landmarks, in a Mahalanobis metric of the standardised features.

    Attributes:
        basis: whitens the features by how they vary within one person's windows of one context.
            It has rows for the first features only, if those are of the motion sensors.
        landmarks: the centres of k-means on the whitened training windows.
        quantiles: of the log distances of held-out people's windows, at `PLACES`.
    """

    basis: Any
    landmarks: Any
    quantiles: Any

    def score(self, features: Float[Array, "batch features"]) -> Float[Array, " batch"]:
        """Returns 0 for the median window of a new person, and 1 where 5% of those lie higher."""
        return self._standard(_log_distance(self.basis, self.landmarks, features))

    def threshold(self, false_alarms: float) -> float:
        """Returns the score that this share of a new person's taught windows exceeds."""
        check_false_alarms(false_alarms)
        return float(self._standard(np.interp(1 - false_alarms, PLACES, self.quantiles)))

    def _standard(self, distances: Any) -> Any:
        median, high = map(float, np.asarray(self.quantiles)[[MEDIAN, _HIGH]])
        return (distances - median) / max(high - median, 0.02)


def fit_detector(data: Tagged, features: np.ndarray, seed: int) -> Detector:
    """Returns the detector of the labelled windows, given the standardised features of all.

    Its thresholds come from people who are held out in turn; or from parts of one person's windows.
    """
    random, known = np.random.default_rng(seed), np.flatnonzero(np.isfinite(data.tags).any(axis=1))
    rows = np.sort(random.permutation(known)[:_MOST_WINDOWS])
    data, x = data.take(rows), features[rows, : _width(data.windows.layout, features.shape[1])]
    contexts = np.c_[data.windows.conditions, data.tags == 1]
    groups = np.unique(contexts, axis=0, return_inverse=True)[1].ravel()
    if len(data.windows.people) > 1:
        folds = [split.targets for split in by_person(data.windows, _FOLDS)]
    else:  # The same share of each context's time, so that no context is held out whole.
        ranks = np.argsort(np.argsort(groups, kind="stable")) - np.searchsorted(
            np.sort(groups), groups
        )
        parts = _FOLDS * ranks // np.bincount(groups)[groups]
        folds = [parts == part for part in np.unique(parts) if (parts != part).any()]
    distances = [_log_distance(*_fit(x[~own], groups[~own], random), x[own]) for own in folds]
    basis, landmarks = _fit(x, groups, random)
    distances = distances or [_log_distance(basis, landmarks, x)]
    return Detector(basis, landmarks, np.quantile(np.concatenate(distances), PLACES).astype("f4"))


def _width(layout: Layout, features: int) -> int:
    """Returns how many features count. A new place or hour is no new motion."""
    return (layout.samples > 1 and SENSOR_FEATURES * len(layout.triads)) or features


def _fit(x: np.ndarray, groups: np.ndarray, random: np.random.Generator) -> tuple[Any, Any]:
    metric = fit_metric(x, groups)[0]
    basis = metric.basis / metric.scale[:, None] * np.sqrt(metric.between)
    white = x @ basis
    centres = white[random.permutation(len(x))[:_LANDMARKS]]
    for _ in range(_ROUNDS):
        members = _squares(white, centres).argmin(axis=1) == np.arange(len(centres))[:, None]
        members = members[members.any(axis=1)].astype(np.float32)
        centres = members @ white / members.sum(axis=1, keepdims=True)
    return basis, centres


def _log_distance(basis: Any, landmarks: Any, features: Any) -> Any:
    nearest = _squares(features[:, : len(basis)] @ basis, landmarks).min(axis=1)
    xp = nearest.__array_namespace__()
    return xp.log(1 + xp.maximum(nearest, 0)) / 2


def _squares(a: Any, b: Any) -> Any:
    return (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T
