"""Reads any file, folder, zip file or frame as `Recording`s."""

import contextlib
import dataclasses
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, TypeAlias

import pandas as pd

from metasense_jax.core.channels import QUATERNION
from metasense_jax.core.errors import InputError, InputWarning, listing
from metasense_jax.core.files import PathLike
from metasense_jax.core.recording import Recording
from metasense_jax.readers.formats import detect, joints
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.formats.interface import Log
from metasense_jax.readers.layouts import folders
from metasense_jax.readers.layouts.folders import Found
from metasense_jax.readers.layouts.labels import edge_impulse, placing
from metasense_jax.readers.layouts.labels.label_files import read_labels
from metasense_jax.readers.layouts.sensor_files import of_sensors
from metasense_jax.readers.layouts.sensor_names import names_for
from metasense_jax.readers.layouts.sifting import sift
from metasense_jax.readers.layouts.survey import Survey, listed, survey, warn_of_passed
from metasense_jax.readers.layouts.takes import Take
from metasense_jax.readers.meaning import logs, take_files
from metasense_jax.readers.meaning.assemble import assemble
from metasense_jax.readers.options import CHOICES, ReadOptions

Source: TypeAlias = PathLike | pd.DataFrame


class Reading(NamedTuple):
    """All that was found at a path. Its folders are read as people and labels only on request."""

    name: str
    found: list[Found]
    passed_over: dict[str, str]
    options: ReadOptions

    def recordings(self) -> list[Recording]:
        return self._as_asked([item.recording for item in self.found])

    def sources(self) -> list[Recording]:
        return self._as_asked(folders.name_sources(self.name, self.found))

    def shots(self) -> list[Recording]:
        return self._as_asked(folders.name_shots(self.name, self.found))

    def _as_asked(self, recordings: list[Recording]) -> list[Recording]:
        """Returns the recordings of `sensor_device`, if given, with their labels renamed."""
        devices, asked = {r.device.lower() for r in recordings}, self.options.sensor_device
        if asked in devices:
            recordings = [r for r in recordings if r.device.lower() == asked]
        elif asked and devices and devices <= set(CHOICES["sensor_device"]):
            raise InputError(f"`sensor_device`: {self.name} has only: {listing(sorted(devices))}.")
        return placing.renamed(recordings, self.options)


def read_recordings(
    path: Source, options: ReadOptions | None = None, *, read: ReadOptions | None = None
) -> list[Recording]:
    """Returns every recording at or under `path`, or in a pandas frame, in the library's units.

    A file may be one recording, one sensor of a recording, or a long table of many.

    Args:
        read: what the files do not say themselves, as in every other call.
        options: the same, by position.
    """
    return find(path, _either(options, read)).recordings()


def read_with_quaternions(path: Source, options: ReadOptions | None = None) -> list[Recording]:
    """Returns what `read_recordings` does, with any quaternion that an app wrote beside the motion.

    Its channels are `qx`, `qy`, `qz` and `qw`. By default it is left out, since it tells a
    classifier which way a person faced.
    """
    options = options or ReadOptions()
    found = read_recordings(path, options)
    unused = (note for own in found for note in own.notes if "not used" in note)
    if options.channels or not re.search(r"(?i)quat|orientation|\bqw\b", " ".join(unused)):
        return found
    asked = dataclasses.replace(options, channels=[*dict.fromkeys(found[0].channels + QUATERNION)])
    with (
        contextlib.suppress(InputError),
        warnings.catch_warnings(action="ignore", category=InputWarning),
    ):
        return read_recordings(path, asked)
    return found


def read_sources(path: Source, options: ReadOptions) -> list[Recording]:
    """Returns labelled recordings of one person or several."""
    return find(path, options).sources()


def read_shots(path: Source, options: ReadOptions) -> list[Recording]:
    """Returns one person's labelled recordings."""
    return find(path, options).shots()


def read_pieces(
    path: Source,
    options: ReadOptions | None = None,
    *,
    read: ReadOptions | None = None,
    seconds: float = 3600.0,
) -> Iterator[Recording]:
    """Yields what `read_recordings` returns, with a device's long file cut into pieces.

    That keeps the memory small.

    The pieces of a recording have its `name` and `clock_s`, and `time` runs on from one to the
    next. They have no labels. Tables come whole, and after the devices' files.

    Args:
        seconds: the length of a piece. One that follows a gap starts with its first sample.
    """
    options = _either(options, read)
    if not seconds > 0:
        raise InputError(f"`seconds` must be positive, not {seconds}.")
    if isinstance(path, pd.DataFrame) or names_for(options.sensors, options.channels):
        yield from read_recordings(path, options)
        return
    with contextlib.ExitStack() as stack:
        contents = survey(path, options, stack)
        yield from pieces_of(path, contents, seconds)


