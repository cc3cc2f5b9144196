"""Real-valued targets that were recorded beside the sensors, and recordings without labels."""

import dataclasses
import itertools
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.channels import GPS_CHANNELS, squash
from metasense_jax.core.cutting import choose_layout, cut
from metasense_jax.core.dead_sensors import warn_of_dead_sensors
from metasense_jax.core.errors import InputError, InputWarning, listing, warn
from metasense_jax.core.recording import Recording, longest_step, select
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.datasets.sources import Data, input_recordings, is_table, load_inputs
from metasense_jax.readers.options import ReadOptions
from metasense_jax.readers.read import Source, read_recordings

STEPS_IN_WINDOW = 4  # A recording's windows start a quarter of their length apart.
_SAME, _FEW = 0.9999, 20  # A copy has this squared correlation, over more than so many samples.
Reader = Callable[[Source, ReadOptions], list[Recording]]


class Measured(NamedTuple):
    """Windows, each with the value that a target had at its middle."""

    windows: Windows
    values: NDArray[np.float64]

    def take(self, rows: np.ndarray) -> Self:
        return type(self)(self.windows[rows], self.values[rows])


def load_measured(
    data: Data,
    target: str | None,
    read: ReadOptions | None = None,
    window_seconds: float | None = None,
    rate_hz: float | None = None,
    layout: Layout | None = None,
) -> Measured:
    """Returns the windows whose target is known. The target is never among their channels.

    Args:
        data: tables or `Recording`s with the channel `target`; or `(signals, values, users)`.
        layout: a model's. By default the data and the two arguments before it decide.
    """
    read = read or ReadOptions()
    if isinstance(data, tuple) and data and not isinstance(data[0], Recording):
        found = _of_arrays(data, read, window_seconds, rate_hz, layout)
    elif not target:
        raise InputError("regression needs `predicts`, the name of the column to learn.")
    else:
        pairs = _with_targets(data, target, read, layout)
        if not (layout or read.channels):
            pairs = _without_leaks(pairs, target)
        warn_of_dead_sensors(recordings := [own for own, _ in pairs])
        layout = layout or choose_layout(recordings, window_seconds, rate_hz)
        windows = cut(recordings, layout, step_of(layout))
        values, middles = np.empty(len(windows)), windows.start_s + layout.seconds / 2
        hop_s = step_of(layout) / layout.rate_hz
        for own, targets in pairs:
            rows = (windows.recordings == own.name) & (windows.users == own.user)
            values[rows] = values_at(targets, middles[rows], own.clock_s, hop_s)[:, 0]
        found = Measured(windows, values)
    if not (is_known := np.isfinite(found.values)).any():
        raise InputError("The target is known in no window of the data.")
    return found.take(is_known)


