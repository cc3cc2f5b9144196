"""Summarises a recording and its quality: gaps, clipping and the range of each channel."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.channels import unit_of
from metasense_jax.core.recording import Recording, unbroken


def summary(recording: Recording) -> dict[str, Any]:
    """Returns a summary as plain values for JSON. A gap runs between the samples around it."""
    time = recording.time
    stretches = unbroken(time, 1 / recording.rate_hz)
    end_s = float(time[0]) + recording.duration_s
    return {
        "name": recording.name,
        "format": recording.format,
        "user": recording.user,
        "device": recording.device,
        "clock_s": recording.clock_s + recording.clock.origin_s,
        "clock": recording.clock.kind,
        "samples": len(time),
        "rate_hz": recording.rate_hz,
        "duration_s": recording.duration_s,
        "channels": {
            name: {
                "unit": unit_of(name),
                "mean": float(signal.mean(dtype=np.float64)),
                "std": float(signal.std(dtype=np.float64)),
                "min": float(signal.min()),
                "max": float(signal.max()),
                "clipped": clipped_share(signal),
            }
            for name, signal in zip(recording.channels, recording.signals.T, strict=True)
        },
        "gaps": [
            {"start_s": float(time[s.start - 1]), "end_s": float(time[s.start])}
            for s in stretches[1:]
        ],
        "labels": [
            {"start_s": max(start, float(time[0])), "end_s": min(end, end_s), "label": label}
            for start, end, label in recording.intervals
        ],
        "notes": list(recording.notes),
    }


def clipped_share(signal: NDArray[np.float32]) -> float:
    """Returns the share of samples that are stuck at the end of the sensor's range.

    Natural peaks thin out toward the extreme. Clipped ones pile up on it, in several places.
    """
    low, high = signal.min(), signal.max()
    clipped = 0
    for extreme in (low, high):
        distance = np.abs(signal - extreme) / max(high - low, 1e-30)
        at, near = distance <= 1e-4, (distance > 1e-4) & (distance <= 0.05)
        visits = np.count_nonzero(at[1:] & ~at[:-1])
        is_far_out = abs(extreme) > 0.8 * max(-low, high)
        if is_far_out and visits >= 3 and at.sum() > max(near.sum(), visits):
            clipped += int(at.sum())
    return clipped / len(signal)
