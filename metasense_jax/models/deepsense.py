"""DeepSense (Yao et al. 2017, section 3): convolutions within intervals, and GRUs across them."""

import dataclasses
import math
from typing import Literal, NamedTuple, Self

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from metasense_jax.core.windows import Layout
from metasense_jax.features.frontend import sensors_of
from metasense_jax.features.spectra import interval_spectra, intervals
from metasense_jax.features.walker import gait_spectra
from metasense_jax.models.gru import Gru
from metasense_jax.models.layers import Conv, InputFrames, LogitsAndEmbedding, MaskedNorm

Variant = Literal["full", "single_gru", "no_individual", "no_merge"]
VARIANTS: tuple[Variant, ...] = ("single_gru", "no_individual", "no_merge")
Spectra = Float[Array, "batch intervals bins channels 3"]
Each = Float[Array, "batch intervals"]


class Carry(NamedTuple):
    """The state that the network carries from one interval to the next."""

    hidden: tuple[Array, ...]
    total: Float[Array, "batch features"]  # The sum of the outputs.
    seen: Float[Array, " batch"]
    steps: Int[Array, ""] | int


class Trunk(nn.Module):
    """The convolutions and GRUs, which return an output for each interval.

    Intervals may be given all at once, or a few at a time.

    Attributes:
        sensors: the channels of each sensor. If it is empty, all channels form one sensor.
        merge_widths: the most frequency bins that each merging kernel spans.
        shortcut: the GRUs also get the spectra themselves.
    """

    sensors: tuple[tuple[int, ...], ...] = ()
    variant: Variant = "full"
    filters: int = 24
    hidden: int = 64
    merge_widths: tuple[int, ...] = (3, 3, 3)
    conv_dropout: float = 0.0
    gru_dropout: float = 0.2
    normalise_state: bool = True
    shortcut: bool = False

    @nn.compact
    def __call__(
        self, spectra: Spectra, seconds: Each, mask: Each, train: bool, stream: Carry | None = None
    ) -> tuple[Float[Array, "batch intervals features"], Carry]:
        batch, count, bins = spectra.shape[:3]

        def subnet(x: Array, widths: tuple[int, ...], name: str) -> Array:
            for i, width in enumerate(widths):
                padding: Literal["SAME", "VALID"] = "VALID" if x.shape[1] >= width + 2 else "SAME"
                x = Conv(self.filters, min(width, x.shape[1]), padding, name=f"{name}_{i}")(x)
                x = nn.relu(MaskedNorm(name=f"{name}_{i}_norm")(x, mask.ravel(), train))
                x = nn.Dropout(self.conv_dropout, (1,), deterministic=not train)(x)
            return x

        # A kernel spans all of a sensor's axes, or all sensors, so those are its input channels.
        parts = [
            jnp.concatenate([spectra[:, :, :, c] for c in own], -1).reshape(batch * count, bins, -1)
            for own in self.sensors or [tuple(range(spectra.shape[3]))]
        ]
        if self.variant != "no_individual":
            parts = [subnet(part, (3, 3, 3), f"sensor_{i}") for i, part in enumerate(parts)]
        x = jnp.concatenate(parts, axis=-1)
        if self.variant != "no_merge":
            x = subnet(x, self.merge_widths, "merge")
        parts = [x, seconds, *[spectra] * self.shortcut]
        x = jnp.concatenate([part.reshape(batch, count, -1) for part in parts], axis=-1)

        single = self.variant == "single_gru"
        widths = [_as_large_as_two(x.shape[-1], self.hidden)] if single else [self.hidden] * 2
        zeros = tuple(jnp.zeros((batch, width)) for width in widths)
        stream, hidden = stream or Carry(zeros, zeros[-1], jnp.zeros(batch), 0), []
        for i, (width, state) in enumerate(zip(widths, stream.hidden, strict=True)):
            x = Gru(width, self.normalise_state, name=f"gru_{i}")(
                x, mask, state, stream.steps, train
            )
            hidden.append(x[:, -1])
            x = nn.Dropout(self.gru_dropout, deterministic=not train)(x)
        total = stream.total + (x * mask[..., None]).sum(axis=1)
        return x, Carry(tuple(hidden), total, stream.seen + mask.sum(axis=1), stream.steps + count)


