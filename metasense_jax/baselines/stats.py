"""The `stats` baseline: whitened hand-crafted statistics and the nearest class mean."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array

from metasense_jax.core.windows import Windows
from metasense_jax.features.frontend import describe
from metasense_jax.features.whitening import fit_whitening, group_means, whiten
from metasense_jax.meta.kernel import distances
from metasense_jax.meta.tasks import Shots
from metasense_jax.methods.inputs import describe_all, fit_normalisation
from metasense_jax.methods.method import Adapted, Method
from metasense_jax.models.backbone import Logits, Signals, Tree


@dataclasses.dataclass(frozen=True, kw_only=True)
class NearestCentroid(Method):
    """A nearest-centroid classifier. A class without shots keeps its centroid from the sources."""

    learns_new_classes = True

    def init(self, key: Array, sources: Windows) -> Tree:
        normalisation = fit_normalisation(sources)
        features = describe_all(sources, normalisation)
        whitening = fit_whitening(features, sources.cells)
        centroids = group_means(whiten(whitening, features), sources.labels, self.classes)
        return {"normalisation": normalisation, "whitening": whitening, "centroids": centroids}

    def adapt(self, variables: Tree, support: Shots) -> Adapted:
        counts = support.targets.sum(axis=0)[:, None]
        means = support.targets.T @ self.embed(variables, support.signals) / jnp.maximum(counts, 1)
        new = len(counts) - self.classes
        fallback = jnp.pad(variables["centroids"], ((0, new), (0, 0)), constant_values=1e3)
        return Adapted(variables, {"centroids": jnp.where(counts > 0, means, fallback)})

    def predict(self, adapted: Adapted, signals: Signals) -> Logits:
        embedding = self.embed(adapted.variables, signals)
        return -distances(embedding, adapted.personal["centroids"])

    def embed(self, variables: Tree, signals: Array) -> Array:
        features = describe(self.layout, variables["normalisation"], signals)
        return whiten(variables["whitening"], features)
