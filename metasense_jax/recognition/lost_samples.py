"""Turns a stream's lost samples into held values, or into a gap once too many are lost."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from metasense_jax.core.channels import placements
from metasense_jax.core.errors import InputError
from metasense_jax.core.windows import Layout
from metasense_jax.recognition.streaming import checked_samples

LONGEST_HOLE_S = 1.0  # A stream bridges so much, and takes a longer hole for a gap.


class LostSamples:
    """A channel that is lost keeps its last value, which the later stages take as no evidence."""

    def __init__(self, layout: Layout) -> None:
        self._layout, self._most = layout, round(LONGEST_HOLE_S * layout.rate_hz)
        places = placements(layout.channels).values()
        self._needed = [acc[0] for acc, _ in places] or list(range(len(layout.channels)))
        self._last = np.zeros(len(layout.channels), np.float32)
        self._lost = self._most  # Samples lost in a row. At the start there is nothing to hold.

    def pieces(self, samples: ArrayLike, valid: ArrayLike | None) -> Iterator[np.ndarray | float]:
        """Yields runs of samples to push, and between them the seconds of each gap."""
        if valid is None:
            signals = checked_samples(samples, self._layout)
            self._last, self._lost = (signals[-1], 0) if len(signals) else (self._last, self._lost)
            yield signals
            return
        signals, flags = self._checked(samples, valid)
        latest = np.maximum.accumulate(flags * np.arange(1, len(flags) + 1)[:, None])
        held = np.take_along_axis(np.r_[self._last[None], signals], latest, axis=0)
        since = np.arange(1, len(held) + 1) - (arrived := latest[:, self._needed].max(axis=1))
        since += self._lost * (arrived == 0)
        self._last, self._lost = (held[-1], since[-1]) if len(held) else (self._last, self._lost)
        is_gap = since > self._most
        for rows in np.split(np.arange(len(held)), np.flatnonzero(np.diff(is_gap)) + 1):
            yield len(rows) / self._layout.rate_hz if is_gap[rows].any() else held[rows]

    def _checked(self, samples: ArrayLike, valid: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
        width = len(self._layout.channels)
        try:
            signals, flags = np.asarray(samples, np.float32), np.asarray(valid, bool)
            flags = flags if flags.shape == signals.shape else flags[..., None]
            signals = np.where(np.broadcast_to(flags, signals.shape), signals, 0)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"`valid` must have an entry for each sample, or for all its {width} channels."
            ) from error
        checked = checked_samples(signals, self._layout)
        return checked, np.broadcast_to(flags, signals.shape).reshape(checked.shape)
