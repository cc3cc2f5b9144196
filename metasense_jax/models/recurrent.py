"""An LSTM whose input products are taken for all steps at once, outside the `scan`."""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

State = tuple[Array, Array]  # The cell and the output.


def lstm_step(state: State, gates: Float[Array, "batch four_features"]) -> State:
    """Returns the LSTM's next state.

    The gates are in the order input, forget, candidate, output. The forget gate has a bias of 1.
    """
    i, f, g, o = jnp.split(gates, 4, axis=-1)
    cell = nn.sigmoid(f + 1) * state[0] + nn.sigmoid(i) * jnp.tanh(g)
    return cell, nn.sigmoid(o) * jnp.tanh(cell)


class Lstm(nn.Module):
    """An LSTM layer that returns its output at each step. A masked step keeps the state."""

    features: int
    reverse: bool = False

    @nn.compact
    def __call__(
        self, x: Float[Array, "batch time inputs"], mask: Float[Array, "batch time"] | None = None
    ) -> Float[Array, "batch time features"]:
        shape = (self.features, 4 * self.features)
        recurrent = self.param("recurrent", nn.initializers.lecun_normal(), shape)
        inputs = nn.Dense(shape[1], name="input")(x).swapaxes(0, 1)

        def step(state: State, given: tuple[Array, Array | None]) -> tuple[State, Array]:
            gates, real = given
            new = lstm_step(state, gates + state[1] @ recurrent)
            if real is not None:
                new = jax.tree.map(lambda a, b: jnp.where(real[:, None] > 0, a, b), new, state)
            return new, new[1]

        zeros = jnp.zeros((len(x), self.features), inputs.dtype)
        steps = inputs, None if mask is None else mask.T
        return jax.lax.scan(step, (zeros, zeros), steps, reverse=self.reverse)[1].swapaxes(0, 1)


class BiLstm(nn.Module):
    """A bidirectional LSTM, whose output is twice `features` wide."""

    features: int

    @nn.compact
    def __call__(
        self, x: Float[Array, "batch time inputs"], mask: Float[Array, "batch time"] | None = None
    ) -> Float[Array, "batch time both"]:
        ways = Lstm(self.features, name="forward"), Lstm(self.features, True, name="backward")
        return jnp.concatenate([way(x, mask) for way in ways], axis=-1)
