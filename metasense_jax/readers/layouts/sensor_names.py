"""Tells from the names of files, devices and columns which sensor is which."""

import collections
import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from metasense_jax.core.channels import MOTION_CHANNELS, axes, placements
from metasense_jax.core.clock import UNDATED
from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.recording import Recording
from metasense_jax.readers.meaning.vocabulary import parse, sensor_word

MAIN = "main"  # The name of a sensor whose columns have none, beside others that do.
_PARTS = (
    r"wrist|forearm|(?:upper|lower)?[_ -]?(?:arm|leg|back)|hand|elbow|thigh|shank|shin|calf|knee"
    r"|ankle|foot|hip|waist|chest|torso|trunk|head|pocket|shoulder"
)
_PLACE = re.compile(rf"(?:(?:left|right|l|r)[_ -]?)?({_PARTS})")
_DEVICE = re.compile(r"watch|phone|(?:imu|sensor|device|node)[_ -]?\d")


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


def split_paths(paths: Sequence[str], names: Sequence[str]) -> list[tuple[str | None, str]]:
    """Returns each path's sensor, and the name of its take, which is the path without that word.

    The word stands in the file's name or is a whole folder's. Of several, it is the one in which
    the path differs from another, so that a label such as "wrist curl" stays as it is.

    >>> paths = ["wrist curl/thigh_day_wrist.csv", "wrist curl/thigh_day_thigh.csv"]
    >>> split_paths(paths, ["wrist", "thigh"])[0]
    ('wrist', 'wrist curl/thigh_day.csv')
    """
    readings = [list(_readings(path, names)) for path in paths]
    sensors = collections.defaultdict(set)
    for name, take in (own for each in readings for own in each):
        sensors[take].add(name)
    return [
        max(each[::-1], key=lambda own: len(sensors[own[1]])) if each else (None, path)
        for path, each in zip(paths, readings, strict=True)
    ]


def suspected(recordings: Sequence[Recording]) -> list[str]:
    """Returns the sensors of takes that clearly have several, and warns if that is unclear."""
    if named := list(dict.fromkeys(name for own in recordings for name in prefixes(own.channels))):
        if not any("acc_x" in own.channels for own in recordings):
            return named
        if all(_PLACE.fullmatch(name) or _DEVICE.fullmatch(name) for name in named):
            return [MAIN, *named]
        _ask(f"The columns of {listing(named)} are left out", [MAIN, *named])
        return []
    by_class: dict[object, dict[str, list[Recording]]] = collections.defaultdict(dict)
    for own in recordings:
        labels = frozenset(interval.label for interval in own.intervals)
        if word := _word_of(own, labels):
            by_class[own.user, labels].setdefault(word, []).append(own)
    groups = [own for own in by_class.values() if len(own) > 1]
    if 2 * sum(len(each) for own in groups for each in own.values()) <= len(recordings):
        return []
    names = list(dict.fromkeys(name for own in groups for name in own))
    places = [_PLACE.fullmatch(name) for name in names]
    takes = [take for own in groups for take in zip(*own.values(), strict=False)]
    are_at_once, are_dated = all(map(_at_once, takes)), recordings[0].clock.kind != UNDATED
    # A left hand's take and a right hand's may well have one length, and not be made at once.
    differ = all(places) and (are_dated or len({own[1] for own in places if own}) == len(names))
    if differ and are_at_once:
        return names
    if all(places) or all(map(_DEVICE.fullmatch, names)) or are_at_once:
        _ask(f"{listing(own.name for own in takes[0])} are read as takes of one sensor", names)
    return []


def prefixes(channels: Sequence[str]) -> list[str]:
    """Returns the names that stand ahead of the three axes of an accelerometer, or after them."""
    roles = collections.defaultdict(set)
    for channel in (own for own in channels if own not in MOTION_CHANNELS):
        words = re.split(r"[._]", channel)
        for cut in range(1, len(words)):
            for name, rest in ((words[:cut], words[cut:]), (words[cut:], words[:cut])):
                roles["_".join(name)].add(parse("_".join(rest), None).role)
    return [name for name, own in roles.items() if set(axes("acc")) <= own]


def not_named(what: str, names: Sequence[str]) -> InputError:
    return InputError(
        f"{what} does not say which of the sensors {listing(names)} it holds. Put that word in its "
        f"name or ahead of its columns' names, or give it as in `sensors={list(names[:1])!r}`."
    )


def overlap(parts: Sequence[Recording]) -> float:
    """Returns the share of the shortest recording that all cover, by their own clocks."""
    starts, ends = np.array([own.clock_s + own.time[[0, -1]] for own in parts]).T
    return float((ends.min() - starts.max()) / (ends - starts).min())


def _readings(path: str, names: Sequence[str]) -> Iterator[tuple[str, str]]:
    *folders, last = path.split("/")
    for i, folder in enumerate(folders):
        if name := next((own for own in names if sensor_word(own).fullmatch(folder)), None):
            yield name, "/".join([*folders[:i], *folders[i + 1 :], last])
    found = [(own, name) for name in names for own in sensor_word(name).finditer(last)]
    for own, name in sorted(found, key=lambda own: (own[0].end(), -own[0].start())):
        rest = (last[: own.start()] + last[own.end() :]).strip("_- #").replace("..", ".")
        yield name, "/".join([*folders, "take" * (rest[:1] in ".") + rest])


def _word_of(recording: Recording, labels: Iterable[str]) -> str:
    """Returns what may be the name of a recording's sensor. A word of its label is none."""
    stem = re.sub(r"\.\w+(#|$)", " ", recording.name.rpartition("/")[2])
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", stem).lower()
    for label in labels:
        text = re.sub("[_ -]?".join(map(re.escape, re.split(r"[_ -]", label.lower()))), " ", text)
    words = [own[0].strip("_ -") for kind in (_PLACE, _DEVICE) for own in kind.finditer(text)]
    if recording.clock.kind != UNDATED:  # Clocks can show that any two files were made at once.
        words += re.findall(r"[^\W\d_]+", text)[-1:]
    return recording.device or next((word for word in words if named_in(text, [word])), "")


def _at_once(parts: Sequence[Recording]) -> bool:
    """Returns whether recordings cover the same dates, or without dates have the same length."""
    if all(own.clock.kind != UNDATED for own in parts):
        return overlap(parts) > 0.5
    lengths = [own.duration_s for own in parts]
    return max(lengths) - min(lengths) < 0.5 + 0.03 * max(lengths)


def _ask(said: str, names: Sequence[str]) -> None:
    warn(
        f"{said}. If they are of several sensors that were worn at once, give "
        f"`sensors={list(names)!r}`; or `sensors=['none']` if they are not."
    )
