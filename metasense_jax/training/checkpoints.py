"""Nested dictionaries of arrays on disk, through Orbax. Nothing is pickled."""

import contextlib
import hashlib
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict

# `tree` has a [shape, dtype] list at each leaf, and `sha256` has each file's checksum.
Manifest = dict[str, Any]
Name = tuple[str, ...]  # The keys that lead to one array.


def save_arrays(path: Path, tree: dict[str, Any]) -> Manifest:
    """Writes the arrays under their own names, and returns the plain values for `load_arrays`."""
    tree = jax.tree.map(np.asarray, tree)
    _check_room(path.parent, sum(leaf.nbytes for leaf in jax.tree.leaves(tree)))
    try:
        with _plainly_named(path.resolve()) as place, _checkpointer() as checkpointer:
            checkpointer.save(place, unflatten_dict(_by_name(tree)))
    except ValueError as error:  # How TensorStore reports a full disk.
        if code := re.search(r"os_error_code='(\d+)'", str(error)):
            raise OSError(int(code[1]), os.strerror(int(code[1]))) from error
        raise OSError(str(error).partition(" [")[0]) from error
    if (receipt := path / "commit_success.txt").exists():
        receipt.write_text("")  # Orbax names the absolute path in it, and models get shared.
    files = sorted(file for file in path.rglob("*") if file.is_file())
    return {
        "tree": jax.tree.map(lambda leaf: [list(leaf.shape), leaf.dtype.name], tree),
        "sha256": {file.relative_to(path).as_posix(): _checksum(file) for file in files},
    }


def load_arrays(path: Path, manifest: Manifest, is_numbered: bool = False) -> dict[str, Any]:
    """Returns NumPy's arrays, whatever devices saved them. It raises ValueError on damage.

    Args:
        is_numbered: whether the arrays were stored as 0000, 0001 and so on, without their names.
    """
    for name, checksum in manifest["sha256"].items():
        if not (path / name).is_file() or _checksum(path / name) != checksum:
            raise ValueError(f"{path.name}/{name} is not as it was saved")
    tree = jax.tree.map(
        lambda entry: np.empty(*entry),
        manifest["tree"],
        is_leaf=lambda node: isinstance(node, list),
    )
    numbered = {(f"{i:04}",): leaf for i, leaf in enumerate(jax.tree.leaves(tree)) if leaf.size}
    leaves = numbered if is_numbered else _by_name(tree)
    if "\\" in path.resolve().as_posix():  # TensorStore would take it for a slash.
        with tempfile.TemporaryDirectory() as scratch:
            copy = Path(shutil.copytree(path, Path(scratch) / path.name))
            return load_arrays(copy, manifest, is_numbered)
    try:
        found = _from_tensorstore(path, leaves)
    except ValueError:  # Orbax has laid them out in another way, which it alone need know.
        with _checkpointer() as checkpointer:
            found = flatten_dict(checkpointer.restore(path.resolve(), unflatten_dict(leaves)))
    for name, leaf in leaves.items():
        leaf[...] = np.reshape(found[name], leaf.shape)
    return tree


@contextlib.contextmanager
def _plainly_named(path: Path) -> Iterator[Path]:
    """Yields where Orbax may write the folder, which ends up at `path`.

    Orbax finds its own parts by a pattern that begins with the path. Under `study [2024]` it finds
    none, and reports success.
    """
    if not re.search(r"[][*?\\]", path.as_posix()):
        yield path
        return
    with tempfile.TemporaryDirectory() as scratch:
        yield (place := Path(scratch).resolve() / path.name)
        shutil.move(place, path)


def _check_room(folder: Path, size: int) -> None:
    """Raises if the disk is full. Orbax would print a traceback for each array that it left."""
    with tempfile.TemporaryFile(dir=folder) as file:
        for _ in range(2 + size // len(block := bytes(1 << 18))):
            file.write(block)


def _from_tensorstore(path: Path, names: Iterable[Name]) -> dict[Name, np.ndarray]:
    """Returns the arrays from Orbax's usual layout, without the second that importing it takes."""
    import tensorstore

    files: Any = {"driver": "ocdbt", "base": {"driver": "file", "path": f"{path.resolve()}/"}}
    store = tensorstore.KvStore.open(files).result()
    opening = {
        name: tensorstore.open({"driver": "zarr"}, kvstore=store / f"{'.'.join(name)}/")
        for name in names
    }
    return {name: array.result().read().result() for name, array in opening.items()}


def _by_name(tree: dict[str, Any]) -> dict[Name, np.ndarray]:
    """Returns the arrays by their paths, but for empty ones, which Orbax does not take.

    Orbax also gives dots and slashes a meaning, so each odd character in the name of a user's
    layer is written in hexadecimal: `a.b` becomes `a%2e%b`.
    """

    def escaped(key: object) -> str:
        return re.sub(r"[^\w -]|^$", lambda odd: f"%{odd[0].encode().hex()}%", str(key))

    leaves = flatten_dict(tree).items()
    return {
        tuple(map(escaped, path)): leaf for path, leaf in leaves if leaf is not None and leaf.size
    }


def _checksum(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


@contextlib.contextmanager
def _checkpointer() -> Iterator[Any]:
    """Yields a checkpointer for this process alone, with Orbax's many log messages turned off."""
    import orbax.checkpoint as ocp

    me = jax.process_index()
    alone = ocp.options.MultiprocessingOptions(primary_host=me, active_processes={me})
    before = logging.root.manager.disable
    logging.disable(logging.ERROR)
    try:
        with ocp.StandardCheckpointer(multiprocessing_options=alone) as checkpointer:
            yield checkpointer
    finally:
        logging.disable(before)
