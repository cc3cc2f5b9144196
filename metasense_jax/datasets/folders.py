"""Users' folders, whose names say who was recorded, with what, and doing what."""

import dataclasses
import math
from collections.abc import Sequence

from metasense_jax.errors import InputError
from metasense_jax.files import PathLike
from metasense_jax.recordings.options import ReadOptions
from metasense_jax.recordings.read import Found, find
from metasense_jax.recordings.recording import Interval, Recording

SOURCE_LAYOUTS = (
    "<user>/<label>/<recording>, <user>/<device>/<label>/<recording>, or one table with user and "
    "label columns"
)


def read_sources(path: PathLike, options: ReadOptions) -> list[Recording]:
    """Labelled recordings of several people. Folders supply what a file's columns do not."""
    return name_sources(path, find(path, options))


def name_sources(path: PathLike, found: Sequence[Found]) -> list[Recording]:
    recordings = []
    depths: dict[int, str] = {}
    for item in found:
        recording = item.recording
        folders = _folders(item, least=(not recording.user) + (not recording.intervals))
        if not recording.user and folders:
            recording = dataclasses.replace(recording, user=folders.pop(0))
        elif folders[:1] == [recording.user]:
            folders.pop(0)
        if folders and not recording.intervals and not _has_label_column(item, found):
            recording = _labelled(recording, folders.pop())
            depths.setdefault(len(folders), recording.name)
        elif folders and folders[-1] in {interval.label for interval in recording.intervals}:
            folders.pop()
        has_labels = recording.intervals or _has_label_column(item, found)
        if not (recording.user and has_labels) or len(folders) > 1:
            missing = (
                "has too many folders above it"
                if len(folders) > 1
                else "has no label"
                if recording.user
                else "has no user"
            )
            raise InputError(
                f"{path}: {recording.name} {missing}. The data must be {SOURCE_LAYOUTS}."
            )
        if folders and not recording.device:
            recording = dataclasses.replace(recording, device=folders[0])
        recordings.append(recording)
    if len(depths) > 1:
        raise InputError(
            f"{path}: {depths[0]} and {depths[1]} lie at different depths, so it is not clear "
            "which folder is the label. Give all recordings a device folder, or none."
        )
    return recordings


def read_shots(path: PathLike, options: ReadOptions) -> list[Recording]:
    """One person's labelled recordings: `<label>/<recording>`, or files with their own labels."""
    return name_shots(path, find(path, options))


def name_shots(path: PathLike, found: Sequence[Found]) -> list[Recording]:
    recordings = []
    for item in found:
        recording, folders = item.recording, _folders(item, least=1)
        if not recording.intervals and not _has_label_column(item, found):
            if len(folders) != 1:
                raise InputError(
                    f"{path}: {recording.name} must lie one folder deep, as <label>/<recording>, "
                    "or have a label column. Point --data at one person's folder of labels."
                )
            recording = _labelled(recording, folders[0])
        recordings.append(recording)
    return recordings


def _folders(item: Found, least: int) -> list[str]:
    """The folders above a recording. Sensors' files may also lie straight in a label's folder."""
    return list(item.path if item.is_folder and len(item.path) <= least else item.path[:-1])


def _has_label_column(item: Found, found: Sequence[Found]) -> bool:
    """Whether this is a part of a long table in which other parts have labels."""
    is_part = "#" in item.recording.name
    return is_part and any(f.path == item.path and f.recording.intervals for f in found)


def _labelled(recording: Recording, label: str) -> Recording:
    return dataclasses.replace(recording, intervals=(Interval(0.0, math.inf, label),))
