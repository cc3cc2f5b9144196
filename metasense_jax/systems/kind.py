"""`Kind`: what the library's general calls ask of any sort of model."""

from collections.abc import Collection, Sequence
from typing import Protocol, TypeVar

from metasense_jax.core.errors import InputError, listing
from metasense_jax.core.predictions import Predictions
from metasense_jax.core.results import Results
from metasense_jax.datasets.sources import Data
from metasense_jax.evaluation.protocol import Design, StudyProtocol
from metasense_jax.export.plan import ExportOptions, Plan
from metasense_jax.models.backbone import Architecture
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition.pipeline import PredictOptions
from metasense_jax.registry import Choice
from metasense_jax.training.folder import Stored
from metasense_jax.training.request import TrainOptions

M = TypeVar("M")  # The system's class of model.


class Kind(Protocol[M]):
    """A system subclasses this, and `train`, `load`, `adapt`, `predict` and the export serve it.

    Whatever it does not override is refused with its `refusal`, which says what to call instead.
    """

    refusal: str

    def train(self, data: Data, options: TrainOptions) -> M:
        """Returns a new model, which it also saves if the options have an `out`."""
        raise InputError(self.refusal)

    def restore(self, stored: Stored, model: Architecture | None, method: Choice | None) -> M:
        """Returns the model of a folder. `model` and `method` are the user's own code, if any."""
        raise InputError(self.refusal)

    def adapt(
        self,
        model: M,
        data: Data | None,
        *,
        shots: int | None,
        unlabelled: Data | None,
        read: ReadOptions | None,
        keep_source_classes: bool,
    ) -> M:
        """Returns the model fitted to one person."""
        raise InputError(f"This model fits no person. {self.refusal}")

    def predict(
        self, model: M, data: Data, options: PredictOptions, read: ReadOptions | None
    ) -> Predictions:
        """Returns the model's answers, on which the data's labels have no effect."""
        raise InputError(self.refusal)

    def score(self, model: M, data: Data, read: ReadOptions | None) -> Results:
        """Returns how well the answers of `predict` agree with the data's labels."""
        raise InputError(self.refusal)

    def option_names(self, choice: Choice) -> Sequence[str]:
        """Returns the options that `train` and a study's variants may give this method."""
        raise InputError(f"This model has no study. {self.refusal}")

    def protocol(self, data: Data, design: Design) -> StudyProtocol:
        """Returns the episodes and the metrics with which `evaluate` studies this kind."""
        raise InputError(f"This model has no study. {self.refusal}")

    def export(self, model: M, options: ExportOptions) -> Plan:
        """Returns the functions of the model's TFLite file, and the check that it must pass."""
        raise InputError(self.refusal)


def refuse_further(
    method: str, shots: int | None, unlabelled: Data | None, keep_source_classes: bool
) -> None:
    """Raises if `adapt` was given an argument that only a classifier of single labels takes."""
    given = {"shots": shots is not None, "unlabelled": unlabelled is not None}
    for name, is_given in (given | {"keep_source_classes": not keep_source_classes}).items():
        if is_given:
            raise InputError(f"A {method} model adapts to all of `data`. Leave `{name}` out.")


def check_one_person(people: Collection[str]) -> None:
    if len(people) > 1:
        raise InputError(f"`data` is of several people ({listing(people)}). Give one person's.")
