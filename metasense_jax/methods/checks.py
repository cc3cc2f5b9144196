"""Tries a user's own code, so that a mistake is found before any training."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import flax.errors
import jax
import jax.numpy as jnp
import numpy as np

from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.windows import Windows
from metasense_jax.meta.tasks import Shots
from metasense_jax.methods import episodes
from metasense_jax.methods.inputs import table_of
from metasense_jax.methods.method import Adapted, Method, NetworkMethod
from metasense_jax.models.backbone import Tree
from metasense_jax.training.continuous import Static, declared

_WINDOWS = 16  # On so many, `predict` is tried.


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
    if not _is_tree(adapted.variables):
        raise InputError(
            f"{name}.adapt must return Adapted(variables, personal), where variables is the "
            f"dictionary that it was given or a changed copy, not {_described(adapted.variables)}."
        )
    check_answers(method, adapted)
    _check_promises(method)
    _check_continuous(method, "adapt", variables, support)
    _check_continuous(method, "predict", adapted, signals)
    check_independence(method, variables, sources)
    if isinstance(method, NetworkMethod):
        _check_trained(method, variables)
        table = table_of(sources)
        task = _trial_call(method, "`task_kinds`", lambda: _first(method.sample(key, table)))
        found = _trial_call(method, f"{name}.task_loss", method.task_loss, variables, task)
        _check_continuous(method, "task_loss", variables, task)
        scalar = jax.ShapeDtypeStruct((), jnp.float32)
        if _shapes(found) != _shapes((scalar, (scalar, variables["batch_stats"]))):
            raise InputError(
                f"{name}.task_loss must return (loss, (score, batch_stats)), of which the first "
                f"two are single numbers, not {_described(found)}."
            )


def check_independence(method: Method, variables: Tree, sources: Windows) -> None:
    """Raises `InputError` if a window's logits depend on its batch, unless that is declared."""
    if method.transductive:
        return
    name, spread = type(method).__name__, np.linspace(0, len(sources) - 1, _WINDOWS).astype(int)
    signals = sources.signals[np.argsort(sources.labels, kind="stable")[spread]]
    with _as_input_error(f"{name}.adapt"):
        adapted = episodes.adapt(method, variables, sources.first(1))
    others = np.concatenate([signals[:2], np.repeat(2 * signals[-1:], _WINDOWS - 2, axis=0)])
    with _as_input_error(f"{name}.predict"):
        usual, among_others, backwards = (
            episodes.logits(method, adapted, own, episodes.BATCH)
            for own in (signals, others, signals[::-1])
        )
    if np.isnan(usual).any():
        raise InputError(
            f"{name}.predict returns NaN for windows of the sources. A row of zeros in "
            "`support.targets` is padding, and a class may have no shot: guard against 0 / 0."
        )
    differences = usual - usual.max(axis=1, keepdims=True)
    tolerance = 1e-3 * np.median(np.abs(differences[np.isfinite(differences)])) + 1e-5
    pairs = (usual[:2], among_others[:2]), (usual, backwards[::-1])
    if not all(np.allclose(a, b, rtol=1e-4, atol=tolerance) for a, b in pairs):
        raise InputError(
            f"In {name}.predict, a window's logits depend on the other windows of its batch. If "
            "that is meant, set transductive = True in the class. If not, take any statistics from "
            "the shots, in `adapt`."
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


def _check_promises(method: Method) -> None:
    name, options = type(method).__name__, [field.name for field in dataclasses.fields(method)]
    for promise in ("continuous", "only_for_adapting"):
        listed = declared(method, promise)
        if isinstance(listed, str) or not set(listed) <= set(options):
            raise InputError(
                f"{name}.{promise} must be a tuple of the names of its options, not {listed!r}."
            )


def _check_continuous(method: Method, function: str, *arguments: Any) -> None:
    """Raises `InputError` if the function needs the value of an option that is to be traced."""
    if method.traceable and (names := declared(method, "continuous")):
        try:
            jax.eval_shape(
                lambda own, a: getattr(own.value, function)(*a), Static(method), arguments
            )
        except TypeError as error:
            raise InputError(
                f"{type(method).__name__}.{function} uses one of {listing(names)} in a condition, "
                "a shape or NumPy. Take that option out of the class's continuous."
            ) from error


def _check_trained(method: NetworkMethod, variables: Tree) -> None:
    """Raises or warns unless it is clear which of the user's variables are to be trained."""
    name = type(method).__name__
    if isinstance(method.also_trains, str) or not set(method.also_trains) <= set(variables):
        raise InputError(
            f"{name}.also_trains must be a tuple of names that `init` returns, which are "
            f"{listing(variables)}. It is {method.also_trains!r}."
        )
    known = {"params", "batch_stats", "normalisation", *method.also_trains, *method.keeps_fixed}
    known |= {own for kind in type(method).__mro__ for own in vars(kind).get("keeps_fixed", ())}
    for own in variables.keys() - known:
        if any(jnp.issubdtype(a.dtype, jnp.floating) for a in jax.tree.leaves(variables[own])):
            warn(
                f"{name}.init returns {own!r} beside params, and training leaves it as it is. To "
                f"train it, set also_trains = ({own!r},) in the class. If it is meant to stay, set "
                f"keeps_fixed = ({own!r},)."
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
