"""ECDF features under a CNN and an LSTM (Gong et al. 2019, section 4.2.4)."""

import flax.linen as nn

from metasense_jax.features.spectra import intervals
from metasense_jax.features.statistics import ecdf
from metasense_jax.models.layers import Conv, InputFrames, LogitsAndEmbedding
from metasense_jax.models.recurrent import Lstm


class EcdfLstm(nn.Module):
    """The window is cut into `parts`, and the ECDF of each part is one step of the sequence."""

    classes: int
    parts: int = 8
    filters: tuple[int, ...] = (48, 48)
    hidden: int = 48

    @nn.compact
    def __call__(self, x: InputFrames, train: bool = False) -> LogitsAndEmbedding:
        x = ecdf(intervals(x, min(self.parts, x.shape[1] // 2)), points=5)
        x = x.reshape(*x.shape[:2], -1)
        for i, features in enumerate(self.filters):
            x = Conv(features, name=f"conv_{i}")(x)
            x = nn.relu(nn.BatchNorm(not train, momentum=0.9, name=f"conv_{i}_norm")(x))
        x = Lstm(self.hidden, name="lstm")(x).mean(axis=1)
        return nn.Dense(self.classes, name="head")(x), x
