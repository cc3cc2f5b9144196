"""MetaSense (Gong et al. 2019): MAML on tasks that each simulate meeting a new person."""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from flax.traverse_util import flatten_dict, unflatten_dict
from jaxtyping import Array

from metasense_jax.core.errors import InputError, at_least, listing
from metasense_jax.losses import accuracy, balanced_weights, cross_entropy, without_absent
from metasense_jax.meta import maml
from metasense_jax.meta.prototypes import prototype_head
from metasense_jax.meta.tasks import Shots, Task
from metasense_jax.methods.method import Adapted, NetworkMethod
from metasense_jax.models import backbone
from metasense_jax.models.backbone import Logits, Signals, Tree
from metasense_jax.models.dropout import dropout_key, with_dropout
from metasense_jax.models.statistics_arm import SCALE_RATE

_RATES, _PROTOTYPES = "log_inner_rates", "prototype_head"  # Beside the backbone's layers.


class InnerProblem(NamedTuple):
    """What the inner loop needs in order to fit one support set.

    Attributes:
        network: maps the weights that adapt to the support set's output.
        start, rates: those weights before the first step, and their rates.
    """

    variables: Tree
    network: Callable[[Tree], backbone.Output]
    start: Tree
    rates: Any
    targets: Array

    def loss(self, fast: Tree, targets: Array, key: Array | None = None) -> Array:
        return self.loss_and_statistics(fast, targets, key)[0]

    def loss_and_statistics(
        self, fast: Tree, targets: Array, key: Array | None = None
    ) -> tuple[Array, Tree]:
        """Returns the support's loss and statistics. A `key` gives dropout a mask of its own."""
        with contextlib.nullcontext() if key is None else with_dropout(key):
            output = self.network(fast)
        return cross_entropy(without_absent(output.logits, targets), targets), output.batch_stats

    def statistics(self, fast: Tree) -> Tree:
        return self.network(fast).batch_stats

    def adapted(self, fast: Tree) -> Adapted:
        return Adapted(self.variables, {"params": fast, "batch_stats": self.statistics(fast)})


