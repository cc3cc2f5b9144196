"""What the methods without source people share: all that they know of a class is its shots."""

import abc
import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from metasense_jax.core.channels import placements, six_channels
from metasense_jax.core.errors import InputError, listing
from metasense_jax.core.windows import Layout
from metasense_jax.meta.tasks import Shots
from metasense_jax.methods.method import Adapted, Method
from metasense_jax.models.backbone import Tree

LEAST_RATE_HZ = 10.0
_ABSENT = 1e3  # Taken from the logit of a class without shots.
_PAIRS = 1 << 16  # Of windows, compared at once.


@dataclasses.dataclass(frozen=True, kw_only=True)
class Taught(Method):
    """Reads an accelerometer, with a gyroscope if there is one. A gyroscope of zeros is none."""

    needs_shots = True
    learns_new_classes = True

    def __post_init__(self) -> None:
        super().__post_init__()
        check_layout(self.layout)

    def fit(self, variables: Tree, embedding: Array, targets: Array) -> Tree:
        """Returns what `answer` needs, beside the shots' `embedding` and `targets`."""
        return {}

    @abc.abstractmethod
    def answer(
        self, adapted: Adapted, embedding: Array
    ) -> tuple[Float[Array, "batch classes"], Float[Array, "batch shots"]]:
        """Returns the logits and the `distances` to the shots, from one comparison.

        The logit of a class without shots may have any value.
        """

    def adapt(self, variables: Tree, support: Shots) -> Adapted:
        embedding, targets = self.embed(variables, support.signals), support.targets
        fitted = self.fit(variables, embedding, targets)
        return Adapted(variables, {"embedding": embedding, "targets": targets, **fitted})

    def compare(
        self,
        adapted: Adapted,
        signals: Float[Array, "batch samples channels"],
        others: Float[Array, "others features"] | None = None,
    ) -> Float[Array, "batch classes+shots+others"]:
        """Returns each window's logits, then its distance to each shot and to each of `others`."""
        embedding = self.embed(adapted.variables, signals)
        logits, distances = self.answer(adapted, embedding)
        lacks = 1 - jnp.minimum(adapted.personal["targets"].sum(axis=0), 1)
        more = [] if others is None else [self.distances(adapted.variables, embedding, others)]
        return jnp.concatenate([logits - _ABSENT * lacks, distances, *more], axis=1)

    def predict(
        self, adapted: Adapted, signals: Float[Array, "batch samples channels"]
    ) -> Float[Array, "batch classes"]:
        return self.compare(adapted, signals)[:, : adapted.personal["targets"].shape[1]]

    def sensors(
        self, signals: Float[Array, "batch samples channels"]
    ) -> Float[Array, "batch samples devices*6"]:
        """Returns each device's acceleration, then its rotation. Other channels are not used."""
        return jnp.concatenate(six_channels(signals, self.layout.channels), axis=2)


def in_rows(function: Callable[[Array], Array], rows: Array, pairs: int) -> Array:
    """Returns `function(rows)`, a few rows at a time if their `pairs` take too much memory."""
    if len(rows) * pairs <= _PAIRS:
        return function(rows)
    return jax.lax.map(
        lambda row: function(row[None])[0], rows, batch_size=1 + _PAIRS // pairs // 4
    )


def check_layout(layout: Layout) -> None:
    if not placements(layout.channels):
        found = "sound" if layout.is_audio else f"the channels {listing(layout.channels)}"
        raise InputError(
            f"Teaching needs an accelerometer, as acc_x, acc_y and acc_z, but this has {found}. "
            "If it has one, name its channels with `columns` or `rename`, or those of arrays with "
            "`channels`. For other signals, use `train` on several people's recordings."
        )
    if layout.rate_hz < 0.98 * LEAST_RATE_HZ:
        raise InputError(
            f"Teaching needs {LEAST_RATE_HZ:g} samples a second or more, and the data has "
            f"{layout.rate_hz:.3g}. Record faster, or use `train` on several people's recordings."
        )
