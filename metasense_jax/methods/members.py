"""`Members`: a method that answers with several versions of another, and so knows its doubt."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from metasense_jax.core.errors import InputError, at_least
from metasense_jax.core.windows import Windows
from metasense_jax.meta.tasks import Shots
from metasense_jax.methods.method import ABILITIES, Adapted, Method, ValidationRun
from metasense_jax.models.backbone import Logits, Signals, Tree
from metasense_jax.training.loop import Validate
from metasense_jax.training.run import Metrics, Run

MemberLogits = Float[Array, "batch members classes"]


@dataclasses.dataclass(frozen=True, kw_only=True)
class Members(Method):
    """Averages its members' probabilities. A subclass says where the members come from.

    Attributes:
        base: the method as it is without the option `uncertainty`.
        members: how many there are.
    """

    name: ClassVar[str]  # Its value of the option `uncertainty`.
    has_members = True

    base: Method
    members: int

    def __post_init__(self) -> None:
        at_least(2, self, "members")
        vars(self).update(
            {n: getattr(self.base, n) for n in (*ABILITIES, "spots", "default_model")}
        )
        if not self.traceable or self.transductive:
            raise InputError(
                "`uncertainty` is for a method that runs under jit and answers each window alone."
            )

    @classmethod
    def of(cls, base: Method, **options: Any) -> Self:
        shared = {name: getattr(base, name) for name in ("layout", "classes", "validation_folds")}
        return cls(base=base, **shared, **options)

    def check(self, sources: Windows) -> None:
        """Raises `InputError` if this kind of uncertainty does not apply to the base method."""

    @abc.abstractmethod
    def member_logits(self, adapted: Adapted, signals: Signals) -> MemberLogits:
        """Returns each member's logits. A window's depend on that window alone."""

    def predict(self, adapted: Adapted, signals: Signals) -> Logits:
        return pooled(self.member_logits(adapted, signals))

    @property
    def in_own_frame(self) -> Any:
        return self.base.in_own_frame  # type: ignore[attr-defined]

    def init(self, key: Array, sources: Windows) -> Tree:
        return self.base.init(key, sources)

    def train(
        self, key: Array, sources: Windows, validate: Validate, run: Run
    ) -> tuple[Tree, list[Metrics]]:
        return self.base.train(key, sources, validate, run)

    def tune(self, rehearsals: Sequence[ValidationRun], seed: int) -> Tree:
        return self.base.tune(rehearsals, seed)

    def adapt(self, variables: Tree, support: Shots) -> Adapted:
        return self.base.adapt(variables, support)

    def embed(self, variables: Tree, signals: Signals) -> Array:
        return self.base.embed(variables, signals)

    def distances(self, variables: Tree, a: Array, b: Array) -> Array:
        return self.base.distances(variables, a, b)


def pooled(logits: MemberLogits) -> Logits:
    """Returns the logarithm of the members' summed probabilities, in a form that converts."""
    logs = jax.nn.log_softmax(jnp.maximum(logits, -1e30))
    top = logs.max(axis=1)
    return top + jnp.log(jnp.exp(logs - top[:, None]).sum(axis=1))
