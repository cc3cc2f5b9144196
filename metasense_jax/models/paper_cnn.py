"""The network of the MetaSense paper (Gong et al. 2019, sections 4.1.3 and 4.6)."""

import flax.linen as nn

from metasense_jax.core.errors import InputError
from metasense_jax.models.layers import (
    Conv,
    InputFrames,
    LogitsAndEmbedding,
    Lowering,
    max_pool,
    relu_then_norm,
)


class PaperCnn(nn.Module):
    """Unpadded convolutions and dense layers, each followed by ReLU and batch normalisation.

    Time is halved after the third convolution and after every second one from there. The
    defaults are the paper's default depth, with its authors' widths.
    """

    classes: int
    filters: tuple[int, ...] = (32, 64, 128, 256, 512)
    dense: tuple[int, ...] = (1024, 256)
    lowering: Lowering = "auto"

    @nn.compact
    def __call__(self, x: InputFrames, train: bool = False) -> LogitsAndEmbedding:
        for i, features in enumerate(self.filters):
            pools = i >= 2 and i % 2 == 0
            if x.shape[1] < 3 + pools:
                raise InputError(
                    f"The window is too short for {len(self.filters)} unpadded convolutions. "
                    "Raise `window_seconds`, or use `model='cnn'`."
                )
            x = Conv(features, padding="VALID", lowering=self.lowering, name=f"conv_{i}")(x)
            x = x + self.param(f"conv_{i}_bias", nn.initializers.zeros, features)
            x = relu_then_norm(x, train, f"conv_{i}")
            x = max_pool(x) if pools else x
        x = x.reshape(len(x), -1)
        for i, features in enumerate(self.dense):
            x = relu_then_norm(nn.Dense(features, name=f"dense_{i}")(x), train, f"dense_{i}")
        return nn.Dense(self.classes, name="head")(x), x
