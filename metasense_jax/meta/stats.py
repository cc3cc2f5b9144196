"""The `stats` baseline: whitened hand-made statistics and the nearest class mean."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import NDArray

from metasense_jax.datasets.windows import Windows
from metasense_jax.features.frontend import describe, describe_all, fit_normalisation
from metasense_jax.meta.kernel import distances
from metasense_jax.meta.method import Adapted, Method
from metasense_jax.meta.tasks import Shots
from metasense_jax.models.backbone import Tree


@dataclasses.dataclass(frozen=True, kw_only=True)
class NearestCentroid(Method):
    """Needs no training. A class without shots keeps the sources' mean."""

    learns_new_classes = True

    def init(self, key: Array, sources: Windows) -> Tree:
        normalisation = fit_normalisation(sources)
        features = describe_all(sources, normalisation)
        whitening = fit_whitening(features, sources)
        centroids = group_means(whiten(whitening, features), sources.labels, self.classes)
        return {"normalisation": normalisation, "whitening": whitening, "centroids": centroids}

    def adapt(self, variables: Tree, support: Shots) -> Adapted:
        counts = support.targets.sum(axis=0)[:, None]
        means = support.targets.T @ self._embed(variables, support.signals) / jnp.maximum(counts, 1)
        new = len(counts) - self.classes
        fallback = jnp.pad(variables["centroids"], ((0, new), (0, 0)), constant_values=1e3)
        return Adapted(variables, {"centroids": jnp.where(counts > 0, means, fallback)})

    def predict(
        self, adapted: Adapted, signals: Float[Array, "batch samples channels"]
    ) -> Float[Array, "batch classes"]:
        embedding = self._embed(adapted.variables, signals)
        return -distances(embedding, adapted.personal["centroids"])

    def _embed(self, variables: Tree, signals: Array) -> Array:
        features = describe(self.layout, variables["normalisation"], signals)
        return whiten(variables["whitening"], features)


def fit_whitening(features: NDArray[np.float32], sources: Windows, shrink: float = 0.2) -> Tree:
    """Standardises, then whitens by the covariance within (condition, class).

    Directions in which one person's repeats of one class vary then count for little. The
    covariance is shrunk toward its mean variance.
    """
    mean, std = features.mean(axis=0, dtype=np.float64), features.std(axis=0, dtype=np.float64)
    std = np.where(std > 1e-4, std, 1.0)
    standard = (features - mean) / std
    _, cell = np.unique(
        sources.conditions * len(sources.classes) + sources.labels, return_inverse=True
    )
    residuals = standard - group_means(standard, cell, cell.max() + 1)[cell]
    covariance = residuals.T @ residuals / len(residuals)
    variance = max(np.trace(covariance) / len(covariance), 1e-3)
    values, vectors = np.linalg.eigh(
        (1 - shrink) * covariance + shrink * variance * np.eye(len(std))
    )
    matrix = (vectors / np.sqrt(values)) @ vectors.T / std[:, None]
    return {"mean": mean.astype(np.float32), "matrix": matrix.astype(np.float32)}


def whiten(whitening: Tree, features: Array | np.ndarray) -> Array:
    return (features - whitening["mean"]) @ whitening["matrix"]


def group_means(values: Array | np.ndarray, groups: np.ndarray, count: int) -> NDArray[np.float32]:
    sums = np.zeros((count, values.shape[1]))
    np.add.at(sums, groups, values)
    return (sums / np.maximum(np.bincount(groups, minlength=count), 1)[:, None]).astype(np.float32)
