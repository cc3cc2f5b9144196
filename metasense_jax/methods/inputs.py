"""Turns `Windows` into a method's inputs: statistics, normalisation and the table of tasks."""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

from metasense_jax.core.splits import halves
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.features.frontend import Normalisation, describe, unscaled_frames
from metasense_jax.meta.tasks import Table
from metasense_jax.training.devices import exact_jit

_MANY_BATCHES = 8


def describe_all(
    windows: Windows, normalisation: Normalisation, with_upright: bool = False
) -> NDArray[np.float32]:
    return in_batches(
        lambda batch: _describe(windows.layout, normalisation, batch, with_upright), windows.signals
    )


def fit_normalisation(sources: Windows) -> Normalisation:
    moments = in_batches(functools.partial(_moments, sources.layout), sources.signals)
    means, variances = moments.astype(np.float64).swapaxes(0, 1)
    mean, std = means.mean(axis=0), np.sqrt(variances.mean(axis=0) + means.var(axis=0))
    std = np.where(std > 1e-6 * np.abs(mean), std, 1.0)  # A constant channel stays as it is.
    return {"mean": jnp.asarray(mean, jnp.float32), "std": jnp.asarray(std, jnp.float32)}


def in_batches(
    function: Callable[[np.ndarray], Array],
    signals: np.ndarray,
    size: int = 128,
    jitted: bool = True,
) -> NDArray[np.float32]:
    """Returns `function` applied to all windows, in batches of one size so that it compiles once.

    The function must treat each window independently.

    One batch cannot keep a CPU's cores busy. So batches run in parallel, if `function` is `jitted`
    and thus safe to call from several threads.
    """

    def of_batch(start: int) -> np.ndarray:
        batch = signals[start : start + size]
        padded = np.concatenate([batch, np.repeat(batch[-1:], size - len(batch), axis=0)])
        return np.asarray(function(padded))[: len(batch)]

    first, rest = of_batch(0), range(size, len(signals), size)
    if not jitted or len(rest) < _MANY_BATCHES or jax.default_backend() != "cpu":
        return np.concatenate([first, *map(of_batch, rest)])
    with ThreadPoolExecutor(jax.local_device_count()) as pool:
        return np.concatenate([first, *pool.map(of_batch, rest)])


@exact_jit
def _moments(layout: Layout, signals: Array) -> Array:
    x = unscaled_frames(layout, signals)
    return jnp.stack([x.mean(axis=1), x.var(axis=1)], axis=1)


_describe = exact_jit(describe, static_argnums=(0, 3))


def table_of(windows: Windows) -> Table:
    count = np.zeros((windows.conditions.max() + 1, len(windows.classes), 2), np.int32)
    rows = []
    for cell in halves(windows):
        count[cell.condition, cell.label] = len(cell.early), len(cell.late)
        rows += [cell.early, cell.late]
    first = count.cumsum(dtype=np.int32).reshape(count.shape) - count
    return Table(*jax.device_put((windows.signals[np.concatenate(rows)], first, count)))
