"""Finds a study's files, whose they are, and which of them are read together."""

import contextlib
import dataclasses
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from metasense_jax.core.errors import InputError
from metasense_jax.core.files import PathLike, natural_key, opens_with
from metasense_jax.core.recording import Recording
from metasense_jax.readers.formats import entries
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.layouts import patterns, saved_options, side_files, survey, takes
from metasense_jax.readers.options import ReadOptions
from metasense_jax.readers.read import pieces_of

Below = tuple[str, ...]  # A path below the study's folder. It may lead through a zip file.
MAKER = "metasense_jax cohort"
NOT_DATA = (survey.OWN, takes.NOTE, takes.UNUSED, takes.UNCLAIMED)


class Delivery(NamedTuple):
    """One file, or the few that hold the sensors of one recording. Any process can read it.

    Attributes:
        on_disk: each file that is or holds a member, by its absolute path and by its `Below`.
    """

    user: str
    members: tuple[Below, ...]
    on_disk: tuple[tuple[str, Below], ...]

    @property
    def files(self) -> list[str]:
        return ["/".join(parts) for parts in self.members]

    def pieces(self, options: ReadOptions) -> Iterator[Recording]:
        with contextlib.ExitStack() as stack:
            files = [dataclasses.replace(entries.single(path), parts=p) for path, p in self.on_disk]
            inside = (own for file in files for own in entries.unzipped(file, stack))
            members = [own for own in inside if own.parts in self.members]
            contents = survey.of_files(self.files[0], members, options)
            yield from pieces_of(self.files[0], contents, 3600)


class Unread(NamedTuple):
    """A file that is not read: because it `failed` to open, or is `skipped` as no recording."""

    file: str
    user: str
    status: str
    reason: str


class Roster(NamedTuple):
    """All that lies in a study's folder. `options` include those of its `metasense.toml`."""

    deliveries: list[Delivery]
    unread: list[Unread]
    options: ReadOptions


def roster_of(data: PathLike, options: ReadOptions, out: PathLike | None) -> Roster:
    """Returns the roster of a folder, or of one file. A bad file does not stop it."""
    if not (root := Path(data).expanduser().absolute()).exists():
        raise InputError(f"{data} does not exist. Check `data`.")
    if root.is_file() and root.suffix.lower() == ".zip":
        raise InputError(
            f"`data` must be a folder. Unpack {data}, or give the folder that holds it."
        )
    options = dataclasses.replace(saved_options.at(root, options), labels=None)
    on_disk = list(entries.on_disk(root)) if root.is_dir() else [entries.single(root)]
    if out is not None:
        own = Path(out).expanduser().resolve()
        if own == root.resolve():
            raise InputError("`out` must be another folder than `data`.")
        if own.is_relative_to(root.resolve()):
            on_disk = [
                file for file in on_disk if not Path(file.name).resolve().is_relative_to(own)
            ]
    earlier = {file.parts[:-1] for file in on_disk if _is_of_a_cohort(file)} - {()}
    on_disk = [f for f in on_disk if not any(f.parts[: len(own)] == own for own in earlier)]
    on_disk.sort(key=lambda file: [natural_key(part) for part in file.parts])
    with contextlib.ExitStack() as stack:
        holders, unread = _opened(on_disk, options, stack)
        try:
            contents = survey.of_files(data, list(holders), options)
        except InputError:
            if not any(own.status == "failed" for own in unread):
                raise
            return Roster([], unread, options)
        unread += [_passed(file, why, options) for file, why in contents.passed.items()]
        alone = [take for take in contents.takes if not options.pattern and len(take.files) == 1]
        descriptions = {take.first for take in alone if _is_description(take.first)}
    deliveries = []
    for take in contents.takes:
        if take.first in descriptions:
            unread.append(Unread(take.name, "", "skipped", "its name is that of a description"))
            continue
        user = (take.fields or {}).get("user") or _user_by_path(take.path or (root.name,))
        held_by = dict.fromkeys((holders[file].name, holders[file].parts) for file in take.files)
        deliveries.append(Delivery(user, tuple(file.parts for file in take.files), (*held_by,)))
    if not deliveries and all(own.status == "skipped" for own in unread):
        raise InputError(f"{data} holds no recordings. Check `data`, or name them with `pattern`.")
    return Roster(deliveries, unread, options)


def _is_of_a_cohort(file: Entry) -> bool:
    """Returns whether a file marks its folder as the tables of an earlier run."""
    return file.parts[-1] == "cohort.json" and opens_with(Path(file.name), f'{{"format":"{MAKER}"')


def _opened(
    on_disk: list[Entry], options: ReadOptions, stack: contextlib.ExitStack
) -> tuple[dict[Entry, Entry], list[Unread]]:
    """Returns each file that opens with the file on disk that holds it, and those that do not."""
    holders, unread = dict[Entry, Entry](), []
    for file in on_disk:
        try:
            inside = entries.unzipped(file, stack)
            for own in inside:
                own.head(1 << 14)
            holders |= dict.fromkeys(inside, file)
        except InputError as error:
            unread.append(_passed(file, str(error), options))
    return holders, unread


def _passed(file: Entry, why: str, options: ReadOptions) -> Unread:
    """Returns the entry of a file that is not read. It has failed if it seems meant to be."""
    path = "/".join(file.parts)
    match = patterns.compiled(options.pattern).fullmatch(path) if options.pattern else None
    if options.pattern:
        is_meant = bool(match) or (file.suffix == ".zip" and why != survey.UNMATCHED)
    else:
        is_meant = why != takes.UNKNOWN or file.suffix == ".bin"
    if why in NOT_DATA or not is_meant:
        return Unread(path, "", "skipped", why)
    user = (match and match.groupdict().get("user")) or _user_by_path(file.parts)
    return Unread(path, user, "failed", takes.UNKNOWN if why == survey.UNMATCHED else why)


def _is_description(file: Entry) -> bool:
    """Returns whether a file is a table that is named like a list of participants."""
    is_table = file.suffix in (".csv", ".tsv", ".txt", ".json", ".xlsx")
    return is_table and side_files.is_apart(file, 0) and not side_files.is_motion(file)


def _user_by_path(path: Below) -> str:
    """Returns the first folder's name, or else the file's without its ending."""
    name = re.sub(r"(?i)\.(gz|zip)$", "", path[0])
    return name if len(path) > 1 else os.path.splitext(name)[0]
