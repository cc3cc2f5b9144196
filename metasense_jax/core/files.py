"""Writes files and folders so that a failure loses nothing: aside first, then a rename."""

import contextlib
import csv
import errno
import itertools
import math
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from metasense_jax.core import asides
from metasense_jax.core.errors import InputError
from metasense_jax.core.remote import Remote, is_remote

PathLike = str | os.PathLike[str]
CLUTTER = {".DS_Store", "Thumbs.db", "desktop.ini"}  # What file managers leave in a folder.


def located(path: PathLike) -> Path | Remote:
    """Returns a local path, or the like for an address such as `gs://bucket/model`."""
    return Remote.at(path) if is_remote(path) else Path(path).expanduser()


@contextlib.contextmanager
def staged(path: PathLike, overwrite: bool = True) -> Iterator[Path]:
    """Yields a free local path; the file or folder written there replaces `path` on success.

    Without `overwrite`, it raises if another run has written `path` meanwhile.
    """
    if isinstance(target := located(path), Remote):
        with tempfile.TemporaryDirectory() as scratch:
            try:
                yield Path(scratch) / target.name
                if not overwrite and (target.is_file() or target.iterdir()):
                    raise _taken(target)
                target.upload(Path(scratch) / target.name)
            except OSError as error:
                raise cannot_write(target, error, None) from error
        return
    target = target.resolve()
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with asides.beside(target) as (new, old):
            yield new
            if not overwrite:
                _place_if_free(new, target)
                return
            if new.is_dir() and target.is_dir():
                target.rename(old)  # A rename cannot replace a folder that has contents.
            new.replace(target)
    except OSError as error:
        raise cannot_write(path, error, None) from error


def _place_if_free(new: Path, target: Path) -> None:
    """Moves a file or folder in one step, which fails if the place is taken."""
    try:
        if new.is_dir():
            for name in CLUTTER if target.is_dir() else ():
                (target / name).unlink(missing_ok=True)
            with contextlib.suppress(FileNotFoundError):
                target.rmdir()
            new.rename(target)
        else:
            os.link(new, target)
    except OSError:
        if target.exists():
            raise _taken(target) from None
        new.replace(target)  # A file system without links.


def _taken(path: PathLike) -> InputError:
    return InputError(
        f"Another run has written {path} meanwhile. Choose another `out`, or give `overwrite=True`."
    )


@contextlib.contextmanager
def fetched(path: PathLike) -> Iterator[Path]:
    """Yields a local file or folder as it is, and a remote one as a temporary copy."""
    if isinstance(source := located(path), Path):
        yield source
        return
    with tempfile.TemporaryDirectory() as scratch:
        try:
            source.download(Path(scratch) / source.name)
        except OSError as error:
            raise InputError(f"Cannot read {source}: {error}. Try again.") from error
        yield Path(scratch) / source.name


def cannot_write(path: PathLike, error: OSError, argument: str | None = "out") -> InputError:
    remedy = "Free some space, or choose" if error.errno == errno.ENOSPC else "Choose"
    place = f"another place with `{argument}`" if argument else "another place"
    return InputError(f"Cannot write {path}: {error.strerror or error}. {remedy} {place}.")


def check_writable(path: PathLike, *, folder: bool, argument: str = "out") -> None:
    """Raises now, ahead of long work, if the result could not be written to `path`."""
    target = located(path).resolve()
    try:
        if isinstance(target, Remote):
            target.probe(folder)
        else:
            asides.clear_abandoned(target.parent)
    except OSError as error:
        raise cannot_write(target, error, argument) from error
    if target.exists() and target.is_dir() != folder:
        found, wanted = ("file", "folder") if folder else ("folder", "file")
        raise InputError(f"{path} is a {found}, but `{argument}` must name a {wanted}.")
    if isinstance(target, Remote):
        return
    if target.exists() and not (target.is_dir() or target.is_file()):
        raise InputError(
            f"{path} is a device or a pipe, but `{argument}` must name an ordinary file."
        )
    try:
        nearest = target if target.is_dir() else next(p for p in target.parents if p.exists())
        os.rmdir(tempfile.mkdtemp(dir=nearest))
    except OSError as error:
        raise cannot_write(path, error, argument) from error


def write_text(path: PathLike, text: str) -> None:
    with staged(path) as aside:
        aside.write_text(text, encoding="utf-8", errors="backslashreplace", newline="")


def check_replaceable(
    path: PathLike, mark: str, *, argument: str = "out", within: int = 1 << 26
) -> None:
    """Raises unless `path` is free or an earlier result, which has `mark` within its start."""
    check_writable(path, folder=False, argument=argument)
    if (target := located(path)).is_file():
        with target.open("rb") as file:
            start = file.read(within)
        if start and mark.encode() not in start:
            raise InputError(
                f"{target} exists, and is not such a result. Choose another `{argument}`."
            )


def check_distinct(**paths: PathLike | None) -> None:
    """Raises if two of these arguments name one file, however they spell it."""
    given = {name: located(path).resolve() for name, path in paths.items() if path is not None}
    for (first, one), (second, other) in itertools.combinations(given.items(), 2):
        if one == other:
            raise InputError(f"`{first}` and `{second}` must be two files.")


def opens_with(file: Path | Remote, start: str) -> bool:
    """Returns whether a file exists and begins with `start`, white space aside.

    A name alone does not show that a file is this library's, since other tools use it too.
    """
    if not file.is_file():
        return False
    with file.open("rb") as stream:
        return b"".join(stream.read(400).split()).startswith(b"".join(start.encode().split()))


def check_table_path(path: PathLike, column: str) -> None:
    """Raises unless `path` is free or has this column. Any other table may be a recording."""
    check_replaceable(path, column, within=200)


def write_table(path: PathLike, columns: Mapping[str, Iterable[Any]], decimals: int) -> None:
    """Writes a CSV file. A leading apostrophe keeps a spreadsheet from running any text."""

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return "" if math.isnan(value) else round(float(value), decimals)
        is_formula = re.match(r"\s*[=+\-@]|[\t\r]", value)
        return f"'{value}" if is_formula and not re.fullmatch(r"[-+]?\d+(\.\d+)?", value) else value

    rows = itertools.chain([columns], zip(*columns.values(), strict=True))
    with (
        staged(path) as aside,
        aside.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file,
    ):
        csv.writer(file).writerows(map(cell, row) for row in rows)


def natural_key(name: object) -> tuple[list[str | int], str]:
    """Returns a sort key under which `p2` comes before `p10`."""
    parts = re.split(r"(\d+)", str(name))
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], str(name)
