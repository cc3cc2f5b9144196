"""What the baselines that never adapt have in common."""

from typing import ClassVar

from metasense_jax.meta.tasks import Shots
from metasense_jax.methods.method import Adapted
from metasense_jax.models.backbone import Tree


class WithoutShots:
    """A mixin for a `Method` that gives every person the model trained on the sources."""

    uses_shots: ClassVar[bool] = False

    def adapt(self, variables: Tree, support: Shots) -> Adapted:
        """Returns the variables as they are, with no personal state."""
        return Adapted(variables, {})
