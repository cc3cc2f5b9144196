"""MATLAB files: one matrix with a column for each channel, or a variable for each sensor."""

import io
import itertools
import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.readers.formats import matrices
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.formats.interface import Format, RawTable
from metasense_jax.readers.options import ReadOptions

_ELEMENT = re.compile(r"[({]\d+[)}]")
_MANY_STRUCTS = 50  # So many structs of single numbers may be samples.
_AFTER_ELEMENT = re.compile(r"(?<=[)}])\.[^({]*$")


def read(entry: Entry, options: ReadOptions) -> list[RawTable]:
    variables = {name: own for name, own in _load(entry).items() if not name.startswith("__")}
    found = [pair for name, own in variables.items() for pair in _matrices(name, own)]
    every = {name: own for name, own in found if own is not None}
    if options.sheet and any(matrices.is_named(name, options.sheet) for name in every):
        return [matrices.table(entry.name, "MATLAB", every, options)]
    # The elements of a cell or of an array of structs are takes, which must not stand side by side.
    plain = {name: own for name, own in every.items() if not _ELEMENT.search(name)}
    problems = []
    if inner := {name: own for name, own in every.items() if name not in plain}:
        problems.append(
            f"Its cells or arrays of structs hold {matrices.shapes(inner)}; choose one element "
            f"with `sheet`, as in `sheet={re.sub(_AFTER_ELEMENT, '', next(iter(inner)))!r}`."
        )
    if objects := [name for name, own in found if own is None]:
        problems.append(
            f"Its tables, timetables, arrays of structs or other objects ({listing(objects)}) "
            "cannot be read; save such a one with writetable, or as a matrix."
        )
    if not plain:
        start = f"{entry.name} holds no plain matrix of numbers, with a row for each sample."
        raise InputError(" ".join([start, *problems]))
    table = matrices.table(entry.name, "MATLAB", plain, options)
    if problems:
        warn(" ".join([f"{entry.name}: only its plain matrices are read.", *problems]))
    return [table]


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


def _matrices(name: str, value: Any) -> Iterator[tuple[str, np.ndarray | None]]:
    """Yields each matrix by the name that MATLAB gives it, and None for what cannot be read."""
    from scipy.io.matlab import MatlabOpaque

    if isinstance(value, MatlabOpaque):
        own = value["s0"].ravel()[0] if "s0" in (value.dtype.names or ()) else b""
        yield (own.decode("latin-1") if isinstance(own, bytes) else "") or name, None
    elif isinstance(value, dict):
        for field, own in value.items():
            yield from _matrices(f"{name}.{field}", own)
    elif isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        items = value if isinstance(value, list) else value.ravel("F").tolist()
        are_structs = all(isinstance(item, dict) for item in items)
        names = (f"{name}({i})" if are_structs else f"{name}{{{i}}}" for i in itertools.count(1))
        found = [pair for own in zip(names, items, strict=False) for pair in _matrices(*own)]
        yield from found or [(name, None)] * (are_structs and len(items) >= _MANY_STRUCTS)
    elif isinstance(value, np.ndarray) and (matrix := matrices.as_matrix(value)) is not None:
        yield name, matrix


FORMAT = Format(
    (".mat",), lambda entry, head: entry.suffix == ".mat" or head.startswith(b"MATLAB "), read
)
