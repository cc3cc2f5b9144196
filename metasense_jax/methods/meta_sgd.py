"""`meta_sgd`: Meta-SGD (Li et al. 2017)."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array

from metasense_jax.methods.metasense import MetaSense


@dataclasses.dataclass(frozen=True, kw_only=True)
class MetaSgd(MetaSense):
    """MAML that also learns a rate for every single weight.

    theta' = theta - alpha * grad L_support(theta),  where alpha has the shape of theta

    The rates are learned as logarithms, so unlike the paper's they cannot turn negative.
    """

    continuous, only_for_adapting = MetaSense.continuous, MetaSense.only_for_adapting

    learn_rates: bool = True

    def _first_log_rate(self, weights: Array) -> Array:
        return jnp.zeros_like(weights)
