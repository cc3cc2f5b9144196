"""The MetaSense authors' network for raw sound."""

from typing import ClassVar

import flax.linen as nn

from metasense_jax.core.errors import InputError
from metasense_jax.models.layers import Conv, InputFrames, LogitsAndEmbedding, relu_then_norm


class SpeechCnn(nn.Module):
    """Strided convolutions six samples wide, then dense layers, with the authors' widths.

    Each stride divides the width, so a layer is a plain convolution over groups of `stride`
    samples. Unlike a strided slice, that converts to TFLite under a gradient.
    """

    classes: int
    filters: tuple[int, ...] = (8, 16, 32, 64, 128)
    strides: tuple[int, ...] = (3, 3, 2, 3, 2)
    dense: tuple[int, ...] = (1024, 256)

    takes_waveform: ClassVar[bool] = True

    @nn.compact
    def __call__(self, x: InputFrames, train: bool = False) -> LogitsAndEmbedding:
        for i, (features, stride) in enumerate(zip(self.filters, self.strides, strict=True)):
            if x.shape[1] < 6:
                raise InputError(
                    "The window is too short for paper_speech, which is meant for sound. Raise "
                    "`window_seconds`, or use `model='cnn'`."
                )
            steps = x.shape[1] // stride
            x = x[:, : steps * stride].reshape(len(x), steps, -1)
            x = Conv(features, 6 // stride, "VALID", name=f"conv_{i}")(x)
            x = x + self.param(f"conv_{i}_bias", nn.initializers.zeros, features)
            x = relu_then_norm(x, train, f"conv_{i}")
        x = x.reshape(len(x), -1)
        for i, features in enumerate(self.dense):
            x = relu_then_norm(nn.Dense(features, name=f"dense_{i}")(x), train, f"dense_{i}")
        return nn.Dense(self.classes, name="head")(x), x
