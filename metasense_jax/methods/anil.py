"""`anil`: almost no inner loop (Raghu et al. 2020)."""

import dataclasses

from metasense_jax.methods.metasense import MetaSense


@dataclasses.dataclass(frozen=True, kw_only=True)
class Anil(MetaSense):
    """MAML whose inner loop adapts the last layer alone. The outer gradient still trains them all.

    head' = head - alpha * grad_head L_support(body, head)

    If your own network's last layer is not called `head`, name it in `adapt_params`.
    """

    continuous, only_for_adapting = MetaSense.continuous, MetaSense.only_for_adapting

    adapt_params: tuple[str, ...] = ("head",)
    inner_rate: float = 0.5
    remat: bool = False  # The body's output is then computed once for all steps.
