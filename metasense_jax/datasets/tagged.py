"""Windows that each have several labels, some of which may not have been reported."""

import dataclasses
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.channels import CONTEXT_CHANNELS, squash
from metasense_jax.core.cutting import cut, report_too_short
from metasense_jax.core.dead_sensors import lacks_fix, warn_of_no_fix
from metasense_jax.core.errors import listing, warn
from metasense_jax.core.files import natural_key
from metasense_jax.core.recording import UNREPORTED, Recording, select, unbroken
from metasense_jax.core.resample import held
from metasense_jax.core.windows import Layout, Windows, changes_owner

# A plus joins two labels, unless it is a sign, as in `turn+90` and `tilt_+x`, or ends one: `C++`.
_PLUS = re.compile(r"(?<=[^\s+(_-])\s*[+\uff0b]\s*(?=[^\s+\d.)])")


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
        parts = list(map(labels_in, windows.classes))
        names = sorted(_reported(parts), key=natural_key)
        table = [
            [name in own or (np.nan if UNREPORTED + name in own else 0) for name in names]
            for own in parts
        ]
        table.append([np.nan] * len(names))  # For the label -1, of an unlabelled window.
        return cls(windows, tuple(names), np.array(table, np.float32)[windows.labels])

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self.windows[rows], self.names, self.tags[rows])


def labels_in(joined: str) -> set[str]:
    """Returns the labels that a cell or a folder's name joins.

    >>> sorted(labels_in("floor1+sit; turn+90"))
    ['floor1', 'sit', 'turn+90']
    """
    found = set()
    for part in map(str.strip, re.split(r"[|;\uff5c\uff1b]", joined)):
        mark = UNREPORTED * part.startswith(UNREPORTED)
        names = _PLUS.split(part) if re.search(r"[^\d\s+]", part) else re.split(r"\b *\+ *\b", part)
        found |= {mark + name.removeprefix(mark) for name in names if name}
    return found


def unreported(files: Sequence[tuple[Collection[str], Iterable[str]]]) -> list[str]:
    """Returns what each file's labels must gain, such as `|?pocket`, for labels that it never saw.

    A column `label:pocket` speaks of that label alone, so a file without the column does not say
    no. Labels in cells, folders or intervals speak of all labels that any file gives in that way.

    Args:
        files: for each, the labels that have a column of their own, and its joined labels.
    """
    columns = [_reported(map(labels_in, own)) for own, _ in files]
    named = [_reported(map(labels_in, f[1])) - own for f, own in zip(files, columns, strict=True)]
    in_cells, every = set().union(*named), set().union(*named, *columns)
    return [
        "".join(f"|{UNREPORTED}{n}" for n in sorted(every - own - (in_cells if cells else set())))
        for own, cells in zip(columns, named, strict=True)
    ]


def warn_of_absent_labels(data: Tagged, columns: Iterable[str]) -> None:
    """Warns of labels that have a column of their own, but hold in no window and so are lost."""
    if absent := sorted(_reported(map(labels_in, columns)) - set(data.names)):
        warn(f"Never true, and so not learned: {listing(absent)}. Add data in which they hold.")


def _reported(parts: Iterable[set[str]]) -> set[str]:
    return {part for own in parts for part in own if not part.startswith(UNREPORTED)}


def slide(recordings: Sequence[Recording], layout: Layout, step: int) -> Windows:
    """Returns sliding windows that may span changes of label. Each has the label at its middle."""
    return Windows.concatenate(windows for _, windows in slide_each(recordings, layout, step))


def slide_each(
    recordings: Sequence[Recording], layout: Layout, step: int
) -> Iterator[tuple[Recording, Windows]]:
    """Yields each recording that is long enough, with its windows as `slide` cuts them."""
    marks = unreported([(r.label_columns, {i.label for i in r.intervals}) for r in recordings])
    short = [recording for recording in recordings if _longest_s(recording) < layout.seconds]
    report_too_short(short, layout, len(short) == len(recordings), "gaps")
    used = (select(own, layout.channels) for own in recordings if own not in short)
    if lost := [own.name or "the input" for own in used if lacks_fix(own.channels, own.signals)]:
        warn_of_no_fix(lost)
    stepwise = [i for i, name in enumerate(layout.channels) if squash(name) in CONTEXT_CHANNELS]
    for recording, mark in zip(recordings, marks, strict=True):
        if recording in short:
            continue
        recording = select(recording, layout.channels)
        windows = cut([dataclasses.replace(recording, intervals=())], layout, step)
        if stepwise:  # A filter would invent codes and fixes that lie between the reported ones.
            at = windows.start_s[:, None] + np.arange(layout.samples) / layout.rate_hz
            windows.signals[..., stepwise] = held(
                recording.time, recording.signals[:, stepwise], at
            )
        middles, labels = windows.start_s + layout.seconds / 2, np.full(len(windows), -1, np.int32)
        classes = tuple(dict.fromkeys(interval.label + mark for interval in recording.intervals))
        for start, end, label in recording.intervals:
            labels[slice(*np.searchsorted(middles, [start, end]))] = classes.index(label + mark)
        yield recording, dataclasses.replace(windows, labels=labels, classes=classes)


def _longest_s(recording: Recording) -> float:
    period = 1 / recording.rate_hz
    return (
        max(np.ptp(recording.time[own]) for own in unbroken(recording.time, period)) + 1.2 * period
    )


def one_row_each(
    values: np.ndarray,
    features: Sequence[str],
    labels: Any,
    users: Any,
    recordings: Any,
    start_s: Any,
    rate_hz: float = 1.0,
) -> Windows:
    """Returns a window for each row of features. Unlike other windows, these may hold NaN."""
    rows = np.asarray(values, np.float32)[:, None]
    named: dict[str, Any] = {"channels": features, "recordings": recordings, "start_s": start_s}
    windows = Windows.from_arrays(np.zeros_like(rows), labels, users, rate_hz=rate_hz, **named)
    return dataclasses.replace(windows, signals=rows)


def usual_step(windows: Windows) -> float | None:
    """Returns the median time from one window's start to the next one's, or None if none follow."""
    steps = _steps(windows)[1]
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else None


def runs(windows: Windows, step_s: float) -> list[NDArray[np.intp]]:
    """Returns the indices of each run of windows that start about `step_s` apart, in time order.

    No run spans two people, devices or recordings, or a gap.
    """
    order, steps = _steps(windows)
    return np.split(order, np.flatnonzero((steps <= 0) | (steps >= 1.5 * step_s)) + 1)


def _steps(windows: Windows) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """Returns the order in time, and the seconds between neighbours in it; 0 if owners differ."""
    order = np.lexsort((windows.start_s, windows.recordings, windows.devices, windows.users))
    ordered = dataclasses.replace(windows, signals=windows.signals[:, :0])[order]
    return order, np.diff(ordered.start_s) * ~changes_owner(ordered)


def chunks(windows: Windows, step_s: float, size: int, hop: int) -> NDArray[np.intp]:
    """Returns the indices of chunks of `size` windows that start `hop` apart, padded with -1.

    Each lies within one of the `runs`, and every window is in at least one.
    """
    return np.concatenate([chunks_of(run, size, hop) for run in runs(windows, step_s)])


def chunks_of(run: NDArray[np.intp], size: int, hop: int) -> NDArray[np.intp]:
    last = max(len(run) - size, 0)
    padded = np.pad(run, (0, max(size - len(run), 0)), constant_values=-1)
    return padded[np.r_[0:last:hop, last][:, None] + np.arange(size)]
