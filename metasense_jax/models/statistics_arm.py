"""The branch of the `fusion` method that works on hand-crafted statistics."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

# Scales are learned as logarithms, and this many times faster than the other weights.
SCALE_RATE = 5.0


class StatisticsArm(nn.Module):
    """A small MLP that returns logits and an embedding.

    The embedding has two parts: the statistics, each with a learned scale, and a tanh layer.

    The input should be whitened to about unit variance. Both parts then have about unit length.
    """

    classes: int
    width: int = 128
    dropout: float = 0.3

    @nn.compact
    def __call__(
        self, x: Float[Array, "batch features"], train: bool = False
    ) -> tuple[Float[Array, "batch classes"], Float[Array, "batch embedding"]]:
        x = jnp.sign(x) * jnp.log(jnp.abs(x) + jnp.sqrt(jnp.square(x) + 1))  # asinh tames outliers.
        hidden = nn.Dropout(self.dropout, deterministic=not train)(x)
        hidden = jnp.tanh(nn.Dense(self.width, name="hidden")(hidden))
        logits = nn.Dense(self.classes, kernel_init=nn.initializers.zeros, name="head")(hidden)
        each = self.param("log_scales", nn.initializers.zeros, x.shape[1])
        whole = self.param("log_scale", nn.initializers.zeros, ())
        parts = (x, each), (hidden, whole)
        scaled = [part * jnp.exp(SCALE_RATE * log) / part.shape[1] ** 0.5 for part, log in parts]
        return logits, jnp.concatenate(scaled, axis=1)