class DeepSense(nn.Module):
    """The classifier: the mean of the trunk's outputs, and a dense layer.

    Attributes:
        interval, seconds: the length of one interval, in samples and in seconds.
        vertical: the channel of vertical acceleration, for gait. Intervals then overlap by half,
            and give `gait_spectra`.
        shortens: half of the training windows are cut short at random, so that any length can be
            classified.
        bounded: an interval has at most 16 samples, which is under a quarter of a second at high
            rates, and its spectrum at most 9 bins. The paper has neither bound.
    """

    classes: int
    trunk: Trunk = Trunk()
    interval: int = 12
    seconds: float = 0.24
    vertical: int | None = None
    shortens: bool = dataclasses.field(default=True, kw_only=True)
    bounded: bool = dataclasses.field(default=True, kw_only=True)

    def for_layout(self, layout: Layout) -> Self:
        """Returns a copy with intervals of about a quarter of a second, at least two per window."""
        interval = 4 if layout.is_audio else max(int(layout.rate_hz / 4), 4)
        interval = min(interval, 16) if self.bounded else interval
        interval = max(1, min(interval, layout.samples // 2))
        trunk = self.trunk.clone(sensors=sensors_of(layout))
        return self.clone(trunk=trunk, interval=interval, seconds=interval / layout.rate_hz)

    def for_gait(self, layout: Layout, vertical: int) -> Self:
        """Returns a copy for gait, with intervals of about two steps."""
        interval = min(max(int(1.25 * layout.rate_hz), 8), layout.samples) // 2 * 2
        trunk, seconds = self.trunk.clone(shortcut=True), interval / layout.rate_hz
        return self.clone(trunk=trunk, interval=interval, seconds=seconds, vertical=vertical)

    def setup(self) -> None:
        self.head = nn.Dense(self.classes)
        self.scale = MaskedNorm()

    def __call__(
        self, x: InputFrames, train: bool = False, mask: Each | None = None
    ) -> LogitsAndEmbedding:
        if self.vertical is not None:
            starts = range(0, max(1, x.shape[1] - self.interval + 1), self.interval // 2)
            x = jnp.concatenate([x[:, i : i + self.interval] for i in starts], axis=1)
        count = max(1, x.shape[1] // self.interval)
        mask = jnp.ones((len(x), count)) if mask is None else mask
        if train and self.shortens:
            kept = jax.random.uniform(self.make_rng("dropout"), (len(x), 1), minval=0.2, maxval=1.8)
            mask *= np.arange(count) < kept * count
        return self._classify(x[:, : count * self.interval], mask, train, None)[:2]

    def step(
        self, stream: Carry | None, x: Float[Array, "batch interval channels"]
    ) -> tuple[Carry, Float[Array, "batch classes"]]:
        """Returns the new state and the logits of all intervals so far, given one more.

        `stream` is the state from the previous call, or None for the first interval.
        """
        logits, _, stream = self._classify(x, jnp.ones((len(x), 1)), False, stream)
        return stream, logits

    def _classify(
        self, x: Array, mask: Array, train: bool, stream: Carry | None
    ) -> tuple[Array, Array, Carry]:
        x = intervals(x, mask.shape[1])
        if self.vertical is None:
            spectra = interval_spectra(x) if self.bounded else interval_spectra(x, x.shape[-1])
        else:
            spectra = gait_spectra(x, self.vertical)
            rows = self.scale(spectra.reshape(*mask.shape, -1), mask, train)
            spectra = rows.reshape(spectra.shape)
        _, after = self.trunk(spectra, jnp.full(mask.shape, self.seconds), mask, train, stream)
        mean = after.total / jnp.maximum(after.seen, 1)[:, None]
        return self.head(mean), mean, after


class DeepSenseRegressor(nn.Module):
    """A regressor: one dense layer, shared by all intervals, on the trunk's outputs."""

    outputs: int
    trunk: Trunk = Trunk()

    @nn.compact
    def __call__(
        self, spectra: Spectra, seconds: Each, mask: Each, train: bool, stream: Carry | None = None
    ) -> tuple[Float[Array, "batch intervals outputs"], Carry]:
        x, after = self.trunk(spectra, seconds, mask, train, stream)
        return nn.Dense(self.outputs, kernel_init=nn.initializers.zeros, name="head")(x), after


PAPER_TRUNK = Trunk(
    filters=64, hidden=120, merge_widths=(8, 6, 4), conv_dropout=0.2, gru_dropout=0.5
)


def _as_large_as_two(inputs: int, hidden: int) -> int:
    """Returns the width of one GRU that has as many parameters as two layers of `hidden` units.

    A GRU of width w has 3 w (inputs + w + 3) parameters.
    """
    both = hidden * (inputs + hidden + 3) + hidden * (2 * hidden + 3)
    return round((math.sqrt((inputs + 3) ** 2 + 4 * both) - inputs - 3) / 2)
