"""NumPy's files: one matrix in `.npy`, or arrays by name in `.npz`. Pickles are never loaded."""

import io
import zipfile

import numpy as np

from metasense_jax.core.errors import InputError, listing
from metasense_jax.readers.formats import matrices
from metasense_jax.readers.formats.entries import Entry, check_archive
from metasense_jax.readers.formats.interface import Format, RawTable
from metasense_jax.readers.options import ReadOptions

_MAGIC = b"\x93NUMPY"
_SUFFIXES = (".npy", ".npz")


def recognises(entry: Entry, head: bytes) -> bool:
    return entry.suffix in _SUFFIXES or head.startswith(_MAGIC)


def read(entry: Entry, options: ReadOptions) -> list[RawTable]:
    every, unread = dict[str, np.ndarray](), []
    for name, array in _arrays(entry).items():
        if array is None:
            unread.append(f"{name} (pickled objects)")
        elif own := _matrices(name, array):
            every |= own
        else:
            unread.append(f"{name} {array.shape}")
    if not any(matrix.dtype.kind in "iuf" for matrix in every.values()):
        raise InputError(
            f"{entry.name} is a NumPy file with no matrix of numbers: {listing(unread) or 'none'}. "
            "Save each recording as an array of shape (samples, channels)."
        )
    return [matrices.table(entry.name, "NumPy", every, options, tuple(unread))]


def _arrays(entry: Entry) -> dict[str, np.ndarray | None]:
    """Returns each array by its name, or None for one that only a pickle could restore."""
    content = entry.head(-1)
    try:
        if not content.startswith(b"PK"):
            return {"array": _array(content)}
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_archive(entry.name, archive)
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            return {name.removesuffix(".npy"): _array(archive.read(name)) for name in names}
    except InputError:
        raise
    except Exception as error:  # A damaged file fails in too many ways to list.
        raise InputError(
            f"{entry.name} is not a whole NumPy file ({error}). Save it again."
        ) from error


def _array(content: bytes) -> np.ndarray | None:
    if content.startswith(_MAGIC) and b"'|O'" in content[:4096].partition(b"'shape'")[0]:
        return None
    return np.lib.format.read_array(io.BytesIO(content), allow_pickle=False)


def _matrices(name: str, array: np.ndarray) -> dict[str, np.ndarray]:
    """Returns the matrix of an array, or that of each field of a structured one."""
    if array.dtype.names:
        fields = (_matrices(f"{name}.{field}", array[field]) for field in array.dtype.names)
        return {key: matrix for own in fields for key, matrix in own.items()}
    if array.dtype.kind in "USM" and array.ndim == 1 and len(array) >= matrices.LEAST_ROWS:
        text = np.char.decode(array, errors="replace") if array.dtype.kind == "S" else array
        return {name: text[:, None]}  # Labels or dates.
    matrix = matrices.as_matrix(array)
    return {} if matrix is None else {name: matrix}


FORMAT = Format(_SUFFIXES, recognises, read)
