"""Groups files into takes: by their names, by a pattern, and last by their contents.

A *take* is the set of files of one recording session, such as `acc.csv` and `gyro.csv`.
"""

import collections
import dataclasses
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from metasense_jax.core.channels import MOTION_CHANNELS, squash
from metasense_jax.readers.formats import detect, empatica, sniffing, sound
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.layouts import companions, side_files
from metasense_jax.readers.layouts.companions import Key
from metasense_jax.readers.layouts.labels.label_files import labelled_by
from metasense_jax.readers.layouts.patterns import Match
from metasense_jax.readers.layouts.side_files import head
from metasense_jax.readers.meaning import sensor_logger
from metasense_jax.readers.meaning.streams import SensorStream
from metasense_jax.readers.meaning.synonyms import quaternion_stem
from metasense_jax.readers.meaning.take_files import is_phyphox_clock
from metasense_jax.readers.meaning.vocabulary import SENSOR_WORD, sensor_in, sensor_named, without

UNKNOWN, NOTE, UNUSED = "no known kind of recording", "a note or a picture", "an app's other table"
UNCLAIMED = "labels of no one recording beside them; give such a file as `labels`"
COPY = "named like a recording in another format; to read such files, give `pattern`"
_GPS_WORD = re.compile(r"(?i)(?<![a-z])(gps|location)(?![a-z])")


class Take(NamedTuple):
    """The files of one recording, or the one file of a long table."""

    path: tuple[str, ...]
    is_folder: bool  # The files are named by sensor alone, so their folder is the recording.
    files: dict[Entry, str | None]  # Each with the sensor that a pattern names.
    labels: Entry | None = None
    fields: dict[str, str] | None = None  # What a pattern says of it.
    is_export: bool = False
    notes: tuple[str, ...] = ()  # How the pattern was read, where it could be in two ways.

    @property
    def name(self) -> str:
        return "/".join(self.path)

    @property
    def first(self) -> Entry:
        return min(self.files, key=is_phyphox_clock)


def by_name(
    files: list[Entry], matched: dict[Entry, Match], passed: dict[Entry, str]
) -> list[Take]:
    """Returns the takes: files whose names differ only in the sensor, or that one app exported.

    Those that are no part of a take go into `passed`, each with the reason.
    """
    exports = {entry.parts[:-1]: app for entry in files if (app := _app_of(entry))}
    exports |= {e.parts[:-2]: "phyphox" for e in files if len(e.parts) > 1 and is_phyphox_clock(e)}
    logged = _named_exports(files)
    polars = {entry.parts[:-1] for entry in files if _is_polars_motion(entry)}
    copies = side_files.copies(files) - set(matched)
    stems = collections.Counter((*entry.parts[:-1], entry.stem) for entry in files)
    by_sensor = set() if matched else _filed_by_sensor(files)
    grouped: dict[Key, list[Entry]] = {}
    sides: dict[Key, Entry] = {}
    for entry in files:
        in_meta = entry.parts[-2:-1] == ("meta",) and entry.stem in ("device", "time")
        folder = entry.parts[: -1 - in_meta]
        has_twin = stems[*folder, entry.stem] > 1
        if (owner := labelled_by(entry, has_twin)) is not None:
            sides[*folder, owner] = entry
        elif (key := (*folder, _take_in(entry))) in logged and sensor_logger.table_in(entry.stem):
            if sensor_logger.table_in(entry.stem) in sensor_logger.TABLES:
                grouped.setdefault(key, []).append(entry)
            else:
                passed[entry] = UNUSED
        elif _is_beside(entry, logged) or (folder in polars and _is_polars_other(entry)):
            passed[entry] = UNUSED
        elif (is_part := _is_part_of(exports.get(folder), entry, in_meta)) is not None:
            if is_part:
                grouped.setdefault((*folder, ""), []).append(entry)
            else:
                passed[entry] = UNUSED
        elif side_files.NOTES.fullmatch(entry.parts[-1]) or in_meta:
            passed[entry] = NOTE
        elif entry in copies:
            passed[entry] = COPY
        elif _is_known(entry) or (entry in matched and _is_text(entry)):
            home = folder[:-1] if folder and folder[:-1] in by_sensor else folder
            grouped.setdefault((*home, _without_sensor(entry)), []).append(entry)
        else:
            passed[entry] = UNKNOWN
    grouped = {k: own for k, own in grouped.items() if not all(map(is_phyphox_clock, own))}
    passed |= dict.fromkeys(companions.join(grouped, exports), UNUSED)
    takes = list(_takes(grouped, sides, set(exports)))
    passed |= dict.fromkeys(sides.values(), UNCLAIMED)
    return takes


