"""The `protonet` baseline: prototypical networks (Snell et al. 2017)."""

import dataclasses

from jaxtyping import Array

from metasense_jax.losses import balanced_weights, without_absent
from metasense_jax.meta.prototypes import prototype_head
from metasense_jax.meta.tasks import Shots, Task
from metasense_jax.methods.method import Adapted, NetworkMethod
from metasense_jax.models import backbone
from metasense_jax.models.backbone import Logits, Signals, Tree


@dataclasses.dataclass(frozen=True, kw_only=True)
class ProtoNet(NetworkMethod):
    """Classifies by the nearest class mean in a learned embedding.

    Batch normalisation uses the support set's statistics.

    It meta-trains on MetaSense's tasks, which suit it better than random ones do.
    """

    needs_shots = True
    learns_new_classes = True
    continuous = NetworkMethod.continuous

    def task_loss(self, variables: Tree, task: Task) -> tuple[Array, tuple[Array, Tree]]:
        task = self.varied(task)
        adapted = self.adapt(variables, task.support)
        stats = adapted.personal["batch_stats"]  # Their running average serves `embed` alone.
        return self.query_loss(adapted, task, stats, variables["batch_stats"])

    def adapt(self, variables: Tree, support: Shots) -> Adapted:
        x, targets = self.frames(variables, support.signals), support.targets
        params, stats = variables["params"], variables["batch_stats"]
        output = backbone.measure(self.network, params, stats, x, balanced_weights(targets))
        head = self._head(variables, output.embedding.reshape(len(x), -1), targets)
        head["bias"] = without_absent(head["bias"][None], targets)[0]
        return Adapted(variables, {"head": head, "batch_stats": output.batch_stats})

    def predict(self, adapted: Adapted, signals: Signals) -> Logits:
        return self._logits_and_embedding(adapted, signals)[0]

    def _head(self, variables: Tree, embedding: Array, targets: Array) -> Tree:
        """Returns the `kernel` and the `bias` of the last layer, given the shots' embeddings."""
        return prototype_head(embedding, targets)

    def _logits_and_embedding(self, adapted: Adapted, signals: Signals) -> tuple[Logits, Array]:
        variables, personal = adapted
        x, stats = self.frames(variables, signals), personal.get("batch_stats", {})
        output = backbone.infer(self.network, variables["params"], stats, x)
        head, embedding = personal["head"], output.embedding.reshape(len(x), -1)
        return embedding @ head["kernel"] + head["bias"], embedding
