"""Lets options that differ only in their continuous values, such as rates, share a compilation."""

import copy
import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self, TypeVar

import jax

T = TypeVar("T")


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True)
class Static:
    """An argument of `jit` that is static, but for the fields that its class lists as `continuous`.

    Those are the leaves of this pytree, so the compiled function takes them as numbers.
    """

    value: Any

    def tree_flatten(self) -> tuple[list[Any], Any]:
        names = declared(self.value, "continuous")
        values = (getattr(self.value, name) for name in names)
        leaves = [float(own) if isinstance(own, int | float) else own for own in values]
        return leaves, unchecked(self.value, dict.fromkeys(names))

    @classmethod
    def tree_unflatten(cls, blank: Any, leaves: Iterable[Any]) -> Self:
        return cls(unchecked(blank, dict(zip(declared(blank, "continuous"), leaves, strict=True))))


def declared(options: object, promise: str) -> Sequence[str]:
    """Returns the options that the object's own class lists under the name `promise`.

    A subclass does not inherit the list, since its code may use those options in another way.
    """
    return vars(type(options)).get(promise, ())


def unchecked(options: T, changes: Mapping[str, Any]) -> T:
    """Returns a frozen dataclass with changed fields, which `__post_init__` does not get to see."""
    if not changes:
        return options
    changed = copy.copy(options)
    vars(changed).update(changes)
    return changed
