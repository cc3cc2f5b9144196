"""Checks of the arguments that the functions of this package share.

Values are checked whenever they are known. Under `jit` or `vmap`, only shapes are.
"""

from typing import Any

import numpy as np

from metasense_jax.core.errors import InputError

Array = Any  # NumPy's or JAX's.


def array_module(*ranked: tuple[Array, int]) -> Any:
    """Returns `numpy` or `jax.numpy`, after checking each (array, expected rank) pair."""
    arrays, ranks = zip(*ranked, strict=True)
    is_numpy = all(isinstance(x, np.ndarray | np.generic | float | int) for x in arrays)
    if is_numpy and tuple(map(np.ndim, arrays)) == ranks:
        return np
    import chex
    import jax.numpy as jnp

    chex.assert_rank(list(map(jnp.asarray, arrays)), list(ranks))
    return jnp


def as_array(values: Any) -> Array:
    """Returns a list or a pandas object as NumPy's array, and any other array as it is."""
    return values if hasattr(values, "__array_namespace__") else np.asarray(values)


def known(values: Array) -> np.ndarray | None:
    """Returns the values, or None while they are being traced."""
    try:
        return np.asarray(values)
    except TypeError:
        return None


def check_labels(labels: Array, rows: Array) -> None:
    """Raises `InputError` unless there is a label for each row, and each is a column's number."""
    if (classes := np.shape(rows)[-1]) < 2:
        raise InputError(
            "There must be a column for each class. For two classes given as one logit z, stack "
            "the columns 0 and z; for one probability p, stack 1 - p and p."
        )
    if np.shape(labels) != np.shape(rows)[:1] or not len(rows):
        raise InputError(
            f"There must be one label for each of one or more rows, but the rows have the shape "
            f"{np.shape(rows)} and the labels {np.shape(labels)}."
        )
    if (values := known(labels)) is None:
        return
    is_number = values.dtype.kind in "biuf"
    if len(wrong := values[~np.isin(values, np.arange(classes))] if is_number else values):
        raise InputError(
            f"Labels must be whole numbers from 0 to {classes - 1}, one for each column, but one "
            f"is {wrong.tolist()[0]!r}. Number them from 0, and leave out unlabelled rows."
        )


def check_probabilities(probabilities: Array) -> None:
    """Raises `InputError` unless the last axis holds distributions."""
    if (values := known(probabilities)) is None:
        return
    sums = values.sum(axis=-1, dtype=np.float64)
    if not ((values >= 0).all() and (np.abs(sums - 1) < 1e-2).all()):
        raise InputError(
            "`probabilities` must be from 0 to 1, and each row must sum to 1. If these are logits, "
            "take their softmax first."
        )


def check_scores(scores: Array) -> None:
    values = known(scores)
    if not len(scores) or (values is not None and np.isnan(values).any()):
        raise InputError("`scores` must hold one number or more, and no NaN.")


def check_share(name: str, share: Array) -> None:
    if (values := known(share)) is not None and not ((values >= 0) & (values <= 1)).all():
        raise InputError(f"`{name}` must lie from 0 to 1, such as 0.1 or 0.9; it is {share}.")