def _takes(
    grouped: dict[Key, list[Entry]], sides: dict[Key, Entry], exports: set[Key]
) -> Iterator[Take]:
    """Yields a take for each group of files. Each removes its label file from `sides`."""
    in_folder = collections.Counter(key[:-1] for key in grouped)
    for key, members in grouped.items():
        folder, rest = key[:-1], key[-1]
        names = [rest, *(member.stem for member in members), *[""] * (in_folder[folder] == 1)]
        side = next((sides.pop((*folder, s)) for s in names if (*folder, s) in sides), None)
        leaf = () if not rest else members[0].parts[-1:] if len(members) == 1 else (rest,)
        if folder and folder[-1].lower().endswith(".zip") and in_folder[folder] == 1:
            leaf = ()  # A zip file with one recording is that recording.
        is_export = folder in exports and not rest
        yield Take((*folder, *leaf), not rest, dict.fromkeys(members), side, None, is_export)


def by_pattern(takes: list[Take], matched: dict[Entry, Match]) -> list[Take]:
    """Returns the takes that fit, joined where their paths differ in the sensor alone.

    An app's export is taken whole if one of its files fits.
    """
    joined: dict[tuple[object, ...], Take] = {}
    for take in takes:
        fitting = [file for file in take.files if file in matched]
        for file in fitting[:1] if take.is_export else fitting:
            fields = dict(matched[file].fields)
            word = fields.pop("sensor", None)
            sensor = word and (sensor_named(word) or sensor_in(word) or squash(word))
            who = (fields.get(name) for name in ("user", "device", "label"))
            place = SENSOR_WORD.sub("", matched[fitting[0]].take)
            key = (*who, take.path if take.is_export else place)
            so_far = joined.get(
                key, take._replace(files={}, fields=fields, notes=matched[file].notes)
            )
            files = so_far.files | (take.files if take.is_export else {file: sensor})
            joined[key] = so_far._replace(files=files, labels=so_far.labels or take.labels)
    return list(joined.values())


def by_contents(
    opened: dict[int, list[SensorStream]], takes: Sequence[Take]
) -> Iterator[list[int]]:
    """Yields groups of takes from one place that hold different sensors over the same time.

    `opened` has the streams of those `takes` that could be read. Each is in exactly one group.
    """
    places: dict[object, dict[frozenset[str], list[int]]] = {}
    for i, streams in opened.items():
        take, roles = takes[i], {column.role for stream in streams for column in stream.columns}
        place = take.path[:-1] if take.fields is None else tuple(take.fields.items())
        is_single = (take.is_folder and take.fields is None) or streams[0].dialect.is_exact
        motion = frozenset(r for r in roles if r in MOTION_CHANNELS or quaternion_stem(r))
        by_sensors = places.setdefault(i if is_single or not motion else place, {})
        by_sensors.setdefault(motion, []).append(i)

    def belong(i: int, j: int) -> bool:
        are_named = takes[i].fields is None and all(sensor_in(takes[k].first.stem) for k in (i, j))
        if are_named and opened[i][0].time[0] < 100:  # Any two clocks that start at 0 overlap.
            return False
        return _overlap(opened[i], opened[j]) > 0.5

    for kinds in places.values():
        if sum(map(len, kinds)) > len(frozenset().union(*kinds)):  # Some have a sensor in common.
            yield from ([i] for own in kinds.values() for i in own)
            continue
        leads, *others = kinds.values()
        sets = [[i] for i in leads]
        for own in others:
            pairs = dict(zip(own, range(len(leads)), strict=False))
            if len(own) != len(leads) or not all(belong(leads[at], j) for j, at in pairs.items()):
                near = {j: [at for at, i in enumerate(leads) if belong(i, j)] for j in own}
                claims = collections.Counter(at for found in near.values() for at in found)
                pairs = {j: f[0] for j, f in near.items() if len(f) == 1 and claims[f[0]] == 1}
            for j in own:
                if j in pairs:
                    sets[pairs[j]].append(j)
                else:
                    sets.append([j])
        yield from sets


def noting_the_join(streams: list[SensorStream], takes: list[Take]) -> list[SensorStream]:
    names = " and ".join(take.first.parts[-1] for take in takes)
    note = [f"files are joined that hold different sensors over the same time ({names})"]
    return [dataclasses.replace(s, notes=(*s.notes, *note * (len(takes) > 1))) for s in streams]


