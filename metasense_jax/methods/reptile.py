"""`reptile`: Reptile (Nichol et al. 2018)."""

import dataclasses

import jax.numpy as jnp
import optax
from jaxtyping import Array

from metasense_jax.core.errors import InputError
from metasense_jax.losses import accuracy
from metasense_jax.meta.interpolation import reptile_loss
from metasense_jax.meta.tasks import Shots, Task
from metasense_jax.methods.metasense import MetaSense
from metasense_jax.models.backbone import Tree
from metasense_jax.models.dropout import dropout_key

_WITHOUT_EFFECT = ("loss", "learn_rates", "prototype_head", "adapt_params", "weight_decay")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Reptile(MetaSense):
    """Moves the initial weights toward those that fit each task, with no second derivative.

    theta <- theta + epsilon * mean_t (phi_t - theta),  phi_t = theta after the inner steps

    A task needs no queries, so they join its support set. The logged accuracy is on that set.

    Attributes:
        learning_rate: epsilon. It falls linearly to zero, unless `schedule` is `constant`.
    """

    continuous, only_for_adapting = ("learning_rate", "inner_rate"), MetaSense.only_for_adapting

    learning_rate: float = 1.0
    weight_decay: float = 0.0
    clip_norm: float = 0.0
    query_shots: int = 1
    adapt_steps: int = 30

    def __post_init__(self) -> None:
        super().__post_init__()
        for option in (name for name in _WITHOUT_EFFECT if getattr(self, name)):
            raise InputError(f"reptile has no outer loss, which `{option}` needs. Leave it out.")

    def task_loss(self, variables: Tree, task: Task) -> tuple[Array, tuple[Array, Tree]]:
        shots = Shots(*map(jnp.concatenate, zip(*self.varied(task)[:2], strict=True)))
        inner = self._inner_problem(variables, shots)
        value, fast = reptile_loss(
            inner.loss, inner.start, shots.targets,
            steps=self.inner_steps, rate=inner.rates, key=dropout_key(), first_order=True,
        )  # fmt: skip
        output = inner.network(fast)
        stats = optax.incremental_update(output.batch_stats, variables["batch_stats"], 0.1)
        return value, (accuracy(output.logits, shots.targets), stats)

    def optimiser(self) -> optax.GradientTransformation:
        last = self.learning_rate * (self.schedule == "constant")
        return optax.chain(
            optax.clip_by_global_norm(self.clip_norm) if self.clip_norm else optax.identity(),
            optax.sgd(optax.linear_schedule(self.learning_rate, last, self.steps)),
        )
