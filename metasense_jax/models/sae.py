"""The encoders and softmax layer of a stacked autoencoder (Li and Trocan 2018, section 3.2)."""

import dataclasses
from collections.abc import Callable
from typing import Self

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.windows import Layout
from metasense_jax.features.frontend import sensors_of
from metasense_jax.features.spectra import fourier_magnitudes, smooth_magnitudes
from metasense_jax.features.statistics import waveform_shape
from metasense_jax.models.layers import InputFrames, LogitsAndEmbedding

ACTIVATIONS: dict[str, Callable[[Array], Array]] = {
    "logsig": nn.sigmoid,
    "relu": nn.relu,
    "satlin": lambda x: jnp.clip(x, 0, 1),
}


class Sae(nn.Module):
    """Dense layers on a window's Fourier magnitudes, which are scaled to the decoder's range.

    A window of one row is a vector of features, and is not transformed.

    Attributes:
        smooth: take `smooth_magnitudes` in place of the paper's plain ones.
        shape: add `waveform_shape`, which the paper lacks.
        by_sensor: each unit of the first layer sees one of `sensors` only. Not with `shape`.
        two_sided: take the paper's input exactly. That is every bin of the transform, of which
            half mirror the others, and the first `channels` alone, without the sensors' magnitudes.
    """

    classes: int
    layers: tuple[int, ...] = (300, 150, 75)
    activation: str = "logsig"
    smooth: bool = True
    shape: bool = True
    by_sensor: bool = False
    sensors: tuple[tuple[int, ...], ...] = ()
    two_sided: bool = dataclasses.field(default=False, kw_only=True)
    channels: int | None = dataclasses.field(default=None, kw_only=True)

    def for_layout(self, layout: Layout) -> Self:
        channels = None if layout.is_audio else len(layout.channels)
        return self.clone(sensors=sensors_of(layout), channels=channels)

    @nn.compact
    def __call__(self, x: InputFrames) -> LogitsAndEmbedding:
        x = self.features(x)
        connected = self.connections(x.shape[1])
        low = self.variable("batch_stats", "low", jnp.zeros, x.shape[1])
        span = self.variable("batch_stats", "span", jnp.ones, x.shape[1])
        x = (x - low.value) / span.value
        for i, width in enumerate(self.layers):
            kernel = self.param(f"kernel_{i}", nn.initializers.glorot_normal(), (x.shape[1], width))
            bias = self.param(f"bias_{i}", nn.initializers.zeros, width)
            x = ACTIVATIONS[self.activation](x @ (kernel if i else kernel * connected) + bias)
        return nn.Dense(self.classes, name="head")(x), x

    @nn.nowrap
    def features(self, x: InputFrames) -> Float[Array, "batch features"]:
        if x.shape[1] == 1:
            return x[:, 0]
        x = x.swapaxes(1, 2)
        if self.two_sided:
            half = fourier_magnitudes(x[:, : self.channels])
            mirrored = jnp.flip(half[..., 1 : (x.shape[2] + 1) // 2], axis=2)
            return jnp.concatenate([half, mirrored], axis=2).reshape(len(x), -1)
        spectra = (smooth_magnitudes if self.smooth else fourier_magnitudes)(x).reshape(len(x), -1)
        return jnp.concatenate([spectra, waveform_shape(x)], axis=1) if self.shape else spectra

    @nn.nowrap
    def connections(self, features: int) -> np.ndarray | float:
        """Returns a mask of the weights that exist in the first layer."""
        if not (self.by_sensor and self.sensors):
            return 1.0
        channels = sum(map(len, self.sensors))
        owners = [
            next(i for i, own in enumerate(self.sensors) if c in own) for c in range(channels)
        ]
        units = np.arange(self.layers[0]) % len(self.sensors)
        return (np.repeat(owners, features // channels)[:, None] == units).astype(np.float32)
