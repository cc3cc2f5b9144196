"""Windows that each have several labels, some of which may not have been reported."""

import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.cutting import cut
from metasense_jax.core.files import natural_key
from metasense_jax.core.recording import UNREPORTED, Recording
from metasense_jax.core.windows import Layout, Windows

_BETWEEN = re.compile(r"[|;]|(?<=[^\W\d_])\s*\+\s*(?=[^\W\d_])")


class Tagged(NamedTuple):
    """Multi-label windows.

    `tags` has the shape (windows, names), and is 1 where a label holds, 0 where it does not, and
    NaN where it was not reported.
    """

    windows: Windows
    names: tuple[str, ...]
    tags: NDArray[np.float32]

    @classmethod
    def of(cls, windows: Windows) -> Self:
        """Returns the tags of classes like `walk|in pocket`. An unlabelled window has all NaN."""
        parts = [{part.strip() for part in _BETWEEN.split(name)} - {""} for name in windows.classes]
        reported = {part for own in parts for part in own if not part.startswith(UNREPORTED)}
        names = sorted(reported, key=natural_key)
        table = [
            [np.nan if UNREPORTED + name in own else name in own for name in names] for own in parts
        ]
        table.append([np.nan] * len(names))  # For the label -1, of an unlabelled window.
        return cls(windows, tuple(names), np.array(table, np.float32)[windows.labels])

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self.windows[rows], self.names, self.tags[rows])


def slide(recordings: Sequence[Recording], layout: Layout, step: int) -> Windows:
    """Returns sliding windows that may span changes of label. Each has the label at its middle."""
    parts = []
    for recording in recordings:
        if len(recordings) > 1 and recording.duration_s < layout.seconds:
            continue
        windows = cut([dataclasses.replace(recording, intervals=())], layout, step)
        middles, labels = windows.start_s + layout.seconds / 2, np.full(len(windows), -1, np.int32)
        classes = tuple(dict.fromkeys(interval.label for interval in recording.intervals))
        for start, end, label in recording.intervals:
            labels[slice(*np.searchsorted(middles, [start, end]))] = classes.index(label)
        parts.append(dataclasses.replace(windows, labels=labels, classes=classes))
    return Windows.concatenate(parts) if parts else cut(recordings, layout, step)


def chunks(windows: Windows, step_s: float, size: int, hop: int) -> NDArray[np.intp]:
    """Returns the indices of runs of `size` windows that start `hop` apart, padded with -1.

    No run spans two people, devices or recordings, or a gap. Every window is in at least one run.
    """
    owners = windows.recordings, windows.devices, windows.users
    order = np.lexsort((windows.start_s, *owners))
    steps = np.diff(windows.start_s[order])
    follows = np.logical_and.reduce(
        [(steps > 0) & (steps < 1.5 * step_s), *(o[order][1:] == o[order][:-1] for o in owners)]
    )
    found = []
    for run in np.split(order, np.flatnonzero(~follows) + 1):
        last = max(len(run) - size, 0)
        padded = np.pad(run, (0, max(size - len(run), 0)), constant_values=-1)
        found.append(padded[np.r_[0:last:hop, last][:, None] + np.arange(size)])
    return np.concatenate(found)
