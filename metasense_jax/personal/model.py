"""`Model`: everything that is needed to predict, to adapt further and to export."""

import dataclasses
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from metasense_jax.datasets.windows import Layout, Windows
from metasense_jax.files import PathLike
from metasense_jax.meta import episodes
from metasense_jax.meta.method import Adapted, Method
from metasense_jax.models.backbone import Tree
from metasense_jax.training import folder
from metasense_jax.training.run import Metrics
from metasense_jax.uncertainty.calibration import Calibration


@dataclasses.dataclass(frozen=True)
class Base:
    """What training on the sources gives. It is the same for every person."""

    name: str
    architecture: str | None  # None for a user's own module, which cannot be stored.
    method: Method
    variables: Tree
    calibration: Calibration
    coverage: float
    novelty: Tree
    examples: Windows  # A few source windows, on which an export checks itself.
    training: dict[str, Any]  # The seed, the counts, and accuracy on held-out source people.
    log: tuple[Metrics, ...]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Made by `train`, `adapt` or `load`, and never changed afterwards.

    Attributes:
        shots: the person's labelled windows; none, straight after training.
    """

    shots: Windows
    _base: Base
    _personal: Tree

    @property
    def method(self) -> str:
        return self._base.name

    @property
    def classes(self) -> tuple[str, ...]:
        """The sources' classes, then any that the person's shots added."""
        return self.shots.classes

    @property
    def layout(self) -> Layout:
        return self.shots.layout

    @property
    def validation_accuracy(self) -> dict[int, float]:
        """By number of shots, on source people who were held out. Empty if there were none."""
        return {int(k): value for k, value in self._base.training["validation_accuracy"].items()}

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Writes a model folder. A model that is already there stays, unless `overwrite`."""
        from metasense_jax.personal.storage import store  # That module builds `Model`s.

        folder.write(store(self), path, overwrite)

    def __repr__(self) -> str:
        return (
            f"Model({self.method}, {len(self.classes)} classes, {len(self.layout.channels)} "
            f"channels, {self.layout.seconds:g} s at {self.layout.rate_hz:g} Hz, "
            f"{len(self.shots)} shots)"
        )


def personalise(base: Base, shots: Windows) -> Model:
    """Always starts from the base, so the order in which shots were given does not matter."""
    adapted = episodes.adapt(base.method, base.variables, shots)
    return Model(shots, base, jax.device_get(adapted.personal))


def logits(model: Model, signals: NDArray[np.float32]) -> NDArray[np.float32]:
    base = model._base
    return episodes.logits(base.method, Adapted(base.variables, model._personal), signals)


def temperature_and_threshold(model: Model, coverage: float | None = None) -> tuple[float, float]:
    counts = np.bincount(model.shots.labels, minlength=len(model.classes))
    return model._base.calibration.at(
        counts, model._base.coverage if coverage is None else coverage
    )
