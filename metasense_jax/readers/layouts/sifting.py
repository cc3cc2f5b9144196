"""Reads each take, and tells side files, which are skipped, from damaged recordings."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from metasense_jax.core.channels import MOTION_CHANNELS
from metasense_jax.core.errors import InputError, PassedOver, warn
from metasense_jax.core.recording import Recording
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.layouts import side_files
from metasense_jax.readers.layouts.takes import Take, by_contents, noting_the_join
from metasense_jax.readers.meaning.assemble import assemble
from metasense_jax.readers.meaning.consensus import with_usual_units
from metasense_jax.readers.meaning.take_files import read_take
from metasense_jax.readers.options import ReadOptions

_UNLIKE = "no recording like the others"


class Sifted(NamedTuple):
    read: list[tuple[Take, list[Recording]]]
    passed: dict[Entry, str]


def sift(root: str, takes: list[Take], options: ReadOptions, others: Sequence[Entry]) -> Sifted:
    """Returns the takes that could be read, and the files that were skipped.

    `root` is the name of a take that is the whole path. `others` are recordings that were read
    separately.
    """
    depth = max((len(take.first.parts) for take in takes), default=0)
    read, failed = _attempts(root, takes, depth, options)
    # A list of people can read as a recording, if `input_rate_hz` is given.
    moves = [not set(own[0].channels).isdisjoint(MOTION_CHANNELS) for _, own in read]
    depths = [len(take.first.parts) for (take, _), ok in zip(read, moves, strict=True) if ok]
    passed = {
        take.first: f"{_UNLIKE}: it holds no motion"
        for (take, _), ok in zip(read, moves, strict=True)
        if depths and not ok and side_files.is_apart(take.first, min(depths))
    }
    read = [(take, own) for take, own in read if take.first not in passed]
    recordings = [*others, *(take.first for take, _ in read)]
    for file in sorted(failed, key=lambda file: side_files.is_apart(file, depth)):
        if not recordings or not side_files.is_unlike(file, recordings):
            _pass_over(file, failed[file], bool(recordings) and options.goes_on)
            continue
        cause = str(failed[file]).replace(file.name, "it").split(". ")[0].rstrip(".")
        passed[file] = f"{_UNLIKE}: {cause}"
    return Sifted(read, passed)


def _attempts(
    root: str, takes: list[Take], depth: int, options: ReadOptions
) -> tuple[list[tuple[Take, list[Recording]]], dict[Entry, InputError]]:
    """Returns the takes that were read, and the errors of files that may be side files.

    Any other error is raised, unless the options say to go on and some take could be read.
    """
    opened, read, failed, damaged = {}, [], {}, {}

    @contextlib.contextmanager
    def attempt(take: Take) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if len(take.files) == 1 and side_files.may_be(take.first, depth):
                failed[take.first] = error
            elif options.goes_on:
                damaged[take.first] = error
            else:
                raise

    for i, take in enumerate(takes):
        with attempt(take):
            if not (streams := read_take(take.files, options)):
                raise InputError(f"{take.first.name} has fewer than two whole samples of a sensor.")
            opened[i] = streams
    opened = with_usual_units(opened) if len(opened) > 1 else opened
    for own in sorted(map(sorted, by_contents(opened, takes))):
        joined = [takes[i] for i in own]
        streams = noting_the_join([stream for i in own for stream in opened.pop(i)], joined)
        with attempt(joined[0]):
            read.append((joined[0], assemble(joined[0].name or root, streams, options)))
    for file, error in damaged.items():
        _pass_over(file, error, bool(read))
    return read, failed


def _pass_over(file: Entry, error: InputError, may_go_on: bool) -> None:
    if not may_go_on:
        raise error
    warn(f"{file.name} is passed over, and has no answers. {error}", PassedOver)
