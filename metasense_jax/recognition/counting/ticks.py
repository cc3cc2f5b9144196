"""Brings a model's samples to the rings' rate and channels."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from metasense_jax.core.channels import axes, sensor_columns
from metasense_jax.core.ring_settings import RATE_HZ
from metasense_jax.core.windows import Layout

Ticks = Float[np.ndarray, "ticks 6"]
SLOWEST_HZ = 9.5


class Stretch(NamedTuple):
    """Unbroken ticks of a recording, from `start_s` on."""

    recording: str
    start_s: float
    ticks: Ticks


def can_count(layout: Layout) -> bool:
    """Returns whether there is acceleration with gravity, at about 10 Hz or more."""
    return set(axes("acc")) <= set(layout.channels) and layout.rate_hz >= SLOWEST_HZ


class Ticker:
    """Averages the samples within each tick, however they are divided into pieces.

    Without a gyroscope, the last three channels are zero.

    >>> ticker = Ticker(Layout(axes("acc"), 128, 50.0))
    >>> [ticker.push(np.full((3, 3), value))[:, 0].tolist() for value in (1, 3)]
    [[1.0], [2.0, 3.0]]
    """

    def __init__(self, layout: Layout) -> None:
        acc, gyro = sensor_columns(layout.channels)
        self._columns, self._ratio = acc + gyro, layout.rate_hz / RATE_HZ
        self._kept = np.empty((0, len(self._columns)))
        self._dropped = self._ticks = 0

    def push(self, samples: np.ndarray) -> Ticks:
        """Returns the ticks that these samples complete."""
        kept = np.concatenate([self._kept, samples[:, self._columns]])
        last = int((self._dropped + len(kept)) / self._ratio + 1e-9)
        edges = (np.arange(self._ticks, last + 1) * self._ratio - self._dropped).clip(0, len(kept))
        sums = np.cumsum(np.pad(kept, ((1, 0), (0, 0))), axis=0)
        areas = np.stack([np.interp(edges, np.arange(len(sums)), own) for own in sums.T], axis=1)
        used = int(edges[-1])
        self._kept, self._dropped, self._ticks = kept[used:], self._dropped + used, last
        ticks = np.diff(areas, axis=0) / self._ratio
        return np.pad(ticks.astype(np.float32), ((0, 0), (0, 6 - ticks.shape[1])))
