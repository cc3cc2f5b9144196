"""Finds the `Kind` of a model by its method's name. This is the only list of the systems."""

import importlib
import os
from typing import Any

from metasense_jax import registry
from metasense_jax.core.any_model import AnyModel
from metasense_jax.core.errors import InputError
from metasense_jax.core.files import PathLike
from metasense_jax.core.predictions import Predictions
from metasense_jax.core.results import Results
from metasense_jax.datasets.sources import (
    Data,
)
from metasense_jax.evaluation.model_scores import scored
from metasense_jax.evaluation.protocol import Design, StudyProtocol
from metasense_jax.export import live_plan, personal_plan
from metasense_jax.export.plan import ExportOptions, Plan
from metasense_jax.models.backbone import Architecture
from metasense_jax.personal import entry, storage
from metasense_jax.personal.model import Model
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition import batch
from metasense_jax.recognition.counting.log import SetFinder
from metasense_jax.recognition.pipeline import PredictOptions
from metasense_jax.registry import Choice
from metasense_jax.systems.kind import Kind
from metasense_jax.training import folder
from metasense_jax.training.devices import configure

_SYSTEMS = {
    "cruft": "context",
    "deepsense_car": "car",
    "arm_tracker": "arm",
    "regression": "regression",
}


class PersonalKind(Kind[Model]):
    """The models that fit a person, whatever their method. They refuse nothing."""

    refusal = ""
    train = staticmethod(entry.train)
    adapt = staticmethod(entry.adapt)
    option_names = staticmethod(registry.option_names)

    def restore(
        self, stored: folder.Stored, model: Architecture | None, method: Choice | None
    ) -> Model:
        return Model(*storage.restore(stored, model, method))

    def predict(
        self, model: Model, data: Data, options: PredictOptions, read: ReadOptions | None
    ) -> Predictions:
        """Returns the answers, with the sets that a taught model's rings find."""
        finder = None
        if (own := model.exercises) and own.counts and model.is_taught:
            own, refits = (own.as_gestures, 2) if model.settings.are_gestures else (own, 0)
            finder = SetFinder(own, own.settings.form, options.progress, refits=refits)
        return batch.predict(model, data, options, read, find_sets=finder)

    def export(self, model: Model, options: ExportOptions) -> Plan:
        return (live_plan if options.live else personal_plan).plan(model, options)

    def protocol(self, data: Data, design: Design) -> StudyProtocol:
        from metasense_jax.evaluation.few_shot import FewShot  # It is slow to import.

        return FewShot.of(data, design)

    def score(self, model: Model, data: Data, read: ReadOptions | None) -> Results:
        """Returns the scores of the windows and of their bouts. `score` adds those of counts."""
        return scored(model, model.method, data, PredictOptions(), read)[0]


def kind_of(*names: object) -> Kind[Any]:
    """Returns the kind of the first name that belongs to a system; else the personal kind."""
    for name in names:
        if isinstance(name, str) and name in _SYSTEMS:
            return importlib.import_module(f"metasense_jax.systems.{_SYSTEMS[name]}.kind").KIND
    return PersonalKind()


def opened(
    checkpoint: AnyModel | PathLike, model: Architecture | None = None, method: Choice | None = None
) -> AnyModel:
    """Returns a model as it is, from its folder, or by the name of one in the package."""
    if hasattr(checkpoint, "method") and hasattr(checkpoint, "save"):
        return checkpoint  # type: ignore[return-value]
    if not isinstance(checkpoint, str | os.PathLike):
        raise InputError(
            f"`checkpoint` must be a Model or its folder, not a {type(checkpoint).__name__}."
        )
    configure()
    if checkpoint == "arm" and not os.path.isfile("arm/model.json"):
        return importlib.import_module("metasense_jax.systems.arm.model").ArmModel.of(None)
    with folder.reading(checkpoint) as stored:
        return kind_of(stored.description["method"]).restore(stored, model, method)
