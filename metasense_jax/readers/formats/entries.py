"""Files as the readers see them, whether they lie on disk, in a zip file or under gzip."""

import contextlib
import dataclasses
import functools
import gzip
import io
import os
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, cast

from metasense_jax.core.errors import InputError
from metasense_jax.core.files import PathLike, natural_key

MAX_UNPACKED_BYTES = 4 << 30
MAX_COMPRESSION = 200  # Sensor logs shrink about fivefold. Applies above _ALWAYS_FINE_BYTES.
_ALWAYS_FINE_BYTES = 256 << 20
_MAX_ZIP_DEPTH = 3
_JUNK = re.compile(r"\..*|~\$.*|__MACOSX|Thumbs\.db|desktop\.ini|Icon\r", re.IGNORECASE | re.DOTALL)
_DAMAGE = (OSError, EOFError, zlib.error, zipfile.BadZipFile, NotImplementedError)


@dataclasses.dataclass(frozen=True)
class Entry:
    """One file. A zip file counts as a folder, so `parts` may lead through one."""

    name: str  # The whole path, for messages.
    parts: tuple[str, ...]  # The path below the folder that the user named.
    opener: Callable[[], Any]

    @property
    def suffix(self) -> str:
        return Path(self.parts[-1].lower().removesuffix(".gz")).suffix

    @property
    def stem(self) -> str:
        return Path(re.sub(r"(?i)\.gz$", "", self.parts[-1])).stem

    @contextlib.contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Yields a stream of the contents, decompressed if they are gzip."""
        try:
            with self.opener() as stream:
                is_gzip = stream.read(2) == b"\x1f\x8b"
                size = stream.seek(0, os.SEEK_END) if is_gzip else 0
                stream.seek(0)
                yield cast(IO[bytes], _LimitedGzip(self.name, stream, size) if is_gzip else stream)
        except _DAMAGE as error:
            raise InputError(
                f"Cannot read {self.name}: {getattr(error, 'strerror', None) or error}. "
                "Check its permissions, or copy it again."
            ) from error

    def size_on_disk(self) -> int:
        """Returns the size in bytes, or 0 for a file inside a zip file."""
        path = os.path.expanduser(self.name)
        return os.path.getsize(path) if os.path.isfile(path) else 0

    def plain_path(self) -> Path | None:
        """Returns the path at which the contents lie as they are, or None if they are packed."""
        if not self.size_on_disk():
            return None
        with self.open() as stream:
            return None if isinstance(stream, gzip.GzipFile) else Path(self.name).expanduser()

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)


def single(path: PathLike) -> Entry:
    return Entry(
        str(path), (Path(path).name,), functools.partial(Path(path).expanduser().open, "rb")
    )


def walk(path: PathLike, stack: contextlib.ExitStack) -> list[Entry]:
    """Returns the files at or under `path`, in natural order. `stack` keeps zip files open."""
    root = Path(path).expanduser()
    if not os.path.exists(root):
        raise InputError(f"{path} does not exist. Check the path.")
    if root.is_dir():
        entries = [found for entry in on_disk(root) for found in unzipped(entry, stack)]
    elif _is_zip(single(path)):
        inside = unzipped(single(path), stack)
        entries = [dataclasses.replace(entry, parts=entry.parts[1:]) for entry in inside]
    else:
        entries = [single(path)]
    return sorted(entries, key=lambda entry: [natural_key(part) for part in entry.parts])


def on_disk(
    folder: Path, parts: tuple[str, ...] = (), above: tuple[Path, ...] = ()
) -> Iterator[Entry]:
    if folder.resolve() in above:  # A link that leads back up.
        return
    try:
        children = [child for child in folder.iterdir() if not _JUNK.fullmatch(child.name)]
    except OSError as error:
        raise InputError(f"Cannot read the folder {folder}: {error.strerror}.") from error
    for child in children:
        # macOS spells accents in file names as two characters, and most tables as one.
        path = (*parts, unicodedata.normalize("NFC", child.name))
        if child.is_dir():
            yield from on_disk(child, path, (*above, folder.resolve()))
        elif child.is_file() or not child.exists():
            yield dataclasses.replace(single(child), parts=path)


def _is_zip(entry: Entry) -> bool:
    if entry.suffix in (".xlsx", ".xlsm", ".docx", ".pptx", ".ods", ".npz", ".gt3x", ".agdc"):
        return False
    return entry.suffix == ".zip" or entry.head(4) == b"PK\x03\x04"


def unzipped(entry: Entry, stack: contextlib.ExitStack, depth: int = 0) -> list[Entry]:
    if not (entry.suffix == ".zip" if depth else _is_zip(entry)):
        return [entry]
    if depth == _MAX_ZIP_DEPTH:
        raise InputError(f"{entry.name} is a zip file {depth} levels inside others. Unpack it.")
    try:
        archive = stack.enter_context(zipfile.ZipFile(stack.enter_context(entry.opener())))
    except _DAMAGE as error:
        raise InputError(f"{entry.name} is not a whole zip file. Copy it again.") from error
    check_archive(entry.name, archive)
    files = {}
    for info in archive.infolist():
        parts = tuple(p for p in re.split(r"[/\\]", info.filename) if p not in ("", "."))
        if parts and not info.is_dir() and not any(_JUNK.fullmatch(part) for part in parts):
            files[tuple(unicodedata.normalize("NFC", part) for part in parts)] = info
    # Zipping a folder puts that folder inside; the zip file already stands for it.
    wrapped = len({parts[0] for parts in files}) == 1 and all(len(parts) > 1 for parts in files)
    inside = (
        Entry(
            f"{entry.name}/{'/'.join(parts)}",
            (*entry.parts, *parts[wrapped:]),
            functools.partial(archive.open, info),
        )
        for parts, info in files.items()
    )
    return [found for member in inside for found in unzipped(member, stack, depth + 1)]


def check_archive(name: str, archive: zipfile.ZipFile) -> None:
    """Raises `InputError` if the archive is encrypted or would unpack to too many bytes.

    The stated sizes can be trusted, since `zipfile` never gives more than those.
    """
    files = archive.infolist()
    if any(file.flag_bits & 1 for file in files):
        raise InputError(f"{name} is locked with a password. Unpack it first.")
    _check_size(name, sum(f.file_size for f in files), sum(f.compress_size for f in files))


def _check_size(name: str, unpacked: int, packed: int) -> None:
    if unpacked > min(MAX_UNPACKED_BYTES, max(_ALWAYS_FINE_BYTES, MAX_COMPRESSION * packed)):
        raise InputError(
            f"{name} unpacks to at least {unpacked / 2**20:,.0f} MB. The limit is "
            f"{MAX_UNPACKED_BYTES >> 30} GB, and {MAX_COMPRESSION} times the packed size. "
            "If you trust the file, unpack it yourself."
        )


class _LimitedGzip(gzip.GzipFile):
    """A gzip file whose size limit is checked while reading, since its stated size may be false."""

    def __init__(self, name: str, stream: IO[bytes], packed: int) -> None:
        super().__init__(fileobj=stream, mode="rb")
        self._check = functools.partial(_check_size, name, packed=packed)

    def read(self, size: int | None = -1) -> bytes:
        if size is None or size < 0:
            return b"".join(iter(self.read1, b""))
        self._check(self.tell())
        return super().read(size)

    def read1(self, size: int = -1) -> bytes:
        self._check(self.tell())
        return super().read1(size if size >= 0 else 128 * io.DEFAULT_BUFFER_SIZE)
