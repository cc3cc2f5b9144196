"""How the library tells users about their input: an error, a warning, and their wording."""

import contextlib
import contextvars
import difflib
import importlib
import numbers
import warnings
from collections.abc import Iterable, Iterator, Sequence
from types import ModuleType


class InputError(ValueError):
    """A mistake that the user can mend. The message names the cause and the remedy."""


class InputWarning(UserWarning):
    """The result is well defined, but the input was not quite what it should be."""


class PassedOver(InputWarning):
    """A folder's file could not be read, and the others were. A command then ends with status 2."""


class Unfinished(Exception):
    """One shard of a study is done, and others are not. It is no mistake."""


_COLLECTED: contextvars.ContextVar[list[str]] = contextvars.ContextVar("collected")


def warn(message: str, category: type[InputWarning] = InputWarning) -> None:
    if (collected := _COLLECTED.get(None)) is None:
        warnings.warn(message, category, stacklevel=3)
    elif message not in collected:
        collected.append(message)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Yields a list that takes this thread's warnings about the input, which are then not shown."""
    token = _COLLECTED.set([])
    try:
        yield _COLLECTED.get()
    finally:
        _COLLECTED.reset(token)


def listing(names: Iterable[object], most: int = 12) -> str:
    """Returns names joined for a message, with a long list cut short."""
    shown = [str(name) for name in names]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def columns(rows: Sequence[Sequence[str]]) -> str:
    """Returns the cells lined up in columns for a terminal."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def unknown(kind: str, name: str, choices: Iterable[str]) -> InputError:
    """Returns the error for a name that is not among `choices`, with the nearest as a hint."""
    choices = list(choices)
    near = difflib.get_close_matches(name, choices, n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return InputError(f"Unknown {kind} {name!r}.{hint} Choose from: {listing(choices, 30)}.")


def at_least(least: float, options: object, *names: str) -> None:
    """Checks that each named attribute of `options` is a finite number from `least`."""
    for name in names:
        if not least <= (value := getattr(options, name)) < float("inf"):
            raise InputError(f"`{name}` must be {least} or more, not {value}.")


def require(module: str, extra: str) -> ModuleType:
    """Returns an optional dependency, or raises an error that says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"This needs the {extra!r} extra ({error}). "
            f'In the project\'s folder, run: pip install ".[{extra}]"'
        ) from error


def check_seed(seed: int) -> None:
    if not isinstance(seed, numbers.Integral) or not 0 <= seed < 2**31:
        several = " For several, give `evaluate` its `seeds`." * isinstance(
            seed, list | tuple | range
        )
        raise InputError(
            f"`seed` must be a whole number from 0 to {2**31 - 1}, not {seed!r}.{several}"
        )
