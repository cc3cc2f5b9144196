"""The `src` baseline: ordinary supervised training on the sources, and no adaptation."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array

from metasense_jax.baselines.without_shots import WithoutShots
from metasense_jax.losses import accuracy
from metasense_jax.meta.tasks import Task
from metasense_jax.methods.method import Adapted, NetworkMethod
from metasense_jax.models import backbone
from metasense_jax.models.backbone import Logits, Signals, Tree


@dataclasses.dataclass(frozen=True, kw_only=True)
class SourceOnly(WithoutShots, NetworkMethod):
    """Supervised training, on batches in which all classes and conditions have equal weight."""

    continuous = NetworkMethod.continuous

    task_kinds: tuple[str, ...] = ("random",)

    def training_frames(self, key: Array, variables: Tree, signals: Array) -> Array:
        """Returns augmented frames.

        Each window is from another condition, so it gets its own rotation.
        """
        keys = jax.random.split(jax.random.fold_in(key, 1), len(signals))
        return self.frames(variables, jax.vmap(self.vary)(keys, signals[:, None])[:, 0])

    def task_loss(self, variables: Tree, task: Task) -> tuple[Array, tuple[Array, Tree]]:
        signals, targets = map(jnp.concatenate, zip(task.support, task.query, strict=True))
        x = self.training_frames(task.key, variables, signals)
        output = backbone.train(
            self.network, variables["params"], variables["batch_stats"], x, task.key
        )
        loss = self.objective(output.logits, targets)
        return loss, (accuracy(output.logits, targets), output.batch_stats)

    def predict(self, adapted: Adapted, signals: Signals) -> Logits:
        variables = adapted.variables
        x = self.frames(variables, signals)
        return backbone.infer(self.network, variables["params"], variables["batch_stats"], x).logits
