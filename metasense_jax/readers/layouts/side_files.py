"""Recognises the files of a data folder that are not recordings: notes, keys and our own output."""

import re
from collections.abc import Sequence

from metasense_jax.readers.formats import delimited, detect, json_records
from metasense_jax.readers.formats.entries import Entry

NOTES = re.compile(
    r"(?i)(read.?me|licen[cs]e|notes?)(\.txt)?|metadata\.\w+|metasense\.toml"
    r"|.*\.(md|pdf|png|jpe?g|gif|svg|html|labels|pfsx)"
)
_ABOUT = re.compile(
    r"(?i)(.*[ _.-])?(info|key|labels?|subjects|participants|people|users|classes|features|meta"
    r"|metadata|demographics?|description|config|manifest|index|summary|read.?me|notes)([ _.-].*)?"
)
_OWN_TABLE = re.compile(
    rb"(?![^\n]*(acc|gyr))[^\n]*\b(start_s.{1,3}end_s.*confidence|swivel_x|east_m"
    rb"|left_shoulder_elevation|workout_format)\b"
)
_OWN_JSON = re.compile(
    rb'\s*\{[^\[{]*"format_version".*"(written_by|config|settings|result)"', re.DOTALL
)
_OFTEN_COPIES = (".arff", ".npy", ".npz", ".edf", ".bdf", ".bag", ".db3", ".mcap")
_SELDOM_RECORDINGS = (".log", ".mat", ".ts", ".bin", *_OFTEN_COPIES)
_TEXT = (*delimited.FORMAT.suffixes, *json_records.FORMAT.suffixes)


def head(entry: Entry) -> bytes:
    """Returns a text file's start in lower case, for finding ASCII words in any encoding."""
    return entry.head(4096).replace(b"\0", b"").lower()


def own_output(files: Sequence[Entry]) -> set[Entry]:
    """Returns the files that this library wrote: models, checkpoints, exports and results."""
    models = {f.parts[:-1] for f in files if f.parts[-1] == "model.json" and _is_own(f)}
    return {
        file
        for file in files
        if any(file.parts[:n] in models for n in range(1, len(file.parts)))
        or any(folder.endswith(".unfinished") for folder in file.parts[:-1])
        or file.suffix == ".tflite"
        or file.parts[-1].startswith("events.out.tfevents")
        or (file.suffix in _TEXT and _is_own(file))
    }


def copies(files: Sequence[Entry]) -> set[Entry]:
    """Returns the files that seem to repeat another, as `walk.npy` does beside `walk.csv`.

    The UEA archive has each set as `.ts`, as `.arff`, and as an `.arff` for each dimension.
    """
    rare = [file for file in files if file.suffix in _OFTEN_COPIES]
    stems = {(*file.parts[:-1], file.stem) for file in rare}
    others = {
        (*file.parts[:-1], file.stem)
        for file in files
        if file.suffix in detect.SUFFIXES
        and file.suffix not in _OFTEN_COPIES
        and (*file.parts[:-1], file.stem) in stems
        and (file.suffix not in _TEXT or _is_many_numbers(file))
    }
    wholes = {file: (*file.parts[:-1], re.sub(r"Dimension\d+", "", file.stem)) for file in rare}
    return {f for f, whole in wholes.items() if whole in (stems if whole[-1] != f.stem else others)}


def is_skeleton(entry: Entry) -> bool:
    """Returns whether a file is a table of joints, as the arm's tracker writes them."""
    return entry.suffix in _TEXT and b"swivel_x" in head(entry)


def is_motion(entry: Entry) -> bool:
    """Returns whether a file's start names an inertial sensor."""
    return bool(re.search(rb"acc|gyr", head(entry)[:400]))


def may_be(entry: Entry, depth: int) -> bool:
    """Returns whether an unreadable file might be a side file, among files down to `depth`."""
    is_text = entry.suffix in _TEXT and not _is_many_numbers(entry)
    return is_text or is_apart(entry, depth) or entry.suffix in _SELDOM_RECORDINGS


def is_apart(entry: Entry, depth: int) -> bool:
    """Returns whether a file lies above `depth`, or has a name like that of a description."""
    return len(entry.parts) < depth or bool(_ABOUT.fullmatch(entry.stem))


def is_unlike(entry: Entry, recordings: Sequence[Entry]) -> bool:
    """Returns whether an unreadable file is of another kind than the readable recordings.

    A damaged recording is not: it must stop the work, since leaving it out would change the data.
    """
    names_motion = re.search(rb"acc|gyr|time.{1,12}\bx\b", _first_line(entry))
    if names_motion and _is_many_numbers(entry):
        return False
    if is_apart(entry, min(len(other.parts) for other in recordings)):
        return True
    alike = [other for other in recordings if other.suffix == entry.suffix]
    if entry.suffix in _SELDOM_RECORDINGS and not alike:
        return True
    if entry.suffix not in _TEXT or not head(entry).strip() or _is_many_numbers(entry):
        return False
    return not names_motion and all(_words(entry) != _words(other) for other in alike[:50])


def _is_own(file: Entry) -> bool:
    start = head(file)
    return bool(_OWN_TABLE.match(start) or _OWN_JSON.match(start))


def _is_many_numbers(entry: Entry) -> bool:
    lines = entry.head(1 << 14).replace(b"\0", b"").splitlines()
    return sum(len(re.findall(rb"\d[.,]\d", line)) > 2 for line in lines) > 20


def _first_line(entry: Entry) -> bytes:
    return re.split(rb"[\r\n]", head(entry).strip())[0][:60]


def _words(entry: Entry) -> bytes:
    return re.sub(rb"[^a-df-z]", b"", _first_line(entry))
