"""Distances by dynamic time warping between spoken words, and between gestures of a skeleton.

Nothing in them is learned. Each class has the `embed` and the `distances` of a `Method`.
"""

import abc
import dataclasses
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.skeleton import ARMS, columns_of
from metasense_jax.core.windows import Layout
from metasense_jax.features.spectra import MEL_BANDS, mel_power
from metasense_jax.features.speech import masked_cepstra, speech_and_noise
from metasense_jax.meta.warping import span_of_change, stretch, warping_distance
from metasense_jax.methods.taught import in_rows
from metasense_jax.models.backbone import Tree


@dataclasses.dataclass(frozen=True)
class SegmentComparison(abc.ABC):
    """Stored models keep embeddings and thresholds of these, so their constants cannot change.

    Attributes:
        is_relative: whether the open-set score is set against the distances to all classes.
    """

    layout: Layout

    is_relative: ClassVar[bool] = False

    @abc.abstractmethod
    def embed(
        self, variables: Tree, signals: Float[Array, "batch samples channels"]
    ) -> Float[Array, "batch features"]:
        """Returns what `between` needs of each window."""

    @abc.abstractmethod
    def between(self, a: Float[Array, " features"], b: Float[Array, " features"]) -> Array:
        """Returns the distance between two windows."""

    def distances(
        self, variables: Tree, a: Float[Array, "m features"], b: Float[Array, "n features"]
    ) -> Float[Array, "m n"]:
        every = jax.vmap(jax.vmap(self.between, (None, 0)), (0, None))
        return in_rows(lambda rows: every(rows, b), a, 64 * len(b))


@dataclasses.dataclass(frozen=True)
class WordComparison(SegmentComparison):
    """Compares cepstra under the louder of two backgrounds, so that noise hardly sets words apart.

    Attributes:
        masking: the masking level, as a multiple of that background.
        floor: is added to that level, as a share of the word's mean power.
        band: how many frames warping may shift one.
    """

    is_relative = True

    masking: float = 2.0
    floor: float = 1e-2
    band: int = 15

    def embed(
        self, variables: Tree, signals: Float[Array, "batch samples channels"]
    ) -> Float[Array, "batch features"]:
        speech, noise = jax.vmap(speech_and_noise)(mel_power(signals[..., 0], self.layout.rate_hz))
        return jnp.concatenate([noise, speech.reshape(len(signals), -1)], axis=1)

    def between(self, a: Float[Array, " features"], b: Float[Array, " features"]) -> Array:
        mask = self.masking * jnp.maximum(a[:MEL_BANDS], b[:MEL_BANDS]) + self.floor
        first, second = (masked_cepstra(x[MEL_BANDS:].reshape(-1, MEL_BANDS), mask) for x in (a, b))
        return jnp.sqrt(warping_distance(first, second, self.band) + 1e-4)


@dataclasses.dataclass(frozen=True)
class ArmComparison(SegmentComparison):
    """Compares the positions and the velocities of those arms that both skeletons have.

    A window is cut to where its change happens, stretched and centred. It is scaled only halfway
    to a usual size, since its size is only partly informative. An arm whose channels all hold one
    constant is missing.

    Attributes:
        share: the share of a window's change that the cut keeps.
        length, band: the steps of a stretched gesture, and how far warping may shift one.
        sizes: the usual root mean square of the positions and of their steps, in metres.
    """

    share: float = 0.99
    length: int = 24
    band: int = 8
    sizes: tuple[float, float] = (0.44, 0.17)

    def embed(
        self, variables: Tree, signals: Float[Array, "batch samples channels"]
    ) -> Float[Array, "batch features"]:
        """Returns 1 or 0 for each arm, as it is there or not, and then the gesture's positions."""
        return jax.vmap(self._embed)(signals)

    def between(self, a: Float[Array, " features"], b: Float[Array, " features"]) -> Array:
        shared = a[: len(ARMS)] * b[: len(ARMS)]
        distance = warping_distance(self._views(a, shared), self._views(b, shared), self.band)
        return jnp.sqrt(distance + 1e-4) + 10 * (1 - shared.max())

    def _embed(self, window: Float[Array, "samples channels"]) -> Float[Array, " features"]:
        arms = [window[:, columns_of(arm)] for arm in ARMS]
        is_there = jnp.stack([jnp.where(arm.max() - arm.min() > 1e-3, 1.0, 0.0) for arm in arms])
        joints = jnp.concatenate(arms, axis=1)
        change = jnp.square(joints[1:] - joints[:-1]).sum(axis=1) + 1e-9
        positions = stretch(joints, span_of_change(change, self.share), self.length)
        return jnp.concatenate([is_there, (positions - positions.mean(axis=0)).ravel()])

    def _views(self, embedding: Array, arms: Array) -> Float[Array, "length channels"]:
        positions = embedding[len(ARMS) :].reshape(self.length, -1)
        positions *= arms @ np.kron(np.eye(len(ARMS)), np.ones(9)).astype(np.float32)
        steps = np.gradient(np.eye(self.length, dtype=np.float32), axis=0)
        views = positions, (steps - steps.mean(axis=0)) @ positions
        scaled = [
            view * jax.lax.rsqrt(2 * usual * jnp.sqrt(jnp.square(view).sum() / self.length + 1e-8))
            for view, usual in zip(views, self.sizes, strict=True)
        ]
        return jnp.concatenate(scaled, axis=1)


COMPARISONS: dict[str, type[SegmentComparison]] = {
    "words": WordComparison,
    "skeleton": ArmComparison,
}
