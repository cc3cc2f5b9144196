"""Variants from what a caller gives, and back to the plain values that a study's file holds."""

import enum
import importlib
import itertools
import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from metasense_jax import registry
from metasense_jax.core.errors import InputError, listing
from metasense_jax.evaluation.variant import GENERAL, Variant
from metasense_jax.training.code_checksum import code_among

Definition = dict[str, Any]  # A variant's `method` and keyword arguments, as plain values.


def named(
    methods: Iterable[registry.Choice | Variant], definitions: Mapping[str, Mapping[str, Any]]
) -> list[Variant]:
    """Returns a variant for each method, with any code that a text names imported."""
    variants: list[Variant] = []
    for given in methods:
        if isinstance(given, str) and given in definitions:
            own = definitions[given]
            if not isinstance(own, Mapping) or "method" not in own or "name" in own:
                raise InputError(f"The variant {given!r} must be a table with a `method`.")
            given = Variant(given, **own)
        method = _with_code(given.method if isinstance(given, Variant) else given, is_name=True)
        if isinstance(given, Variant):
            variant = Variant(given.name, method, **with_code(given.given))
        else:
            variant = Variant(
                method if isinstance(method, str) else registry.name_of(method), method
            )
        variants += [variant] * (variant not in variants)
    for name in definitions.keys() - {variant.name for variant in variants}:
        raise InputError(f"The variant {name!r} is defined, but is not among `methods`. Add it.")
    return variants


def completed(
    variants: Sequence[Variant],
    options: Mapping[str, Any],
    sweep: Mapping[str, Iterable[Any]],
    option_names: Callable[[registry.Choice], Sequence[str]],
) -> list[Variant]:
    """Returns the variants with the study's `options`, and one for each value of the `sweep`.

    An option, swept or not, goes to each variant whose method has it and which does not set it.
    """
    takes = [{*GENERAL, *option_names(variant.method)} for variant in variants]
    for option in (*options, *sweep):
        if not any(option in own for own in takes):
            every = listing(variant.name for variant in variants)
            raise InputError(f"None of the methods {every} has the option `{option}`.")
    for option, value in options.items():
        owners = [v for v, own in zip(variants, takes, strict=True) if option in own]
        if option != "seeds" and not any(_leaves_open(v, option, value) for v in owners):
            raise InputError(
                f"`{option}` would have no effect, since every variant that has it sets it itself. "
                "Change it in the variants."
            )
    values = {option: _values(option, own) for option, own in sweep.items()}
    for option in values:
        if option in options or all(
            option in v.given or option not in t for v, t in zip(variants, takes, strict=True)
        ):
            raise InputError(f"`{option}` is both swept and set. Give it in one place.")
    found = []
    for variant, own in zip(variants, takes, strict=True):
        swept = [option for option in values if option in own and option not in variant.given]
        shared = {n: v for n, v in options.items() if n in own and n not in variant.given}
        for chosen in itertools.product(*(values[option] for option in swept)):
            changes = dict(zip(swept, chosen, strict=True))
            name = " ".join([variant.name, *(f"{n}={_shown(v)}" for n, v in changes.items())])
            found.append(variant.changed(name, **with_code(shared | changes)))
    names = [variant.name for variant in found]
    if twice := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(f"Each of `methods` needs a name of its own; several are {twice[0]!r}.")
    return found


def definition(variant: Variant) -> Definition:
    """Returns the variant without its seeds, in the form that `named` reads."""
    method = variant.method
    if not isinstance(method, str):
        method = registry.name_of(method) if method in registry.METHODS.values() else _path(method)
    return {"method": method} | written({n: v for n, v in variant.given.items() if n != "seeds"})


def code_in(variant: Variant) -> list[Any]:
    """Returns the classes, networks, functions and other objects that the variant was given."""
    return code_among([variant.method, *(value for _, value in sorted(variant.given.items()))])


def written(options: Mapping[str, Any]) -> dict[str, Any]:
    """Returns options as plain values. Code becomes `{"code": "module:name"}`, or that text."""

    def plain(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return list(map(plain, value))
        return {"code": _path(value)} if code_among([value]) else registry.plain(value)

    return {
        name: _path(value) if name == "model" and callable(value) else plain(value)
        for name, value in options.items()
    }


def with_code(options: Mapping[str, Any]) -> dict[str, Any]:
    """Returns the options with the code that `written` named."""
    return {name: _with_code(value, name == "model") for name, value in options.items()}


def _with_code(value: Any, is_name: bool = False) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_with_code, value)) if type(value) in (list, tuple) else value
    if isinstance(value, dict) and set(value) == {"code"}:
        return _imported(str(value["code"]))
    return _imported(value) if is_name and isinstance(value, str) and ":" in value else value


def _imported(path: str) -> Any:
    """Returns what `module:name` names. The module may lie in the current folder."""
    module, _, name = path.partition(":")
    if not all(part.isidentifier() for part in (*module.split("."), *name.split("."))):
        raise InputError(
            f"{path!r} is no code that can be imported. Name it as module:name, where it stands at "
            "the top of that module; or give it to `evaluate` in Python."
        )
    sys.path += [os.getcwd()] * (os.getcwd() not in sys.path)
    try:
        found: Any = importlib.import_module(module)
        for part in name.split("."):
            found = getattr(found, part)
    except (AttributeError, ImportError, SyntaxError) as error:
        raise InputError(
            f"Cannot import {path}: {error}. The module must be installed, or lie in the current "
            "folder. Code from a script or a notebook must be given to `evaluate` in Python."
        ) from error
    return found


def _path(code: Any) -> str:
    if isinstance(code, enum.Enum):
        return f"{_path(type(code))}.{code.name}"
    if hasattr(code, "__qualname__"):
        return f"{code.__module__}:{code.__qualname__}"
    return f"{type(code).__module__}:{type(code).__qualname__}(...)"


def _leaves_open(variant: Variant, option: str, value: Any) -> bool:
    """Returns whether the variant takes this value, or has set the same as a `config` names it."""
    own = registry.plain(variant.given.get(option, value))
    return own in (registry.plain(value), {"code": value})


def _values(option: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable) or not (own := list(values)):
        raise InputError(f"`sweep` must list one value or more for `{option}`, not {values!r}.")
    return own


def _shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "+".join(map(_shown, value))
    if isinstance(value, float):
        return f"{value:g}"
    return getattr(value, "__name__", type(value).__name__) if callable(value) else str(value)
