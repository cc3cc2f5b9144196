"""`imaml`: implicit MAML (Rajeswaran et al. 2019)."""

import dataclasses

from jaxtyping import Array

from metasense_jax.core.errors import InputError, at_least
from metasense_jax.meta.implicit import implicit_adapt
from metasense_jax.meta.tasks import Task
from metasense_jax.methods.metasense import InnerProblem, MetaSense
from metasense_jax.models.backbone import Tree


@dataclasses.dataclass(frozen=True, kw_only=True)
class ImplicitMaml(MetaSense):
    """Fits a person near the initial weights, and differentiates the solution but not its search.

    phi = argmin L_support(phi) + lambda / 2 * |phi - theta|^2

    meta-gradient = (I + Hessian of L_support(phi) / lambda)^-1 grad L_query(phi)

    Attributes:
        strength: lambda.
        solver_steps: the steps of conjugate gradients that solve the linear system.
    """

    continuous = (*MetaSense.continuous, "strength")
    only_for_adapting = MetaSense.only_for_adapting

    inner_steps: int = 10
    strength: float = 1.0
    solver_steps: int = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        at_least(1e-6, self, "strength")
        at_least(1, self, "solver_steps")
        for option in (n for n in ("learn_rates", "first_order") if getattr(self, n)):
            raise InputError(f"imaml does not differentiate its steps, so drop `{option}`.")

    def _fit(self, inner: InnerProblem, steps: int) -> Tree:
        return implicit_adapt(
            inner.loss, inner.start, inner.targets,
            steps=steps, rate=inner.rates, strength=self.strength, iterations=self.solver_steps,
        )  # fmt: skip

    def _outer_loss(self, inner: InnerProblem, task: Task) -> tuple[Array, Array, Tree]:
        adapted = inner.adapted(self._fit(inner, self.inner_steps))
        return *self._scored(adapted, task), inner.statistics(inner.start)
