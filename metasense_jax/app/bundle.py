"""The models that the page runs: their files, and what the page must know about each."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from metasense_jax.core.any_model import AnyModel
from metasense_jax.core.channels import GRAVITY, axes
from metasense_jax.core.errors import InputError, listing
from metasense_jax.core.files import PathLike
from metasense_jax.core.recording import ANYTHING_ELSE
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.export.personal_plan import most_slots, plan
from metasense_jax.export.plan import ExportOptions
from metasense_jax.export.runner import read_metadata
from metasense_jax.export.writing import write
from metasense_jax.personal.entry import as_model
from metasense_jax.personal.model import Model
from metasense_jax.personal.representatives import within
from metasense_jax.personal.teaching import blank

SENSED = axes("acc", "gyro")
MOTIONS = 12  # That a person can name.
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
    return [within(model, most_slots(model) - min(SLOTS.values()), "Beside new examples, the page")]


def exported(model: Model) -> tuple[bytes, dict[str, Any]]:
    """Returns the exported file, and the metadata that page.d.ts describes."""
    method, kind = model.trained.method, "gestures" if model.settings.are_gestures else "activities"
    own = len(model.shots) + len(model.others) + len(model.guesses)
    slots = min(own + SLOTS[kind], most_slots(model))
    spare = tuple(f"spare {i + 1}" for i in range(MOTIONS * method.learns_new_classes))
    data = None if model.classes else _made_up(model.layout, spare[:3])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / f"{kind}.tflite"
        options = ExportOptions(adaptable=True, max_shots=slots, data=data, spare=spare)
        options = options._replace(lists_contents=False)  # Visitors need no names of files.
        write(lambda: plan(model, options), path, None, False)
        content = path.read_bytes()
    labels = [*(model.classes[i] for i in model.shots.labels), *[ANYTHING_ELSE] * len(model.others)]
    windows = np.concatenate([model.shots.signals, model.others.signals]).astype(float).round(5)
    has_gyroscope = any(channel.startswith("gyro") for channel in model.layout.channels)
    return content, read_metadata(content) | {
        "file": path.name,
        "kind": kind,
        "named": model.classes,
        "shots": [{"label": a, "rows": b} for a, b in zip(labels, windows.tolist(), strict=True)],
        "needs_gyroscope": has_gyroscope and bool(model.classes),
    }


def _made_up(layout: Layout, classes: tuple[str, ...]) -> Windows:
    """Returns noisy waves, on which a model that has no windows of its own is checked."""
    random, labels = np.random.default_rng(0), np.arange(6 * len(classes)) // 6
    hertz, phase = random.uniform(0.3, 2, (2, len(classes), 1, len(layout.channels)))
    time = np.arange(layout.samples)[:, None] / layout.rate_hz
    waves = np.sin(2 * np.pi * (hertz * time + phase))[labels]
    signals = waves + random.normal(0, 0.3, waves.shape)
    signals[..., layout.channels.index("acc_z")] += GRAVITY
    return Windows.from_arrays(
        signals, np.array(classes)[labels], rate_hz=layout.rate_hz, channels=layout.channels
    )
