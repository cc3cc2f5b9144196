"""Finds each recording's person, device and label, from a pattern or from its folders."""

import collections
import dataclasses
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.recording import Interval, Recording
from metasense_jax.readers.layouts.proposal import kind_of, propose
from metasense_jax.readers.meaning.take_files import MARKS_NOTE

SOURCE_LAYOUTS = (
    "<user>/<label>/<recording>, <user>/<device>/<label>/<recording>, or one table with user and "
    "label columns"
)
_TAKE_WORD = r"(?i)(take|trial|rec|recording|session)[ _-]?\d"


class Swapped(InputError):
    """Raised when the folders fit the usual layout, but their names suggest another order."""


class Found(NamedTuple):
    """A recording and its place, whose folders may name its user, device and label."""

    recording: Recording
    path: tuple[str, ...] = ()
    is_folder: bool = False
    has_labels: bool = False  # Its file has labels of its own, even if none falls on it.
    is_matched: bool = False  # A pattern matched its path, so its folders mean nothing more.
    is_listed: bool = False  # A project's list labels it, so its file name means nothing more.
    files: tuple[tuple[str, ...], ...] = ()


def with_fields(recordings: list[Recording], fields: dict[str, str]) -> list[Recording]:
    """Returns the recordings with the user, device and label that a pattern gave.

    The pattern overrides a file's own names, unless the file has several different ones.
    """
    for field in ("user", "device"):
        if field in fields and len({getattr(recording, field) for recording in recordings}) == 1:
            recordings = [dataclasses.replace(r, **{field: fields[field]}) for r in recordings]  # type: ignore[arg-type]
    own = {i.label for r in recordings if MARKS_NOTE not in r.notes for i in r.intervals}
    if (label := fields.get("label")) is not None and own != {label} and len(own) < 2:
        return [_relabelled(r, label) if own else labelled(r, label) for r in recordings]
    return recordings


def _relabelled(recording: Recording, label: str) -> Recording:
    intervals = tuple(interval._replace(label=label) for interval in recording.intervals)
    return dataclasses.replace(recording, intervals=intervals)


def name_sources(path: str, found: Sequence[Found]) -> list[Recording]:
    """Returns labelled recordings of one or more people.

    Folders supply the names that a file's columns do not.
    """
    try:
        recordings = _by_folders(path, found)
    except InputError as error:
        if not _is_one_persons(found):
            raise
        try:
            return name_shots(path, found)
        except InputError as other:
            raise other if isinstance(other, Swapped) else error from None
    _check_layout(path, found, recordings)
    return recordings


def name_shots(path: str, found: Sequence[Found]) -> list[Recording]:
    """Returns one person's recordings, labelled by `<label>/<recording>` or by their own labels."""
    recordings = []
    for item in found:
        recording, folders = item.recording, _folders(item, least=1)
        if not _has_labels(item, folders):
            if len(folders) != 1:
                raise InputError(
                    f"{path}: {recording.name} must lie one folder deep, as <label>/<recording>, "
                    "or have a label column. Point `data` at one person's folder of labels"
                    f"{_or_pattern(found)}"
                )
            recording = labelled(recording, folders[0])
        recordings.append(recording)
    by_folders = not any(item.is_matched or item.has_labels for item in found)
    if by_folders and kind_of(labels := _labels(recordings)) == "split":
        raise Swapped(f"{path}: {listing(labels)} are no labels{_or_pattern(found, '. S')}")
    return recordings


def labelled(recording: Recording, label: str) -> Recording:
    return dataclasses.replace(recording, intervals=(Interval(0.0, math.inf, label),))


def _by_folders(path: str, found: Sequence[Found]) -> list[Recording]:
    recordings = []
    depths: dict[int, str] = {}
    for item in found:
        recording = item.recording
        folders = _folders(item, least=(not recording.user) + (not item.has_labels))
        if folders and recording.user in ("", folders[0]):
            recording = dataclasses.replace(recording, user=folders.pop(0))
        has_labels = _has_labels(item, folders)
        if not (has_labels or folders):
            raise _misplaced(path, found, f"{recording.name} has no label")
        if not recording.user:
            raise _misplaced(path, found, f"{recording.name} has no user")
        if not has_labels:
            recording = labelled(recording, folders.pop())
            depths.setdefault(len(folders), recording.name)
        elif not item.has_labels:  # The folder is the export's own.
            folders = []
        elif folders and folders[-1] in {interval.label for interval in recording.intervals}:
            folders.pop()
        if len(folders) > 1:
            raise _misplaced(path, found, f"{recording.name} has too many folders above it")
        if folders and not recording.device:
            recording = dataclasses.replace(recording, device=folders[0])
        recordings.append(recording)
    if len(depths) > 1:
        raise InputError(
            f"{path}: {depths[0]} and {depths[1]} lie at different depths, so it is not clear "
            "which folder is the label. Give all recordings a device folder, or none."
        )
    return recordings