@dataclasses.dataclass(frozen=True, kw_only=True)
class MetaSense(NetworkMethod):
    """Learns initial weights from which a few gradient steps fit a new person.

    Inner step (equations 3 and 6):  theta' = theta - alpha * grad L_support(theta).
    Outer step (equation 5): descend on the mean over tasks of L_query(theta').

    Batch normalisation always uses the support set's statistics, which stay with the adapted
    weights, so a query does not depend on the queries beside it.

    Attributes:
        inner_steps, adapt_steps: the gradient steps in a training task, and when adapting to a
            person.
        inner_rate: the inner learning rate, alpha.
        first_order: treat the inner gradients as constants in the outer gradient.
        remat: recompute each inner step's activations in the backward pass. Memory then does not
            grow with `inner_steps`, which on a CPU also makes it quicker.
        adapt_params: the layers that adapt, by the start of their names, such as `("block_2",
            "head")`. Empty means all.
        learn_rates: meta-learn a rate for each array of weights (Antoniou et al. 2019).
        prototype_head: add a head that starts at the class means of the support's embeddings
            (Triantafillou et al. 2020). The paper has neither of these two.
    """

    continuous = (*NetworkMethod.continuous, "inner_rate")
    only_for_adapting = ("adapt_steps",)

    inner_steps: int = 5
    adapt_steps: int = 10
    inner_rate: float = 0.1
    first_order: bool = False
    remat: bool = True
    adapt_params: tuple[str, ...] = ()
    learn_rates: bool = False
    prototype_head: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        at_least(1, self, "inner_steps")
        at_least(0, self, "adapt_steps", "inner_rate")

    def init_trainable(self, key: Array, normalisation: Tree) -> Tree:
        variables = super().init_trainable(key, normalisation)
        if self.learn_rates:
            rates = jax.tree.map(self._first_log_rate, self._select(variables["params"]))
            variables["params"] = {**variables["params"], _RATES: rates}
        return variables

    def task_loss(self, variables: Tree, task: Task) -> tuple[Array, tuple[Array, Tree]]:
        task = self.varied(task)
        value, score, stats = self._outer_loss(self._inner_problem(variables, task.support), task)
        # The model without shots normalises by the running average of what supports gave.
        return value, (score, optax.incremental_update(stats, variables["batch_stats"], 0.1))

    def adapt(self, variables: Tree, support: Shots) -> Adapted:
        inner = self._inner_problem(variables, support)
        return inner.adapted(self._fit(inner, self.adapt_steps))

    def predict(self, adapted: Adapted, signals: Signals) -> Logits:
        variables, personal = adapted
        params = _merge(variables["params"], personal["params"])
        x = self.frames(variables, signals)
        output = backbone.infer(self.network, params, personal.get("batch_stats", {}), x)
        return self._logits(output, params)

    def _fit(self, inner: InnerProblem, steps: int) -> Tree:
        """Returns the weights after the inner loop."""
        return maml.adapt(
            inner.loss, inner.start, inner.targets,
            steps=steps, rate=inner.rates, first_order=self.first_order,
        )  # fmt: skip

    def _outer_loss(self, inner: InnerProblem, task: Task) -> tuple[Array, Array, Tree]:
        """Returns the task's loss, its accuracy, and the support's statistics before adapting."""
        fast, stats = maml.adapt_with_aux(
            inner.loss_and_statistics, inner.start, inner.targets, key=dropout_key(),
            steps=self.inner_steps, rate=inner.rates, first_order=self.first_order,
            remat=self.remat,
        )  # fmt: skip
        first = jax.tree.map(lambda each: each[0], stats)
        return *self._scored(inner.adapted(fast), task), first

    def _scored(self, adapted: Adapted, task: Task) -> tuple[Array, Array]:
        """Returns the queries' loss and accuracy."""
        logits, targets = self.predict(adapted, task.query.signals), task.query.targets
        if self.learns_new_classes:
            targets *= jnp.minimum(task.support.targets.sum(axis=0), 1)
        return self.objective(logits, targets), accuracy(logits, targets)

    def _inner_problem(self, variables: Tree, support: Shots) -> InnerProblem:
        x, weights = self.frames(variables, support.signals), balanced_weights(support.targets)

        def network(fast: Tree) -> backbone.Output:
            params = _merge(variables["params"], fast)
            output = backbone.measure(self.network, params, variables["batch_stats"], x, weights)
            return output._replace(logits=self._logits(output, params))

        fast = self._select(variables["params"])
        if self.prototype_head:
            embedding = network(fast).embedding.reshape(len(x), -1)
            fast[_PROTOTYPES] = self._first_head(embedding, support.targets)
        learned = variables["params"].get(_RATES, {})
        rates = _merge(
            jax.tree.map(lambda _: self.inner_rate, fast),
            jax.tree.map(lambda log: self.inner_rate * jnp.exp(SCALE_RATE * log), learned),
        )
        return InnerProblem(variables, network, fast, rates, support.targets)

    def _first_log_rate(self, weights: Array) -> Array:
        """Returns zeros, in the shape of the rates that are learned for an array of weights."""
        return jnp.zeros(())

    def _first_head(self, embedding: Array, targets: Array) -> Tree:
        return prototype_head(embedding, targets)

    def _logits(self, output: backbone.Output, params: Tree) -> Array:
        if _PROTOTYPES not in params:
            return output.logits
        head, embedding = params[_PROTOTYPES], output.embedding.reshape(len(output.logits), -1)
        own = 0 if self.learns_new_classes else output.logits  # Its columns are the sources'.
        return own + embedding @ head["kernel"] + head["bias"]

    def _select(self, params: Tree) -> Tree:
        params = {name: layer for name, layer in params.items() if name != _RATES}
        flat = flatten_dict(params, sep="/")
        for prefix in self.adapt_params:
            if not any(name.startswith(prefix) for name in flat):
                raise InputError(
                    f"`adapt_params`: no layer's name starts with {prefix!r}. "
                    f"The layers are: {listing(params, 30)}."
                )
        chosen = {n: w for n, w in flat.items() if n.startswith(self.adapt_params or "")}
        return unflatten_dict(chosen, sep="/")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Maml(MetaSense):
    """The `maml` baseline: tasks that ignore the conditions, with shuffled labels."""

    needs_shots = True
    continuous, only_for_adapting = MetaSense.continuous, MetaSense.only_for_adapting

    task_kinds: tuple[str, ...] = ("random",)
    shuffle_labels: bool = True


def _merge(params: Tree, fast: Tree) -> Tree:
    return unflatten_dict(flatten_dict(params) | flatten_dict(fast))
