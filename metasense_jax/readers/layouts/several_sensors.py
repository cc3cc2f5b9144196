"""Joins what several sensors recorded at once, such as one on a wrist and one on a thigh.

A joined recording's channels have the sensor's name ahead of a dot, as in `thigh.acc_x`. Where a
sensor has no samples, its channels are zero.
"""

import collections
import dataclasses
import re
from collections.abc import Iterable, Sequence

import numpy as np

from metasense_jax.core.channels import MOTION_CHANNELS, axes, placements
from metasense_jax.core.clock import UNDATED
from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.recording import Interval, Recording
from metasense_jax.readers.meaning.vocabulary import parse, sensor_word

MAIN = "main"  # The name of a sensor whose columns have none, beside others that do.
_PLACES = re.compile(
    r"((left|right|l|r)[_ -]?)?(wrist|forearm|(upper|lower)?[_ -]?(arm|leg|back)|hand|elbow|thigh"
    r"|shank|shin|calf|knee|ankle|foot|hip|waist|chest|torso|trunk|head|pocket|shoulder)"
)
_REACH_S = 1.0  # A sensor's values are carried so far into a hole, or beyond its ends.


def names_for(sensors: Sequence[str], channels: Sequence[str]) -> list[str]:
    """Returns the sensors that a model's channels name, or else those that the user named."""
    given = [name for name in sensors if name != "none"]
    known = [name for name in placements(channels) if name]
    if strange := set(given) - set(known or given):
        raise InputError(f"`sensors` names {listing(strange)}, and the model has {listing(known)}.")
    return known or given


def named_in(text: str, names: Iterable[str]) -> str | None:
    """Returns the longest of these names that stands as a word in the text."""
    return max((name for name in names if sensor_word(name).search(text)), key=len, default=None)


def without_name(text: str, name: str) -> str:
    """Returns a path without the sensor's name, so that it is the same for all sensors' files.

    >>> without_name("curl/take_wrist.csv", "wrist"), without_name("wrist/curl/1.csv", "wrist")
    ('curl/take.csv', 'curl/1.csv')
    """
    parts = (sensor_word(name).sub("", part).strip("_- ") for part in text.split("/"))
    return "/".join(re.sub(r"^\.", "take.", part) for part in parts if part)


def suspected(recordings: Sequence[Recording]) -> list[str]:
    """Returns the sensors of takes that clearly have several, and warns if that is unclear."""
    prefixes = [_prefixes(own.channels) for own in recordings]
    if any(prefixes):
        has_main = any("acc_x" in own.channels for own in recordings)
        return [*[MAIN] * has_main, *dict.fromkeys(name for own in prefixes for name in own)]
    takes: dict[str, dict[str, Recording]] = collections.defaultdict(dict)
    for own in recordings:
        stem = re.sub(r"\.\w+(#|$)", "", own.name.rpartition("/")[2])
        found = _PLACES.search(f"{own.device} {stem}".lower())
        words = [found[0].strip("_ -")] if found else re.findall(r"[^\W\d_]+", stem.lower())[-1:]
        for word in (word for word in words if named_in(f"{own.device} {stem}", [word])):
            takes[f"{own.user}/{without_name(own.name, word)}"][word] = own
    groups = [own for own in takes.values() if len(own) > 1]
    if 2 * sum(map(len, groups)) <= len(recordings):
        return []
    names = list(dict.fromkeys(name for own in groups for name in own))
    are_places = all(_PLACES.fullmatch(name) for name in names)
    are_at_once = all(_at_once(list(own.values()), undated=are_places) for own in groups)
    if are_places and are_at_once:
        return names
    if are_places or are_at_once:
        warn(
            f"{listing(own.name for own in groups[0].values())} are taken as separate takes of one "
            f"sensor. If they are several sensors of one take, give `sensors={names!r}`; or "
            "`sensors=['none']` if they are not."
        )
    return []


def by_sensor(recordings: Sequence[Recording], names: Sequence[str]) -> list[Recording]:
    """Returns a joined recording for each take, of recordings that a program has made."""
    takes: dict[object, dict[str, Recording]] = collections.defaultdict(dict)
    for i, own in enumerate(recordings):
        if not _prefixes(own.channels) and (name := named_in(f"{own.device} {own.name}", names)):
            key = own.user, without_name(own.name, name), *(each.label for each in own.intervals)
            takes[i if name in takes.get(key, ()) else key][name] = own
            continue
        for name in names:
            stem = "" if name == MAIN and "acc_x" in own.channels else name
            kept = {
                i: role
                for i, channel in enumerate(own.channels)
                if (role := _role(channel, stem)) in MOTION_CHANNELS
            }
            if kept:
                signals, channels = own.signals[:, list(kept)], tuple(kept.values())
                takes[i][name] = dataclasses.replace(own, signals=signals, channels=channels)
        if i not in takes:
            raise not_named(own.name or "A recording", names)
    return list(map(joined, takes.values()))


def not_named(what: str, names: Sequence[str]) -> InputError:
    return InputError(
        f"{what} does not say which of the sensors {listing(names)} it holds. Put that word in its "
        f"name or ahead of its columns' names, or give it as in `sensors={list(names[:1])!r}`."
    )


def joined(sensors: dict[str, Recording]) -> Recording:
    """Returns one take's recordings on one clock. One that goes on alone is kept."""
    parts = list(sensors.values())
    first, are_together = parts[0], _overlap(parts) > 0.1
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
        name=without_name(first.name, next(iter(sensors))),
        device="" if first.device in sensors else first.device,
        clock_s=first.clock_s + time[0],
        intervals=tuple(Interval(a + by, b + by, label) for a, b, label in parts[at].intervals),
        repetitions=tuple((a + by, b + by, count) for a, b, count in parts[at].repetitions),
        notes=tuple(f"{name}: {note}" for name, own in sensors.items() for note in own.notes),
    )


def _role(channel: str, name: str) -> str:
    if not name:
        return channel
    return parse(without_name(channel.replace(".", "_"), name), None).role * bool(
        named_in(channel, [name])
    )


def _prefixes(channels: Sequence[str]) -> list[str]:
    """Returns the names that stand ahead of the three axes of an accelerometer, or after them."""
    roles = collections.defaultdict(set)
    for channel in (own for own in channels if own not in MOTION_CHANNELS):
        words = re.split(r"[._]", channel)
        for cut in range(1, len(words)):
            for name, rest in ((words[:cut], words[cut:]), (words[cut:], words[:cut])):
                roles["_".join(name)].add(parse("_".join(rest), None).role)
    return [name for name, own in roles.items() if set(axes("acc")) <= own]


def _at_once(parts: Sequence[Recording], undated: bool) -> bool:
    """Returns whether recordings cover the same dates, or if `undated` will do, the same length."""
    if all(own.clock.kind != UNDATED for own in parts):
        return _overlap(parts) > 0.5
    lengths = [own.duration_s for own in parts]
    return undated and max(lengths) - min(lengths) < 0.5 + 0.03 * max(lengths)


def _overlap(parts: Sequence[Recording]) -> float:
    starts, ends = np.array([own.clock_s + own.time[[0, -1]] for own in parts]).T
    return float((ends.min() - starts.max()) / (ends - starts).min())


def _is_covered(at: np.ndarray, time: np.ndarray) -> np.ndarray:
    """Returns whether each time lies within half the reach of one of a sensor's stamps."""
    after = np.searchsorted(time, at).clip(1, len(time) - 1)
    return np.minimum(np.abs(at - time[after - 1]), np.abs(time[after] - at)) <= _REACH_S / 2
