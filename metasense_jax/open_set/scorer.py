"""`Scorer`: the one interface of the open-set detectors."""

from typing import Protocol, TypeVar

import numpy as np
from jaxtyping import Float

from metasense_jax.methods.method import Adapted
from metasense_jax.open_set.thresholds import Either, Thresholds

State = TypeVar("State")  # A scorer's own NamedTuple of arrays, which holds one person.
Signals = Float[Either, "batch samples channels"]


class Scorer(Protocol[State]):
    """Gives windows their open-set scores: 0 for a usual one, and above 1 for one in twenty.

    With NumPy's arrays its functions run compiled, in batches. With JAX's they can be traced,
    which is how an exported file comes to hold the same code.
    """

    @property
    def thresholds(self) -> Thresholds | None:
        """None if the scorer has one fixed threshold. It then cannot be exported."""

    def state(
        self,
        signals: Float[Either, "slots samples channels"],
        targets: Float[Either, "slots classes"],
        is_other: Float[Either, " slots"],
    ) -> State:
        """Returns what `score` needs to know of one person.

        A slot with a one-hot target is a shot of that class, and one that `is_other` is a shot of
        "anything else". The remaining slots have no effect.
        """

    def score(self, adapted: Adapted, state: State, signals: Signals) -> Float[Either, " batch"]:
        """Returns each window's open-set score. `adapted` was fitted to the same slots."""

    def logits_and_scores(
        self, adapted: Adapted, state: State, signals: Signals
    ) -> tuple[Float[Either, "batch classes"], Float[Either, " batch"]]:
        """Returns the method's logits too, in one pass where the two share their work."""

    def between(self, signals: np.ndarray, shots: np.ndarray) -> Float[np.ndarray, "batch shots"]:
        """Returns each window's score against each shot, as if that were its class's only one."""


def used_slots(signals: Either, targets: Either, is_other: Either) -> tuple[Either, Either, Either]:
    """Returns NumPy's slots without the unused ones, which would only make a plain file larger."""
    if not isinstance(signals, np.ndarray):
        return signals, targets, is_other
    used = targets.any(axis=1) | (is_other > 0)
    used[-1] = True  # A person who has given nothing still needs one.
    return signals[used], targets[used], is_other[used]
