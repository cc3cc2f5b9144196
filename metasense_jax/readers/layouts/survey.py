"""Surveys a path: the options saved there, its takes, and the files that are skipped and why."""

import contextlib
import dataclasses
import glob
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.files import PathLike
from metasense_jax.readers.formats import entries
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.layouts import patterns, saved_options, side_files, takes
from metasense_jax.readers.layouts.labels import edge_impulse
from metasense_jax.readers.layouts.labels.label_files import labelled_by
from metasense_jax.readers.layouts.proposal import propose
from metasense_jax.readers.layouts.takes import Take
from metasense_jax.readers.options import ReadOptions

OWN, UNMATCHED = "this library's own output", "no match for `pattern`"
_NO_WARNING = (OWN, takes.NOTE, takes.UNUSED)  # Only `inspect` lists these.


class Survey(NamedTuple):
    options: ReadOptions  # With those of the folder's own file.
    takes: list[Take]
    passed: dict[Entry, str]  # Each file that is not read, with the reason.
    projects: list[Entry]  # Edge Impulse's lists of labels.


def survey(path: PathLike, options: ReadOptions, stack: contextlib.ExitStack) -> Survey:
    files = entries.walk(path, stack)
    if len(files) == 1 and files[0].name == str(path):  # A file that was named is always read.
        return _named(files[0], options)
    return of_files(path, files, options)


def of_files(path: PathLike, files: list[Entry], options: ReadOptions) -> Survey:
    """Returns the survey of these files, which lie in the folder `path`."""
    if saved := [file for file in files if file.parts == (saved_options.NAME,)]:
        options = saved_options.merged(saved[0], options)
    if options.labels is not None and not isinstance(options.labels, pd.DataFrame):
        given = Path(options.labels).expanduser().resolve()
        if given.name == edge_impulse.NAME:  # It is found where it lies.
            options = dataclasses.replace(options, labels=None)
        else:
            files = [
                f for f in files if f.parts[-1] != given.name or Path(f.name).resolve() != given
            ]
    own = side_files.own_output(files)
    skeletons = set(filter(side_files.is_skeleton, own))
    if all(file in own or side_files.NOTES.fullmatch(file.parts[-1]) for file in files):
        own = own - skeletons if skeletons else set()  # Nothing else can have been meant.
    elif skeletons and "swivel_x" in options.channels:
        # The recordings that a skeleton was tracked from often lie beside it.
        own -= skeletons
        files = [f for f in files if f in skeletons or f in own or not side_files.is_motion(f)]
    passed = {file: OWN for file in files if file in own and labelled_by(file) is None}
    projects = [file for file in files if file.parts[-1] == edge_impulse.NAME]
    files = [file for file in files if file not in passed and file not in projects + saved]
    matched = patterns.matches(options.pattern, files, False) if options.pattern else {}
    found = takes.by_name(files, matched, passed)
    if options.pattern:
        every = [file for take in found for file in take.files]
        found = takes.by_pattern(found, matched)
        if not found:
            raise _no_match(path, options.pattern, every or files)
        kept = {file for take in found for file in take.files}
        passed |= {file: UNMATCHED for file in every if file not in kept}
        passed |= {file: UNMATCHED for file, why in passed.items() if why == takes.UNKNOWN}
    return Survey(options, found, passed, projects)


def listed(passed: dict[Entry, str]) -> dict[str, str]:
    """Returns each skipped file's path with the reason, those that get a warning first.

    A model folder is listed once, for all of its files.
    """
    models = [
        f.parts[:-1] for f, why in passed.items() if (f.parts[-1], why) == ("model.json", OWN)
    ]
    names = {}
    for file, why in sorted(passed.items(), key=lambda item: item[1] in _NO_WARNING):
        inside = (folder for folder in models if folder and file.parts[: len(folder)] == folder)
        names["/".join(next(inside, file.parts))] = why
    return names


def warn_of_passed(path: PathLike, passed: dict[Entry, str]) -> None:
    reasons: dict[str, list[str]] = {}
    for file, why in passed.items():
        reasons.setdefault(why.partition(": ")[0], []).append("/".join(file.parts))
    for why, names in reasons.items():
        if why not in _NO_WARNING:
            count = f"{len(names)} file{'s' * (len(names) > 1)}"
            warn(f"{path}: skipped {listing(names, 5)} ({count}): {why}.")


def _named(file: Entry, given: ReadOptions) -> Survey:
    """Returns the survey of a single file, with the options and labels that lie beside it."""
    folder = Path(file.name).expanduser().parent

    def beside(pattern: str) -> list[Entry]:
        return [entries.single(path) for path in sorted(folder.glob(pattern)) if path.is_file()]

    saved = beside(saved_options.NAME)
    options = saved_options.merged(saved[0], given) if saved else given
    sides = beside(f"{glob.escape(file.stem)}?[Ll]abels.*")
    files = dict.fromkeys([file, *beside("meta/time.csv")])
    take = Take(
        file.parts, False, files, next(filter(labelled_by, sides), None), is_export=len(files) > 1
    )
    if options.pattern:
        whole = dataclasses.replace(file, name=str(folder.resolve() / file.parts[-1]))
        if match := patterns.matches(options.pattern, [whole], True).get(whole):
            (take,) = takes.by_pattern([take], {file: match})
        elif given.pattern:
            raise _no_match(file.name, given.pattern, [file])
    return Survey(options, [take], {}, beside(edge_impulse.NAME))


def _no_match(path: PathLike, pattern: str, files: list[Entry]) -> InputError:
    names = listing(("/".join(file.parts) for file in files), 3) or "none"
    return InputError(
        f"{path}: no recording fits `pattern` {pattern}, which is a whole path below that folder. "
        f"The files are {names}. Try `pattern={propose([file.parts for file in files])!r}`."
    )
