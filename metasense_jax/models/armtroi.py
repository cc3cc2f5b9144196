"""ArmTroi's gesture network (Liu et al. 2019, section 4): three levels of LSTM, with attention."""

from typing import Self

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from metasense_jax.core.errors import InputError
from metasense_jax.core.skeleton import PARTS, SKELETON_CHANNELS
from metasense_jax.core.windows import Layout
from metasense_jax.models.layers import InputFrames, LogitsAndEmbedding
from metasense_jax.models.recurrent import Lstm, State, lstm_step


class ArmTroi(nn.Module):
    """ArmTroi's three-level network.

    Level two fuses each arm's joint positions with their differences. Level three fuses the arms
    and the torso.

    The attention weights, (batch, time, parts), are sown as the intermediate `attention`.
    """

    classes: int
    hidden: int = 40
    attention: bool = True
    inputs: tuple[str, ...] = ("positions", "differences")

    def for_layout(self, layout: Layout) -> Self:
        if layout.channels != SKELETON_CHANNELS:
            raise InputError(
                "`model='armtroi'` takes skeletons. Give these `channels`, in this order: "
                f"{','.join(SKELETON_CHANNELS)}."
            )
        return self

    @nn.compact
    def __call__(self, x: InputFrames, train: bool = False) -> LogitsAndEmbedding:
        features = []
        for part, joints in PARTS.items():
            own = x[..., 3 * joints.start : 3 * joints.stop]
            moves = 4 * (own - jnp.concatenate([own[:, :1], own[:, :-1]], axis=1))
            streams = {"positions": own, "differences": moves}
            names = ("positions",) if part == "torso" else self.inputs
            level_one = [Lstm(self.hidden, name=f"{part}_{n}")(streams[n]) for n in names]
            y = jnp.concatenate(level_one, -1)
            if part != "torso":
                y = jnp.tanh(nn.Dense(self.hidden, name=f"{part}_fusion_1")(y))
                y = Lstm(self.hidden, name=f"{part}_level_2")(y)
            y = nn.Dense(2 * self.hidden, name=f"{part}_fusion_2")(y)
            features.append(nn.Dropout(0.2, deterministic=not train)(y))
        embedding = self._level_three(jnp.stack(features, axis=2)).mean(axis=1)
        return nn.Dense(self.classes, name="head")(embedding), embedding

    def _level_three(self, z: Float[Array, "batch time parts features"]) -> Array:
        width, normal = z.shape[-1], nn.initializers.lecun_normal()
        kernel = self.param("level_3", normal, (2 * width, 4 * width))
        bias = self.param("level_3_bias", nn.initializers.zeros, 4 * width)
        w = self.param("attention_w", normal, (width, width))
        b = self.param("attention_b", nn.initializers.zeros, width)
        u = self.param("attention_u", nn.initializers.zeros, width)

        def step(state: State, z: Array) -> tuple[State, tuple[Array, Array]]:
            alpha = jnp.full(z.shape[:2], 1 / z.shape[1])
            if self.attention:
                hidden = nn.relu(z + (state[1] @ w + b)[:, None])  # Equation 4.
                alpha = nn.softmax((hidden * u).sum(axis=-1))  # Equation 5.
            x = len(PARTS) * (alpha[..., None] * z).sum(axis=1)  # Equation 2.
            state = lstm_step(state, jnp.concatenate([x, state[1]], axis=1) @ kernel + bias)
            return state, (state[1], alpha)

        zeros = jnp.zeros((len(z), width))
        outputs, weights = jax.lax.scan(step, (zeros, zeros), z.swapaxes(0, 1))[1]
        self.sow("intermediates", "attention", weights.swapaxes(0, 1))
        return outputs.swapaxes(0, 1)
