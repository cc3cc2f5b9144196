"""The default backbone: a small convolutional network that suits a CPU."""

import dataclasses

import flax.linen as nn

from metasense_jax.models.layers import ConvBlock, InputFrames, LogitsAndEmbedding, Lowering


class Cnn(nn.Module):
    """Convolutional blocks that each halve the time axis, followed by dense layers.

    Attributes:
        average: average over time before the dense layers, instead of flattening. A window starts
            at a random phase of a motion, and the average does not depend on that phase.
        dropout: the rate of dropout on the embedding, after the last block.
    """

    classes: int
    filters: tuple[int, ...] = (32, 48, 64)
    dense: tuple[int, ...] = ()
    average: bool = True
    lowering: Lowering = "auto"
    dropout: float = dataclasses.field(default=0.0, kw_only=True)

    @nn.compact
    def __call__(self, x: InputFrames, train: bool = False) -> LogitsAndEmbedding:
        for i, features in enumerate(self.filters):
            if x.shape[1] >= 2:  # A very short window gets fewer blocks.
                x = ConvBlock(features, lowering=self.lowering, name=f"block_{i}")(x, train)
        x = x.mean(axis=1) if self.average else x.reshape(len(x), -1)
        x = nn.Dropout(self.dropout, deterministic=not train)(x)
        for i, features in enumerate(self.dense):
            x = nn.relu(nn.Dense(features, name=f"dense_{i}")(x))
        return nn.Dense(self.classes, name="head")(x), x