def step_of(layout: Layout) -> int:
    return max(layout.samples // STEPS_IN_WINDOW, 1)


def sliding_windows(
    data: Data, layout: Layout, step: int, read: ReadOptions | None
) -> tuple[Windows, int]:
    """Returns a model's input, and the samples between the starts of its windows."""
    data = data[:1] if isinstance(data, tuple) and not isinstance(data[0], Recording) else data
    if recordings := input_recordings(data, layout, read):
        warn_of_dead_sensors(recordings)
        return cut(
            [dataclasses.replace(own, intervals=()) for own in recordings], layout, step
        ), step
    return load_inputs(data, layout, read), layout.samples


def values_at(
    targets: Recording, times: np.ndarray, clock_s: float, longest_s: float = np.inf
) -> np.ndarray:
    """Returns the channels interpolated at `times`, and NaN in their gaps and beyond their ends.

    Args:
        clock_s: what the clock read when `times` were 0.
        longest_s: sparser values count as if this were their period, with gaps between them.
    """
    time, step = targets.time + (targets.clock_s - clock_s), min(1 / targets.rate_hz, longest_s)
    after = np.searchsorted(time, times).clip(1, len(time) - 1)
    is_near = np.minimum(np.abs(time[after] - times), np.abs(times - time[after - 1])) <= step / 2
    is_between = (time[0] <= times) & (times <= time[-1])
    is_known = is_near | (is_between & (time[after] - time[after - 1] <= longest_step(step)))
    values = np.stack([np.interp(times, time, column) for column in targets.signals.T], axis=1)
    return np.where(is_known[:, None], values, np.nan)


def read_sensors(
    path: Source, read: ReadOptions, targets: Sequence[str], reader: Reader = read_recordings
) -> list[Recording]:
    """Returns the recordings without the columns `targets`, whose gaps would otherwise cut them."""
    if not read.channels:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            each = [own.channels for own in reader(path, read)]
        shared = [name for name in each[0] if all(name in own for own in each)]
        sensors = [name for name in shared if squash(name) not in map(squash, targets)]
        read = read if sensors == shared else dataclasses.replace(read, channels=sensors)
    return reader(path, read)


def with_people(recordings: Sequence[Recording]) -> list[Recording]:
    """Returns the recordings, where any without a user takes it from `<person>/<recording>`."""
    folders = [own.name.partition("/")[0] if "/" in own.name else "" for own in recordings]
    pairs = zip(recordings, folders, strict=True)
    return [dataclasses.replace(own, user=own.user or folder) for own, folder in pairs]


def _with_targets(
    data: Any, target: str, read: ReadOptions, layout: Layout | None
) -> list[tuple[Recording, Recording]]:
    """Returns each recording without its target and its labels, and beside it the target alone.

    A file's are read apart, so that a gap in the target does not cut the sensors.
    """
    channels = layout.channels if layout else read.channels
    if squash(target) in map(squash, channels):
        raise InputError(f"{target!r} is what the model predicts, so take it out of `channels`.")
    if is_table(data):
        try:
            with warnings.catch_warnings(
                action="ignore", category=InputWarning
            ):  # It may be sparse.
                targets = read_recordings(data, dataclasses.replace(read, channels=[target]))
        except InputError as error:
            raise InputError(
                f"The target {target!r} of `predicts` must be a column with values in every file "
                f"and for every person. {str(error).partition('. ')[0].rstrip('.')}."
            ) from None
        recordings = read_sensors(data, dataclasses.replace(read, channels=channels), [target])
        by_name = {own.name: own for own in targets}
        targets = [by_name.get(own.name) or select(own, [target]) for own in recordings]
    else:
        recordings = list(data) if isinstance(data, list | tuple) else [data]
        if not recordings or not all(isinstance(own, Recording) for own in recordings):
            raise InputError(
                "regression takes tables, `Recording`s, or arrays (signals, values, users)."
            )
        targets = [select(own, [target]) for own in recordings]
    pairs: list[tuple[Recording, Recording]] = []
    for i, (own, its_target) in enumerate(zip(with_people(recordings), targets, strict=True)):
        sensors = channels or [name for name in own.channels if squash(name) != squash(target)]
        name = own.name + f"#{i}" * (own.name in {other.name for other, _ in pairs})
        pairs.append(
            (dataclasses.replace(select(own, sensors), intervals=(), name=name), its_target)
        )
    return pairs


def _without_leaks(
    pairs: list[tuple[Recording, Recording]], target: str
) -> list[tuple[Recording, Recording]]:
    """Returns the recordings without the GPS, and without any channel that repeats the target.

    The reader gives a column such as `speed_kmh` a name and a unit of its own.
    """
    leaks = {*GPS_CHANNELS, *(n for own, _ in pairs for n in own.channels if "accuracy" in n)}
    for own, targets in pairs:
        values = values_at(targets, own.time, own.clock_s)[:, 0]
        both = np.c_[values, own.signals][np.isfinite(values)]
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # Constants.
            is_copy = np.square(np.corrcoef(both.T)[0, 1:]) > _SAME
        leaks.update(itertools.compress(own.channels, is_copy & (len(both) > _FEW)))
    if found := sorted({name for own, _ in pairs for name in own.channels} & leaks):
        warn(
            f"{listing(found, 5)} will not be read, since a copy of {target!r} or the GPS would "
            "give the answer away. To choose the inputs yourself, give `channels`."
        )
    kept = [[name for name in own.channels if name not in leaks] for own, _ in pairs]
    if not all(kept):
        raise InputError(f"No channel is left to predict {target!r} from. Give `channels`.")
    return [(select(own, names), its) for (own, its), names in zip(pairs, kept, strict=True)]


def _of_arrays(
    data: tuple,
    read: ReadOptions,
    window_seconds: float | None,
    rate_hz: float | None,
    layout: Layout | None,
) -> Measured:
    if window_seconds or not (layout or rate_hz):
        raise InputError("Arrays are cut already. Give their `rate_hz`, and no `window_seconds`.")
    try:
        signals, values, *owners = data
        values = np.asarray(values, np.float64).reshape(len(signals))
    except (TypeError, ValueError) as error:
        raise InputError(
            f"Arrays must be (signals, values, users), with one number for each window: {error}"
        ) from error
    arrays = signals, None, *owners
    if layout:
        return Measured(load_inputs(arrays, layout, None), values)
    channels = read.channels or None
    return Measured(Windows.from_arrays(*arrays, rate_hz=rate_hz, channels=channels), values)  # type: ignore[arg-type]
