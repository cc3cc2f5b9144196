"""A checksum of a user's code, by which finished jobs and compiled functions are known to hold."""

import contextlib
import dataclasses
import dis
import enum
import functools
import hashlib
import importlib
import inspect
import itertools
import sys
import sysconfig
import types
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np

_INSTALLED = tuple({sysconfig.get_path(own) for own in ("stdlib", "purelib", "platlib")})
_PLAIN = str | bytes | int | float | complex | range | None | types.EllipsisType
# What Python and Flax add to a class.
_ADDED = ("_abc_", "_state", "_parent", "_pytree", "_id", "_compact", "_is_protocol", "__")
_GENERATED = ("repr", "eq", "hash", "setattr", "delattr", "getstate", "setstate", "annotate")
_MOST_PARTS = 1_000_000
_LAST_RUN: dict[int, tuple[Any, str]] = {}  # By identity: a piece of code, and its checksum.


def code_checksum(roots: Sequence[Any]) -> str:
    """Returns a checksum of these classes, networks and functions, and of all that they refer to.

    It follows names into the user's other functions, classes, modules and constants, and stops at
    installed libraries. It reads compiled code, so it works in a notebook, and comments,
    docstrings and unrelated lines of the same file do not change it.

    >>> code_checksum([functools.partial(max, 1)]) == code_checksum([functools.partial(max, 2)])
    False
    """
    own = {_package(root) for root in roots if inspect.isclass(root)} - {"metasense_jax", "flax"}
    digest = hashlib.sha256()
    with contextlib.suppress(RecursionError):  # What lies that deep is data, and not code.
        for part in itertools.islice(_Walk(own).everything(roots), _MOST_PARTS):
            digest.update(part if isinstance(part, bytes) else f"{part}\0".encode(errors="replace"))
    return digest.hexdigest()[:12]


@contextlib.contextmanager
def as_it_is_now(roots: Sequence[Any]) -> Iterator[None]:
    """Returns a context in which this code is not replaced by what an earlier form compiled to.

    `jit` knows a class or a function by its identity, and so misses that a notebook has since
    redefined a helper or a constant.
    """
    earlier = (_LAST_RUN[id(root)] for root in roots if id(root) in _LAST_RUN)
    if any(code_checksum([root]) != before for root, before in earlier):
        jax.clear_caches()
    try:
        yield
    finally:
        _LAST_RUN.update({id(root): (root, code_checksum([root])) for root in roots})


def code_among(values: Sequence[Any]) -> list[Any]:
    """Returns those of the values, or of the items of their lists, that JSON cannot hold."""
    parts = (part for own in values for part in (own if isinstance(own, list | tuple) else [own]))
    plain = str | int | float | None | np.generic | np.ndarray | dict | list | tuple
    return [own for own in parts if isinstance(own, enum.Enum) or not isinstance(own, plain)]


