"""`templates`: names a skeleton's gesture by its warping distances to the sources' own."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.errors import InputError, at_least
from metasense_jax.core.skeleton import ARMS, SKELETON_CHANNELS
from metasense_jax.core.windows import Windows
from metasense_jax.meta import kernel
from metasense_jax.meta.tasks import Shots
from metasense_jax.methods import episodes
from metasense_jax.methods.comparisons import ArmComparison
from metasense_jax.methods.method import Adapted, Method
from metasense_jax.models.backbone import Logits, Signals, Tree

_CASES = np.array([[1, 1], [1, 0], [0, 1]], np.float32)  # Both arms, the left, and the right.
_GAIN = 10.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class SkeletonTemplates(Method):
    """Kernel ridge regression with exp(-distance), solved once for each choice of arms.

    So one model serves a camera's whole skeleton, and an arm that was tracked from one watch. A
    person's shots get a second regression, on what the first leaves unexplained in them.

    Attributes:
        ridge: the penalty on the squared weights, in both regressions.
        most_templates: more source windows than this are thinned evenly.
    """

    learns_new_classes = True

    validation_folds: int = 2
    ridge: float = 0.1
    most_templates: int = 512

    def __post_init__(self) -> None:
        super().__post_init__()
        at_least(1e-6, self, "ridge")
        at_least(self.classes, self, "most_templates")
        if self.layout.channels != SKELETON_CHANNELS:
            raise InputError(
                "The method templates takes skeletons of eight joints, such as the joints.csv of "
                "track-arm; see docs/arm_gestures.md."
            )

    def init(self, key: Array, sources: Windows) -> Tree:
        order, count = np.lexsort((sources.conditions, sources.labels)), self.most_templates
        kept = sources[order[np.unique(np.linspace(0, len(order) - 1, count).astype(int))]]
        templates = episodes.embed(self, {}, kept.signals)
        targets = np.eye(self.classes)[kept.labels] - 1 / self.classes
        weights = []
        for case in _CASES:
            seen = templates * np.r_[case, np.ones(templates.shape[1] - len(ARMS), np.float32)]
            gram = np.exp(-episodes.distances(self, {}, seen, seen).astype(float))
            # Warping is no metric, so an eigenvalue may be negative, and cancel a plain ridge.
            values, vectors = np.linalg.eigh(gram)
            inverse = vectors * (np.sign(values) / (np.abs(values) + self.ridge)) @ vectors.T
            weights.append(inverse @ targets * seen[:, : len(ARMS)].max(axis=1, keepdims=True))
        fitted = {"templates": templates, "weights": np.array(weights, np.float32)}
        return super().init(key, sources) | fitted

    def embed(self, variables: Tree, signals: Signals) -> Float[Array, "batch features"]:
        return ArmComparison(self.layout).embed(variables, signals)

    def distances(
        self, variables: Tree, a: Float[Array, "m features"], b: Float[Array, "n features"]
    ) -> Float[Array, "m n"]:
        return ArmComparison(self.layout).distances(variables, a, b)

    def adapt(self, variables: Tree, support: Shots) -> Adapted:
        embedding, targets = self.embed(variables, support.signals), support.targets
        is_real = targets.sum(axis=1, keepdims=True)
        expected = self._by_sources(variables, embedding, targets.shape[1]) + 1 / self.classes
        gram = jnp.exp(-self.distances(variables, embedding, embedding)) * is_real * is_real.T
        penalty = self.ridge * jnp.eye(len(gram))
        weights = kernel.solve(gram + penalty, is_real * (targets - expected))
        return Adapted(variables, {"embedding": embedding, "weights": weights})

    def predict(self, adapted: Adapted, signals: Signals) -> Logits:
        (variables, personal), embedding = adapted, self.embed(adapted.variables, signals)
        similar = jnp.exp(-self.distances(variables, embedding, personal["embedding"]))
        scores = self._by_sources(variables, embedding, personal["weights"].shape[1])
        return _GAIN * (scores + similar @ personal["weights"])

    def _by_sources(self, variables: Tree, embedding: Array, classes: int) -> Logits:
        """Returns the first regression's scores. A class that the sources lack scores as absent."""
        similar = jnp.exp(-self.distances(variables, embedding, variables["templates"]))
        scores = sum(
            jnp.where(embedding[:, : len(ARMS)] == case, 1.0, 0.0).min(axis=1, keepdims=True)
            * (similar @ weights)
            for case, weights in zip(_CASES, variables["weights"], strict=True)
        )
        absent = jnp.full((len(embedding), classes - self.classes), -1 / self.classes)
        return jnp.concatenate([scores, absent], axis=1)
