"""`uncertainty="mc_dropout"`: Monte Carlo dropout (Gal and Ghahramani 2016)."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array

from metasense_jax.core.errors import InputError
from metasense_jax.core.windows import Windows
from metasense_jax.methods import episodes
from metasense_jax.methods.members import MemberLogits, Members
from metasense_jax.methods.method import Adapted
from metasense_jax.models.backbone import Signals
from metasense_jax.models.dropout import uses_key, with_dropout


@dataclasses.dataclass(frozen=True, kw_only=True)
class McDropout(Members):
    """Each member is the adapted network under one fixed dropout mask.

    The masks are the same for every window, so that an answer is repeatable, and does not depend on
    the window's place in its batch.
    """

    name = "mc_dropout"

    members: int = 16

    def check(self, sources: Windows) -> None:
        variables = self.base.init(jax.random.key(0), sources)
        adapted = jax.eval_shape(self.base.adapt, variables, episodes.padded(sources.first(1)))
        if not uses_key(self._masked, adapted, sources.signals[0]):
            raise InputError(
                "`uncertainty='mc_dropout'` needs a network with dropout, and this one has none. "
                "Choose a `model` such as cnn_dropout or deepsense, or another `uncertainty`."
            )

    def member_logits(self, adapted: Adapted, signals: Signals) -> MemberLogits:
        def of_window(window: Array) -> Array:
            # Drawn as the code is traced, the masks are constants. TFLite has no generator.
            with jax.ensure_compile_time_eval():
                return self._masked(jax.random.key(0), adapted, window)

        # Under `vmap`, the products of an exported file's one window would not convert.
        return of_window(signals[0])[None] if len(signals) == 1 else jax.vmap(of_window)(signals)

    def _masked(self, key: Array, adapted: Adapted, window: Array) -> Array:
        """Returns the logits of as many copies of the window as there are members."""
        with with_dropout(key):
            return self.base.predict(adapted, jnp.stack([window] * self.members))
