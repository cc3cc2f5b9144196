"""JSON of any other app: records that may hold vectors, and may lie inside other objects."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from metasense_jax.core.channels import squash
from metasense_jax.core.errors import InputError, listing, unknown
from metasense_jax.readers.formats.interface import RawTable, from_frame
from metasense_jax.readers.options import ReadOptions

_NAMES = re.compile(r"label|activity|gesture|exercise|(user|subject|participant)(id)?")
_RATE = re.compile(r"sampl(e|ing)(rate|frequency)(hz)?|(rate|frequency)hz")
_LEAST_RECORDS = 8  # A shorter list describes something, such as the device's sensors.


def tables(name: str, content: Any, options: ReadOptions) -> list[RawTable]:
    """Returns a table for each list of records, or the one table of an object of columns."""
    if isinstance(content, list):
        return [_of_list(name, content)]
    lists = {path: (records, around) for path, records, around in _lists("", content, {})}
    if not lists or _has_axes([key for key, own in content.items() if isinstance(own, list)]):
        return [_flat(name, pd.DataFrame(content))]
    if options.sheet and options.sheet not in lists:
        raise unknown(f"`sheet` of {name}:", options.sheet, lists)
    found = []
    for path, (records, around) in lists.items():
        if options.sheet in (None, path):
            rate_hz = next((own for key, own in around.items() if _is_rate(key, own)), None)
            frame = _named(pd.json_normalize(records), around)
            notes = (f"records: those under {path!r}",)
            found.append(_flat(name, frame, notes, part=path, rate_hz=rate_hz))
    return found


def _of_list(name: str, rows: list[Any]) -> RawTable:
    """Returns the table of a list of records, or of labelled takes that each hold such a list."""
    frame = pd.json_normalize(rows)
    has_label = any(_NAMES.fullmatch(squash(str(key))) for key in frame)
    if has_label and not _has_axes(list(frame)):
        inner = [list(_lists("", row, {})) for row in rows]
        if all(len(own) == 1 for own in inner):
            frame = pd.concat(
                _named(pd.json_normalize(records), around).assign(recording=str(number))
                for number, ((_, records, around),) in enumerate(inner, 1)
            )
    return _flat(name, frame.reset_index(drop=True))


def _lists(
    prefix: str, node: dict[str, Any], above: dict[str, Any]
) -> Iterator[tuple[str, list[dict[str, Any]], dict[str, Any]]]:
    """Yields the path of each list of records, the list, and the settings that stand around it."""
    around = above | {key: own for key, own in node.items() if not isinstance(own, dict | list)}
    for key, own in node.items():
        if isinstance(own, dict):
            yield from _lists(f"{prefix}{key}.", own, around)
        elif _is_long(own) and all(isinstance(record, dict) for record in own):
            yield prefix + key, own, around


def _named(frame: pd.DataFrame, around: dict[str, Any]) -> pd.DataFrame:
    """Returns the records with the label and the person that the settings give."""
    names = {key: own for key, own in around.items() if _NAMES.fullmatch(squash(key))}
    return frame.assign(
        **{key: own for key, own in names.items() if own != "" and key not in frame}
    )


def _flat(name: str, frame: pd.DataFrame, notes: tuple[str, ...] = (), **fields: Any) -> RawTable:
    """Returns the table in which a list of three is x, y and z, and other lists are left out."""
    columns, nested = {}, []
    for key, column in frame.items():
        if column.dtype != object or not column.map(type).isin([list, dict]).any():
            columns[key] = column
        elif column.dropna().map(_is_vector).all():
            columns |= {f"{key}.{axis}": column.str[i] for i, axis in enumerate("xyz")}
        else:
            nested.append(key)
    long = [key for key in nested if frame[key].map(_is_long).any()]
    if long and not _has_axes(list(columns)):
        raise InputError(
            f"{name} keeps its samples in nested lists ({listing(long)}), in a layout that is not "
            "known. Save them as one list of records, or as a table with a row for each sample."
        )
    notes += (f"nested, so not used: {listing(nested)}",) * bool(nested)
    return from_frame(name, "JSON", pd.DataFrame(columns), notes=notes, **fields)


def _has_axes(keys: list[Any]) -> bool:
    names = [squash(re.sub(r"[(\[].*", "", str(key))) for key in keys]
    return any(name.endswith("x") and f"{name[:-1]}y" in names for name in names)


def _is_rate(key: str, value: Any) -> bool:
    return bool(_RATE.fullmatch(squash(key))) and type(value) in (int, float) and 0 < value < 1e6


def _is_long(value: Any) -> bool:
    return isinstance(value, list) and len(value) >= _LEAST_RECORDS


def _is_vector(value: Any) -> bool:
    return isinstance(value, list) and [type(own) in (int, float) for own in value] == [True] * 3
