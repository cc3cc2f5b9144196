"""Joins the files of a device that writes one for each kind of message, such as a motion board.

`Inertial.csv`, `Magnetometer.csv` and `Quaternion.csv` are one take, and so are `run1_linacc.csv`
and `run1_orientation.csv`. Such a name counts only beside another of the same take, and never for
a file that is a whole recording, as `squat_error.csv` may be beside `squat_imu.csv`.
"""

import re
from collections.abc import Collection

from metasense_jax.core.errors import InputError
from metasense_jax.readers.formats import detect
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.meaning.vocabulary import parse, sensor_in, without
from metasense_jax.readers.options import ReadOptions

Key = tuple[str, ...]  # A folder, and what the names of a take's files have in common.
_MESSAGES = {
    "inertial": "inertial|imu",
    "linear": "lin[ _-]?acc(?:el)?",
    "orientation": "quat(?:ernions?)?|orientation|attitude|rotation[ _-]?vector",
    "unused": "battery|rssi|temperature|high[ _-]?g(?:[ _-]?acc[a-z]*)?|euler[ _-]?angles"
    "|rotation[ _-]?matrix|earth[ _-]?acceleration|ahrs[ _-]?status|notification|error",
}
_WORDS = {kind: re.compile(rf"(?i)(?<![a-z])(?:{w})(?![a-z])") for kind, w in _MESSAGES.items()}


def join(grouped: dict[Key, list[Entry]], exports: Collection[Key]) -> list[Entry]:
    """Returns the files that hold nothing of use to their take, after regrouping in place.

    Args:
        grouped: the files of each take, as the names of their sensors group them.
        exports: the folders of apps, whose files are known and grouped already.
    """
    homes: dict[Key, list[tuple[str, Key]]] = {}
    for key, (file, *others) in grouped.items():
        for kind, word in _WORDS.items():
            if not others and key[:-1] not in exports and word.search(file.stem):
                homes.setdefault((*key[:-1], without(word, file.stem)), []).append((kind, key))
                break
    unused = []
    for home, named in homes.items():
        inertial = [grouped[key][0] for kind, key in named if kind == "inertial"]
        if inertial and any(_is_whole(file, inertial) for file in grouped.get(home, [])):
            continue
        messages = [
            (kind, key)
            for kind, key in named
            if kind in ("inertial", "linear") or not _is_whole(grouped[key][0], inertial)
        ]
        members, kinds = grouped.get(home, []), [kind for kind, _ in messages]
        sensors = {sensor_in(file.stem) for file in members}
        is_board = kinds.count("inertial") == 1 and not sensors & {"acc", "gyro"}
        has_linear = kinds.count("linear") == 1 and "linacc" not in sensors and not is_board
        if not (is_board or has_linear or sensors - {None}):
            continue
        is_used = {"inertial": is_board, "linear": has_linear}
        is_used["orientation"] = kinds.count("orientation") == 1
        unused += [grouped.pop(key)[0] for kind, key in messages if is_board and kind == "unused"]
        if is_board:  # Whatever else it says of acceleration follows from the inertial file.
            unused += [file for file in members if sensor_in(file.stem) in ("linacc", "grav")]
            members[:] = [file for file in members if file not in unused]
        used = [key for kind, key in messages if is_used.get(kind)]
        if len(used) + len(members) > 1:
            grouped[home] = [grouped.pop(key)[0] for key in used] + members
        elif not members:
            grouped.pop(home, None)
    return unused


def _is_whole(file: Entry, inertial: list[Entry]) -> bool:
    """Returns whether a file has an accelerometer and a gyroscope, or an inertial file's header."""
    header = _header(file)
    sensors = {parse(name).role[:-2] for name in header or ()}
    if "gyro" in sensors and sensors & {"acc", "linacc"}:
        return True
    return header is not None and any(header == _header(other) for other in inertial)


def _header(file: Entry) -> list[str] | None:
    """Returns the names of a table's columns, if it has any, or None if it cannot be opened."""
    try:
        return detect.read_table(file, ReadOptions()).header or []
    except InputError:
        return None
