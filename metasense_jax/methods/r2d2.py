"""`r2d2`: the ridge regression differentiable discriminator (Bertinetto et al. 2019)."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array

from metasense_jax.meta.kernel import ridge_weights
from metasense_jax.methods.protonet import ProtoNet
from metasense_jax.models.backbone import Tree
from metasense_jax.models.statistics_arm import SCALE_RATE

_SCALARS = {
    "ridge": 0.1,
    "scale": 10.0,
}  # Their first values. The logs of their changes are learned.


@dataclasses.dataclass(frozen=True, kw_only=True)
class R2d2(ProtoNet):
    """Fits the last layer to the shots by ridge regression, and trains through that solve.

    W = X' (X X' + lambda I)^-1 Y,  logits = alpha * x W

    X holds the shots' embeddings and Y their one-hot labels. Lambda and alpha are learned.
    """

    continuous = ProtoNet.continuous
    also_trains = ("scalars",)

    def init_trainable(self, key: Array, normalisation: Tree) -> Tree:
        scalars = dict.fromkeys(_SCALARS, jnp.zeros(()))
        return {**super().init_trainable(key, normalisation), "scalars": scalars}

    def _head(self, variables: Tree, embedding: Array, targets: Array) -> Tree:
        ridge, scale = (
            x * jnp.exp(SCALE_RATE * variables["scalars"][n]) for n, x in _SCALARS.items()
        )
        kernel = embedding.T @ ridge_weights(embedding @ embedding.T, targets, ridge)
        return {"kernel": scale * kernel, "bias": jnp.zeros(targets.shape[1])}
