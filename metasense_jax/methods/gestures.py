"""`gestures`: single motions, compared by time warping. Nothing in it is learned."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.channels import GRAVITY
from metasense_jax.core.errors import at_least
from metasense_jax.meta import kernel
from metasense_jax.meta.warping import span_of_change, stretch, warping_distance
from metasense_jax.methods.method import Adapted
from metasense_jax.methods.taught import Taught, in_rows
from metasense_jax.models.backbone import Tree

_TRAITS = 5  # Duration, size and posture, which stand ahead of the shape in an embedding.
_LAG_S = 0.04  # Change is measured over this time, whatever the rate.
_TREMOR = 0.1  # The squared change that a hand at rest may show.
_RIDGE, _GAIN = 0.1, 20.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Warping(Taught):
    """A window holds one motion, at any place and pace. It is cut to where its change happens,
    stretched, centred and scaled. Kernel ridge regression on the warping distances names it.

    Attributes:
        share: the share of a window's change that the cut keeps.
        length, band: the steps of a stretched motion, and how far warping may shift one.
        duration_weight, size_weight, posture_weight: the weights of what stretching, scaling and
            centring took out. The first two are compared as logarithms, and the third in g.
    """

    spots = True

    share: float = 0.99
    length: int = 32
    band: int = 10
    duration_weight: float = 0.2
    size_weight: float = 0.3
    posture_weight: float = 0.4

    def __post_init__(self) -> None:
        super().__post_init__()
        at_least(2, self, "length")
        at_least(0, self, "share", "band")

    def embed(
        self, variables: Tree, signals: Float[Array, "batch samples channels"]
    ) -> Float[Array, "batch features"]:
        return jax.vmap(self._embed)(self.sensors(signals))

    def distances(
        self, variables: Tree, a: Float[Array, "m features"], b: Float[Array, "n features"]
    ) -> Float[Array, "m n"]:
        def between(a: Array, b: Array) -> Array:
            first, second = (x[_TRAITS:].reshape(self.length, -1) for x in (a, b))
            traits = jnp.square(a[:_TRAITS] - b[:_TRAITS]).sum()
            return jnp.sqrt(warping_distance(first, second, self.band) + traits + 1e-3)

        every = jax.vmap(jax.vmap(between, (None, 0)), (0, None))
        return in_rows(lambda rows: every(rows, b), a, len(b))

    def fit(self, variables: Tree, embedding: Array, targets: Array) -> Tree:
        gram = jnp.exp(-self.distances(variables, embedding, embedding))
        return {"weights": kernel.ridge_weights(gram, targets, _RIDGE)}

    def answer(self, adapted: Adapted, embedding: Array) -> tuple[Array, Array]:
        found = self.distances(adapted.variables, embedding, adapted.personal["embedding"])
        return _GAIN * jnp.exp(-found) @ adapted.personal["weights"], found

    def _embed(self, window: Float[Array, "samples 6"]) -> Float[Array, " features"]:
        lag = min(max(round(_LAG_S * self.layout.rate_hz), 1), len(window) - 1)
        change = jnp.square(window[lag:] - window[:-lag]).sum(axis=1)
        change = jax.nn.relu(change - _TREMOR) + 1e-3 * change + 1e-6
        span = span_of_change(change, self.share) + (lag - 1) / 2
        motion = stretch(window, span, self.length)
        mean = motion.mean(axis=0)
        size = jnp.sqrt(jnp.square(motion - mean).sum() / self.length + 1e-4)
        scales = jnp.stack(
            [
                self.duration_weight * jnp.log(span[1] - span[0] + 1),
                self.size_weight * jnp.log(size),
            ]
        )
        posture = self.posture_weight / GRAVITY * mean[:3]
        return jnp.concatenate([scales, posture, self._shape(motion - mean, size).ravel()])

    def _shape(self, motion: Float[Array, "steps channels"], size: Array) -> Array:
        return motion / size


@dataclasses.dataclass(frozen=True, kw_only=True)
class Shapes(Warping):
    """The distance by which untaught gestures are told. Stored thresholds fix its constants.

    It compares each sensor, its running sum and its change. Each is scaled by itself and softly
    clipped, so that neither the strongest sensor nor one sharp jerk decides.
    """

    band: int = 16
    duration_weight: float = 0.0
    size_weight: float = 0.0
    posture_weight: float = 0.0

    def _shape(self, motion: Float[Array, "steps channels"], size: Array) -> Array:
        sums = np.tri(self.length, dtype=np.float32)  # `cumsum` does not convert.
        change = np.gradient(np.eye(self.length, dtype=np.float32), axis=0)
        views = []
        for matrix, weight in ((np.eye(self.length), 1), (sums - sums.mean(0), 1), (change, 0.7)):
            vectors = (np.float32(matrix) @ motion).reshape(self.length, -1, 3)
            powers = jnp.square(vectors).sum(axis=2, keepdims=True)
            clipped = vectors * jax.lax.rsqrt(powers + powers.mean(axis=0) + 1e-4)
            views.append(weight * clipped.reshape(self.length, -1))
        shape = jnp.concatenate(views, axis=1)
        return shape * jax.lax.rsqrt(jnp.square(shape).sum() / self.length + 1e-6)
