"""The few-shot protocol: shots from the early half of a person's windows, queries from the late."""

import collections
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.splits import Cell, halves
from metasense_jax.core.windows import Windows
from metasense_jax.meta.tasks import Shots
from metasense_jax.methods.inputs import in_batches
from metasense_jax.methods.method import Adapted, Method
from metasense_jax.models.backbone import Tree
from metasense_jax.training.devices import exact_jit
from metasense_jax.uncertainty.calibration import Scored

BATCH = 64
Split = Callable[[Windows], Iterator[Cell]]  # `halves`, or in a rehearsal `occasions`.


class Episode(NamedTuple):
    condition: int
    support: NDArray[np.intp]
    query: NDArray[np.intp]


def episodes(
    targets: Windows, shots: int, count: int, seed: int, split: Split = halves
) -> Iterator[Episode]:
    """`count` episodes for each condition, each with all of the condition's late windows.

    A condition is left out if any of its classes has fewer than `shots` early windows. The
    draws depend on the arguments alone, so every method meets the same episodes.
    """
    conditions: dict[int, list[Cell]] = collections.defaultdict(list)
    for cell in split(targets):
        conditions[cell.condition].append(cell)
    for condition, cells in conditions.items():
        query = np.concatenate([cell.late for cell in cells])
        if not len(query) or any(len(cell.early) < shots for cell in cells):
            continue
        random = np.random.default_rng([seed, condition, shots])
        for _ in range(count if shots else 1):
            support = [random.choice(cell.early, shots, replace=False) for cell in cells]
            yield Episode(condition, np.concatenate(support), query)


def score(
    method: Method,
    variables: Tree,
    targets: Windows,
    shots: int,
    count: int,
    seed: int,
    split: Split = halves,
) -> Iterator[Scored]:
    """Adapts to each episode's support and answers its queries, one episode at a time."""
    variables = jax.device_put(variables)
    last: Scored | None = None
    for condition, support, query in episodes(targets, shots, count, seed, split):
        if method.uses_shots or last is None or last.condition != condition:
            adapted = adapt(method, variables, targets[support])
            last = Scored(
                condition, targets.labels[query], logits(method, adapted, targets.signals[query])
            )
        yield last


def adapt(method: Method, variables: Tree, shots: Windows) -> Adapted:
    """Compiled adaptation. Shots are padded to 5, 10, 20... a class, so that compiles are few."""
    classes = len(shots.classes)
    rows = 5 * classes << (max(len(shots) - 1, 0) // (5 * classes)).bit_length()
    signals = np.zeros((rows, *shots.layout.shape), np.float32)
    targets = np.zeros((rows, classes), np.float32)
    signals[: len(shots)] = shots.signals
    targets[np.arange(len(shots)), shots.labels] = 1
    support = jax.device_put(Shots._make((signals, targets)))
    if not method.traceable:
        return method.adapt(variables, support)
    return Adapted(variables, _personal(method, variables, support))


def logits(
    method: Method, adapted: Adapted, signals: NDArray[np.float32], batch: int = BATCH
) -> NDArray[np.float32]:
    """Compiled prediction for any number of windows."""
    predict = functools.partial(_predict, method) if method.traceable else method.predict
    function = functools.partial(predict, jax.device_put(adapted))
    return in_batches(function, signals, batch, jitted=method.traceable)


def embed(method: Method, variables: Tree, signals: NDArray[np.float32]) -> NDArray[np.float32]:
    """Compiled, for any number of windows."""
    function = functools.partial(_embed, method, jax.device_put(variables))
    return in_batches(function, signals, batch_for(signals))


def distances(method: Method, variables: Tree, a: Any, b: Any) -> NDArray[np.float32]:
    """Compiled, between any numbers of embeddings."""
    variables = jax.device_put(variables)
    columns = [b[i : i + 32] for i in range(0, len(b), 32)]
    found = [
        in_batches(
            functools.partial(_distances, method, variables, b=np.resize(own, (32, *b.shape[1:]))),
            a,
            batch_for(a),
        )[:, : len(own)]
        for own in columns
    ]
    return np.concatenate(found, axis=1)


def batch_for(rows: np.ndarray) -> int:
    """A stream's few windows need not wait for a batch of padding."""
    return 8 if len(rows) <= 8 else BATCH


@exact_jit
def _personal(method: Method, variables: Tree, support: Shots) -> Tree:
    return method.adapt(variables, support).personal


@exact_jit
def _predict(method: Method, adapted: Adapted, signals: jax.Array) -> jax.Array:
    return method.predict(adapted, signals)


@exact_jit
def _embed(method: Method, variables: Tree, signals: jax.Array) -> jax.Array:
    return method.embed(variables, signals)


@exact_jit
def _distances(method: Method, variables: Tree, a: jax.Array, b: jax.Array) -> jax.Array:
    return method.distances(variables, a, b)
