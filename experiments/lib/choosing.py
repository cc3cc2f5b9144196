"""`--methods`, by which a study runs some of its rows."""

from collections.abc import Sequence
from typing import Protocol, TypeVar

from absl import flags

from metasense_jax.core.errors import unknown


class Named(Protocol):
    @property
    def name(self) -> str: ...


T = TypeVar("T", bound=Named)


def methods_flag() -> flags.FlagHolder[list[str]]:
    return flags.DEFINE_list("methods", [], "The rows to run, by name. Default: all.")


def chosen(every: Sequence[T], names: Sequence[str]) -> list[T]:
    """Those with one of the `names`; all, if there are none."""
    known = list(dict.fromkeys(each.name for each in every))
    if strange := [name for name in names if name not in known]:
        raise unknown("--methods", strange[0], known)
    return [each for each in every if not names or each.name in names]
