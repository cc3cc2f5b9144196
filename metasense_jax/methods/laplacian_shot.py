"""`laplacian_shot`: LaplacianShot (Ziko et al. 2020), which is transductive."""

import dataclasses

from jaxtyping import Array

from metasense_jax.core.errors import at_least
from metasense_jax.meta.laplacian import laplacian_logits
from metasense_jax.meta.tasks import Task
from metasense_jax.methods.method import Adapted
from metasense_jax.methods.protonet import ProtoNet
from metasense_jax.models.backbone import Logits, Signals, Tree
from metasense_jax.training.continuous import unchecked


@dataclasses.dataclass(frozen=True, kw_only=True)
class LaplacianShot(ProtoNet):
    """A prototypical network whose queries also pull their nearest neighbours to their own class.

    y_q = softmax(-|x_q - mean|^2 + lambda * sum of y_p over the neighbours p of q)

    Unlike many transductive methods, it does not assume equally many queries of each class. It
    is trained as `protonet` is; the paper's network is trained as a plain classifier.

    Attributes:
        strength: lambda.
        neighbours: how many neighbours each query has.
    """

    transductive = True
    continuous = ProtoNet.continuous
    only_for_adapting = ("strength", "neighbours")

    strength: float = 1.0
    neighbours: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        at_least(0, self, "strength")
        at_least(1, self, "neighbours")

    def task_loss(self, variables: Tree, task: Task) -> tuple[Array, tuple[Array, Tree]]:
        return ProtoNet.task_loss(unchecked(self, {"neighbours": 0}), variables, task)

    def predict(self, adapted: Adapted, signals: Signals) -> Logits:
        logits, embedding = self._logits_and_embedding(adapted, signals)
        return laplacian_logits(logits, embedding, self.neighbours, self.strength)
