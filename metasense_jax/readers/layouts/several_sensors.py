"""Joins what several sensors recorded at once, such as one on a wrist and one on a thigh.

A joined recording's channels have the sensor's name ahead of a dot, as in `thigh.acc_x`. Where a
sensor has no samples, its channels are zero.
"""

import collections
import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from metasense_jax.core.channels import MOTION_CHANNELS
from metasense_jax.core.clock import UNDATED
from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.recording import Interval, Recording
from metasense_jax.readers.layouts import sensor_names
from metasense_jax.readers.layouts.sensor_names import MAIN, overlap
from metasense_jax.readers.meaning.vocabulary import parse, sensor_word

_REACH_S = 1.0  # A sensor's values are carried so far into a hole, or beyond its ends.


def by_sensor(
    recordings: Sequence[Recording], names: Sequence[str], given: Sequence[str] = ()
) -> list[Recording]:
    """Returns a joined recording for each take, of recordings that a program has made.

    Args:
        given: if it is one name, that is the sensor of any recording that names none.
    """
    found: list[tuple[str, Recording]] = []
    paths = sensor_names.split_paths([own.name for own in recordings], names)
    for own, (word, take) in zip(recordings, paths, strict=True):
        device = sensor_names.named_in(own.device, names)
        if sensor_names.prefixes(own.channels) or not (device or word or len(given) == 1):
            if not (each := [(n, part) for n in names if (part := _columns_of(own, n))]):
                raise sensor_names.not_named(own.name or "A recording", names)
            found += each
        else:
            name = take if device in (None, word) else own.name
            found.append((device or word or given[0], dataclasses.replace(own, name=name)))
    return [
        joined({name: found[i][1] for name, i in own.items()}) for own in together(found, names)
    ]


def together(found: Sequence[tuple[str, Recording]], names: Sequence[str]) -> list[dict[str, int]]:
    """Returns, for each take, the place of each of its sensors among these named recordings.

    Recordings of one name are one take. So are any others of one folder and label whose dates
    overlap, or if they have no dates and there is only one of each sensor.
    """
    takes: dict[object, dict[str, int]] = collections.defaultdict(dict)
    seen: collections.Counter[object] = collections.Counter()
    for i, (name, own) in enumerate(found):
        seen[own.user, own.name, name] += 1
        takes[own.user, own.name, seen[own.user, own.name, name]][name] = i
    by_place: dict[object, list[dict[str, int]]] = collections.defaultdict(list)
    for take in (own for own in takes.values() if len(own) < len(names)):
        own = found[min(take.values())][1]
        labels = frozenset(interval.label for interval in own.intervals)
        by_place[own.user, own.name.rpartition("/")[0], labels].append(take)
    for partial in by_place.values():
        is_one_each = sum(map(len, partial)) == len(set().union(*partial))
        for first, later in itertools.combinations(partial, 2):
            if first and later and not set(first) & set(later):
                pair = [found[min(own.values())][1] for own in (first, later)]
                if overlap(pair) > 0.5 if pair[0].clock.kind != UNDATED else is_one_each:
                    first |= later
                    later.clear()
    return [{name: own[name] for name in names if name in own} for own in takes.values() if own]


def joined(sensors: dict[str, Recording]) -> Recording:
    """Returns one take's recordings on one clock. One that goes on alone is kept."""
    parts = list(sensors.values())
    first, are_together = parts[0], overlap(parts) > 0.1
    if not are_together:
        if first.clock.kind != UNDATED:
            raise InputError(
                f"{listing(own.name for own in parts)} have no time in common, so they are not of "
                "one take. Check their clocks, or give `sensors=['none']`."
            )
        warn(
            f"{listing(own.name for own in parts)} share no clock, and are taken to start at once."
        )
    shifts = [own.clock_s - first.clock_s if are_together else 0.0 for own in parts]
    times = [own.time + shift for own, shift in zip(parts, shifts, strict=True)]
    time = times[0]
    for own in times[1:]:
        time = np.union1d(time, own[~_is_covered(own, time)])
    columns = [
        np.interp(time, own_time, signal) * _is_covered(time, own_time)
        for own, own_time in zip(parts, times, strict=True)
        for channel, signal in zip(own.channels, own.signals.T, strict=True)
        if channel in MOTION_CHANNELS
    ]
    kept = [
        (name, c) for name, own in sensors.items() for c in own.channels if c in MOTION_CHANNELS
    ]
    at = next((i for i, own in enumerate(parts) if own.intervals), 0)
    by = shifts[at] - time[0]
    return dataclasses.replace(
        first,
        time=time - time[0],
        signals=np.stack(columns, axis=1),
        channels=tuple(f"{name}.{c}" for name, c in kept),
        device="" if first.device in sensors else first.device,
        clock_s=first.clock_s + time[0],
        intervals=tuple(Interval(a + by, b + by, label) for a, b, label in parts[at].intervals),
        repetitions=tuple((a + by, b + by, count) for a, b, count in parts[at].repetitions),
        notes=tuple(f"{name}: {note}" for name, own in sensors.items() for note in own.notes),
    )


def _columns_of(recording: Recording, name: str) -> Recording | None:
    """Returns one sensor's part of a recording whose channels name their sensors."""
    is_plain, word = name == MAIN and "acc_x" in recording.channels, sensor_word(name)
    roles = {
        i: own if is_plain else parse(word.sub("", own).strip("._"), None).role
        for i, own in enumerate(recording.channels)
        if is_plain or word.search(own)
    }
    if not (kept := {i: role for i, role in roles.items() if role in MOTION_CHANNELS}):
        return None
    signals, channels = recording.signals[:, list(kept)], tuple(kept.values())
    return dataclasses.replace(recording, signals=signals, channels=channels)


def _is_covered(at: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Returns whether each time lies within half the reach of one of a sensor's stamps."""
    after = np.searchsorted(time, at).clip(1, len(time) - 1)
    return np.minimum(np.abs(at - time[after - 1]), np.abs(time[after] - at)) <= _REACH_S / 2
