"""`ArmModel`: the weights of the learned tracker, for everyone or for one person."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np

from metasense_jax.core.errors import InputError
from metasense_jax.core.files import PathLike
from metasense_jax.meta.tasks import Batch
from metasense_jax.models.arm_tracker import TICK_S
from metasense_jax.models.backbone import Tree
from metasense_jax.systems.arm.adapting import ArmAdapting, Filmed, Pieces, joined
from metasense_jax.systems.arm.network import shipped
from metasense_jax.systems.kind import check_one_person
from metasense_jax.training import folder
from metasense_jax.training.run import QUIET, Run

METHOD = "arm_tracker"
_MOST_PIECES = 256  # About 20 minutes. Of more, evenly spaced ones are taken.


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ArmModel:
    """A tracker for `track_arm`, `ArmTracker` or `export_tflite`.

    `load("arm")` gives the one in the package, `adapt` fits one to a person, and `train` trains it
    further on several.
    """

    stored: folder.Stored

    method = METHOD

    @classmethod
    def of(cls, checkpoint: "ArmModel | PathLike | None") -> "ArmModel":
        """Returns a tracker as it is or from its folder. None and "arm" are the package's."""
        if isinstance(checkpoint, ArmModel):
            return checkpoint
        if checkpoint is None or (checkpoint == "arm" and not os.path.isfile("arm/model.json")):
            description = {"method": METHOD, "options": vars(ArmAdapting())}
            return cls(folder.Stored(description, {"params": shipped()}, ()))
        if isinstance(checkpoint, str | os.PathLike):
            with folder.reading(checkpoint) as stored:
                if stored.description["method"] == METHOD:
                    return cls.restore(stored)
        raise InputError(
            "`checkpoint` does not track arms. Give a tracker from `adapt` or `train`."
        )

    @classmethod
    def restore(cls, stored: folder.Stored) -> Self:
        if jax.tree.map(np.shape, stored.arrays["params"]) != jax.tree.map(np.shape, shipped()):
            raise ValueError("its arrays are not the tracker's")
        ArmAdapting(**stored.description["options"])  # Damage shows now.
        return cls(stored)

    @property
    def params(self) -> Tree:
        """The weights of its `ArmNetwork`."""
        return self.stored.arrays["params"]

    @property
    def calibration_seconds(self) -> float:
        """How many seconds with known joints it has been adapted to."""
        shots = self.stored.arrays.get("shots")
        return TICK_S * float(shots["known"].sum()) if shots else 0.0

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        folder.write(self.stored, path, overwrite)

    def __repr__(self) -> str:
        return f"ArmModel(adapted to {self.calibration_seconds:.0f} s)"

    def trained(
        self, learner: ArmAdapting, filmed: Sequence[Filmed], seed: int, run: Run = QUIET
    ) -> Self:
        """Returns the tracker after further training on several people."""
        params, log = learner.train(self.params, filmed, seed, run)
        description = {"method": METHOD, "options": vars(learner)}
        return type(self)(folder.Stored(description, {"params": params}, log))

    def adapted(self, filmed: Sequence[Filmed]) -> Self:
        """Returns the tracker fitted to these recordings and any earlier ones, from its start."""
        learner, arrays = ArmAdapting(**self.stored.description["options"]), self.stored.arrays
        if learner.adaptation == "none":
            raise InputError("This model was trained with `adaptation='none'`. Train another.")
        check_one_person(sorted({own.person for own in filmed}))
        earlier = [Pieces(**arrays["shots"])] if "shots" in arrays else []
        shots = joined([*earlier, *(own.pieces for own in filmed)])
        count = min(len(shots.known), _MOST_PIECES)
        slots = np.arange(1 << (count - 1).bit_length())  # Few sizes, and so few compilations.
        rows = slots % count * len(shots.known) // count
        support = Batch(Pieces(*(x[rows] for x in shots)), jnp.float32(slots < count))
        source = arrays.get("source_params", self.params)
        params = learner.fitted({"params": source}, support)["params"]
        arrays = {"params": params, "source_params": source, "shots": shots._asdict()}
        return type(self)(self.stored._replace(arrays=arrays))
