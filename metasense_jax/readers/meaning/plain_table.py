"""The plain table, which `convert` and the page write. It states its takes' kind and counts."""

from collections.abc import Iterable

from metasense_jax.core.channels import SENSOR_UNITS
from metasense_jax.core.errors import InputError
from metasense_jax.core.recording import Recording
from metasense_jax.readers.formats.interface import RawTable
from metasense_jax.readers.meaning.dialect import Dialect
from metasense_jax.readers.meaning.vocabulary import SKIP

FORMAT_VERSION = 1
VERSION_COLUMN = "samples_format"
_NAME = "plain table"
_KINDS = {f"{_NAME} of {kind}": kind for kind in ("activities", "gestures")}


def dialect(table: RawTable) -> Dialect | None:
    """Returns the dialect of a plain table, or None for any other."""
    header = table.header or []
    if VERSION_COLUMN not in header:
        return None
    if (table.numbers_of(header.index(VERSION_COLUMN)) > FORMAT_VERSION).any():
        raise InputError(f"{table.name} is of a later release. Upgrade metasense_jax.")
    kinds = table.sample_of(header.index("kind")) if "kind" in header else []
    name = next((name for name, kind in _KINDS.items() if kind in kinds), _NAME)
    rename = dict.fromkeys(("kind", "samplesformat"), SKIP)
    return Dialect(name, rename, {**SENSOR_UNITS, "time": "s"}, states_counts=True)


def stated_kind(recordings: Iterable[Recording]) -> str | None:
    """Returns the kind of motion that all of these recordings' files state, if there is one."""
    kinds = {_KINDS.get(recording.format) for recording in recordings}
    return kinds.pop() if len(kinds) == 1 else None
