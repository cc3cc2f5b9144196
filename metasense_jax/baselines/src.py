"""The `src` baseline: ordinary supervised training on the sources, and no adaptation."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from metasense_jax.losses import accuracy
from metasense_jax.meta.tasks import Shots, Task
from metasense_jax.methods.method import Adapted, NetworkMethod
from metasense_jax.models import backbone
from metasense_jax.models.backbone import Tree


@dataclasses.dataclass(frozen=True, kw_only=True)
class SourceOnly(NetworkMethod):
    """Supervised training, on batches in which all classes and conditions have equal weight."""

    uses_shots = False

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

    def adapt(self, variables: Tree, support: Shots) -> Adapted:
        return Adapted(variables, {})

    def predict(
        self, adapted: Adapted, signals: Float[Array, "batch samples channels"]
    ) -> Float[Array, "batch classes"]:
        variables = adapted.variables
        x = self.frames(variables, signals)
        return backbone.infer(self.network, variables["params"], variables["batch_stats"], x).logits
