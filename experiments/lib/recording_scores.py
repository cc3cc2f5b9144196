"""Scores whole recordings as a user would meet them: their windows, unknown motion and bouts."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.predictions import Predictions
from metasense_jax.core.recording import Interval, Recording
from metasense_jax.core.windows import UNLABELLED
from metasense_jax.recognition.bouts import ACTIVITY, Bout


def truth_of(found: Predictions, recordings: Sequence[Recording]) -> NDArray[np.intp]:
    """Returns the class of each window that lies wholly within a labelled interval, or else -1."""
    labels = np.full(len(found), UNLABELLED)
    for recording in recordings:
        own = found.recordings == recording.name
        for start, end, label in recording.intervals:
            if label in found.classes:
                inside = own & (found.start_s >= start - 1e-6) & (found.end_s <= end + 1e-6)
                labels[inside] = found.classes.index(label)
    return labels


def area_under_curve(taught: np.ndarray, untaught: np.ndarray) -> float:
    """Returns the chance that an untaught window scores above a taught one. A tie counts half.

    >>> area_under_curve(np.array([0, 1]), np.array([1, 2]))
    0.875
    """
    ordered = np.sort(taught)
    below = np.searchsorted(ordered, untaught) + np.searchsorted(ordered, untaught, "right")
    return float(below.mean() / 2 / len(taught))


def bout_f1(bouts: Sequence[Bout], truth: Sequence[Interval], *, labelled_only: bool) -> float:
    """Returns the F1 score of the bouts.

    A bout is right if it has a true one's label, and their intersection is half of their union.

    Args:
        labelled_only: leave out bouts that lie mostly in time without a label, where nobody said
            what was done. Otherwise each counts as wrong.
    """
    found = [bout for bout in bouts if bout.kind == ACTIVITY]
    if not found:
        return 0.0
    a, b = np.array([bout[1:3] for bout in found]), np.array([true[:2] for true in truth])
    shared = (np.minimum(a[:, 1:], b[:, 1]) - np.maximum(a[:, :1], b[:, 0])).clip(0)
    union = np.diff(a) + np.diff(b).T - shared
    same = np.array([[bout.label == true.label for true in truth] for bout in found])
    right = (same & (shared >= union / 2)).any(axis=0).sum()
    counted = shared.sum(axis=1) >= np.diff(a)[:, 0] / 2 * labelled_only
    return float(2 * right / (counted.sum() + len(truth)))
