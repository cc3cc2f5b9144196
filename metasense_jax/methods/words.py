"""`words`: `fusion` for spoken words, joined by time warping to the speaker's own shots."""

import dataclasses

import jax.numpy as jnp

from metasense_jax.core.errors import InputError, at_least
from metasense_jax.meta.tasks import Shots
from metasense_jax.methods import noise
from metasense_jax.methods.comparisons import WordComparison
from metasense_jax.methods.fusion import Fusion
from metasense_jax.methods.method import Adapted
from metasense_jax.models.backbone import Logits, Signals, Tree

_USUAL = -0.4  # At this log distance, a shot speaks neither for its class nor against it.
_FAR = 100.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class Words(Fusion):
    """Adds to each class's logit how near its nearest shot is, by the log of the warping distance.

    A network that has heard a few speakers knows what the words share between speakers. Warping
    knows how this speaker says them, so the two make different mistakes.

    Attributes:
        warping_weight: the weight of that log distance.
    """

    continuous = (*Fusion.continuous, "warping_weight")

    warping_weight: float = 20.0

    def __post_init__(self) -> None:
        super().__post_init__()
        at_least(0, self, "warping_weight")
        if not self.layout.is_audio:
            raise InputError("The method words takes sound. For motion, use `method='fusion'`.")

    def adapt(self, variables: Tree, support: Shots) -> Adapted:
        signals, targets = noise.without_copies(support, variables)
        own = {"spectra": WordComparison(self.layout).embed({}, signals), "targets": targets}
        return Adapted(variables, super().adapt(variables, support).personal | own)

    def predict(self, adapted: Adapted, signals: Signals) -> Logits:
        comparison, personal = WordComparison(self.layout), adapted.personal
        distances = comparison.distances({}, comparison.embed({}, signals), personal["spectra"])
        nearest = (jnp.log(distances)[..., None] + _FAR * (1 - personal["targets"])).min(axis=1)
        nearness = personal["has_shots"] * (_USUAL - nearest)
        return super().predict(adapted, signals) + self.warping_weight * nearness
