"""`Adapting`: a network that fits one person or drive by gradient steps on its own loss."""

import abc
import dataclasses
from typing import Any

import jax
import numpy as np
import optax
from jaxtyping import Array

from metasense_jax.core.errors import InputError, at_least, unknown
from metasense_jax.meta import maml
from metasense_jax.meta.tasks import GENERATORS, Batch, Table, sample_examples
from metasense_jax.models.backbone import Tree
from metasense_jax.training.devices import exact_jit, light_jit, replicate
from metasense_jax.training.learner import Learner
from metasense_jax.training.run import QUIET, Metrics, Run

ADAPTATIONS = ("none", "fine_tune", "maml")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Adapting(Learner):
    """A `Learner` that also adapts. A subclass gives `batch_loss`, and its own defaults.

    Attributes:
        adaptation: `fine_tune` takes the steps from the plainly trained weights. `maml` first
            trains those weights further, through the same steps, on tasks of single conditions.
            `none` takes no steps.
        adapt_steps, inner_rate: the steps, and their rate.
        blend: the share of the steps' change in the weights that is kept.
        meta_steps, meta_rate, meta_tasks: MAML's updates, their peak rate, and the tasks in each.
        task_kinds: the generators of those tasks.
        support_size, query_size: a task's examples, of each stratum.
    """

    adaptation: str = "fine_tune"
    adapt_steps: int = 5
    inner_rate: float = 0.1
    blend: float = 1.0
    meta_steps: int = 200
    meta_rate: float = 1e-3
    meta_tasks: int = 4
    task_kinds: tuple[str, ...] = ("per_condition",)
    support_size: int = 16
    query_size: int = 16

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "task_kinds", tuple(self.task_kinds))
        at_least(1, self, "adapt_steps", "meta_steps", "meta_tasks", "support_size", "query_size")
        at_least(0, self, "inner_rate", "blend", "meta_rate")
        if self.adaptation not in ADAPTATIONS:
            raise unknown("`adaptation`", str(self.adaptation), ADAPTATIONS)
        for kind in self.task_kinds or ("",):
            if kind not in GENERATORS:
                raise unknown("`task_kinds`", str(kind), GENERATORS)

    @abc.abstractmethod
    def batch_loss(self, variables: Tree, batch: Batch, key: Array | None = None) -> Array:
        """Returns the loss on one condition's examples. With a `key`, dropout is on."""

    def adapted(self, variables: Tree, support: Batch) -> Tree:
        """Returns the variables after the steps on one condition's examples. It can be traced."""
        if self.adaptation == "none":
            return variables

        def loss(params: Tree, batch: Batch, key: Array | None = None) -> Array:
            return self.batch_loss({**variables, "params": params}, batch, key)

        start = variables["params"]
        fitted = maml.adapt(loss, start, support, steps=self.adapt_steps, **self.inner_loop())
        return {**variables, "params": optax.incremental_update(fitted, start, self.blend)}

    def fitted(self, variables: Tree, support: Batch) -> Tree:
        """Returns the result of `adapted`, compiled, as NumPy's arrays."""
        params = jax.device_get(_adapted(self, variables, support))
        if not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(params)):
            raise InputError("Adapting gave NaN or infinity. Look for extreme values in the data.")
        return {**variables, "params": params}

    def inner_loop(self) -> dict[str, Any]:
        """Returns further arguments of `maml.adapt`. The step is rate * g / sqrt(1 + |g|^2).

        A likelihood is steep where it is sure, and a plain step could then throw the weights far.
        """

        def step(gradient: Tree, _: Tree | None) -> Tree:
            shrinking = jax.lax.rsqrt(1 + optax.tree.norm(gradient, squared=True))
            return optax.tree.scale(-self.inner_rate * shrinking, gradient)

        return {"optimiser": optax.stateless(step)}

    def meta_trained(
        self, variables: Tree, table: Table, seed: int, run: Run = QUIET
    ) -> tuple[Tree, list[Metrics]]:
        """Returns the variables after MAML on the tasks of a `table_of_examples`, and the log."""
        shared = {field.name: getattr(self, field.name) for field in dataclasses.fields(Learner)}
        shared.update(steps=self.meta_steps, learning_rate=self.meta_rate, tasks=self.meta_tasks)
        outer = MetaTraining(base=self, **shared)
        key, table = jax.random.key(seed), replicate(table)
        return outer.descend(
            variables, lambda step: _tasks_at(self, key, table, step), run=run.stage("maml")
        )


# The options that `Adapting` adds to those of a `Learner`.
ADAPTING_OPTIONS = tuple(
    n for n in Adapting.__dataclass_fields__ if n not in Learner.__dataclass_fields__
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class MetaTraining(Learner):
    """Minimises the queries' loss after `base` has adapted to the support set."""

    score_name = "query_loss"

    base: Adapting

    def task_loss(self, variables: Tree, task: Any) -> tuple[Array, tuple[Array, Tree]]:
        support, query, key = task
        value = self.base.batch_loss(self.base.adapted(variables, support), query, key)
        return value, (value, variables["batch_stats"])


@light_jit
def _tasks_at(learner: Adapting, key: Array, table: Table, step: int) -> tuple:
    task_key, dropout_key = jax.random.split(jax.random.fold_in(key, step))
    support, query = sample_examples(
        task_key, table, kinds=learner.task_kinds,
        tasks=learner.meta_tasks, support=learner.support_size, query=learner.query_size,
    )  # fmt: skip
    return support, query, jax.random.split(dropout_key, learner.meta_tasks)


@exact_jit
def _adapted(learner: Adapting, variables: Tree, support: Batch) -> Tree:
    return learner.adapted(variables, support)["params"]