def _has_labels(item: Found, folders: list[str]) -> bool:
    """Returns whether a recording brings its own labels.

    An app's annotations may be mere notes, so they count only where no folder can be the label.
    """
    if item.has_labels or MARKS_NOTE not in item.recording.notes:
        return item.has_labels
    own_folder = [name.removesuffix(".zip") for name in item.path[-1:]]
    is_own = item.is_folder and folders[-1:] == own_folder
    return not folders or bool(is_own and re.search(rf"{_TAKE_WORD}|\d{{4}}|^export", folders[-1]))


def _is_one_persons(found: Sequence[Found]) -> bool:
    """Returns whether nothing in the files or their paths seems to name people."""
    for item in found:
        is_in_own = _folders(item, 0) in ([], _labels([item.recording]))
        if item.recording.user or (item.has_labels and not is_in_own):
            return False
    paths = [path for i in found if not (i.is_matched or i.is_listed) for path in i.files]
    return not paths or "{user}" not in propose(paths, needed=())


def _folders(item: Found, least: int) -> list[str]:
    """Returns the folders above a recording.

    The files of its sensors may also lie directly in a label's folder.
    """
    folders = item.path if item.is_folder and len(item.path) <= least else item.path[:-1]
    return [] if item.is_matched else [name.removesuffix(".zip") for name in folders]


def _labels(recordings: Sequence[Recording]) -> list[str]:
    return sorted({interval.label for r in recordings for interval in r.intervals})


def _misplaced(path: str, found: Sequence[Found], problem: str) -> InputError:
    if any(item.is_matched for item in found):
        return InputError(f"{path}: {problem}. Add {{{problem.split()[-1]}}} to `pattern`.")
    return InputError(f"{path}: {problem}. The data must be {SOURCE_LAYOUTS}{_or_pattern(found)}")


def _or_pattern(found: Sequence[Found], start: str = "; or s") -> str:
    if not (paths := [path for item in found for path in item.files]):
        return "."
    needed = ["label"] * (not found[0].has_labels) + ["user"] * (not found[0].recording.user)
    pattern = propose(paths, needed)
    if "label" in needed and "{label}" not in pattern:
        pattern = re.sub(r"[^/]*?(\.\w+)?$", r"{label}\1", pattern, count=1)
    return f"{start}ay where the names stand, as in `pattern={pattern!r}`."


def _check_layout(path: str, found: Sequence[Found], recordings: list[Recording]) -> None:
    """Warns if the folders could as well mean something else, and raises if that is likelier."""
    labels, users = _labels(recordings), sorted({recording.user for recording in recordings})
    leaves = collections.Counter(i.path[2] for i in found if i.is_folder and len(i.path) == 3)
    like_labels = [name for name, n in leaves.items() if n > 1 and not re.search(r"\d", name)]
    kinds = kind_of(users), kind_of(labels)
    read_as = (
        f"{path}: the people are taken to be {listing(users)} and the labels {listing(labels)}"
    )
    if any(item.is_matched or item.recording.user for item in found):
        pass
    elif kinds[0] == "label" != kinds[1] and not any(item.has_labels for item in found):
        raise Swapped(f"{read_as}, which seems the wrong way round{_or_pattern(found, '. S')}")
    elif kinds[0] in ("split", "label") or (kinds[1] in ("user", "split") and kinds[0] != "user"):
        warn(f"{read_as}. If they are not{_or_pattern(found, ', s')}")
    elif len(like_labels) > 1 or (labels and all(re.match(_TAKE_WORD, name) for name in labels)):
        warn(
            f"{path}: the labels are taken to be {listing(labels)}. If they are not, lay the data "
            f"out as {SOURCE_LAYOUTS}{_or_pattern(found)} A folder of acc.csv and gyro.csv counts "
            "as a recording."
        )
    if without := sorted(set(users) - {r.user for r in recordings if r.intervals}):
        warn(f"{path}: {listing(without)} have no labelled rows, and are left out.")
