"""CRUFT's network (Ge and Agu 2020, table IV), and the networks that it is compared with."""

import dataclasses

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from metasense_jax.models.layers import Conv, max_pool
from metasense_jax.models.recurrent import BiLstm, Lstm

Features = Float[Array, "chunks instances features"]
Raw = Float[Array, "chunks instances 50 channels"]
Mask = Float[Array, "chunks instances"]
Scores = Float[Array, "chunks instances labels"]
BASELINES = ("mlp", "cnn", "bilstm", "cnn_then_lstm", "cnn_beside_lstm")


class InstanceCnn(nn.Module):
    """Steps 5.1 to 5.6: three convolutions on each channel alone, and one across the channels."""

    @nn.compact
    def __call__(self, x: Float[Array, "batch 50 channels"]) -> Float[Array, "batch 6 128"]:
        batch, time, channels = x.shape
        x = x.swapaxes(1, 2).reshape(batch * channels, time, 1)
        x = Conv(32, 9, name="conv_1")(x, in_pairs=True)[0]  # The even steps: a stride of two.
        x = nn.leaky_relu(max_pool(x) + self.param("bias_1", nn.initializers.zeros, 32))
        x = Conv(64, name="conv_2")(x)
        x = nn.leaky_relu(x + self.param("bias_2", nn.initializers.zeros, 64))
        x = jnp.maximum(*Conv(128, name="conv_3")(x, in_pairs=True))
        x = nn.leaky_relu(x + self.param("bias_3", nn.initializers.zeros, 128))
        x = x.reshape(batch, channels, -1, 128).swapaxes(1, 2).reshape(-1, channels * 128)
        return nn.leaky_relu(nn.Dense(128, name="conv_4")(x)).reshape(batch, -1, 128)


class Cruft(nn.Module):
    """The CRUFT network, which returns a mean and a variance for each label.

    Attributes:
        arms: `mlp`, `sequence` or both.
        least_variance: without this floor, the easy labels' likelihood drowns the hard ones'.
    """

    labels: int
    arms: tuple[str, ...] = ("mlp", "sequence")
    feature_dropout: float = 0.0
    least_variance: float = dataclasses.field(default=0.02, kw_only=True)

    @nn.compact
    def __call__(
        self, features: Features, raw: Raw, mask: Mask, train: bool
    ) -> tuple[Scores, Scores]:
        def drop(x: Array, rate: float) -> Array:
            return nn.Dropout(rate, deterministic=not train)(x)

        arms = []
        if "mlp" in self.arms:
            x = nn.leaky_relu(nn.Dense(64, name="mlp")(drop(features, self.feature_dropout)))
            arms.append(nn.Dense(64, name="reshape_1")(drop(x, 0.05)))
        if "sequence" in self.arms:
            maps = InstanceCnn(name="cnn")(raw.reshape(-1, *raw.shape[2:]))
            attention = nn.softmax(nn.Dense(1, name="attention")(jnp.tanh(maps)), axis=1)
            pooled = [(attention * maps).sum(axis=1), maps.max(axis=1), maps.mean(axis=1)]
            x = jnp.concatenate(pooled, axis=-1).reshape(*mask.shape, -1)
            x = BiLstm(64, name="lstm_2")(drop(BiLstm(64, name="lstm_1")(x, mask), 0.05), mask)
            arms.append(nn.Dense(64, name="reshape_2")(x))
        x = drop(nn.leaky_relu(jnp.concatenate(arms, axis=-1)), 0.25)
        mean = nn.Dense(self.labels, kernel_init=nn.initializers.zeros, name="mean")(x)
        spread = nn.Dense(self.labels, kernel_init=nn.initializers.zeros, name="variance")(x)
        softplus = jnp.log(1 + jnp.exp(jnp.minimum(spread - 1.5, 30)))  # A form that converts.
        return nn.sigmoid(mean), softplus + self.least_variance


class Baseline(nn.Module):
    """One of `BASELINES`, which classify each instance without its neighbours.

    The variance is that of a Bernoulli variable with the predicted mean.
    """

    labels: int
    kind: str
    feature_dropout: float = 0.0

    @nn.compact
    def __call__(
        self, features: Features, raw: Raw, mask: Mask, train: bool
    ) -> tuple[Scores, Scores]:
        if self.kind == "mlp":
            x = nn.Dropout(self.feature_dropout, deterministic=not train)(features)
            x = nn.leaky_relu(nn.Dense(64)(nn.leaky_relu(nn.Dense(64)(x))))
        else:
            x, parts = raw.reshape(-1, *raw.shape[2:]), []
            if self.kind != "bilstm":
                maps = InstanceCnn()(x)
                parts.append(
                    Lstm(64)(maps)[:, -1] if self.kind == "cnn_then_lstm" else maps.mean(axis=1)
                )
            if self.kind in ("bilstm", "cnn_beside_lstm"):
                parts.append((BiLstm if self.kind == "bilstm" else Lstm)(64)(x).mean(axis=1))
            x = jnp.concatenate(parts, axis=-1).reshape(*mask.shape, -1)
        mean = nn.sigmoid(nn.Dense(self.labels)(nn.Dropout(0.25, deterministic=not train)(x)))
        return mean, mean * (1 - mean)
