"""Tells from a person's shots whether they are of activities or of gestures."""

import collections
from collections.abc import Sequence

import numpy as np

from metasense_jax.core.cutting import labelled_stretches
from metasense_jax.core.recording import Recording, is_anything_else
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.recognition.gesture_segmenter import GestureSegmenter, repetitions, spot
from metasense_jax.recognition.segmenter import Samples

KINDS = ACTIVITIES, GESTURES = "activities", "gestures"
_WINDOW_S = 2.5  # A shorter take does not fill an activity's window.
_LONGEST_S = 60.0  # Only so much of a take is looked at.
_STILL = 0.3  # The deviation of a take at rest, in m/s^2.
_MOST = 8  # Takes of a class that are looked at.


def kind_of_motion(shots: Windows | Sequence[Recording], layout: Layout) -> str:
    """Returns "gestures" if most takes hold one motion, or repeats of one, between rests.

    Takes of unequal lengths, of which a quarter are too short for an activity, were cut to their
    motions and need no rests. Takes of one length, padding aside, are windows of anything.
    """
    by_label: dict[str, list[Samples]] = collections.defaultdict(list)
    if isinstance(shots, Windows):
        for label, signals in zip(shots.labels.tolist(), shots.signals, strict=True):
            by_label[shots.classes[label]].append(signals)
    else:
        for _, _, name, signals in labelled_stretches(shots, layout):
            by_label[name].append(signals[: round(_LONGEST_S * layout.rate_hz)])
    by_label = {name: own for name, own in by_label.items() if not is_anything_else(name)}
    lengths = [_unpadded(take) for takes in by_label.values() for take in takes[:_MOST]]
    if not lengths:
        return ACTIVITIES
    short, middle, long = np.percentile(lengths, [25, 50, 90]) / layout.rate_hz
    are_unequal = long - short > 0.05 * middle
    are_cut = are_unequal and short < _WINDOW_S
    votes = [
        np.mean([is_gesture(take, layout, are_cut) for take in takes[:_MOST]])
        for takes in by_label.values()
    ]
    # By chance, a window of an activity may hold one motion between rests.
    needed = 0.5 if are_unequal else 0.65
    return GESTURES if np.mean(votes) > needed else ACTIVITIES


def _unpadded(take: Samples) -> int:
    """Returns a take's length without the samples that repeat at either end, unless it is still."""
    changes = np.flatnonzero(np.diff(take, axis=0).any(axis=1))
    is_still = take.std(axis=0).max() < _STILL
    return len(take) if is_still else int(np.ptp(changes)) + 2


def is_gesture(take: Samples, layout: Layout, is_cut: bool) -> bool:
    """Returns whether a take is one motion or its repeats, between rests unless it is cut."""
    motions = repetitions(spot(take, layout), GestureSegmenter.defaults.spotting)
    if is_cut or not motions:
        return bool(motions)
    change = np.square(np.diff(take, axis=0)).sum(axis=1)
    spans = np.round([motion[:2] for motion in motions] * np.array(layout.rate_hz)).astype(int)
    inside = sum(change[start:stop].sum() for start, stop in spans)
    # The change at either end of a motion is slight, unless the take's end has cut it off.
    edge = max(round(0.12 * layout.rate_hz), 1)
    own = change[spans[0, 0] : spans[-1, 1]]
    rests = max(own[:edge].mean(), own[-edge:].mean()) < 0.15 * own.mean()
    return bool((rests or len(motions) > 2) and inside > 0.7 * change.sum())
