"""Files in a bucket, or wherever else fsspec reaches, with as much of `pathlib` as is used here."""

import contextlib
import dataclasses
import fnmatch
import os
import re
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, Self

from metasense_jax.core.errors import InputError

# `pathlib` folds the two slashes into one, so `Path("gs://bucket") / "file"` is an address too.
_ADDRESS = re.compile(r"([a-zA-Z][a-zA-Z0-9+.-]+):/+(.*)", re.DOTALL)


def is_remote(path: str | os.PathLike[str]) -> bool:
    return bool(_ADDRESS.match(os.fspath(path)))


class ServiceError(OSError, InputError):
    """A service failed or refused. Where no caller adds to it, the user gets this message."""


@dataclasses.dataclass(frozen=True)
class Remote(os.PathLike[str]):
    """An address `scheme://place`. Whatever its file system raises becomes an `OSError`."""

    scheme: str
    place: str

    @classmethod
    def at(cls, address: str | os.PathLike[str]) -> Self:
        """Returns the address, or raises if nothing that is installed can serve its scheme."""
        import fsspec

        scheme, place = _ADDRESS.findall(os.fspath(address))[0]
        root = "/" if scheme in ("file", "local") else ""
        found = cls(scheme.lower(), root + place.rstrip("/"))
        try:
            fsspec.get_filesystem_class(found.scheme)
        except (ImportError, ValueError) as error:
            raise InputError(
                f"Nothing installed serves {found} ({error}). Install fsspec's package for "
                f"{scheme}://, or give a local path."
            ) from error
        return found

    def __fspath__(self) -> str:
        return f"{self.scheme}://{self.place}"

    __str__ = __fspath__

    def __truediv__(self, name: str) -> Self:
        return type(self)(self.scheme, f"{self.place}/{name}")

    @property
    def name(self) -> str:
        return self.place.rpartition("/")[2]

    @property
    def parent(self) -> Self:
        return type(self)(self.scheme, self.place.rpartition("/")[0] or self.place)

    @property
    def aside(self) -> Self:
        """Where a folder that is to replace this one is written first."""
        return self.parent / f".{self.name}.new"

    def resolve(self) -> Self:
        return self

    def exists(self) -> bool:
        return self._type() is not None

    def is_file(self) -> bool:
        return self._type() not in (None, "directory")

    def is_dir(self) -> bool:
        return self._type() == "directory"

    def iterdir(self) -> list[Self]:
        return [self / name for name in {file.partition("/")[0] for file in self._files()}]

    def glob(self, pattern: str) -> list[Self]:
        return [child for child in self.iterdir() if fnmatch.fnmatch(child.name, pattern)]

    def open(self, mode: str) -> IO[bytes]:
        return self._ask("open", mode)

    def read_bytes(self) -> bytes:
        return self._ask("cat_file")

    def unlink(self) -> None:
        """Removes a file, or a folder with all that it holds.

        fsspec's `rm` would take a name such as `m[1]` for a pattern, and remove `m1`.
        """
        if self.is_file():
            self._ask("rm_file")
            return
        children = self._children()
        for name in sorted(children, key=children.__getitem__):  # The description is first.
            (self / name).unlink()
        with contextlib.suppress(OSError):  # A bucket has no folders to remove.
            if "/" in self.place and self.is_dir():
                self._ask("rmdir")

    def probe(self, folder: bool) -> None:
        """Writes and removes an empty file in this folder, or beside this file."""
        probe = (self if folder and not self.is_file() else self.parent) / f".{uuid.uuid4().hex}"
        probe._write(b"")
        probe.unlink()

    def upload(self, local: Path) -> None:
        """Uploads a file or folder. An object appears whole, but a bucket cannot rename a folder.

        So one that replaces another is first written aside, where it stays if the rest fails.
        """
        if local.is_file():
            self._write(local.read_bytes())
            return
        if self._files():
            self.aside.unlink()
            self.aside.upload(local)
            self.unlink()
        files = [file for file in local.rglob("*") if file.is_file()]
        for file in sorted(files, key=lambda file: -len(file.parts)):  # The description is last.
            (self / file.relative_to(local).as_posix()).upload(file)
        self.aside.unlink()

    def download(self, local: Path) -> None:
        if self.is_file():
            local.parent.mkdir(parents=True, exist_ok=True)
            local.write_bytes(self.read_bytes())
            return
        for name in self._files():
            if ".." not in Path(name).parts:  # An object's name may be anything.
                (self / name).download(local / name)

    def _write(self, content: bytes) -> None:
        if self.scheme not in ("gs", "gcs", "s3", "s3a"):  # There it would make a bucket.
            self.parent._ask("makedirs", exist_ok=True)
        self._ask("pipe_file", content)

    def _type(self) -> str | None:
        """Returns `file`, `directory` or None. fsspec's own tests take any error for a no."""
        try:
            return self._ask("info")["type"]
        except (FileNotFoundError, NotADirectoryError):
            return None

    def _children(self) -> dict[str, bool]:
        """Returns each name in this folder, with whether it is a folder too."""
        with self._system() as (system, path):
            below = path.rstrip("/") + "/"
            try:
                listed = system.ls(path, detail=True)
            except (FileNotFoundError, NotADirectoryError):
                return {}
        inside = (own for own in listed if own["name"].startswith(below))
        found = {own["name"][len(below) :].strip("/"): own["type"] == "directory" for own in inside}
        return {name: is_folder for name, is_folder in found.items() if name}

    def _files(self) -> list[str]:
        """Returns every file below this folder, by its path from here."""
        found = []
        for name, is_folder in self._children().items():
            found += [f"{name}/{own}" for own in (self / name)._files()] if is_folder else [name]
        return found

    def _ask(self, method: str, *arguments: Any, **named: Any) -> Any:
        with self._system() as (system, path):
            return getattr(system, method)(path, *arguments, **named)

    @contextlib.contextmanager
    def _system(self) -> Iterator[tuple[Any, str]]:
        import fsspec

        try:
            system, path = fsspec.url_to_fs(str(self))
            system.invalidate_cache()  # Other shards write there too.
            yield system, path
        except (FileNotFoundError, NotADirectoryError):
            raise
        except Exception as error:  # Each service has errors of its own, as for credentials.
            raise ServiceError(f"{self} answered {type(error).__name__}: {error}") from error
