"""MATLAB files: one matrix with a column for each channel, or a variable for each sensor."""

import dataclasses
import io
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from metasense_jax.core.errors import InputError, listing
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.formats.interface import Format, RawTable, from_frame
from metasense_jax.readers.options import ReadOptions

_LEAST_ROWS = 8  # Shorter variables are settings, such as a rate or a person's height.


def read(entry: Entry, options: ReadOptions) -> list[RawTable]:
    every = dict(_matrices("", _load(entry)))
    if not every:
        raise InputError(f"{entry.name} holds no matrix of numbers, with a row for each sample.")
    named = {n: matrix for n, matrix in every.items() if options.sheet in (None, n)}
    fitting = {n: matrix for n, matrix in named.items() if matrix.shape[1] == len(options.columns)}
    chosen = fitting if len(fitting) == 1 else named
    if len({len(matrix) for matrix in chosen.values()}) != 1:
        shapes = listing(f"{n} ({len(matrix)} x {matrix.shape[1]})" for n, matrix in every.items())
        raise InputError(f"{entry.name} holds the matrices {shapes}. Choose one with `sheet`.")
    frame = pd.DataFrame(np.hstack(list(chosen.values()), dtype=float))
    table = from_frame(entry.name, "MATLAB", frame)
    if len(chosen) == 1:
        return [table]
    header = [name for n, matrix in chosen.items() for name in _columns(n, matrix.shape[1])]
    return [dataclasses.replace(table, header=header)]


def _load(entry: Entry) -> dict[str, Any]:
    from scipy.io import loadmat  # Slow to import, and seldom needed.

    content = entry.head(-1)
    if content.startswith(b"MATLAB 7.3"):
        raise InputError(f"{entry.name} is of version 7.3. Save it again with MATLAB's -v7.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return loadmat(io.BytesIO(content), simplify_cells=True)
    except Exception as error:  # A damaged file fails in too many ways to list.
        raise InputError(f"{entry.name} is not a whole MATLAB file ({error}).") from error


def _matrices(prefix: str, struct: dict[str, Any]) -> Iterator[tuple[str, np.ndarray]]:
    """Yields each numeric variable as a matrix, with its longer axis as time."""
    for name, value in struct.items():
        if isinstance(value, dict):
            yield from _matrices(f"{prefix}{name}.", value)
        elif isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and 0 < value.ndim < 3:
            matrix = np.atleast_2d(value)
            if value.size and max(value.shape) >= _LEAST_ROWS and not name.startswith("__"):
                yield prefix + name, matrix if len(matrix) >= matrix.shape[1] else matrix.T


def _columns(variable: str, width: int) -> list[str]:
    name = variable.rpartition(".")[2]
    suffixes = "xyz" if width == 3 else range(width)
    return [name] if width == 1 else [f"{name}_{suffix}" for suffix in suffixes]


FORMAT = Format(
    (".mat",), lambda entry, head: entry.suffix == ".mat" or head.startswith(b"MATLAB "), read
)
