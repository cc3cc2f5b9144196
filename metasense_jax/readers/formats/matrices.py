"""Named arrays as one table, for MATLAB's and NumPy's files."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from metasense_jax.core.errors import InputError, listing
from metasense_jax.readers.formats.interface import RawTable, from_frame
from metasense_jax.readers.options import ReadOptions

LEAST_ROWS = 8  # Shorter variables are settings, such as a rate or a person's height.
_SENSOR = re.compile(r"(?i)acc|gyr")


def as_matrix(array: np.ndarray) -> np.ndarray | None:
    """Returns an array of numbers with its longer axis as time, or None if it holds no samples."""
    if array.dtype.kind not in "iuf" or not 0 < array.ndim < 3 or not array.size:
        return None
    matrix = np.atleast_2d(array)
    matrix = matrix if len(matrix) >= matrix.shape[1] else matrix.T
    return matrix if len(matrix) >= LEAST_ROWS else None


def shapes(matrices: Mapping[str, np.ndarray]) -> str:
    return listing(f"{name} ({len(own)} x {own.shape[1]})" for name, own in matrices.items())


def table(
    file: str,
    format: str,
    every: Mapping[str, np.ndarray],
    options: ReadOptions,
    unread: tuple[str, ...] = (),
) -> RawTable:
    """Returns the matrices side by side: those that `sheet` names, or those that belong together.

    `unread` are the names of the file's other variables, for the note on what is not used.
    """
    named = {name: own for name, own in every.items() if is_named(name, options.sheet)}
    fitting = {name: own for name, own in named.items() if own.shape[1] == len(options.columns)}
    chosen = fitting if len(fitting) == 1 else named
    lengths = {len(own) for name, own in chosen.items() if _SENSOR.search(name)}
    if len(lengths) == 1:  # Arrays of other lengths are no samples of that motion.
        chosen = {name: own for name, own in chosen.items() if len(own) in lengths}
    if len({len(own) for own in chosen.values()}) != 1:
        raise InputError(f"{file} holds the matrices {shapes(every)}. Choose one with `sheet`.")
    frame = pd.concat([pd.DataFrame(_native(own)) for own in chosen.values()], axis=1)
    header = [column for name, own in chosen.items() for column in _columns(name, own.shape[1])]
    has_names = len(chosen) > 1 or (frame.shape[1] == 3 and _SENSOR.search(header[0]))
    frame.columns = pd.Index(header) if has_names else pd.RangeIndex(frame.shape[1])
    unused = [*(name for name in every if name not in chosen), *unread]
    notes = (f"variables not used: {listing(unused)}",) * bool(unused)
    return from_frame(file, format, frame, notes=notes)


def is_named(name: str, sheet: str | None) -> bool:
    """Returns whether `sheet` means this variable, or a struct that holds it."""
    return sheet is None or name == sheet or name.startswith(f"{sheet}.")


def _native(matrix: np.ndarray) -> np.ndarray:
    return matrix.astype(float) if matrix.dtype.kind in "iuf" else matrix


def _columns(variable: str, width: int) -> list[str]:
    name = variable.rpartition(".")[2]
    suffixes = "xyz" if width == 3 else range(width)
    return [name] if width == 1 else [f"{name}_{suffix}" for suffix in suffixes]
