"""Checks a user's own code on shapes alone, so that a mistake is found before any training."""

import contextlib
from collections.abc import Iterator
from typing import Any

import flax.errors
import jax
import jax.numpy as jnp

from metasense_jax.core.errors import InputError
from metasense_jax.core.windows import Windows
from metasense_jax.meta.tasks import Shots
from metasense_jax.methods.inputs import table_of
from metasense_jax.methods.method import Adapted, Method, NetworkMethod
from metasense_jax.models.backbone import Tree


def check_method(method: Method, sources: Windows) -> None:
    """Raises `InputError` unless the method's functions take and return what they should."""
    name, key = type(method).__name__, jax.random.key(0)
    variables = method.init(key, sources)
    if not _is_tree(variables) or "normalisation" not in variables:
        raise InputError(
            f"{name}.init must return a dictionary of arrays that extends "
            f"super().init(key, sources), not {_described(variables)}."
        )
    rows = 2 * method.classes + 1  # Unlike the number of classes, so that a mix-up shows.
    signals = jnp.zeros((rows + 1, *method.layout.shape))
    support = Shots(signals[1:], jnp.eye(rows, method.classes))
    adapted = _trial_call(method, f"{name}.adapt", method.adapt, variables, support)
    if not isinstance(adapted, Adapted) or not _is_tree(adapted.personal):
        raise InputError(
            f"{name}.adapt must return Adapted(variables, personal), where personal is a "
            f"dictionary of arrays, not {_described(getattr(adapted, 'personal', adapted))}."
        )
    check_answers(method, adapted)
    if isinstance(method, NetworkMethod):
        table = table_of(sources)
        task = _trial_call(method, "`task_kinds`", lambda: _first(method.sample(key, table)))
        found = _trial_call(method, f"{name}.task_loss", method.task_loss, variables, task)
        scalar = jax.ShapeDtypeStruct((), jnp.float32)
        if _shapes(found) != _shapes((scalar, (scalar, variables["batch_stats"]))):
            raise InputError(
                f"{name}.task_loss must return (loss, (score, batch_stats)), of which the first "
                f"two are single numbers, not {_described(found)}."
            )


def check_answers(method: Method, adapted: Adapted, classes: int | None = None) -> None:
    """Raises `InputError` unless `predict` and `embed` return arrays of the right shapes."""
    name, classes = type(method).__name__, classes or method.classes
    signals = jnp.zeros((classes + 2, *method.layout.shape))
    logits = _trial_call(method, f"{name}.predict", method.predict, adapted, signals)
    if getattr(logits, "shape", None) != (len(signals), classes):
        raise InputError(
            f"{name}.predict must return logits of shape (windows, classes). For {len(signals)} "
            f"windows and {classes} classes it returns {_described(logits)}."
        )
    rows = _trial_call(method, f"{name}.embed", method.embed, adapted.variables, signals)
    if getattr(rows, "ndim", None) != 2 or len(rows) != len(signals):
        raise InputError(
            f"{name}.embed must return shape (windows, features). For {len(signals)} windows it "
            f"returns {_described(rows)}."
        )


def _trial_call(method: Method, what: str, function: Any, *arguments: Any) -> Any:
    with _as_input_error(what):
        return jax.eval_shape(function, *arguments) if method.traceable else function(*arguments)


@contextlib.contextmanager
def _as_input_error(what: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except jax.errors.JAXTypeError as error:
        raise InputError(
            f"{what} must work under jax.jit: use jax.numpy, and no `if` on an array's values "
            f"({type(error).__name__})."
        ) from error
    except (AssertionError, LookupError, TypeError, ValueError, flax.errors.FlaxError) as error:
        raise InputError(f"{what} fails with {type(error).__name__}: {str(error)[:300]}") from error


def _first(tasks: Any) -> Any:
    return jax.tree.map(lambda leaf: leaf[0], tasks)


def _is_tree(node: Any) -> bool:
    """Returns whether `node` is a nested dictionary of arrays, which a model folder can store."""
    return isinstance(node, dict) and all(
        isinstance(name, str) and (hasattr(child, "shape") or _is_tree(child))
        for name, child in node.items()
    )


def _shapes(tree: Tree | tuple) -> Any:
    return jax.tree.map(lambda leaf: list(getattr(leaf, "shape", ())), tree)


def _described(value: Any) -> str:
    if hasattr(value, "shape"):
        return f"an array of shape {value.shape}"
    return f"a {type(value).__name__} of shapes {str(_shapes(value))[:120]}"
