"""Compares a tracked elbow and wrist with a camera's, both measured from the shoulder."""

import itertools

import numpy as np

from metasense_jax.core.skeleton import PARTS
from metasense_jax.systems.arm.body import Floats

_SHIFT_FRAMES = 18


def from_shoulder(joints: Floats, side: str) -> Floats:
    """Returns the elbow and the wrist relative to the shoulder, of shape (frames, 2, 3)."""
    arm = joints[:, PARTS[side]]
    return arm[:, 1:] - arm[:, :1]


def stretched(series: Floats, start: float, end: float, count: int) -> Floats:
    """Returns `count` evenly spaced frames from `start` to `end`, interpolated."""
    at = np.linspace(start, end, count).clip(0, len(series) - 1)
    low = np.minimum(at.astype(int), len(series) - 2)
    share = (at - low).reshape(-1, *[1] * (series.ndim - 1))
    return (1 - share) * series[low] + share * series[low + 1]


def errors(tracked: Floats, truth: Floats, start: float, end: float) -> Floats:
    """Returns distances (frames, 2), where `tracked` spans the truth's frames `start` to `end`."""
    return np.linalg.norm(tracked - stretched(truth, start, end, len(tracked)), axis=-1)


def medians_cm(errors: Floats, suffix: str = "") -> dict[str, float]:
    """Returns the median errors of the elbow and the wrist, under the names of their metrics."""
    elbow, wrist = 100 * np.median(errors, axis=0)
    return {f"elbow_cm{suffix}": elbow, f"wrist_cm{suffix}": wrist}


def aligned_errors(
    tracked: Floats, truth: Floats, start: float, end: float, upper_arm: float
) -> Floats:
    """Returns the distances as the ArmTroi authors score them, after the best alignment.

    The true elbow is put on the upper arm's sphere, both ends may shift in time, and one rotation
    and translation are fitted.
    """
    truth = truth.copy()
    truth[:, 0] *= upper_arm / np.linalg.norm(truth[:, 0], axis=-1, keepdims=True)
    ours = tracked.reshape(-1, 3) - tracked.mean(axis=(0, 1))

    def fitted(early: int, late: int) -> Floats:
        theirs = stretched(truth, start + early, end + late, len(tracked)).reshape(-1, 3)
        theirs -= theirs.mean(axis=0)
        left, _, right = np.linalg.svd(ours.T @ theirs)  # Kabsch's method.
        left[:, 2] *= np.linalg.det(left @ right)
        return np.linalg.norm(ours @ left @ right - theirs, axis=1).reshape(-1, 2)

    shifts = range(-_SHIFT_FRAMES, _SHIFT_FRAMES + 1)
    return min(itertools.starmap(fitted, itertools.product(shifts, shifts)), key=np.mean)
