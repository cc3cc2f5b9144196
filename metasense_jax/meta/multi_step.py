"""The multi-step loss of MAML++ (Antoniou et al. 2019)."""

from collections.abc import Callable
from typing import Any

import chex
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from metasense_jax.meta.maml import Params, adapt_with_aux


def multi_step_loss(
    loss: Callable[[Params, Any], Float[Array, ""]],
    params: Params,
    support: Any,
    query: Any,
    *,
    weights: Float[Array, " steps"],
    rate: Any,
    first_order: bool = False,
    query_loss: Callable[[Params, Any], Array] | None = None,
) -> Float[Array, ""]:
    """Returns the weighted sum of one task's query losses after each inner step.

    sum_i weights_i * loss(theta_i, query),  for i from 1 to len(weights)

    Early steps then get a gradient of their own, which steadies training. The other arguments are
    as for `adapt`, whose `rate` may be a function of the step's number.

    Args:
        query_loss: takes the place of `loss` on the queries. It may return several numbers.

    >>> loss = lambda w, target: (w - target) ** 2
    >>> float(multi_step_loss(loss, 0.0, 2.0, 3.0, weights=jnp.array([0.25, 0.75]), rate=0.25))
    2.6875
    """
    chex.assert_rank(weights := jnp.asarray(weights), 1)
    last, before_each = adapt_with_aux(
        lambda own, batch: (loss(own, batch), own), params, support,
        steps=len(weights), rate=rate, first_order=first_order,
    )  # fmt: skip
    after_each = jax.tree.map(lambda a, b: jnp.concatenate([a[1:], b[None]]), before_each, last)
    return weights @ jax.lax.map(lambda own: (query_loss or loss)(own, query), after_each)
