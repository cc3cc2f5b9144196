"""`Subset`: a trained method without some of its source classes."""

import dataclasses
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from metasense_jax.meta.tasks import Shots
from metasense_jax.methods.method import ABILITIES, Adapted, Method
from metasense_jax.models.backbone import Logits, Signals, Tree


@dataclasses.dataclass(frozen=True, kw_only=True)
class Subset(Method):
    """Hides the other classes of `whole`, which get no shots and whose logits are left out.

    Attributes:
        kept: for each of this method's source classes, its place among those of `whole`.
    """

    whole: Method
    kept: tuple[int, ...]

    def __post_init__(self) -> None:
        vars(self).update({name: getattr(self.whole, name) for name in (*ABILITIES, "has_members")})

    @classmethod
    def of(cls, method: Method, kept: tuple[int, ...]) -> Self:
        """Returns `method` with only the source classes at the places `kept`."""
        if isinstance(method, Subset):
            return cls.of(method.whole, tuple(method.kept[place] for place in kept))
        return cls(layout=method.layout, classes=len(kept), whole=method, kept=kept)

    @property
    def in_own_frame(self) -> Any:
        return self.whole.in_own_frame  # type: ignore[attr-defined]

    def adapt(self, variables: Tree, support: Shots) -> Adapted:
        new = support.targets.shape[1] - self.classes
        spread = np.eye(self.whole.classes + new, dtype=np.float32)[self._places(new)]
        return self.whole.adapt(variables, Shots(support.signals, support.targets @ spread))

    def predict(self, adapted: Adapted, signals: Signals) -> Logits:
        return self._kept(self.whole.predict(adapted, signals))

    def member_logits(self, adapted: Adapted, signals: Signals) -> Array:
        return self._kept(self.whole.member_logits(adapted, signals))  # type: ignore[attr-defined]

    def embed(self, variables: Tree, signals: Signals) -> Array:
        return self.whole.embed(variables, signals)

    def distances(self, variables: Tree, a: Array, b: Array) -> Array:
        return self.whole.distances(variables, a, b)

    def _kept(self, logits: Array) -> Array:
        places = self._places(logits.shape[-1] - self.whole.classes)
        return jnp.concatenate([logits[..., place : place + 1] for place in places], axis=-1)

    def _places(self, new: int) -> list[int]:
        return [*self.kept, *range(self.whole.classes, self.whole.classes + new)]
