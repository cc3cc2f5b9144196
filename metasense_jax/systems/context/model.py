"""`ContextModel`: a trained CRUFT network, and what it predicts."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.files import PathLike
from metasense_jax.core.predictions import Predictions
from metasense_jax.core.splits import by_person
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.datasets.tagged import Tagged
from metasense_jax.systems.context.scoring import balanced_accuracies, counts
from metasense_jax.systems.context.trainer import CHUNK, Context
from metasense_jax.training import folder
from metasense_jax.training.learner import with_options
from metasense_jax.training.run import Run

METHOD = "cruft"


@dataclasses.dataclass(frozen=True, eq=False)
class ContextPredictions(Predictions):
    """Multi-label predictions.

    `probabilities` holds an independent score for each label, and a label is in the set if its
    score is above one half.

    Training gives a label's positives and negatives the same weight, so the scores are not
    calibrated. No window is marked unfamiliar.

    Attributes:
        variances: the expected square of each score's error, (windows, classes).
    """

    variances: NDArray[np.float64]

    def _more_columns(self) -> dict[str, np.ndarray]:
        kinds = {"score": self.probabilities, "variance": self.variances}
        return {
            f"{k}:{name}": a[:, i] for i, name in enumerate(self.classes) for k, a in kinds.items()
        }


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ContextModel:
    """A multi-label model, from `train(model="cruft")` or `load`. It cannot be adapted."""

    stored: folder.Stored

    @property
    def method(self) -> str:
        return METHOD

    @property
    def classes(self) -> tuple[str, ...]:
        return tuple(self.stored.description["classes"])

    @property
    def layout(self) -> Layout:
        return self.stored.layout

    @property
    def validation_accuracy(self) -> dict[int, float]:
        """Returns {0: the balanced accuracy on held-out people}, or {} if none were held out."""
        found = self.stored.description["training"]["validation_accuracy"]
        return {int(shots): value for shots, value in found.items()}

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        folder.write(self.stored, path, overwrite)

    def __repr__(self) -> str:
        return f"ContextModel({len(self.classes)} labels, {len(self.layout.channels)} channels)"

    @property
    def learner(self) -> Context:
        options = self.stored.description["options"]
        return Context(layout=self.layout, labels=len(self.classes), **options)


def learner_for(data: Tagged, step: int, options: Mapping[str, Any]) -> Context:
    varies = (data.tags == 1).any(axis=0) & (data.tags == 0).any(axis=0)
    if not varies.any():
        raise InputError("cruft needs a label that holds in some windows and not in others.")
    if not varies.all():
        warn(f"Always or never true, and so not learned: {listing(np.array(data.names)[~varies])}.")
    return with_options(
        Context, METHOD, options, layout=data.windows.layout, labels=len(data.names), step=step
    )


def train_context(
    learner: Context, data: Tagged, seed: int, validate: bool, run: Run
) -> ContextModel:
    accuracy = {}
    if validate and len(data.windows.people) > 1:
        sources, people = (data.take(side) for side in by_person(data.windows, 4)[0])
        if np.isfinite(sources.tags).any():
            variables, _ = learner.train(sources, seed, run.stage("validation"))
            scores, _ = learner.predict(variables, people.windows)
            found = balanced_accuracies(counts(people.tags, scores))
            accuracy = {"0": float(found.mean())} if len(found) else {}
    variables, log = learner.train(data, seed, run)
    description = {
        "method": METHOD,
        "options": {n: v for n, v in vars(learner).items() if n not in ("layout", "labels")},
        "classes": data.names,
        **folder.layout_metadata(learner.layout),
        "training": {"seed": int(seed), "windows": len(data.tags), "validation_accuracy": accuracy},
    }
    examples = data.windows.signals[np.linspace(0, len(data.tags) - 1, 3 * CHUNK + 2).astype(int)]
    arrays = {"variables": variables, "examples": examples}
    return ContextModel(folder.Stored(description, arrays, log))


def predict_context(model: ContextModel, windows: Windows) -> ContextPredictions:
    """Returns each window's label scores and variances.

    A window's start and end are those of its middle step, so that overlapping windows tile the
    time.
    """
    learner = model.learner
    scores, variances = learner.predict(model.stored.arrays["variables"], windows)
    start = windows.start_s + (model.layout.samples - learner.step) / 2 / model.layout.rate_hz
    end = start + learner.step / model.layout.rate_hz
    in_set, unfamiliar = scores > 0.5, np.zeros(len(start), bool)
    return ContextPredictions(
        model.classes, windows.recordings, start, end, scores, in_set, unfamiliar, variances
    )
