"""MetaSense's task generators (Gong et al. 2019, section 3.2), and the sampler that runs them.

A *condition* is one person with one device. A generator chooses a condition for every slot of a
task. `sample_tasks` then fills the support slots from one half in time of that condition's
windows and the query slots from the other, so the two sets are disjoint. Slots that a condition
cannot fill become padding.

`sample_examples` does the same for any pytree of inputs and targets, such as several labels, real
values or sequences. There, *strata* take the place of the classes.

A generator is any function `(key, has, tasks, slots)`, where `has[c, k]` says whether condition
`c` has windows of class `k`. It returns integers that broadcast to `(tasks, slots, classes)`. The
support's slots come first.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from metasense_jax.core.errors import InputError, unknown


class Shots(NamedTuple):
    """Labelled windows. A row of zeros among the one-hot `targets` marks padding."""

    signals: Float[Array, "*tasks shots samples channels"]
    targets: Float[Array, "*tasks shots classes"]


class Task(NamedTuple):
    """One task: the support set, the query set, and a key for any other randomness in it."""

    support: Shots
    query: Shots
    key: Array


class Batch(NamedTuple):
    """Any pytree of examples, and a mask that is 1 for a real one and 0 for padding."""

    examples: Any
    mask: Float[Array, "*tasks slots"]


class Table(NamedTuple):
    """The source windows on the device, sorted by condition, class and time."""

    signals: Any  # Windows, or any pytree of examples, on the leading axis.
    first: Int[Array, "conditions classes 2"]  # Where the early and the late half start.
    size: Int[Array, "conditions classes 2"]


Has = Bool[Array, "conditions classes"]
Choice = Int[Array, "#tasks #slots #classes"]
Generator = Callable[[Array, Has, int, int], Choice]


def per_condition(key: Array, has: Has, tasks: int, slots: int) -> Choice:
    """Returns one condition for each task (section 3.2).

    No condition is repeated until all have been used.

    choice[t, s, k] = permutation(conditions)[t mod conditions]

    >>> sorted(per_condition(jax.random.key(0), jnp.ones((3, 2), bool), 3, 1).ravel().tolist())
    [0, 1, 2]
    """
    chex.assert_rank(has, 2)
    return jnp.resize(jax.random.permutation(key, len(has)), (tasks,))[:, None, None]


def multi_condition(key: Array, has: Has, tasks: int, slots: int) -> Choice:
    """Returns one condition for each class of a task, as if of a virtual person (section 3.2).

    choice[t, s, k] = c[t, k],  c[t, k] ~ uniform over the conditions that have class k

    >>> multi_condition(jax.random.key(0), jnp.eye(2, dtype=bool), 1, 5).tolist()
    [[[0, 1]]]
    """
    return ignore_conditions(key, has, tasks, 1)


def ignore_conditions(key: Array, has: Has, tasks: int, slots: int) -> Choice:
    """Returns one condition for each window, as in plain MAML (Finn et al. 2017).

    In `GENERATORS` it is called `random`.

    choice[t, s, k] ~ uniform over the conditions that have class k

    >>> ignore_conditions(jax.random.key(0), jnp.ones((3, 2), bool), 4, 5).shape
    (4, 5, 2)
    """
    chex.assert_rank(has, 2)
    logits = jnp.where(has.T, 0.0, -1e9)
    return jax.random.categorical(key, logits, shape=(tasks, slots, has.shape[1]))


random = ignore_conditions

GENERATORS: dict[str, Generator] = {
    "per_condition": per_condition,
    "multi_condition": multi_condition,
    "random": ignore_conditions,
}


def make_table(
    signals: Float[Array, "windows samples channels"],
    labels: Int[Array, " windows"],
    conditions: Int[Array, " windows"],
    shape: tuple[int, int],
) -> Table:
    """Returns the windows sorted for `sample_tasks`.

    They must be given in time order, and must not overlap.

    Args:
        shape: the numbers of conditions and of classes.

    >>> labels = jnp.array([0, 1, 0, 1, 0])
    >>> make_table(jnp.ones((5, 8, 1)), labels, 0 * labels, (1, 2)).size.tolist()
    [[[1, 2], [1, 1]]]
    """
    chex.assert_rank(signals, 3)
    return _sorted(signals, labels, conditions, shape)


def table_of_examples(
    examples: Any,
    conditions: Int[ArrayLike, " examples"],
    strata: Int[ArrayLike, " examples"] | None = None,
) -> Table:
    """Returns any pytree of examples sorted for `sample_examples`. It cannot be traced.

    Args:
        examples: inputs and targets of any shapes, with the examples on the leading axis of every
            leaf. They must be in time order.
        conditions: whose each example is, as numbers from 0.
        strata: groups of which a task takes equally many examples, as numbers from 0. A
            multi-condition task takes each from another condition. By default there is one.

    >>> table_of_examples({"speed": jnp.arange(5.0)}, jnp.array([0, 0, 1, 1, 1])).size.tolist()
    [[[1, 1]], [[1, 2]]]
    """
    conditions = jnp.asarray(conditions)
    strata = jnp.zeros_like(conditions) if strata is None else jnp.asarray(strata)
    for name, own in (("conditions", conditions), ("strata", strata)):
        if not (own.size and jnp.issubdtype(own.dtype, jnp.integer) and own.min() >= 0):
            raise InputError(f"`{name}` must be whole numbers from 0, one for each example.")
    return _sorted(examples, strata, conditions, (int(conditions.max()) + 1, int(strata.max()) + 1))


def quantile_strata(values: Float[Array, " examples"], count: int) -> Int[Array, " examples"]:
    """Returns strata for a real-valued target: `count` ranges that hold equally many examples.

    >>> quantile_strata(jnp.array([0.3, 9.0, 0.1, 2.0]), 2).tolist()
    [0, 1, 0, 1]
    """
    chex.assert_rank(values, 1)
    return jnp.searchsorted(jnp.quantile(values, jnp.arange(1, count) / count), values)


def rarest_label(tags: Float[Array, "examples labels"]) -> Int[Array, " examples"]:
    """Returns strata for several labels: the rarest one that holds, or if none does their number.

    A tag is 1 where a label holds. It may be NaN where that was not reported.

    >>> rarest_label(jnp.array([[1, 1], [1, jnp.nan], [0, 0]])).tolist()
    [1, 0, 2]
    """
    chex.assert_rank(tags, 2)
    holds = tags == 1
    rarest = jnp.where(holds, holds.sum(axis=0), len(tags) + 1).argmin(axis=1)
    return jnp.where(holds.any(axis=1), rarest, tags.shape[1])


def sample_examples(
    key: Array,
    table: Table,
    *,
    kinds: tuple[str | Generator, ...],
    tasks: int,
    support: int,
    query: int,
) -> tuple[Batch, Batch]:
    """Returns the support sets and the query sets of random tasks, as `meta_loss` takes them.

    The arguments are those of `sample_tasks`, where `support` and `query` count the examples of
    each stratum. Padding is a copy of a real example, so a loss must weigh each by its `mask`.

    >>> examples = {"signals": jnp.ones((12, 8, 3)), "angles": jnp.ones((12, 8))}
    >>> table = table_of_examples(examples, conditions=jnp.arange(12) // 6)
    >>> sizes = {"tasks": 2, "support": 2, "query": 4}
    >>> _, query = sample_examples(jax.random.key(0), table, kinds=("per_condition",), **sizes)
    >>> query.examples["angles"].shape, query.mask.sum(axis=1).tolist()
    ((2, 4, 8), [3.0, 3.0])
    """
    drawn = sample_tasks(key, table, kinds=tuple(kinds), tasks=tasks, support=support, query=query)
    return tuple(Batch(own.signals, own.targets.sum(axis=-1)) for own in drawn[:2])  # type: ignore[return-value]


@functools.partial(
    jax.jit, static_argnames=("kinds", "tasks", "support", "query", "shuffle_labels")
)
def sample_tasks(
    key: Array,
    table: Table,
    *,
    kinds: tuple[str | Generator, ...],
    tasks: int,
    support: int,
    query: int,
    shuffle_labels: bool = False,
) -> Task:
    """Returns `tasks` random tasks, stacked on a leading axis and split evenly between `kinds`.

    Args:
        kinds: generators, or their names in `GENERATORS`. A slot whose condition does not exist
            becomes padding.
        support: the number of windows per class in the support set. Row `i` is of true class `i %
            classes`.
        query: the same for the query set.
        shuffle_labels: give each task its own order of labels, as plain MAML does. MetaSense keeps
            them homogeneous.

    >>> labels = jnp.arange(16) % 2
    >>> table = make_table(jnp.ones((16, 8, 1)), labels, jnp.arange(16) // 8, (2, 2))
    >>> first_person = lambda key, has, tasks, slots: jnp.zeros((1, 1, 1), int)
    >>> kinds = ("multi_condition", first_person)
    >>> drawn = sample_tasks(jax.random.key(0), table, kinds=kinds, tasks=4, support=1, query=2)
    >>> drawn.query.signals.shape, drawn.query.targets.shape
    ((4, 4, 8, 1), (4, 4, 2))
    """
    chex.assert_rank(table.size, 3)
    chex.assert_equal_shape([table.first, table.size])
    has = table.size.sum(axis=-1) > 0
    classes = has.shape[1]
    task_key, slot_key, *keys = jax.random.split(key, len(kinds) + 2)
    choices = []
    for i, (kind, kind_key) in enumerate(zip(kinds, keys, strict=True)):
        share = len(range(i, tasks, len(kinds)))
        choices.append(_choose(kind, kind_key, has, share, support + query))

    # All random numbers at once: each call of the generator is slow to compile.
    half, support_start, query_start, order = jax.random.randint(
        slot_key, (4, tasks, classes), 0, 2**30
    )
    labels = jnp.argsort(order) if shuffle_labels else jnp.tile(jnp.arange(classes), (tasks, 1))
    codes = jax.nn.one_hot(labels, classes)
    conditions, draw = jnp.concatenate(choices), jax.vmap(functools.partial(_draw, table))
    return Task(
        draw(conditions[:, :support], half % 2, support_start, codes),
        draw(conditions[:, support:], 1 - half % 2, query_start, codes),
        jax.random.split(task_key, tasks),
    )


def _sorted(examples: Any, labels: Array, conditions: Array, shape: tuple[int, int]) -> Table:
    examples = jax.tree.map(jnp.asarray, examples)
    chex.assert_rank([labels, conditions], 1)
    chex.assert_equal_shape_prefix([*jax.tree.leaves(examples), labels, conditions], 1)
    cells = conditions * shape[1] + labels
    count = jnp.bincount(cells, length=shape[0] * shape[1]).reshape(shape)
    size = jnp.stack([count // 2, count - count // 2], axis=-1)
    first, order = size.cumsum().reshape(size.shape) - size, jnp.argsort(cells)
    return Table(jax.tree.map(lambda leaf: leaf[order], examples), first, size)


def _choose(kind: str | Generator, key: Array, has: Has, tasks: int, slots: int) -> Choice:
    if isinstance(kind, str) and kind not in GENERATORS:
        raise unknown("kind of task", kind, GENERATORS)
    generator = GENERATORS[kind] if isinstance(kind, str) else kind
    choice, shape = jnp.asarray(generator(key, has, tasks, slots)), (tasks, slots, has.shape[1])
    # Fewer axes would broadcast from the right, and a choice for each task go to the classes.
    fits = choice.ndim == 3 and all(n in (1, m) for n, m in zip(choice.shape, shape, strict=True))
    if not (fits or choice.ndim == 0) or not jnp.issubdtype(choice.dtype, jnp.integer):
        raise InputError(
            f"The task generator {getattr(generator, '__name__', generator)} must return whole "
            f"numbers of shape (tasks, slots, classes), here {shape}, where any axis may be 1. "
            f"It returns {choice.dtype} of shape {choice.shape}."
        )
    return jnp.broadcast_to(choice, shape)


def _draw(
    table: Table,
    conditions: Int[Array, "shots classes"],
    half: Int[Array, " classes"],
    start: Int[Array, " classes"],
    codes: Float[Array, "classes classes"],
) -> Shots:
    """Returns shots by systematic sampling: evenly spaced from a random start, without repeats."""
    shots, classes = conditions.shape
    cell = conditions, jnp.arange(classes), half
    count, slot = table.size[cell], jnp.arange(shots)[:, None]
    place = (start + slot * jnp.maximum(count, shots) // max(shots, 1)) % jnp.maximum(count, 1)
    filled = (slot < count) & (conditions >= 0) & (conditions < len(table.size))
    rows = jnp.where(filled, table.first[cell] + place, 0)
    examples = jax.tree.map(lambda leaf: leaf[rows.ravel()], table.signals)
    return Shots(examples, (filled[..., None] * codes).reshape(-1, classes))
