"""`maml_plus_plus`: MAML++ (Antoniou et al. 2019)."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from metasense_jax.meta.multi_step import multi_step_loss
from metasense_jax.meta.tasks import Shots, Task
from metasense_jax.methods.metasense import InnerProblem, MetaSense
from metasense_jax.models.backbone import Tree


@dataclasses.dataclass(frozen=True, kw_only=True)
class MamlPlusPlus(MetaSense):
    """MAML with a loss after every inner step, and a learned rate for each layer and step.

    L = sum_i v_i L_query(theta_i),  theta_(i+1) = theta_i - alpha[layer, i] * grad L_support

    The weights v double from step to step. The paper anneals them toward the last step, and starts
    at first order; neither is done here. Every step normalises by the support set's statistics at
    that step. Steps of `adapt_steps` beyond `inner_steps` take the rates of the last trained one.
    """

    continuous, only_for_adapting = MetaSense.continuous, MetaSense.only_for_adapting

    learn_rates: bool = True

    def _first_log_rate(self, weights: Array) -> Array:
        return jnp.zeros(self.inner_steps)

    def _inner_problem(self, variables: Tree, support: Shots) -> InnerProblem:
        inner = super()._inner_problem(variables, support)

        def rates_at(step: Array) -> Tree:
            chosen = jax.nn.one_hot(jnp.minimum(step, self.inner_steps - 1), self.inner_steps)
            return jax.tree.map(lambda rates: (rates * chosen).sum(), inner.rates)

        return inner._replace(rates=rates_at)

    def _outer_loss(self, inner: InnerProblem, task: Task) -> tuple[Array, Array, Tree]:
        weights = 2.0 ** np.arange(self.inner_steps)
        value, score = multi_step_loss(
            inner.loss, inner.start, inner.targets, task,
            weights=weights / weights.sum(), rate=inner.rates, first_order=self.first_order,
            query_loss=lambda fast, task: jnp.stack(self._scored(inner.adapted(fast), task)),
        )  # fmt: skip
        return value, score, inner.statistics(inner.start)
