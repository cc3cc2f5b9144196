"""`Segmenter`: cuts samples into the segments that a model labels. The plainest cuts windows."""

import operator
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.cutting import cut, loudest, report_too_short
from metasense_jax.core.errors import warn
from metasense_jax.core.recording import Recording
from metasense_jax.core.settings import RotationSearch, Settings, WearingSearch
from metasense_jax.core.windows import Layout, Windows

Samples = NDArray[np.float32]
names_of = operator.attrgetter("name", "user", "device")  # Of a `Recording`, for `as_windows`.


class Segment(NamedTuple):
    """A span of a recording, and a window of the model's shape that holds its samples."""

    start_s: float
    end_s: float
    window: Samples


class Segmenter(Protocol):
    """Takes one unbroken stretch of samples, at the layout's rate and in pieces of any size.

    It uses the past alone, and the sizes of the pieces do not change its segments.

    Attributes:
        defaults: the settings that a new model with this segmenter gets.
    """

    defaults: ClassVar[Settings]

    def __init__(self, layout: Layout, settings: Settings, start_s: float = 0.0) -> None:
        """`start_s` is the time of the stretch's first sample."""

    def push(self, samples: Samples) -> list[Segment]:
        """Returns the segments that these samples complete."""

    def finish(self) -> list[Segment]:
        """Returns the segments that the end of the stretch completes."""

    @staticmethod
    def shots(recordings: Sequence[Recording], layout: Layout, settings: Settings) -> Windows:
        """Returns the segments of the labelled stretches, each under its label."""

    @staticmethod
    def report_empty(recordings: Sequence[Recording], layout: Layout, are_all: bool) -> None:
        """Warns of recordings that gave no segment, or raises, if that is a fault of theirs."""


class WindowSegmenter:
    """Cuts windows of one length without overlap. What is left at a stretch's end is dropped.

    >>> segmenter = WindowSegmenter(Layout(("x",), 4, 2.0), Settings(), start_s=10)
    >>> [own[:2] for count in (3, 6) for own in segmenter.push(np.zeros((count, 1), "f4"))]
    [(10.0, 12.0), (12.0, 14.0)]
    """

    defaults: ClassVar[Settings] = Settings(
        longest_hole_s=1.0, wearing=WearingSearch(any_angle=RotationSearch())
    )

    def __init__(self, layout: Layout, settings: Settings, start_s: float = 0.0) -> None:
        self._layout, self._start_s, self._count = layout, start_s, 0
        self._rest = np.empty((0, len(layout.channels)), np.float32)
        self._energy = 0.0  # Of the windows of sound so far.

    def push(self, samples: Samples) -> list[Segment]:
        signals = np.concatenate([self._rest, samples]) if len(self._rest) else samples
        whole = len(signals) - len(signals) % self._layout.samples
        self._rest = signals[whole:].copy()
        return self._segments(signals[:whole].reshape(-1, *self._layout.shape))

    def finish(self) -> list[Segment]:
        """Returns a sound that is shorter than one window, centred in silence; else nothing."""
        samples = self._layout.samples
        if self._count and self._layout.is_audio and np.square(self._rest).sum() > 2 * self._energy:
            warn(
                "Most of a recording's sound lies in its end, which fills no window of "
                f"{self._layout.seconds:g} s and is left out. A model that is trained with "
                "`segmenter='words'` finds a word wherever it is."
            )
        is_clip = self._layout.is_audio and not self._count and len(self._rest) >= samples / 20
        return self._segments(loudest(self._rest, samples)[None]) if is_clip else []

    @staticmethod
    def shots(recordings: Sequence[Recording], layout: Layout, settings: Settings) -> Windows:
        return cut(recordings, layout)

    @staticmethod
    def report_empty(recordings: Sequence[Recording], layout: Layout, are_all: bool) -> None:
        report_too_short(recordings, layout, are_all, "gaps")

    def _segments(self, windows: Samples) -> list[Segment]:
        seconds = self._layout.seconds
        start_s = self._start_s + (self._count + np.arange(len(windows))) * seconds
        self._count += len(windows)
        self._energy += float(np.square(windows).sum()) if self._layout.is_audio else 0.0
        return list(map(Segment, start_s.tolist(), (start_s + seconds).tolist(), windows))


def as_windows(
    segments: Sequence[Segment],
    layout: Layout,
    name: str,
    user: str = "",
    device: str = "",
    label: str = "",
) -> Windows:
    """Returns the segments of the recording called `name` as `Windows`."""
    return Windows.from_arrays(
        np.reshape([segment.window for segment in segments], (-1, *layout.shape)),
        label,
        user,
        device,
        rate_hz=layout.rate_hz,
        channels=layout.channels,
        recordings=name,
        start_s=[segment.start_s for segment in segments],
    )
