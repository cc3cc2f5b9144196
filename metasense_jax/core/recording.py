"""`Recording`: one stretch of sensor data in the library's units, on its own time stamps."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.channels import placements, squash
from metasense_jax.core.clock import UNDATED, UTC, Clock
from metasense_jax.core.errors import InputError, listing

ANYTHING_ELSE = "anything else"  # The label of shots that are of no class.
UNREPORTED = "?"  # As in `walk|?indoors`, of several labels at once.


class Interval(NamedTuple):
    """A label that holds from `start_s` up to, but not including, `end_s`."""

    start_s: float
    end_s: float
    label: str


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """Samples as they were stamped: uneven steps and gaps are allowed.

    Attributes:
        time: seconds from the recording's start, strictly increasing.
        signals: (samples, channels), finite, in the units of `core.channels`.
        intervals: the labels, if any. Time outside them is unlabelled.
        clock_s: what the file's own clock read at time 0; Unix time, if it had dates.
        format: the kind of file or the app that wrote it.
        notes: how units, signs and time were decided.
        tick_s: the seconds in one unit of the file's time column; in one row, if it has none.
        label_columns: the labels that the file reports in a column each, such as `label:walk`.
        clock: what `clock_s` means: UTC, local wall time, a local clock that never changes, or no
            date. By default it is UTC if it has the size of Unix time.
        repetitions: the start, the end and the count of each interval whose labels give a count.
    """

    time: NDArray[np.float64]
    signals: NDArray[np.float32]
    channels: tuple[str, ...]
    name: str = ""
    user: str = ""
    device: str = ""
    intervals: tuple[Interval, ...] = ()
    clock_s: float = 0.0
    format: str = "arrays"
    notes: tuple[str, ...] = ()
    tick_s: float = 1.0
    label_columns: tuple[str, ...] = ()
    clock: Clock = dataclasses.field(default_factory=Clock)
    repetitions: tuple[tuple[float, float, int], ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "time", np.asarray(self.time, np.float64))
        object.__setattr__(self, "signals", np.asarray(self.signals, np.float32))
        object.__setattr__(self, "channels", tuple(self.channels))
        name, shape = self.name or "The recording", (self.time.size, len(self.channels))
        if self.time.ndim != 1 or self.signals.shape != shape:
            raise InputError(f"{name}: signals must have shape {shape}, not {self.signals.shape}.")
        if len(self.time) < 2:
            raise InputError(f"{name} has fewer than two samples. Record for longer.")
        if not (np.isfinite(self.time[[0, -1]]).all() and (self.time[1:] > self.time[:-1]).all()):
            raise InputError(f"{name}: time must be finite and strictly increasing.")
        if not np.isfinite([self.signals.min(initial=0), self.signals.max(initial=0)]).all():
            raise InputError(f"{name} holds NaN or infinite values. Drop those rows.")
        is_dated = np.isfinite(self.clock.readings(self.clock_s + self.time[0]))
        if is_dated == (self.clock.kind == UNDATED):
            object.__setattr__(self, "clock", Clock(UTC if is_dated else UNDATED))

    def __repr__(self) -> str:
        return (
            f"Recording({self.name!r}, {self.duration_s:.1f} s at {self.rate_hz:.4g} Hz, "
            f"{', '.join(self.channels)})"
        )

    @functools.cached_property
    def rate_hz(self) -> float:
        """The true sampling rate, measured from the stamps."""
        return 1 / period(self.time)

    @property
    def duration_s(self) -> float:
        """From the first sample to the end of the last one, gaps included."""
        return float(self.time[-1] - self.time[0] + 1 / self.rate_hz)


def is_anything_else(label: str) -> bool:
    """Returns whether the label is "anything else", in any case and with any punctuation."""
    return squash(label) == squash(ANYTHING_ELSE)


def period(time: NDArray[np.float64]) -> float:
    """Returns the usual step between stamps, which jitter, lost samples and gaps do not move."""
    if len(time) > 1_000_000:  # Runs of neighbours, so that jitter still cancels.
        runs = time[: len(time) // 1000 * 1000].reshape(-1, 1000)[:: len(time) // 500_000]
        steps = np.diff(runs).ravel()
    else:
        steps = np.diff(time)
    if len(steps) and steps.max() < 1.8 * steps.min():  # All are regular, whatever their median.
        return float(steps.mean())
    median = np.median(steps)
    regular = steps[np.abs(steps - median) < 0.9 * median]
    if len(regular) < 0.8 * len(steps):  # Samples come in bursts.
        regular = steps[steps <= max(5 * median, 0.2)]
    return float(regular.mean())


def longest_step(period_s: float) -> float:
    """Returns the longest hole that is bridged by interpolation. A longer one is a gap."""
    return max(4.5 * period_s, min(0.2, 50 * period_s))


def unbroken(time: NDArray[np.float64], period_s: float) -> list[slice]:
    """Returns the rows of each stretch between gaps."""
    cuts = (np.flatnonzero(np.diff(time) > longest_step(period_s)) + 1).tolist()
    return [slice(a, b) for a, b in zip([0, *cuts], [*cuts, len(time)], strict=True)]


def select(recording: Recording, channels: Sequence[str]) -> Recording:
    """Returns the recording with exactly these channels, in this order."""
    if tuple(channels) == recording.channels:
        return recording
    found = matching_channels(recording.name or "The recording", recording.channels, channels)
    signals = recording.signals[:, [recording.channels.index(channel) for channel in found]]
    return dataclasses.replace(recording, signals=signals, channels=tuple(channels))


def with_absent_devices(recording: Recording, channels: Sequence[str]) -> Recording:
    """Returns the recording with zeros for any of several devices that it lacks altogether."""
    places = placements(channels)
    absent = [
        channels[i]
        for acc, gyro in places.values()
        if squash(channels[acc[0]]) not in map(squash, recording.channels)
        for i in acc + gyro
    ]
    if not 0 < len(absent) < sum(len(acc + gyro) for acc, gyro in places.values()):
        return recording
    signals = np.pad(recording.signals, ((0, 0), (0, len(absent))))
    return dataclasses.replace(recording, signals=signals, channels=(*recording.channels, *absent))


def matching_channels(name: str, present: Sequence[str], wanted: Sequence[str]) -> list[str]:
    by_squashed = {squash(channel): channel for channel in present}
    missing = [channel for channel in wanted if squash(channel) not in by_squashed]
    if "acc_x" in missing and "linacc_x" in present:
        raise InputError(
            f"{name} holds acceleration with gravity removed, but acceleration with gravity is "
            "needed, as in the model's other data. Record the raw accelerometer, or the gravity "
            "sensor too. If the file does hold gravity, give `gravity='included'`."
        )
    if "linacc_x" in missing and "acc_x" in present:
        raise InputError(
            f"{name} holds acceleration with gravity, but acceleration with gravity removed is "
            "needed, as in the model's other data. Record linear acceleration; or, if that is what "
            "the file holds, give `gravity='removed'`."
        )
    if missing:
        raise InputError(
            f"{name} lacks the channels {listing(missing)}; it has {listing(present)}. Record "
            "those sensors, give the columns those names with `rename`, or train with fewer "
            "`channels`."
        )
    return [by_squashed[squash(channel)] for channel in wanted] or list(present)
