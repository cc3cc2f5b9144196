"""The folder in which an unfinished training keeps its checkpoints, beside its output."""

import contextlib
import hashlib
import json
import re
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from metasense_jax import __version__
from metasense_jax.core.errors import InputError, listing
from metasense_jax.core.files import PathLike, cannot_write, located, opens_with, write_text
from metasense_jax.core.remote import Remote
from metasense_jax.training.devices import from_chief, is_chief, wait_for_all
from metasense_jax.training.loop import Diverged

FORMAT_VERSION = 1
_SETTINGS = "settings.json"


def fingerprint(*arrays: Any) -> str:
    """Returns a short checksum of the arrays, by which a resumed run recognises its data."""
    digest = hashlib.sha256()
    for array in map(np.ascontiguousarray, arrays):
        digest.update(f"{array.dtype}{array.shape}".encode())
        digest.update(array.reshape(-1).view(np.uint8).data)
    return digest.hexdigest()[:12]


@contextlib.contextmanager
def resumable(out: PathLike | None, settings: Mapping[str, Any]) -> Iterator[Path | None]:
    """Yields `<out>.unfinished`, which this run alone may use, and removes it on success.

    Args:
        settings: everything that decides the result, as plain values. Checkpoints that were made
            with other settings are refused.
    """
    if out is None:
        yield None
        return
    target = located(out).resolve()
    if target.parent == target:
        raise InputError(
            f"Training keeps its checkpoints beside `out`, and {target} has nothing beside it. "
            f"Name a folder inside it, such as {target / 'model'}."
        )
    folder = target.parent / f"{target.name}.unfinished"
    with contextlib.ExitStack() as held:

        def claim() -> bytes:
            held.enter_context(_locked(folder, out))
            _claim(folder, settings)
            return b""

        from_chief(claim)
        try:
            yield Path(folder)
        except BaseException as error:
            if isinstance(error, Diverged) or not any(folder.glob("*.npz")):
                _remove(folder)
            elif isinstance(error, KeyboardInterrupt):
                raise KeyboardInterrupt(f"The same command resumes from {folder}.") from None
            raise
        wait_for_all()
        _remove(folder)


@contextlib.contextmanager
def _locked(folder: Path | Remote, out: PathLike) -> Iterator[None]:
    """Holds the folder's lock, which the system releases if the process is killed.

    A bucket has no locks.
    """
    if folder.is_file() or not _is_ours(folder):
        raise InputError(f"{folder} is in the way of the checkpoints. Choose another `out`.")
    if isinstance(folder, Remote):
        yield
        return
    lock = filelock.FileLock(folder / "lock", blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(
            f"Another run is training into {out}. Wait for it, or choose another `out`."
        ) from None
    except OSError as error:
        raise cannot_write(out, error) from error
    try:
        yield
    finally:
        lock.release()


def _claim(folder: Path | Remote, settings: Mapping[str, Any]) -> None:
    now = json.loads(json.dumps({**settings, "release": __version__}, default=str))
    if not any(folder.glob("*.npz")):
        content = {"format_version": FORMAT_VERSION, "settings": now}
        write_text(folder / _SETTINGS, json.dumps(content, indent=1))
        return
    try:
        then = dict(json.loads((folder / _SETTINGS).read_bytes())["settings"])
    except (KeyError, OSError, TypeError, ValueError):
        raise InputError(
            f"{folder / _SETTINGS} is damaged. Delete {folder} to start anew."
        ) from None
    changes = [
        f"{name} was {then.get(name)} and is now {now.get(name)}"
        for name in {**then, **now}
        if then.get(name) != now.get(name)
    ]
    if changes:
        raise InputError(
            f"{folder} holds an unfinished run with other settings: {listing(changes, 4)}. "
            "Repeat those to resume it, or delete that folder to start anew."
        )


def _is_ours(folder: Path | Remote) -> bool:
    """Returns whether the folder holds only what a training writes, so that it may be removed."""
    names = {path.name for path in folder.glob("*")}
    # A kill may leave the hidden folder in which a file was being written.
    names = {n for n in names - {"lock"} if not re.match(r"\.(settings\.json|.+\.npz)\.|\.DS_", n)}
    start = f'{{"format_version":{FORMAT_VERSION},"settings":'
    is_claimed = opens_with(folder / _SETTINGS, start)
    return not names or (is_claimed and all(n.endswith(".npz") for n in names - {_SETTINGS}))


def _remove(folder: Path | Remote) -> None:
    if is_chief():
        for checkpoint in folder.glob("*.npz"):  # First, so that none outlives its settings.
            checkpoint.unlink()
        if isinstance(folder, Remote):
            folder.unlink()
        else:
            shutil.rmtree(folder, ignore_errors=True)
