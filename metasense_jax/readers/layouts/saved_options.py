"""`metasense.toml` in a data folder: the options for its files, so that they are typed once."""

import dataclasses
import os
import tomllib
from pathlib import Path
from typing import Any

from metasense_jax.core.errors import InputError, unknown
from metasense_jax.core.files import PathLike
from metasense_jax.readers.formats.delimited import read_text
from metasense_jax.readers.formats.entries import Entry, single
from metasense_jax.readers.options import ReadOptions

NAME, FORMAT_VERSION = "metasense.toml", 1
_TYPES: dict[str, Any] = {
    **{f.name: str for f in dataclasses.fields(ReadOptions) if not f.name.startswith("tfds")},
    **dict.fromkeys(("columns", "channels", "sensors", "drop_labels"), list),
    **dict.fromkeys(("rename", "label_names"), dict),
    **dict.fromkeys(("input_rate_hz", "counts_per_g", "counts_per_dps"), int | float),
    **dict.fromkeys(("acc_offset", "gyro_offset"), int | float),
    **dict.fromkeys(("several_labels", "rows_are_windows", "goes_on"), bool),
}
_EXAMPLES = {str: '"text"', list: '["a", "b"]', dict: '{ old = "new" }', bool: "true"}


def merged(file: Entry, given: ReadOptions) -> ReadOptions:
    """Returns the options that were `given`, with the unset ones filled in from the file."""
    try:
        saved = tomllib.loads(read_text(file, ReadOptions(), 1 << 20))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{file.name} is not valid TOML: {error}.") from error
    if saved.pop("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"{file.name} is of a later format_version. Upgrade metasense_jax.")
    try:
        saved = {name: _checked(name, value) for name, value in saved.items()}
        ReadOptions(**saved)
    except InputError as error:
        raise InputError(f"{file.name}: {error}") from error
    if "labels" in saved:
        saved["labels"] = Path(file.name).parent / saved["labels"]
    own = {name: value for name, value in saved.items() if _is_unset(getattr(given, name))}
    return dataclasses.replace(given, **own)


def at(path: PathLike, given: ReadOptions) -> ReadOptions:
    """Returns the options with those that are saved in a folder, or beside a file."""
    place = Path(path).expanduser()
    file = (place if os.path.isdir(place) else place.parent) / NAME
    return merged(single(file), given) if os.path.isfile(file) else given


def _checked(name: str, value: Any) -> Any:
    if name not in _TYPES:
        raise unknown("option", name, _TYPES)
    if _TYPES[name] is list and isinstance(value, str):  # As it is typed after a flag.
        value = [item.strip() for item in value.split(",")]
    if not isinstance(value, _TYPES[name]):
        raise InputError(f"write {name} = {_EXAMPLES.get(_TYPES[name], 50)}, not {value!r}.")
    if isinstance(value, dict):
        return {old: str(new) for old, new in value.items()}
    return list(map(str, value)) if isinstance(value, list) else value


def _is_unset(value: object) -> bool:
    return value is None or value is False or (isinstance(value, tuple | list | dict) and not value)
