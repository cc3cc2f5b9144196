"""A checksum of a user's code, by which a study knows whether its finished jobs still hold."""

import dataclasses
import functools
import hashlib
import inspect
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

_INSTALLED = tuple({sysconfig.get_path(own) for own in ("stdlib", "purelib", "platlib")})
_MOST_PARTS = 200_000


class Opaque(Exception):
    """The code reaches an object whose contents cannot be read, such as an open file."""


def code_checksum(roots: Sequence[Any]) -> str:
    """Returns a checksum of these classes, networks and functions, and of all that they refer to.

    It follows names into the user's other functions, classes, modules and constants, and stops at
    installed libraries. It reads compiled code, so it works in a notebook, and comments,
    docstrings and unrelated lines of the same file do not change it.

    >>> code_checksum([lambda x: x + 1]) == code_checksum([lambda x: x + 2])
    False
    """
    own = {_package(root) for root in roots if inspect.isclass(root)} - {"metasense_jax", "flax"}
    digest = hashlib.sha256()
    try:
        for i, part in enumerate(_Walk(own).parts(list(roots), ())):
            if i > _MOST_PARTS:
                raise Opaque("a very large structure")
            digest.update(part if isinstance(part, bytes) else f"{part}\0".encode(errors="replace"))
    except RecursionError as error:
        raise Opaque("a very deep structure") from error
    return digest.hexdigest()[:12]


@dataclasses.dataclass
class _Walk:
    """Visits each object once.

    Attributes:
        packages: those that count as the user's, even if they are installed.
    """

    packages: set[str]
    seen: dict[int, Any] = dataclasses.field(default_factory=dict)

    def parts(self, value: Any, names: Sequence[str]) -> Iterator[Any]:
        """Yields what identifies `value`. `names` are the attributes that the code may read."""
        if isinstance(
            value, str | bytes | int | float | complex | range | None | types.EllipsisType
        ):
            yield repr(value)
        elif isinstance(value, np.ndarray | np.generic | jax.Array):
            is_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
            array = np.asarray(jax.random.key_data(value) if is_key else value)  # type: ignore[arg-type]
            yield array.dtype, array.shape
            yield from (
                self.parts(array.tolist(), ()) if array.dtype == object else [array.tobytes()]
            )
        elif isinstance(value, set | frozenset):
            yield sorted(str(list(self.parts(own, names))) for own in value)
        elif isinstance(value, tuple):
            yield len(value)
            for own in value:
                yield from self.parts(own, names)
        elif isinstance(value, types.ModuleType) and not self._is_library(value):
            for name in names:
                if name in vars(value) and not inspect.ismodule(vars(value)[name]):
                    yield from self.parts((name, vars(value)[name]), names)
        elif id(value) not in self.seen:
            self.seen[id(value)] = value  # Held, so that no other object gets its number.
            yield from self.parts(self._contents(value), names)

    def _contents(self, value: Any) -> Any:
        """Returns a tuple of what the object consists of, or the name of a library's object."""
        if isinstance(value, Mapping | list):
            return tuple(value.items() if isinstance(value, Mapping) else value)
        if isinstance(value, functools.partial):
            return value.func, value.args, value.keywords
        if isinstance(value, types.MethodType):
            return value.__func__, value.__self__
        if isinstance(value, property | functools.cached_property):
            return (value.fget if isinstance(value, property) else value.func,)
        if isinstance(value, types.CodeType):
            return value.co_code, value.co_names, value.co_consts
        if inner := getattr(value, "__dict__", {}).get(
            "__wrapped__", getattr(value, "__func__", 0)
        ):
            return (inner,)
        is_closure = inspect.isfunction(value) and value.__closure__ and "<" in value.__qualname__
        if hasattr(value, "__name__") and self._is_library(value) and not is_closure:
            return f"{_package(value)}.{getattr(value, '__qualname__', value.__name__)}"
        if inspect.isfunction(value):
            return self._of_function(value)
        if inspect.isclass(value):
            return value.__name__, value.__bases__, _members(value)
        return self._of_instance(value)

    def _of_function(self, function: types.FunctionType) -> tuple:
        code, names = function.__code__, _names(function.__code__)
        constants = tuple(None if own is function.__doc__ else own for own in code.co_consts)
        closed = [cell.cell_contents for cell in function.__closure__ or () if _is_filled(cell)]
        reached = [function.__globals__[name] for name in names if name in function.__globals__]
        # Each is walked here, where the attributes that this code reads of a module are known.
        walked = tuple(str(list(self.parts(own, names))) for own in (*closed, *reached))
        defaults = function.__defaults__, function.__kwdefaults__
        return code.co_code, code.co_names, constants, defaults, walked

    def _of_instance(self, value: Any) -> tuple:
        if dataclasses.is_dataclass(value):
            fields = (field.name for field in dataclasses.fields(value))
            return type(value), tuple(getattr(value, name, None) for name in fields)
        if _package(type(value)) in ("logging", "typing", "jaxtyping"):
            return (type(value),)
        try:
            return type(value), *(own for own in value.__reduce_ex__(4)[1:3])
        except Exception as error:
            raise Opaque(f"a {type(value).__name__}") from error

    def _is_library(self, value: Any) -> bool:
        package = _package(value)
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        is_known = package in (*sys.stdlib_module_names, "metasense_jax")
        is_installed = file.startswith(_INSTALLED) or "site-packages" in file
        return (is_known or is_installed) and package not in (*self.packages, "__main__")


def _package(value: Any) -> str:
    name = value.__name__ if inspect.ismodule(value) else getattr(value, "__module__", None)
    return (name or type(value).__module__).split(".")[0]


def _names(code: types.CodeType) -> list[str]:
    inner = (name for own in code.co_consts if inspect.iscode(own) for name in _names(own))
    return list(dict.fromkeys([*code.co_names, *inner]))


def _members(kind: type) -> tuple:
    """Returns what a class's author wrote in it, without what Python and Flax add."""
    written = ("__call__", "__post_init__", *["__init__"] * (not dataclasses.is_dataclass(kind)))
    added = ("_abc_", "_state", "_parent", "_pytree", "_id", "_compact", "_is_protocol", "__")
    return tuple(
        (name, own)
        for name, own in sorted(vars(kind).items())
        if (name in written or not name.startswith(added[-1]))
        and (callable(own) or not name.startswith(added))
        and not inspect.ismemberdescriptor(own)
    )


def _is_filled(cell: types.CellType) -> bool:
    return cell != types.CellType()
