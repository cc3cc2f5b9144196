"""Brings a model's samples to the rings' rate and channels."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from metasense_jax.core.channels import placements, six_channels
from metasense_jax.core.errors import warn
from metasense_jax.core.holes import Spans
from metasense_jax.core.ring_settings import RATE_HZ
from metasense_jax.core.windows import Layout

Ticks = Float[np.ndarray, "ticks 6"]  # Of one device.
SLOWEST_HZ = 9.5


class Stretch(NamedTuple):
    """Unbroken ticks of a recording, from `start_s` on. A sensor that is missing reads zero.

    Attributes:
        holes: the spans whose samples were lost, and are interpolated.
    """

    recording: str
    start_s: float
    ticks: Float[np.ndarray, "ticks devices 6"]
    holes: Spans = np.empty((0, 2))


def can_count(layout: Layout) -> bool:
    """Returns whether there is acceleration with gravity, at about 10 Hz or more."""
    kinds = {layout.channels[acc[0]] for acc, _ in placements(layout.channels).values()}
    return bool(kinds) and "linacc_x" not in kinds and layout.rate_hz >= SLOWEST_HZ


class Ticker:
    """Averages the samples within each tick, however they are divided into pieces.

    >>> ticker = Ticker(Layout(("acc_x", "acc_y", "acc_z"), 128, 50.0))
    >>> [ticker.push(np.full((3, 3), value))[:, 0, 0].tolist() for value in (1, 3)]
    [[1.0], [2.0, 3.0]]
    """

    def __init__(self, layout: Layout) -> None:
        self._channels, self._ratio = layout.channels, layout.rate_hz / RATE_HZ
        self._kept = np.empty((0, len(layout.channels)))
        self._dropped = self._ticks = 0

    def push(self, samples: np.ndarray) -> Float[np.ndarray, "ticks devices 6"]:
        """Returns the ticks that these samples complete."""
        kept = np.concatenate([self._kept, samples])
        last = int((self._dropped + len(kept)) / self._ratio + 1e-9)
        edges = (np.arange(self._ticks, last + 1) * self._ratio - self._dropped).clip(0, len(kept))
        sums = np.cumsum(np.pad(kept, ((1, 0), (0, 0))), axis=0)
        areas = np.stack([np.interp(edges, np.arange(len(sums)), own) for own in sums.T], axis=1)
        used = int(edges[-1])
        self._kept, self._dropped, self._ticks = kept[used:], self._dropped + used, last
        ticks = (np.diff(areas, axis=0) / self._ratio).astype(np.float32)
        return np.stack(six_channels(ticks, self._channels), axis=1)


def without_stuck(ticks: np.ndarray) -> np.ndarray:
    """Returns the ticks with zeros wherever a gyroscope holds one value for a second or more."""
    from scipy import ndimage  # It is slow to import.

    is_same = np.zeros(ticks.shape[:2], bool)
    is_same[:-1] = np.abs(np.diff(ticks[..., 3:], axis=0)).max(axis=2) < 1e-5
    ticks[ndimage.binary_opening(is_same, np.ones((round(RATE_HZ), 1))), 3:] = 0
    return ticks


def warn_of_frozen_sensor(stretches: Sequence[Stretch]) -> None:
    """Warns if every channel has worked, and then holds one value for ten seconds or more."""
    for own in stretches:
        changes = np.flatnonzero(
            np.abs(np.diff(own.ticks[..., :3], axis=0)).max(axis=(1, 2)) > 1e-5
        )
        lengths = np.diff(changes, append=len(own.ticks))
        if lengths.max(initial=0) > 10 * RATE_HZ:
            start_s = own.start_s + changes[lengths.argmax()] / RATE_HZ
            warn(
                f"The acceleration does not change at all for {lengths.max() / RATE_HZ:.0f} s from "
                f"{start_s:.0f} s of {own.recording or 'the input'}. If the sensor was moving, it "
                "had frozen, and any sets in that time are missing."
            )
