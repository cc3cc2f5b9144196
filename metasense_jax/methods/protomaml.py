"""`protomaml`: Proto-MAML (Triantafillou et al. 2020)."""

import dataclasses

from jaxtyping import Array

from metasense_jax.core.errors import InputError
from metasense_jax.losses import without_absent
from metasense_jax.meta.prototypes import prototype_head
from metasense_jax.methods.metasense import MetaSense
from metasense_jax.models.backbone import Tree


@dataclasses.dataclass(frozen=True, kw_only=True)
class ProtoMaml(MetaSense):
    """MAML whose last layer starts as a prototypical network's, in place of a learned one.

    kernel[:, k] = 2 mean_k,  bias[k] = -|mean_k|^2,  and then theta' = theta - alpha * grad L

    A class without shots has no mean, and is ruled out.
    """

    needs_shots = True
    learns_new_classes = True
    continuous, only_for_adapting = MetaSense.continuous, MetaSense.only_for_adapting

    prototype_head: bool = True
    inner_rate: float = 0.01

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.prototype_head:
            raise InputError("Without `prototype_head`, protomaml is the method metasense.")

    def _first_head(self, embedding: Array, targets: Array) -> Tree:
        head = prototype_head(embedding, targets)
        return head | {"bias": without_absent(head["bias"][None], targets)[0]}
