"""MetaSense (Gong et al. 2019): MAML on tasks that each simulate meeting a new person."""

import dataclasses
from collections.abc import Callable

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
            rates = jax.tree.map(lambda _: jnp.zeros(()), self._select(variables["params"]))
            variables["params"] = {**variables["params"], _RATES: rates}
        return variables

    def task_loss(self, variables: Tree, task: Task) -> tuple[Array, tuple[Array, Tree]]:
        task = self.varied(task)
        network, fast, rates = self._start(variables, task.support)

        def loss(fast: Tree, targets: Array, key: Array | None = None) -> tuple[Array, Tree]:
            with with_dropout(key):
                output = network(fast)
            return _support_loss(output, targets), output.batch_stats

        fast, stats = maml.adapt_with_aux(
            loss, fast, task.support.targets, key=dropout_key(),
            steps=self.inner_steps, rate=rates, first_order=self.first_order, remat=self.remat,
        )  # fmt: skip
        personal = {"params": fast, "batch_stats": network(fast).batch_stats}
        logits = self.predict(Adapted(variables, personal), task.query.signals)
        # The model without shots normalises by the running average of what supports gave.
        initial_stats = jax.tree.map(lambda each: each[0], stats)
        batch_stats = optax.incremental_update(initial_stats, variables["batch_stats"], 0.1)
        targets = task.query.targets
        return self.objective(logits, targets), (accuracy(logits, targets), batch_stats)

    def adapt(self, variables: Tree, support: Shots) -> Adapted:
        network, fast, rates = self._start(variables, support)
        fast = maml.adapt(
            lambda fast, targets: _support_loss(network(fast), targets), fast, support.targets,
            steps=self.adapt_steps, rate=rates, first_order=self.first_order,
        )  # fmt: skip
        return Adapted(variables, {"params": fast, "batch_stats": network(fast).batch_stats})

    def predict(self, adapted: Adapted, signals: Signals) -> Logits:
        variables, personal = adapted
        params = _merge(variables["params"], personal["params"])
        x = self.frames(variables, signals)
        output = backbone.infer(self.network, params, personal.get("batch_stats", {}), x)
        return _logits(output, params)

    def _start(
        self, variables: Tree, support: Shots
    ) -> tuple[Callable[[Tree], backbone.Output], Tree, Tree]:
        """Returns what the inner loop starts from: a network, its weights and their rates.

        The network maps the weights that adapt to the support set's output.
        """
        x, weights = self.frames(variables, support.signals), balanced_weights(support.targets)

        def network(fast: Tree) -> backbone.Output:
            params = _merge(variables["params"], fast)
            output = backbone.measure(self.network, params, variables["batch_stats"], x, weights)
            return output._replace(logits=_logits(output, params))

        fast = self._select(variables["params"])
        if self.prototype_head:
            embedding = network(fast).embedding.reshape(len(x), -1)
            fast[_PROTOTYPES] = prototype_head(embedding, support.targets)
        learned = variables["params"].get(_RATES, {})
        rates = _merge(
            jax.tree.map(lambda _: self.inner_rate, fast),
            jax.tree.map(lambda log: self.inner_rate * jnp.exp(SCALE_RATE * log), learned),
        )
        return network, fast, rates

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


def _support_loss(output: backbone.Output, targets: Array) -> Array:
    return cross_entropy(without_absent(output.logits, targets), targets)


def _logits(output: backbone.Output, params: Tree) -> Array:
    if _PROTOTYPES not in params:
        return output.logits
    head, embedding = params[_PROTOTYPES], output.embedding.reshape(len(output.logits), -1)
    return output.logits + embedding @ head["kernel"] + head["bias"]


def _merge(params: Tree, fast: Tree) -> Tree:
    return unflatten_dict(flatten_dict(params) | flatten_dict(fast))
