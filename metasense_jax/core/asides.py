"""The hidden folders in which results are written, and the clearing of those that a kill left.

Such a folder lies beside its target. It holds the result under `new`, the folder that is being
replaced as `old`, and a lock that the system releases when the writer ends.
"""

import contextlib
import os
import platform
import re
import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import filelock

_NAME = re.compile(r"\..+\.[a-z0-9_]{8}", re.DOTALL)
# Another host's lock may not show here. Its folder is left alone for this long; or for less, if
# it is between two renames.
_WRITING_S, _RENAMING_S = 86_400, 60


@contextlib.contextmanager
def beside(target: Path) -> Iterator[tuple[Path, Path]]:
    """Yields free paths for the new result and for the old one, which is put back on failure."""
    clear_abandoned(target.parent)
    aside = Path(tempfile.mkdtemp(prefix=f".{target.name[:80]}.", dir=target.parent))
    with contextlib.ExitStack() as stack:
        stack.callback(shutil.rmtree, aside, ignore_errors=True)
        if not _lock(aside, stack):  # A file system without locks.
            _lock_file(aside).unlink(missing_ok=True)
        (aside / "new").mkdir()
        try:
            yield aside / "new" / target.name, aside / "old"
        finally:
            _put_back(aside)


def clear_abandoned(folder: Path) -> None:
    """Removes what killed runs left in a folder, and puts back whatever they had moved aside."""
    names = os.listdir(folder) if os.access(folder, os.R_OK) and folder.is_dir() else []
    for aside in (folder / name for name in names if _NAME.fullmatch(name)):
        with contextlib.suppress(OSError):
            if _is_abandoned(aside):
                _put_back(aside)
                shutil.rmtree(aside)


def _is_abandoned(aside: Path) -> bool:
    inside = {name for name in os.listdir(aside) if not name.endswith(".lock")}
    if aside.is_symlink() or inside not in ({"new"}, {"new", "old"}):
        return False
    if _lock_file(aside).exists():
        with contextlib.ExitStack() as stack:
            return _lock(aside, stack)
    targets = [name[:80] for name in os.listdir(aside / "new")]
    age_s = time.time() - aside.stat().st_mtime
    if "old" in inside:
        return targets in ([], [aside.name[1:-9]]) and age_s > _RENAMING_S
    return targets == [aside.name[1:-9]] and age_s > _WRITING_S


def _put_back(aside: Path) -> None:
    if (aside / "old").exists():
        for name in os.listdir(aside / "new"):
            if not (aside.parent / name).exists():
                (aside / "old").rename(aside.parent / name)


def _lock(aside: Path, stack: contextlib.ExitStack) -> bool:
    """Returns whether the folder's lock was free. It is then held until `stack` closes."""
    try:
        stack.enter_context(filelock.FileLock(_lock_file(aside), blocking=False))
    except (NotImplementedError, OSError):
        return False
    return True


def _lock_file(aside: Path) -> Path:
    return aside / (re.sub(r"\W", "_", platform.node()) + ".lock")
