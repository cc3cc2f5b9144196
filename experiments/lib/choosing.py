"""Checks the lists of names by which flags such as `--methods` run a part of an experiment."""

from collections.abc import Collection, Sequence
from typing import Any

from metasense_jax.core.errors import unknown


def check_names(flag: str, names: Sequence[str], known: Collection[str]) -> None:
    """Raises an `InputError` for the first of the `names` that is not `known`."""
    for name in names:
        if name not in known:
            raise unknown(flag, name, known)


def chosen(methods: Sequence[Any], names: Sequence[str]) -> list[Any]:
    """Returns the methods whose `name` is among the `names`, or all if no name is given."""
    check_names("--methods", names, dict.fromkeys(method.name for method in methods))
    return [method for method in methods if not names or method.name in names]
