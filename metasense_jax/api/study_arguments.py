"""What happens to the arguments of `evaluate` before it sees them."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec

from metasense_jax.core.results import Results
from metasense_jax.evaluation.study_file import read_study

P = ParamSpec("P")
# Before release 0.3.0, any of these went to a method that had an option of its name.
_LATER = (
    "seeds", "sweep", "variants", "target", "holdout_classes", "leave_out", "channels", "config",
    "fingerprint", "overwrite", "calibrate", "source_conditions",
)  # fmt: skip


def with_config(function: Callable[P, Results]) -> Callable[P, Results]:
    """Returns `function`, with the arguments that a call leaves out taken from its `config`."""

    @functools.wraps(function)
    def call(*data: Any, **given: Any) -> Results:
        given = _to_own_methods(given)
        if (path := given.pop("config", None)) is not None:
            given = _under(read_study(path), {*given, *["data"] * len(data)}, given) | given
        return function(*data, **given)

    return call


def _under(saved: dict[str, Any], names: set[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """Returns a file's arguments without those that a call replaces.

    A file that a study wrote has its shared options in each variant, so those are replaced too.
    """
    names |= {"seed", "seeds"} if names & {"seed", "seeds"} else set()
    names |= set(given.get("sweep") or ())
    variants = saved.pop("variants", {})
    if "methods" in given:
        variants = {name: own for name, own in variants.items() if name in given["methods"]}
    tables = [own for own in variants.values() if isinstance(own, dict)]
    for name in names:
        if len({repr(own[name]) for own in tables if name in own}) == 1 or name == "seeds":
            for own in tables:
                own.pop(name, None)
    if sweep := {n: own for n, own in saved.pop("sweep", {}).items() if n not in names}:
        saved["sweep"] = sweep
    return {n: own for n, own in saved.items() if n not in names} | {"variants": variants}


def _to_own_methods(given: dict[str, Any]) -> dict[str, Any]:
    """Returns the arguments, with any that is also an option of a user's class bound to that."""
    methods = given.get("methods")
    methods = list(methods) if isinstance(methods, list | tuple) else [methods]
    bound = [
        {name: given[name] for name in _LATER if name in given and name in fields}
        for fields in (getattr(own, "__dataclass_fields__", ()) for own in methods)
    ]
    bound = [
        own if isinstance(kind, type) else {} for kind, own in zip(methods, bound, strict=True)
    ]
    if not any(bound):
        return given
    rest = {name: value for name, value in given.items() if not any(name in own for own in bound)}
    return rest | {"methods": list(map(_with_defaults, methods, bound))}


def _with_defaults(kind: Any, options: Mapping[str, Any]) -> Any:
    if not options:
        return kind
    fields = [(n, Any, tuple(own) if isinstance(own, list) else own) for n, own in options.items()]
    heir = dataclasses.make_dataclass(
        kind.__name__, fields, bases=(kind,), frozen=True, kw_only=True
    )
    heir.__module__, heir.__qualname__ = kind.__module__, f"{kind.__qualname__}(...)"
    return heir
