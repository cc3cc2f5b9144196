"""Finds single motions between rests, which the field calls gesture spotting."""

import collections
import dataclasses
import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from metasense_jax.core.channels import axes, placements
from metasense_jax.core.cutting import labelled_stretches
from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.recording import Recording, is_anything_else
from metasense_jax.core.resample import interpolate
from metasense_jax.core.settings import GESTURE_SETTINGS, SKELETON_SETTINGS, Settings, Spotting
from metasense_jax.core.skeleton import ARMS, arms_in, columns_of, has_arm
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.recognition.segmenter import Samples, Segment, as_windows, names_of

_FURTHEST_M = 20.0


class GestureSegmenter:
    """Gives each motion once it has ended. `Spotting` explains the rule.

    >>> signals = np.zeros((200, 3), np.float32)
    >>> signals[50:75, 0] = 5 * np.sin(np.arange(25) / 2)
    >>> [motion[:2] for motion in spot(signals, Layout(("acc_x", "acc_y", "acc_z"), 150, 25.0))]
    [(1.88, 3.4)]
    """

    defaults: ClassVar[Settings] = dataclasses.replace(GESTURE_SETTINGS, longest_hole_s=0.3)

    def __init__(self, layout: Layout, settings: Settings, start_s: float = 0.0) -> None:
        self._layout, self._start_s, self._rule = layout, start_s, (rule := settings.spotting)
        self._acc, self._gyro = self._columns(layout)
        seconds = rule.rest_s, rule.hold_s, rule.margin_s, rule.shortest_s, rule.longest_s
        self._rest, self._hold, self._margin, self._shortest, self._longest = (
            round(own * layout.rate_hz) for own in seconds
        )
        self._share = 1 - math.exp(-1 / (rule.memory_s * layout.rate_hz))
        self._recent: collections.deque[list[float]] = collections.deque(
            maxlen=self._longest + self._hold + self._margin
        )
        self._mean: list[float] = []
        self._origin: list[float] = []  # The running mean just before the present motion.
        self._count = self._first = self._last = 0
        self._peak = 0.0  # The highest level of the present motion; 0 at rest.

    def push(self, samples: Samples) -> list[Segment]:
        found = []
        for sample in np.asarray(samples, np.float32).tolist():
            acc = [sample[i] for i in self._acc]
            mean = self._mean or acc
            turn = math.hypot(*(sample[i] for i in self._gyro))
            level = math.hypot(math.dist(acc, mean), self._rule.lever * turn)
            self._mean = [m + self._share * (a - m) for a, m in zip(acc, mean, strict=True)]
            self._recent.append(sample)
            self._count += 1
            if level > self._rule.moving:
                if not self._peak:
                    self._first, self._origin = self._count - 1, mean
                self._last, self._peak = self._count, max(self._peak, level)
            elif self._peak:
                is_away = math.dist(self._mean, self._origin) > self._rule.away
                if self._count - self._last >= (self._hold if is_away else self._rest):
                    found += self.finish()
        return found

    def finish(self) -> list[Segment]:
        """Returns the present motion, unless it is too faint, too short or too long."""
        peak, self._peak, length = self._peak, 0.0, self._last - self._first
        if peak < self._rule.peak or not self._shortest <= length <= self._longest:
            return []
        start = max(self._first - self._margin, 0)
        stop = min(self._last + self._margin, self._count)
        samples = np.array(self._recent, np.float32)[start - self._count :][: stop - start]
        start_s, end_s = (self._start_s + at / self._layout.rate_hz for at in (start, stop))
        return self._segments(start_s, end_s, samples)

    @classmethod
    def shots(cls, recordings: Sequence[Recording], layout: Layout, settings: Settings) -> Windows:
        """Returns a window for each repetition of a gesture in the labelled stretches."""
        parts, unclear = [], []
        for recording, start_s, label, signals in labelled_stretches(recordings, layout):
            segmenter = cls(layout, settings, start_s)
            motions = segmenter.push(signals) + segmenter.finish()
            if not is_anything_else(label):
                motions = repetitions(motions, settings.spotting)
                unclear += [] if motions else [f"{recording.name} ({label})"]
            end_s = start_s + len(signals) / layout.rate_hz
            whole = segmenter._segments(start_s, end_s, signals)
            parts.append(as_windows(motions or whole, layout, *names_of(recording), label))
        if not parts:
            raise InputError("The shots have no labels. Lay them out as <label>/<recording>.")
        if unclear:
            warn(
                f"No clear motion of up to {settings.spotting.longest_s:g} s is in "
                f"{listing(unclear, 5)}, so each is taken whole. Move briskly, and hold still for "
                "a second between repetitions."
            )
        return Windows.concatenate(parts)

    @staticmethod
    def report_empty(recordings: Sequence[Recording], layout: Layout, are_all: bool) -> None:
        """Does nothing, since a recording may well hold no gesture."""

    @staticmethod
    def _columns(layout: Layout) -> tuple[list[int], list[int]]:
        """Returns the channels that count by their distance from the running mean, and by size."""
        places = placements(layout.channels).values()
        return [i for acc, _ in places for i in acc], [i for _, gyro in places for i in gyro]

    def _segments(self, start_s: float, end_s: float, motion: Samples) -> list[Segment]:
        return [Segment(start_s, end_s, as_window(motion, self._layout.samples))]


