"""The few-shot protocol: shots from the early half of a person's windows, queries from the late."""

import collections
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from flax.traverse_util import flatten_dict, unflatten_dict
from numpy.typing import NDArray

from metasense_jax.core.splits import Cell, halves
from metasense_jax.core.windows import Windows
from metasense_jax.meta.tasks import Shots
from metasense_jax.methods import noise
from metasense_jax.methods.comparisons import SegmentComparison
from metasense_jax.methods.inputs import in_batches
from metasense_jax.methods.method import Adapted, Method
from metasense_jax.models.backbone import Tree
from metasense_jax.training.devices import exact_jit
from metasense_jax.uncertainty.calibration import Scored

BATCH = 64
CHANGED = "changed_variables"  # In a person's arrays: those of the variables that `adapt` changed.
Comparer = Method | SegmentComparison  # Either has `embed` and `distances`.
Division = Callable[[Windows], Iterator[Cell]]  # `halves`, or for calibration `occasions`.


class Episode(NamedTuple):
    condition: int
    support: NDArray[np.intp]
    query: NDArray[np.intp]


def episodes(
    targets: Windows, shots: int, count: int, seed: int, split: Division = halves
) -> Iterator[Episode]:
    """Yields `count` episodes for each condition, each with all of the condition's late windows.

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
    split: Division = halves,
) -> Iterator[Scored]:
    """Yields each episode's logits for its queries, after adapting to its support."""
    variables = jax.device_put(variables)
    last: Scored | None = None
    for condition, support, query in episodes(targets, shots, count, seed, split):
        if method.uses_shots or last is None or last.condition != condition:
            adapted = adapt(method, variables, targets[support])
            found = logits(method, adapted, targets.signals[query], BATCH)
            last = Scored(condition, targets.labels[query], found)
        yield last


def adapt(method: Method, variables: Tree, shots: Windows) -> Adapted:
    """Returns the model that these shots give."""
    return joined(variables, personal(method, variables, padded(shots)))


def joined(variables: Tree, personal: Tree) -> Adapted:
    """Returns what the method's `adapt` returned, given the result of `personal`."""
    own = dict(personal)
    if changed := own.pop(CHANGED, None):
        variables = unflatten_dict(_flat(variables) | _flat(changed))
    return Adapted(variables, own)


def padded(shots: Windows, rows: int | None = None) -> Shots:
    """Returns the shots with padding; by default up to 5, 10, 20... a class, to spare compiles.

    A window without a label gets no target, as padding does.
    """
    classes = len(shots.classes)
    rows = rows or 5 * classes << (max(len(shots) - 1, 0) // (5 * classes)).bit_length()
    targets = np.float32(shots.labels[:, None] == np.arange(classes))
    spare = (0, rows - len(shots))
    return Shots._make(
        np.pad(x, [spare] + [(0, 0)] * (x.ndim - 1)) for x in (shots.signals, targets)
    )


def personal(method: Method, variables: Tree, support: Shots) -> Tree:
    """Returns what the method learns from shots: compiled for NumPy's arrays, else as it is."""
    if method.traceable and isinstance(support.signals, np.ndarray):
        return compiled(_personal, method, variables, support)
    return _personal(method, variables, jax.device_put(support))


def each(
    function: Callable[[Any, Any, Any], Any],
    method: Comparer,
    arrays: Any,
    signals: Any,
    batch: int | None = None,
) -> Any:
    """Returns `function(method, arrays, signals)`, for a function of independent windows.

    NumPy's windows may be any number, and run compiled in batches. JAX's are passed on as they
    are, so that the call can be traced into an exported file.
    """
    arrays = jax.device_put(arrays)
    if not isinstance(signals, np.ndarray):
        return function(method, arrays, signals)
    of_batch = functools.partial(compiled, function, method, arrays)
    return in_batches(of_batch, signals, batch or _batch_for(signals))


def logits(method: Method, adapted: Adapted, signals: Any, batch: int | None = None) -> Any:
    """Returns the method's logits, as `each` does. A transductive one gets all windows at once.

    Those are shuffled, since their order in a data set or a recording gives their classes away.
    """
    if method.transductive:
        order = np.random.default_rng(len(signals)).permutation(len(signals))
        predict = type(method).predict
        run = functools.partial(compiled, predict) if method.traceable else predict
        return np.asarray(run(method, jax.device_put(adapted), signals[order]))[np.argsort(order)]
    if method.traceable:
        return each(type(method).predict, method, adapted, signals, batch)
    of_batch = functools.partial(method.predict, jax.device_put(adapted))
    return in_batches(of_batch, signals, batch or _batch_for(signals), jitted=False)


def member_logits(method: Method, adapted: Adapted, signals: Any) -> Any:
    """Returns the logits of a method that `has_members`, as (windows, members, classes)."""
    return each(type(method).member_logits, method, adapted, signals)  # type: ignore[attr-defined]


def embed(method: Comparer, variables: Tree, signals: NDArray[np.float32]) -> NDArray[np.float32]:
    return each(type(method).embed, method, variables, signals)


def distances(method: Comparer, variables: Tree, a: Any, b: Any) -> NDArray[np.float32]:
    """Returns the method's distances between any numbers of embeddings."""
    blocks = [np.resize(b[i : i + 32], (32, *b.shape[1:])) for i in range(0, len(b), 32)]
    found = [each(_distances, method, (variables, block), a) for block in blocks]
    return np.concatenate(found, axis=1)[:, : len(b)]


@functools.partial(exact_jit, static_argnums=(0, 1))
def compiled(function: Callable[..., Any], method: Comparer, *arrays: Any) -> Any:
    return function(method, *arrays)


def _batch_for(rows: np.ndarray) -> int:
    """Returns the batch size. A stream's few windows need not wait for a batch of padding."""
    return 8 if len(rows) <= 8 else BATCH


def _personal(method: Method, variables: Tree, support: Shots) -> Tree:
    if "noise" in variables and method.uses_shots:
        support = noise.for_adaptation(support, variables["noise"], method.layout.rate_hz)
    given = _flat(variables)  # The method gets a copy, since it may write into the dictionaries.
    adapted = method.adapt(unflatten_dict(given), support)
    changed = {n: a for n, a in _flat(adapted.variables).items() if a is not given.get(n)}
    return {**adapted.personal, **({CHANGED: unflatten_dict(changed)} if changed else {})}


def _flat(tree: Tree) -> dict[tuple[str, ...], Any]:
    return flatten_dict(tree, keep_empty_nodes=True)


def _distances(method: Comparer, arrays: tuple[Tree, jax.Array], a: jax.Array) -> jax.Array:
    return method.distances(arrays[0], a, arrays[1])
