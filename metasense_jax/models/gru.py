"""A GRU with recurrent batch normalisation (Cooijmans et al. 2017)."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from metasense_jax.models.layers import MaskedNorm

_STEPS = 4  # The first steps have statistics of their own, and all later ones share the last.
_LEAST_BATCH = 8  # In training, a step with fewer sequences running takes the stored statistics.
# Marks weights whose recurrent statistics follow a person's shots. Those stored by the first
# release lack it: they were meta-trained with the statistics fixed, and must adapt that way.
FOLLOWS = "follows_shots"


def gru_step(state: Array, inputs: Array, product: Array, real: Array | float = 1.0) -> Array:
    """Returns a GRU's next state, from the input's and the state's products with their weights.

    Both hold the reset gate, the update gate and the candidate. The update gate has a bias of -1.
    Where `real` is 0, the state stays.
    """
    (r, z, n), (r_h, z_h, n_h) = jnp.split(inputs, 3, axis=-1), jnp.split(product, 3, axis=-1)
    new = jnp.tanh(n + nn.sigmoid(r + r_h) * n_h)
    return state + real * nn.sigmoid(z + z_h - 1) * (new - state)


class Gru(nn.Module):
    """A GRU layer that normalises its input and recurrent products separately.

    A masked step leaves the state unchanged.

    The recurrent product's statistics arise inside the scan, where `backbone.measure` cannot set
    them, so it passes the sequences' `weights` instead. A weighted sample with the shares s
    underestimates the variance by the fraction sum(s^2), which is all of it for a single sequence.
    That fraction is taken from the stored statistics.

    Attributes:
        normalise_state: also normalise the recurrent product, by each step's own statistics.
    """

    features: int
    normalise_state: bool = True

    @nn.compact
    def __call__(
        self,
        x: Float[Array, "batch time inputs"],
        mask: Float[Array, "batch time"],
        state: Float[Array, "batch features"],
        first_step: Int[Array, ""] | int,
        train: bool,
        weights: Float[Array, " batch"] | None = None,
    ) -> Float[Array, "batch time features"]:
        gates = 3 * self.features
        recurrent = self.param("recurrent", nn.initializers.lecun_normal(), (self.features, gates))
        inputs = MaskedNorm(name="norm")(nn.Dense(gates, False, name="input")(x), mask, train)
        gain = self.param(
            "gain", nn.initializers.constant(0.3 if self.normalise_state else 1), gates
        )
        means = self.variable("batch_stats", "state_mean", jnp.zeros, (_STEPS, gates))
        variances = self.variable("batch_stats", "state_var", jnp.ones, (_STEPS, gates))
        rows = jax.nn.one_hot(jnp.minimum(first_step + jnp.arange(x.shape[1]), _STEPS - 1), _STEPS)
        if self.normalise_state and self.is_initializing():
            self.put_variable("batch_stats", FOLLOWS, jnp.ones(()))
        follows = weights is not None and self.has_variable("batch_stats", FOLLOWS)
        measures = follows or (train and self.normalise_state and not self.is_initializing())

        def step(state: Array, given: tuple[Array, ...]) -> tuple[Array, tuple[Array, ...]]:
            own, real, mean, var = given
            product = state @ recurrent
            if measures:
                shares, trust = _sample_weights(real, weights)
                found = shares @ product
                mean = trust * found + (1 - trust) * mean
                var = trust * (shares @ jnp.square(product - found)) + (1 - trust) * var
            product = gain * (product - mean) * jax.lax.rsqrt(var + 1e-2)
            state = gru_step(state, own, product, real[:, None])
            return state, (state, mean, var)

        steps = inputs.swapaxes(0, 1), mask.T, rows @ means.value, rows @ variances.value
        outputs, *found = jax.lax.scan(step, state, steps)[1]
        if measures:
            shares = (rows / jnp.maximum(rows.sum(axis=0), 1)).T
            for stored, each in zip((means, variances), found, strict=True):
                stored.value += (1.0 if follows else 0.1) * shares @ (each - rows @ stored.value)
        return outputs.swapaxes(0, 1)


def _sample_weights(real: Float[Array, " batch"], weights: Array | None) -> tuple[Array, Array]:
    """Returns each sequence's weight in a step's statistics, and how far those are trusted."""
    if weights is None:
        return real / jnp.maximum(real.sum(), 1), jnp.float32(real.sum() >= _LEAST_BATCH)
    total = weights @ real
    shares = weights * real / jnp.maximum(total, 1e-12)
    return shares, total * (1 - shares @ shares)
