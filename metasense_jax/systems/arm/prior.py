"""Priors over postures. The paper's is uniform; people prefer some postures to others."""

from typing import NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.errors import InputError
from metasense_jax.systems.arm.body import Floats, directions


class Prior(NamedTuple):
    """A mixture of von Mises-Fisher pairs: one for the upper arm, and one for the forearm.

    Attributes:
        upper, forearm: each component's mean direction times its concentration.
    """

    log_weights: Floats
    upper: Floats
    forearm: Floats

    @classmethod
    def learn(cls, joints: Floats, components: int = 96, seed: int = 0) -> Self:
        """Returns a prior fitted to skeletons (frames, 8, 3). It uses both arms, unless NaN."""
        from sklearn.cluster import KMeans

        arms = np.concatenate([directions(joints, side) for side in ("left", "right")])
        arms = arms[np.isfinite(arms).all(axis=(1, 2))].reshape(-1, 6)
        arms = np.unique(arms.round(2), axis=0)  # A posture that is held counts once.
        if len(arms) < _LEAST_POSTURES:
            raise InputError(f"A prior needs {_LEAST_POSTURES} distinct postures, not {len(arms)}.")
        clusters = KMeans(min(components, len(arms)), n_init=1, random_state=seed).fit(arms)
        centres = clusters.cluster_centers_.reshape(-1, 2, 3)
        centres *= _CONCENTRATION / np.linalg.norm(centres, axis=-1, keepdims=True)
        return cls(np.log(np.bincount(clusters.labels_) / len(arms)), centres[:, 0], centres[:, 1])

    def log_density(
        self, upper: Float[Array, "frames points 3"], forearm: Float[Array, "frames 3"]
    ) -> Float[Array, "frames points"]:
        """Returns the log density of each direction, up to a constant for each frame."""
        weights = self.log_weights + forearm @ self.forearm.T
        return jax.nn.logsumexp(upper @ self.upper.T + weights[:, None], axis=-1)


_CONCENTRATION, _LEAST_POSTURES = 15.0, 10
PRIORS = {
    "uniform": Prior(np.zeros(1), np.zeros((1, 3)), np.zeros((1, 3))),
    # Needs no data: raising the elbow takes effort.
    "relaxed": Prior(np.zeros(1), np.array([[1.0, 1.0, -4.0]]), np.zeros((1, 3))),
}