def pieces_of(path: PathLike, contents: Survey, seconds: float) -> Iterator[Recording]:
    """Yields what `read_pieces` does, for files that have been surveyed."""
    long = [take for take in contents.takes if detect.is_log(take.first)]
    for take in long:
        yield from _pieces(take.name or _root(path), take, contents.options, seconds)
    tables = [take for take in contents.takes if not detect.is_log(take.first)]
    rest = contents._replace(takes=tables)
    yield from _read(path, rest, [take.first for take in long]).recordings()


def find(path: Source, options: ReadOptions) -> Reading:
    with contextlib.ExitStack() as stack:
        contents = None if isinstance(path, pd.DataFrame) else survey(path, options, stack)
        options = contents.options if contents else options
        if not (names := names_for(options.sensors, options.channels)):
            return _of(path, contents, options)

        def read(takes: list[Take], own: ReadOptions) -> list[Found]:
            return _of(path, contents and Survey(own, takes, {}, contents.projects), own).found

        found = of_sensors(read, contents.takes if contents else [], options, names)
        name, passed = (str(path), contents.passed) if contents else (detect.FRAME, {})
        warn_of_passed(name, passed)
        return Reading(name, _with_labels(found, options), listed(passed), options)


def _of(path: Source, contents: Survey | None, options: ReadOptions) -> Reading:
    if isinstance(path, pd.DataFrame):
        table = joints.with_missing_parts(detect.frame_table(path), options)
        streams = take_files.read_parts([take_files.Part("", table)], options)
        recordings = assemble("frame", streams, options)
        has_labels = any(recording.intervals for recording in recordings)
        found = [Found(recording, has_labels=has_labels) for recording in recordings]
        return Reading(detect.FRAME, _with_labels(found, options), {}, options)
    assert contents
    return _read(path, contents, [])


def _read(path: PathLike, contents: Survey, others: list[Entry]) -> Reading:
    options, sifted = contents.options, sift(_root(path), contents.takes, contents.options, others)
    passed = contents.passed | sifted.passed
    warn_of_passed(path, passed)
    if not (sifted.read or others):
        raise InputError(
            f"{path} holds no recordings. Their names end in {listing(detect.SUFFIXES, 40)} or "
            ".zip. For text under another ending, name the files with `pattern`."
        )
    projects = edge_impulse.listed(contents.projects)
    found = [item for take, own in sifted.read for item in _placed(take, own, projects, options)]
    return Reading(str(path), _with_labels(found, options), listed(passed), options)


def _placed(
    take: Take,
    recordings: list[Recording],
    projects: dict[tuple[str, ...], edge_impulse.Listed],
    options: ReadOptions,
) -> Iterator[Found]:
    """Yields a take's recordings, with the names and labels from its path and its side files."""
    path, is_listed = take.path, take.first.parts in projects
    if is_listed:
        recordings = [edge_impulse.labelled(r, projects[take.first.parts]) for r in recordings]
        path = tuple(name for name in path if name not in edge_impulse.CATEGORIES)
    if take.labels and options.labels is None:
        recordings = placing.label_from(read_labels(take.labels, options), recordings, options)
    fields = take.fields or {}
    recordings = folders.with_fields(recordings, fields)
    if take.notes:
        recordings = [dataclasses.replace(r, notes=r.notes + take.notes) for r in recordings]
    own = (r.intervals and take_files.MARKS_NOTE not in r.notes for r in recordings)
    has_labels, is_matched = is_listed or "label" in fields or any(own), take.fields is not None
    files = tuple(file.parts for file in take.files)
    for recording in recordings:
        yield Found(recording, path, take.is_folder, has_labels, is_matched, is_listed, files)


def _with_labels(found: list[Found], options: ReadOptions) -> list[Found]:
    if options.labels is None or not found:
        return found
    spans = read_labels(options.labels, options)
    labelled = placing.label_from(spans, [item.recording for item in found], options)
    files = {item.files for item, r in zip(found, labelled, strict=True) if r is not item.recording}
    return [
        item._replace(recording=recording, has_labels=item.has_labels or item.files in files)
        for item, recording in zip(found, labelled, strict=True)
    ]


def _pieces(name: str, take: Take, options: ReadOptions, seconds: float) -> Iterator[Recording]:
    log, clocks = detect.read_file(take.first, options), dict[int, float]()
    assert isinstance(log, Log)
    for stream in logs.streams_of(log, seconds):
        run = stream.owner.take
        (piece,) = assemble(f"{name}#{run + 1}" if run else name, [stream], options)
        (piece,) = folders.with_fields([piece], take.fields or {})
        # One unusual hour must not fail the check for gravity.
        options = dataclasses.replace(options, gravity="included")
        clock_s = clocks.setdefault(run, piece.clock_s)
        time = piece.time + (piece.clock_s - clock_s)
        yield dataclasses.replace(piece, time=time, clock_s=clock_s, intervals=())


def _either(options: ReadOptions | None, read: ReadOptions | None) -> ReadOptions:
    if options and read:
        raise InputError("Give the options once: as `read`, or by position.")
    return options or read or ReadOptions()


def _root(path: PathLike) -> str:
    return Path(path).expanduser().resolve().name
