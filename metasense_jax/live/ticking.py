"""Brings samples to the rings' rate and channels. It is `Ticker`, for the step."""

import dataclasses
import fractions
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.core.channels import six_channels
from metasense_jax.core.ring_settings import RATE_HZ
from metasense_jax.core.windows import Layout


class Leftover(NamedTuple):
    """The latest samples, and how much of them no tick has covered, in parts of a sample."""

    samples: Float[Array, "samples channels"]
    parts: Float[Array, ""]


class Ticked(NamedTuple):
    """The ticks that a step completes. Only the first `count` are real, and end `late_s` ago."""

    ticks: Float[Array, "ticks devices 6"]
    count: Array | int  # type: ignore[assignment]
    late_s: Array | float


@dataclasses.dataclass(frozen=True)
class Ticking:
    """Averages the samples within each tick, for steps of so many `samples`.

    A tick is a whole number of parts of a sample, so float32 counts them without drift.

    >>> ticking = Ticking(Layout(("acc_x", "acc_y", "acc_z"), 64, 37.5), 4)
    >>> state, counts = ticking.start(), []
    >>> for _ in range(3):
    ...     state, found = ticking(state, jnp.ones((4, 3)))
    ...     counts.append(int(found.count))
    >>> counts
    [2, 3, 3]
    """

    layout: Layout
    samples: int

    def start(self) -> Leftover | None:
        """Returns the state, or None where each step is a whole number of ticks."""
        tick, sample = self._parts
        if self.samples * sample % tick == 0:
            return None
        return Leftover(jnp.zeros((-(-tick // sample), len(self.layout.channels))), jnp.zeros(()))

    def __call__(
        self, state: Leftover | None, samples: Float[Array, "samples channels"]
    ) -> tuple[Leftover | None, Ticked]:
        (tick, sample), most = (
            self._parts,
            math.ceil(self.samples * self._parts[1] / self._parts[0]),
        )
        if state is None:
            return None, Ticked(self._averages(samples, np.arange(most + 1) * tick), most, 0.0)
        recent, waiting = jnp.concatenate([state.samples, samples]), state.parts
        edges = len(state.samples) * sample - waiting + np.arange(most + 1) * tick
        count = jnp.floor((waiting + self.samples * sample + 0.5) / tick)
        left = Leftover(recent[self.samples :], waiting + self.samples * sample - count * tick)
        return left, Ticked(self._averages(recent, edges), count, left.parts / tick / RATE_HZ)

    @property
    def _parts(self) -> tuple[int, int]:
        """The parts in a tick, and those in a sample."""
        ratio = fractions.Fraction(self.layout.rate_hz / RATE_HZ).limit_denominator(10_000)
        return ratio.numerator, ratio.denominator

    def _averages(self, samples: Array, edges: Array | np.ndarray) -> Array:
        tick, sample = self._parts
        covered = (edges[:, None] - sample * np.arange(len(samples))).clip(0, sample)
        weights = ((covered[1:] - covered[:-1]) / tick).astype(np.float32)
        ticks = samples if tick == sample else (weights[..., None] * samples).sum(axis=1)
        return jnp.stack(six_channels(ticks, self.layout.channels), axis=1)