def _overlap(one: list[SensorStream], other: list[SensorStream]) -> float:
    if {stream.owner for stream in one} != {stream.owner for stream in other}:
        return 0.0
    starts, ends = zip(*(own[0].time[[0, -1]] for own in (one, other)), strict=True)
    return float((min(ends) - max(starts)) / (max(ends) - min(starts)))


def _filed_by_sensor(files: list[Entry]) -> set[Key]:
    """Returns the folders that hold nothing but folders such as `accel` and `gyro`."""
    below: dict[Key, set[str]] = {}
    for file in files:
        if len(file.parts) > 1:
            below.setdefault(file.parts[:-2], set()).add(file.parts[-2])
    return {key for key, names in below.items() if len(names) > 1 and all(map(sensor_named, names))}


def _named_exports(files: list[Entry]) -> set[Key]:
    """Returns Sensor Logger's takes whose name stands in each file's, as in `Take1Gravity.csv`."""
    return {
        (*file.parts[:-1], _take_in(file))
        for file in files
        if sensor_logger.table_in(file.stem) in sensor_logger.DEVICE_OF
        and _take_in(file)
        and re.search(rb"seconds.?elapsed", head(file))
    }


def _take_in(entry: Entry) -> str:
    return without(sensor_logger.TABLE_WORD, entry.stem)


def _is_beside(entry: Entry, logged: set[Key]) -> bool:
    """Returns whether a file is another of the app's tables in such a take, as its barometer is."""
    if not any(key[:-1] == entry.parts[:-1] and entry.stem.startswith(key[-1]) for key in logged):
        return False
    start = head(entry)
    is_table = b"seconds_elapsed" in start and not re.search(rb"acc|gyr|\bx\b", start)
    return is_table or not start.strip()


def _is_polars_motion(entry: Entry) -> bool:
    is_named = entry.suffix in (".txt", ".csv") and sensor_in(entry.stem)
    return bool(is_named and re.search(rb"sensor timestamp .ns.{1,5}x ", head(entry)))


def _is_polars_other(entry: Entry) -> bool:
    """Returns whether a file beside Polar's motion is its heart rate, its marks or the like."""
    return bool(re.search(r"_(HR|RR|PPI|PPG|ECG)$|(^|_)MARKER(_|$)", entry.stem.upper()))


def _app_of(entry: Entry) -> str | None:
    if squash(entry.stem) in sensor_logger.DEVICE_OF and b"elapsed" in head(entry):
        return sensor_logger.NAME
    if entry.stem.lower() == "acc" and empatica.FORMAT.recognises(entry, entry.head(1024)):
        return empatica.NAME
    return None


def _is_part_of(app: str | None, entry: Entry, in_meta: bool) -> bool | None:
    """Returns whether a file in an app's export is read with it, or None if it is not the app's."""
    stem = squash(entry.stem)
    if app == sensor_logger.NAME:
        start = head(entry) if entry.suffix == ".csv" else b""
        is_table = b"time" in start and start.count(b"\n") > 10
        if stem not in sensor_logger.TABLES and is_table and b"elapsed" not in start:
            return None  # All tables of the app's own are empty, or have its `seconds_elapsed`.
        return stem in sensor_logger.TABLES
    if app == empatica.NAME and stem in empatica.SIGNALS + empatica.EVENTS:
        return empatica.FORMAT.recognises(entry, entry.head(1024)) and stem in empatica.SIGNALS
    if app and in_meta:
        return stem == "time"
    if app and entry.suffix == ".csv" and b"time (s)" in (start := head(entry))[:40]:
        return True if not _without_sensor(entry) or not re.search(rb"accel|gyro", start) else None
    return None


def _is_known(entry: Entry) -> bool:
    return detect.is_log(entry) if entry.suffix == ".bin" else entry.suffix in detect.SUFFIXES


def _is_text(entry: Entry) -> bool:
    start = entry.head(1024)
    return b"\0" not in start or sniffing.encoding_of(start, None) != sniffing.BYTEWISE


def _without_sensor(entry: Entry) -> str:
    if entry.stem in ("Raw Data", "joints"):  # What phyphox and the arm's tracker always call it.
        return ""
    is_gps = _GPS_WORD.search(entry.stem) and b"lat" in head(entry)[:400]
    word = _GPS_WORD if is_gps else SENSOR_WORD
    is_log = entry.suffix in (*sound.FORMAT.suffixes, ".cwa", ".gt3x", ".bin")
    if is_log or not word.search(entry.stem):
        return entry.parts[-1]
    return without(word, re.sub(r"_[\d.]+Hz_", "_", entry.stem))
