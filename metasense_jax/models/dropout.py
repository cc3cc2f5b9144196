"""Turns dropout on inside code that calls a network for inference, as meta-training does."""

import contextlib
import contextvars
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import flax.linen as nn
import jax
from jaxtyping import Array

from metasense_jax.models.gru import Gru
from metasense_jax.models.layers import Moments, mode_of

_KEYS: contextvars.ContextVar[Iterator[Array] | None] = contextvars.ContextVar("keys", default=None)
# `jit` must not reuse a trace that was made with another key, or with none.
_TRACE, _NUMBERS = jax.make_user_context(None), itertools.count()


@contextlib.contextmanager
def with_dropout(key: Array | None) -> Iterator[None]:
    """Returns a context in which `infer` and `measure` apply dropout, each call with a new mask.

    Batch normalisation does what it does outside. A `key` of None turns dropout off again.

    >>> with with_dropout(jax.random.key(0)):
    ...     dropout_key() is None
    False
    """
    keys = None if key is None else (jax.random.fold_in(key, i) for i in itertools.count())
    token = _KEYS.set(keys)
    try:
        with _TRACE(None if key is None else next(_NUMBERS)):
            yield
    finally:
        _KEYS.reset(token)


def dropout_key() -> Array | None:
    """Returns a new key inside `with_dropout`, and None outside."""
    keys = _KEYS.get()
    return None if keys is None else next(keys)


def has_dropout(module: nn.Module, x: Array) -> bool:
    """Returns whether the module draws random numbers when it is trained on input like `x`.

    >>> x = jax.numpy.ones((2, 3))
    >>> has_dropout(nn.Dropout(0.5), x), has_dropout(nn.Dense(1), x)
    (True, False)
    """

    def run(key: Array, other: Array, x: Array) -> Any:
        keys = {"params": other, "dropout": key}
        return module.init_with_output(keys, x, **mode_of(module.__call__, True))[0]

    return uses_key(run, jax.random.key(0), jax.ShapeDtypeStruct(x.shape, x.dtype))


def uses_key(function: Callable[..., Any], *arguments: Any) -> bool:
    """Returns whether the result of `function(key, *arguments)` is computed from the key."""
    program = jax.make_jaxpr(function)(jax.random.key(0), *arguments)
    random = {id(program.invars[0])}
    for step in program.eqns:
        if not random.isdisjoint(map(id, step.invars)):
            random.update(map(id, step.outvars))
    return not random.isdisjoint(map(id, program.outvars))


def with_stored_statistics(call: Callable[..., Any], args: Any, kwargs: Any, context: Any) -> Any:
    """Calls a normalisation layer as in inference, whatever its module's mode: an interceptor."""
    layer = context.module
    if context.method_name != "__call__":
        return call(*args, **kwargs)
    if isinstance(layer, nn.BatchNorm):
        object.__setattr__(layer, "use_running_average", None)
        return call(args[0], **kwargs | {"use_running_average": True})
    if isinstance(layer, Moments | Gru):
        place = 1 if isinstance(layer, Moments) else 4
        if len(args) > place:
            return call(*args[:place], False, *args[place + 1 :], **kwargs)
        return call(*args, **kwargs | {"train": False})
    if hasattr(layer, "snapshot"):  # An NNX instance, whose layers linen cannot see.
        return call(*args, **{"statistics": lambda _, *stored: stored} | kwargs)
    return call(*args, **kwargs)