@dataclasses.dataclass
class _Walk:
    """Visits each object once.

    Attributes:
        packages: those that count as the user's, even if they are installed.
        names: every name and attribute that the code so far mentions.
        holders: modules and other objects of which only those attributes count.
    """

    packages: set[str]
    seen: dict[int, tuple[int, Any]] = dataclasses.field(default_factory=dict)
    names: set[str] = dataclasses.field(default_factory=set)
    holders: list[Any] = dataclasses.field(default_factory=list)

    def everything(self, roots: Sequence[Any]) -> Iterator[Any]:
        yield from self.parts(tuple(roots))
        done: set[tuple[int, str]] = set()
        while pairs := sorted(set(itertools.product(range(len(self.holders)), self.names)) - done):
            done.update(pairs)
            for place, name in pairs:
                if (value := _attribute(self.holders[place], name)) is not None:
                    yield from self.parts((place, name, value))

    def parts(self, value: Any) -> Iterator[Any]:
        """Yields what identifies `value`."""
        if isinstance(value, _PLAIN):
            yield repr(value)
        elif isinstance(value, np.ndarray | np.generic | jax.Array):
            is_key = jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key)
            array = np.asarray(jax.random.key_data(value) if is_key else value)  # type: ignore[arg-type]
            yield array.dtype, array.shape
            yield from self.parts(array.tolist()) if array.dtype == object else [array.tobytes()]
        elif isinstance(value, set | frozenset):
            yield sorted(code_checksum([own]) for own in value)
        elif isinstance(value, tuple):
            yield len(value)
            for own in value:
                yield from self.parts(own)
        elif id(value) in self.seen:
            yield "again", self.seen[id(value)][0]
        else:
            self.seen[id(value)] = len(self.seen), value  # Held, so that its number stays its own.
            yield from self.parts(self._contents(value))

    def _contents(self, value: Any) -> Any:
        """Returns a tuple of what the object consists of, or the name of a library's object."""
        if isinstance(value, types.ModuleType):
            self.holders += [] if self._is_library(value.__name__) else [value]
            return value.__name__ if self._is_library(value.__name__) else ""
        if isinstance(value, Mapping | list):
            return tuple(value.items() if isinstance(value, Mapping) else value)
        if isinstance(value, functools.partial):
            return value.func, value.args, value.keywords
        if isinstance(value, types.MethodType):
            return value.__func__, value.__self__
        if isinstance(value, staticmethod | classmethod | property | functools.cached_property):
            return tuple(getattr(value, name, None) for name in ("__func__", "fget", "func"))
        if isinstance(value, types.CodeType):
            self.names.update(value.co_names)
            return value.co_code, value.co_names, value.co_consts
        if name := self._library_name(value):
            return name
        if inspect.isfunction(value):
            return self._of_function(value)
        if inspect.isclass(value):
            return value.__name__, value.__bases__, _members(value)
        return self._of_instance(value)

    def _of_function(self, function: types.FunctionType) -> tuple:
        code, scope = function.__code__, function.__globals__
        cells = (cell for cell in function.__closure__ or () if cell != types.CellType())
        given = tuple(cell.cell_contents for cell in cells), function.__defaults__
        if self._is_library(scope.get("__name__", "")):  # Such as the result of `jax.grad`.
            return code.co_qualname, given
        names = dict.fromkeys(name for own in _nested(code) for name in own.co_names)
        self.names.update(names)
        constants = tuple(None if own is function.__doc__ else own for own in code.co_consts)
        reached = tuple(scope[name] for name in names if name in scope), self._imports(function)
        return code.co_code, code.co_names, constants, given, function.__kwdefaults__, reached

    def _imports(self, function: types.FunctionType) -> tuple:
        """Returns the user's modules that the function imports when it runs."""
        found = []
        for code in _nested(function.__code__):
            steps = [own for own in dis.get_instructions(code) if own.opname != "EXTENDED_ARG"]
            for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
                if step.opname == "IMPORT_NAME":
                    with contextlib.suppress(ImportError, TypeError):
                        given = function.__globals__, None, members.argval or (), level.argval
                        found.append(importlib.__import__(step.argval, *given))
        return tuple(found)

    def _of_instance(self, value: Any) -> tuple:
        if dataclasses.is_dataclass(value):
            fields = (field.name for field in dataclasses.fields(value))
            return type(value), tuple(getattr(value, name, None) for name in fields)
        if isinstance(value, jax.custom_vjp | jax.custom_jvp):
            return tuple(vars(value).get(own) for own in ("fun", "fwd", "bwd", "jvp"))
        if "__wrapped__" in getattr(value, "__dict__", ()):  # As `jit` and `functools.cache` give.
            return (value.__wrapped__,)
        if _package(type(value)) not in ("logging", "typing", "jaxtyping"):
            try:
                return type(value), *value.__reduce_ex__(4)[1:3]
            except Exception:  # Such as absl's flags, or an open file.
                self.holders.append(value)
        return (type(value),)

    def _library_name(self, value: Any) -> str:
        """Returns the name under which an installed library has this very object, or ""."""
        name, module = _attribute(value, "__name__"), _attribute(value, "__module__")
        module = module if isinstance(module, str) else type(value).__module__
        if not isinstance(name, str) or not self._is_library(module):
            return ""
        is_made = _attribute(sys.modules.get(module), name) is not value
        return "" if is_made and inspect.isfunction(value) else f"{module.split('.')[0]}.{name}"

    def _is_library(self, module: str) -> bool:
        package = module.split(".")[0]
        file = getattr(sys.modules.get(package), "__file__", None) or ""
        is_known = package in (*sys.stdlib_module_names, "metasense_jax")
        is_installed = file.startswith(_INSTALLED) or "site-packages" in file
        return (is_known or is_installed) and package not in (*self.packages, "__main__")


def _package(kind: type) -> str:
    return kind.__module__.split(".")[0]


def _attribute(holder: Any, name: str) -> Any:
    try:
        return getattr(holder, name, None)
    except Exception:  # Any object of the user's may compute its attributes.
        return None


def _nested(code: types.CodeType) -> list[types.CodeType]:
    return [
        code,
        *(inner for own in code.co_consts if inspect.iscode(own) for inner in _nested(own)),
    ]


def _members(kind: type) -> tuple:
    """Returns what a class's author wrote in it."""
    generated = (*_GENERATED, *["init"] * dataclasses.is_dataclass(kind))
    return tuple(
        (name, own)
        for name, own in sorted(vars(kind).items())
        if (inspect.isfunction(own) or not name.startswith(_ADDED))
        and name not in (f"__{own}__" for own in generated)
        and not inspect.ismemberdescriptor(own)
    )