class SkeletonSegmenter(GestureSegmenter):
    """Gives each motion of a skeleton's wrists, stretched to fill the window."""

    defaults: ClassVar[Settings] = SKELETON_SETTINGS

    def __init__(self, layout: Layout, settings: Settings, start_s: float = 0.0) -> None:
        super().__init__(layout, settings, start_s)
        self._known = set(settings.arms)
        self._was_there: dict[str, bool] = {}
        self._settled = dict.fromkeys(ARMS, 0)  # The sample from which each arm's motion counts.

    def push(self, samples: Samples) -> list[Segment]:
        """Returns the motions that have ended. An arm that appears or goes missing is no motion."""
        if not self._count and (most := np.abs(samples).max(initial=0)) > _FURTHEST_M:
            warn(f"A skeleton must be in metres, and this one reaches {most:.0f}. Convert it.")
        found = []
        for sample in samples:
            for arm, wrist in zip(ARMS, (slice(3), slice(3, 6)), strict=True):
                is_there = bool(has_arm(sample, arm))
                if is_there != self._was_there.get(arm, is_there):
                    self._settled[arm] = self._count + self._rest  # Resampling spreads the jump.
                self._was_there[arm] = is_there
                if self._count < self._settled[arm]:
                    self._mean[wrist] = self._origin[wrist] = sample[self._acc[wrist]].tolist()
            found += super().push(sample[None])
        return found

    @staticmethod
    def _columns(layout: Layout) -> tuple[list[int], list[int]]:
        return [layout.channels.index(name) for name in axes("left_wrist", "right_wrist")], []

    def _segments(self, start_s: float, end_s: float, motion: Samples) -> list[Segment]:
        """Returns the motion, without an arm that is missing for any of it."""
        motion = motion.copy()
        for arm in ARMS:
            motion[:, columns_of(arm)] *= has_arm(motion, arm).all()
        if self._known and not self._known & set(arms_in(motion)):
            warn(
                f"The model has only seen the {listing(sorted(self._known))} arm, which this "
                "skeleton lacks, so no gesture can be known. Train or adapt it with this arm."
            )
            self._known = set()
        return [Segment(start_s, end_s, _stretched(motion, self._layout.samples))]


def spot(
    signals: Samples, layout: Layout, settings: Settings = GESTURE_SETTINGS, start_s: float = 0.0
) -> list[Segment]:
    """Returns every motion of one unbroken stretch."""
    segmenter = GestureSegmenter(layout, settings, start_s)
    return segmenter.push(signals) + segmenter.finish()


def as_window(motion: Samples, samples: int) -> Samples:
    """Returns the motion with its last sample held to fill a window, or sped up to fit one."""
    if len(motion) > samples:
        return _stretched(motion, samples)
    return np.pad(motion, ((0, samples - len(motion)), (0, 0)), mode="edge")


def repetitions(motions: Sequence[Segment], rule: Spotting) -> list[Segment]:
    """Returns the motions of one take that are alike, without the reach for the button.

    Where there are several groups of like motions, it returns the one with the most intensity.
    """
    if len(motions) < 2:
        return list(motions)
    shapes = np.stack([_shape(motion.window) for motion in motions])
    sizes = np.linalg.norm(shapes, axis=(1, 2)) + 1e-6
    shifted = [np.roll(shapes, shift, axis=1) for shift in range(-3, 4)]
    products = np.max([np.tensordot(own, shapes, ((1, 2), (1, 2))) for own in shifted], axis=0)
    ratios = sizes[:, None] / sizes
    alike = products > rule.repeat_correlation * np.outer(sizes, sizes)
    alike &= np.maximum(ratios, ratios.T) < rule.repeat_size_ratio
    np.fill_diagonal(alike, True)
    intensities = [np.linalg.norm(np.diff(own.window, axis=0), axis=1).sum() for own in motions]
    return [motions[i] for i in np.flatnonzero(alike[np.argmax(alike @ intensities)])]


def _shape(window: Samples) -> Samples:
    """Returns the part that holds 98% of the change, in 24 steps and without its mean."""
    change = np.square(np.diff(window, axis=0)).sum(axis=1).cumsum()
    first, last = np.searchsorted(change, [0.01 * change[-1], 0.99 * change[-1]])
    steps = _stretched(window[first : last + 2], 96).reshape(24, 4, -1).mean(axis=1)
    return steps - steps.mean(axis=0)


def _stretched(signals: Samples, samples: int) -> Samples:
    return interpolate(np.linspace(0, 1, len(signals)), signals, np.linspace(0, 1, samples))
