"""The models that the page runs: their files, and what the page must know about each."""

import dataclasses
import tempfile
from pathlib import Path
from typing import Any

from metasense_jax.app.daily_plan import MOTIONS
from metasense_jax.core.any_model import AnyModel
from metasense_jax.core.channels import axes
from metasense_jax.core.errors import InputError, listing
from metasense_jax.core.files import PathLike
from metasense_jax.export import live_plan
from metasense_jax.export.personal_plan import most_slots
from metasense_jax.export.plan import ExportOptions
from metasense_jax.export.runner import read_metadata
from metasense_jax.export.writing import write
from metasense_jax.personal.entry import as_model
from metasense_jax.personal.model import Model, personalise
from metasense_jax.personal.representatives import within
from metasense_jax.personal.teaching import blank

SENSED = axes("acc", "gyro")
SLOTS = {"activities": 96, "gestures": 48}  # For their shots; an example of an activity has three.


def for_page(checkpoint: AnyModel | PathLike | None) -> list[Model]:
    if checkpoint is None:
        return [blank(kind, SENSED, classes=0) for kind in SLOTS]
    if str(checkpoint).endswith(".tflite"):
        raise InputError(
            "The page needs a file of its own. Give the model's folder as `checkpoint`."
        )
    model = as_model(checkpoint)
    if others := [channel for channel in model.layout.channels if channel not in SENSED]:
        raise InputError(
            f"The page senses {listing(SENSED)}, but the model needs {listing(others)}. Train it "
            "with `channels` of those alone."
        )
    model.trained.thresholds_for("the page, which tells what is unfamiliar")
    if not (model.trained.method.uses_shots and model.trained.method.exportable):
        raise InputError(
            f"The method {model.method!r} cannot adapt on a phone. Train another `method`."
        )
    if len(model.guesses):  # Windows from the person's daily life are not for visitors.
        taught = personalise(model.trained, model.shots, model.others)
        model = dataclasses.replace(taught, exercises=model.exercises)
    return [within(model, most_slots(model) - min(SLOTS.values()), "Beside new examples, the page")]


def exported(model: Model) -> tuple[bytes, dict[str, Any]]:
    """Returns the live file, and the metadata that page.d.ts describes."""
    kind = "gestures" if model.settings.are_gestures else "activities"
    spare = [f"spare {i + 1}" for i in range(MOTIONS * model.trained.method.learns_new_classes)]
    options = ExportOptions(
        live=True,
        adaptable=True,
        max_shots=min(SLOTS[kind], most_slots(model) - own_windows(model)),
        spare=tuple(spare),
        lists_contents=False,  # Visitors need no names of files.
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"{kind}.tflite"
        write(lambda: live_plan.plan(model, options), path, None, False)
        content = path.read_bytes()
    return content, read_metadata(content) | {"file": path.name, "named": model.classes}


def own_windows(model: Model) -> int:
    """Returns how many of the person's raw windows the model's file holds."""
    return len(model.shots) + len(model.others)


def counted(model: Model) -> tuple[str, ...]:
    """Returns the model's classes that the page counts. It times the others."""
    return model.classes if model.settings.are_gestures else tuple(model.repetitions)
