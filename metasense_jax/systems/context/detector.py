"""CRUFT's open-set detector: how far a window's features lie from those that it learned from.

The network's variance cannot serve, since it is often lower for untaught motion than for taught.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from metasense_jax.core.splits import by_person
from metasense_jax.core.windows import Layout
from metasense_jax.datasets.tagged import Tagged
from metasense_jax.features.context_table import SENSOR_FEATURES
from metasense_jax.open_set.thresholds import PLACES, Either, check_false_alarms
from metasense_jax.uncertainty.familiarity import fit_metric

_LANDMARKS, _MOST_WINDOWS, _FOLDS, _ROUNDS = 256, 8000, 4, 5
_PRIOR_WINDOWS = 3  # A landmark's radius is pulled to the mean radius as by so many windows.


class Landmarks(NamedTuple):
    """The training windows, summarised by k-means in a Mahalanobis metric of their features.

    Attributes:
        basis: whitens the standardised features by how they vary within one person's windows of
            one context. It has rows for the first features only, if those are of motion sensors.
        centres, radii: each cluster's mean, and the mean log distance of its windows from that.
    """

    basis: Any
    centres: Any
    radii: Any

    def distance(self, features: Float[Either, "batch features"]) -> Float[Either, " batch"]:
        """Returns min_k log(1 + |x A - centre_k|^2) / 2 - radius_k,  where A is the basis."""
        white = features[:, : len(self.basis)] @ self.basis
        return (_log_distances(white, self.centres) - self.radii).min(axis=1)


class Detector(NamedTuple):
    """`Landmarks`, and the `quantiles` at `PLACES` of held-out people's distances from them."""

    landmarks: Landmarks
    quantiles: np.ndarray

    def score(self, features: Float[Either, "batch features"]) -> Float[Either, " batch"]:
        """Returns 0 for the median window of a new person, and 1 where 5% of those lie higher."""
        return self._standard(self.landmarks.distance(features))

    def threshold(self, false_alarms: float) -> float:
        """Returns the score that this share of a new person's taught windows exceeds."""
        check_false_alarms(false_alarms)
        return float(self._standard(np.interp(1 - false_alarms, PLACES, self.quantiles)))

    def _standard(self, distances: Either) -> Either:
        median, high = np.interp([0.5, 0.95], PLACES, self.quantiles).tolist()
        return (distances - median) / max(high - median, 0.02)


def fit_detector(data: Tagged, features: np.ndarray, seed: int) -> Detector:
    """Returns the detector of the labelled windows, given the standardised features of all."""
    random, known = np.random.default_rng(seed), np.flatnonzero(np.isfinite(data.tags).any(axis=1))
    rows = np.sort(random.permutation(known)[:_MOST_WINDOWS])
    data, x = data.take(rows), features[rows, : _width(data.windows.layout, features.shape[1])]
    contexts = np.c_[data.windows.conditions, data.tags == 1]
    groups = np.unique(contexts, axis=0, return_inverse=True)[1].ravel()
    landmarks = _fit(x, groups, random)
    distances = [
        _fit(x[~own], groups[~own], random).distance(x[own]) for own in _folds(data, groups)
    ]
    held_out = np.concatenate(distances or [landmarks.distance(x)])
    return Detector(landmarks, np.quantile(held_out, PLACES).astype(np.float32))


def _width(layout: Layout, features: int) -> int:
    """Returns how many features count. A new place or hour is no new motion."""
    return (layout.samples > 1 and SENSOR_FEATURES * len(layout.triads)) or features


def _folds(data: Tagged, groups: np.ndarray) -> list[np.ndarray]:
    """Returns masks of people to hold out; or of one person, a part of each context's time."""
    if len(data.windows.people) > 1:
        return [split.targets for split in by_person(data.windows, _FOLDS)]
    places = np.argsort(np.argsort(groups, kind="stable"))
    parts = (
        _FOLDS * (places - np.searchsorted(np.sort(groups), groups)) // np.bincount(groups)[groups]
    )
    return [parts == part for part in np.unique(parts) if parts.any()]


def _fit(x: np.ndarray, groups: np.ndarray, random: np.random.Generator) -> Landmarks:
    metric = fit_metric(x, groups)[0]
    basis = metric.basis / metric.scale[:, None]
    white = x @ basis
    centres = white[random.permutation(len(x))[: min(_LANDMARKS, 1 + len(x) // 4)]]
    for _ in range(_ROUNDS):
        members = _log_distances(white, centres).argmin(axis=1) == np.arange(len(centres))[:, None]
        members = members[members.any(axis=1)].astype(np.float32)
        centres = members @ white / members.sum(axis=1, keepdims=True)
    own = _log_distances(white, centres)[np.arange(len(x)), members.argmax(axis=0)]
    radii = (members @ own + _PRIOR_WINDOWS * own.mean()) / (members.sum(axis=1) + _PRIOR_WINDOWS)
    return Landmarks(basis, centres, radii)


def _log_distances(a: Either, b: Either) -> Either:
    xp = a.__array_namespace__()
    squares = (a * a).sum(axis=1)[:, None] + (b * b).sum(axis=1) - 2 * a @ b.T
    return xp.log(1 + xp.maximum(squares, 0)) / 2
