"""Bridges the short holes that lost packets leave in a recording."""

import dataclasses

import numpy as np
from jaxtyping import Float

from metasense_jax.core.recording import Recording, longest_step

Spans = Float[np.ndarray, "spans 2"]  # Each has a start and an end, in seconds.


def bridged(recording: Recording, longest_s: float) -> tuple[Recording, Spans]:
    """Returns the recording with a straight line across each short hole, and those holes.

    A hole stays a gap if it is longer than the unbroken samples to either side of it together.

    >>> time = np.r_[0:10, 16:26] / 10
    >>> whole, holes = bridged(Recording(time, time[:, None], ("x",)), 1.0)
    >>> len(whole.time), holes.tolist()
    (26, [[0.9, 1.6]])
    """
    time, step = recording.time, 1 / recording.rate_hz
    before = np.flatnonzero(np.diff(time) > longest_step(step)) if longest_s else np.empty(0, int)
    holes = np.c_[time[before], time[before + 1]]
    runs = np.r_[holes[:, 0], time[-1]] - np.r_[time[0], holes[:, 1]] + step
    lengths = holes[:, 1] - holes[:, 0] - step
    is_short = lengths <= np.minimum(longest_s + step / 2, runs[:-1] + runs[1:])
    if not is_short.any():
        return recording, holes[:0]
    counts = np.maximum(np.round(lengths[is_short] / step), 1).astype(int)
    rows = np.repeat(before[is_short], counts)
    shares = np.concatenate([np.arange(1, count + 1) / (count + 1) for count in counts])
    signals = recording.signals
    added = signals[rows] + shares[:, None] * (signals[rows + 1] - signals[rows])
    time = np.insert(time, rows + 1, time[rows] + shares * (time[rows + 1] - time[rows]))
    whole = dataclasses.replace(
        recording, time=time, signals=np.insert(signals, rows + 1, added, 0)
    )
    return whole, holes[is_short]


def inside(spans: Spans, times: np.ndarray) -> np.ndarray:
    """Returns whether each time lies within one of these spans, which are in order."""
    return np.searchsorted(spans.ravel(), times) % 2 == 1
