"""Sorts the files of a folder: which are one recording, which label one, and which are neither."""

import re
from typing import NamedTuple

from metasense_jax.errors import listing, warn
from metasense_jax.recordings.apps import SENSOR_LOGGER_FILES
from metasense_jax.recordings.columns import sensor_named, squash
from metasense_jax.recordings.entries import Entry

AUDIO_SUFFIXES = (".wav", ".flac")
SUFFIXES = (
    ".csv",
    ".tsv",
    ".txt",
    ".dat",
    ".xlsx",
    ".xls",
    ".parquet",
    ".json",
    ".jsonl",
    *AUDIO_SUFFIXES,
)
_NOTES = re.compile(r"(?i)(read.?me|licen[cs]e|notes?\b).*|.*\.(md|pdf|png|jpe?g|html|labels)")
_SIDE_FILE = re.compile(r"(?i)(?:(.*)[._-])?labels")
_SENSOR_WORD = re.compile(
    r"(?i)(?<![a-z])(?:(?:linear|total|user)[ _-]?)?"
    r"(?:acc(?:el)?(?:erometer|eration)?|gyro?(?:scope)?|gravity|mag(?:netometer)?)(?![a-z])"
)


class Group(NamedTuple):
    """The files of one recording, or the one file of a long table."""

    path: tuple[str, ...]
    is_folder: bool  # The files are named by sensor alone, so their folder is the recording.
    files: list[Entry]
    labels: Entry | None


def groups_of(name: str, files: list[Entry]) -> list[Group]:
    """Files belong together if their names differ in the sensor alone, or an app exported them."""
    exports = {
        e.parts[:-1]
        for e in files
        if squash(e.stem) in SENSOR_LOGGER_FILES and b"elapsed" in head(e)
    }
    grouped: dict[tuple[str, ...], list[Entry]] = {}
    sides: dict[tuple[str, ...], Entry] = {}
    strays = []
    for entry in files:
        folder = entry.parts[:-1]
        is_phyphox_meta = folder[-1:] == ("meta",) and entry.stem in ("device", "time")
        if entry.suffix in SUFFIXES and (side := _SIDE_FILE.fullmatch(entry.stem)):
            sides[*folder, side[1] or ""] = entry
        elif folder in exports:
            if squash(entry.stem) in SENSOR_LOGGER_FILES or is_metadata(entry.stem):
                grouped.setdefault((*folder, ""), []).append(entry)
        elif _NOTES.fullmatch(entry.parts[-1]) or is_phyphox_meta or is_metadata(entry.stem):
            continue
        elif entry.suffix in SUFFIXES:
            grouped.setdefault((*folder, _without_sensor(entry)), []).append(entry)
        else:
            strays.append("/".join(entry.parts))
    if strays:
        warn(
            f"{name}: these are no known kind of recording, and are skipped: {listing(strays, 5)}."
        )
    groups = []
    for key, members in grouped.items():
        folder, rest = key[:-1], key[-1]
        stems = (rest, *(member.stem for member in members))
        labels = next((sides[*folder, stem] for stem in stems if (*folder, stem) in sides), None)
        leaf = () if not rest else members[0].parts[-1:] if len(members) == 1 else (rest,)
        groups.append(Group((*folder, *leaf), not rest, members, labels))
    return groups


def sensor_in(stem: str) -> str | None:
    """The sensor that a file's name mentions."""
    word = _SENSOR_WORD.search(stem)
    return sensor_named(word[0]) if word else None


def is_metadata(stem: str) -> bool:
    return stem.lower() == "metadata"


def head(entry: Entry) -> bytes:
    """The start of a text file in lower case, good for finding ASCII words in any encoding."""
    return entry.head(4096).replace(b"\0", b"").lower()


def _without_sensor(entry: Entry) -> str:
    if squash(entry.stem) == "rawdata":  # phyphox's name for the file of a single sensor.
        return ""
    if entry.suffix in AUDIO_SUFFIXES or not _SENSOR_WORD.search(entry.stem):
        return entry.parts[-1]
    rest = _SENSOR_WORD.sub("", re.sub(r"_[\d.]+Hz_", "_", entry.stem))
    return re.sub(r"([ _.-])[ _.-]+", r"\1", rest).strip(" _.-")
