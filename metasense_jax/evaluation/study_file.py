"""`study.toml`: the arguments of `evaluate` as a file, which every results folder gets."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from metasense_jax.core.errors import InputError
from metasense_jax.core.files import PathLike, fetched
from metasense_jax.datasets.sources import dataset_named
from metasense_jax.datasets.tfds_reader import PREFIX

FORMAT_VERSION = 1
MARK = "# This file repeats a study of metasense_jax."
IN_MEMORY = "arrays"  # What a study calls data that has no name or path.
_NONE = {"none": True}  # TOML has no such value.
_TABLES = ("variants", "sweep", "read")
_LISTS = ("methods", "shots", "folds", "seeds", "holdout_classes", "channels")
_NUMBERS = ("episodes", "seed", "coverage", "window_seconds", "rate_hz")


def read_study(path: PathLike) -> dict[str, Any]:
    """Returns the arguments in a study's file. Its paths count from the folder that holds it."""
    try:
        with fetched(path) as file:
            content = file.read_bytes()
        is_wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
        saved = tomllib.loads(content.decode("utf-16" if is_wide else "utf-8-sig"))
    except OSError as error:
        raise InputError(f"Cannot read `config` {path}: {error.strerror}.") from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}.") from error
    if saved.pop("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"{path} is of a later format_version. Upgrade metasense_jax.")
    saved.pop("versions", None)
    saved = _with_none(saved)
    kinds: list[tuple[tuple[str, ...], Any, str]] = [
        (_TABLES, dict, "a table"),
        (_LISTS, list, "a list in square brackets"),
        (_NUMBERS, int | float, "a number"),
        (("data", "target", "data_dir", "out", "model", "shard"), str, "a text in quotes"),
        (("unlabelled", "overwrite"), bool, "true or false"),
    ]
    for names, kind, wanted in kinds:
        if wrong := [name for name in names if not isinstance(saved.get(name), kind | None)]:
            raise InputError(f"{path}: {wrong[0]} must be {wanted}, not {saved[wrong[0]]!r}.")
    places = [(saved, name) for name in ("data", "target", "data_dir", "out")]
    for table, name in (*places, (saved.get("read", {}), "labels")):
        own = table.get(name)
        is_data = (
            name in ("data", "target") and own and (dataset_named(own) or own.startswith(PREFIX))
        )
        if isinstance(own, str) and not is_data and "://" not in own:
            table[name] = str(Path(path).expanduser().parent / Path(own).expanduser())
    return saved


def as_toml(config: Mapping[str, Any], fingerprint: str, versions: Mapping[str, str]) -> str:
    """Returns the text of the file that repeats a study."""
    absent = [name for name in ("data", "target") if config.get(name) == IN_MEMORY]
    plain = {n: v for n, v in config.items() if n not in (*absent, "variants", "read")}
    plain = {n: v for n, v in plain.items() if (n, v) != ("model", None)}
    lines = [MARK, *(f"# Its {name} came from Python, and must be given again." for name in absent)]
    lines += _pairs({"format_version": FORMAT_VERSION, **plain, "fingerprint": fingerprint})
    tables = {f"variants.{_key(name)}": own for name, own in config.get("variants", {}).items()}
    for title, own in {**tables, "read": config.get("read"), "versions": versions}.items():
        lines += ["", f"[{title}]", *_pairs(own)] if own else []
    return "\n".join([*lines, ""])


def _with_none(value: Any) -> Any:
    if isinstance(value, dict):
        return None if value == _NONE else {name: _with_none(own) for name, own in value.items()}
    return list(map(_with_none, value)) if isinstance(value, list) else value


def _pairs(table: Mapping[str, Any]) -> list[str]:
    return [f"{_key(name)} = {_value(own)}" for name, own in table.items()]


def _key(name: str) -> str:
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else _value(name)


def _value(value: Any) -> str:
    if isinstance(value, Mapping | None):
        return f"{{ {', '.join(_pairs(_NONE if value is None else value))} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, float):
        return repr(value)
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
