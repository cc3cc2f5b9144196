"""`Model`: everything that is needed to predict, to adapt further and to export."""

import dataclasses
import functools

import jax
import numpy as np
from numpy.typing import NDArray

from metasense_jax.core import orientations
from metasense_jax.core.errors import InputError
from metasense_jax.core.files import PathLike
from metasense_jax.core.settings import RotationSearch, Settings
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.methods import episodes
from metasense_jax.methods.method import Adapted
from metasense_jax.methods.taught import Taught
from metasense_jax.models.backbone import Tree
from metasense_jax.personal import storage
from metasense_jax.personal.person import (
    Person,
    Slots,
    answer,
    entropy_parts,
    fit_person,
    operating_point,
    slots_of,
)
from metasense_jax.personal.trained import Trained
from metasense_jax.recognition.any_angle import references_in
from metasense_jax.recognition.counting.exercises import Exercises
from metasense_jax.recognition.recogniser import Habits, Limits
from metasense_jax.rotations import References
from metasense_jax.training import folder


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Made by `train`, `teach`, `adapt` or `load`, and never changed afterwards.

    Attributes:
        shots: the person's labelled windows; none, straight after training.
        trained, personal: what the sources gave, and what the person's windows added to it.
        others: the person's windows of "anything else".
        guesses: windows of the person's unlabelled recordings, under pseudo-labels.
        exercises: the rings with which it counts, or None if it was never given takes for them.
    """

    shots: Windows
    trained: Trained
    personal: Tree
    others: Windows
    guesses: Windows
    exercises: Exercises | None = None

    @property
    def method(self) -> str:
        return self.trained.name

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
        return {int(k): value for k, value in self.trained.training["validation_accuracy"].items()}

    @property
    def is_taught(self) -> bool:
        """Whether it came from `teach`, without source people."""
        return isinstance(self.trained.method, Taught)

    @property
    def repetitions(self) -> dict[str, list[int]]:
        """The repetitions in each take that it counts by. Any other class is timed."""
        return self.exercises.counts if self.exercises else {}

    @property
    def settings(self) -> Settings:
        """The constants that decide this model's answers. They are stored and exported with it."""
        return self.trained.settings

    @property
    def habits(self) -> Habits:
        """A summary of the `settings`."""
        return Habits.of(self.settings, self.shots.label_dtype)

    @functools.cached_property
    def adapted(self) -> Adapted:
        """The arrays that the method's pure `predict` takes."""
        return jax.device_put(episodes.joined(self.trained.variables, self.personal))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Writes a model folder. A model that is already there stays, unless `overwrite`."""
        parts = self.shots, self.trained, self.personal, self.others, self.guesses, self.exercises
        folder.write(storage.store(*parts), path, overwrite)

    def limits(self, coverage: float | None = None, false_alarms: float | None = None) -> Limits:
        """Returns the conformal threshold of label sets, and the open-set thresholds."""
        if self.trained.method.needs_shots and not len(self.shots):
            raise InputError(f"The method {self.method!r} learns from shots alone. Adapt it first.")
        limits = operating_point(self.trained, self._slots, coverage, false_alarms)[1]
        return Limits(*map(float, limits))

    def read(self, signals: NDArray[np.float32]) -> tuple[np.ndarray, np.ndarray]:
        """Returns each window's calibrated probabilities, and its open-set score."""
        return answer(self.trained, self.adapted, self._person, np.asarray(signals))

    def entropy_parts(
        self, signals: NDArray[np.float32], probabilities: np.ndarray
    ) -> np.ndarray | None:
        """Returns the aleatoric and the epistemic part of the entropy of what `read` gave.

        The shape is (windows, 2). It is None unless the model was trained with `uncertainty`.
        """
        if not self.trained.method.has_members:
            return None
        if not len(signals):
            return np.empty((0, 2))
        given = self.trained, self.adapted, self._person, np.asarray(signals), probabilities
        return np.asarray(entropy_parts(*given))

    def misfit(self, signals: NDArray[np.float32]) -> np.ndarray:
        """Returns the open-set score: 0 for a usual window, and above 1 for one in twenty."""
        return self.trained.scorer.score(self.adapted, self._person.open_set, np.asarray(signals))

    def references(self, rule: RotationSearch) -> list[References]:
        """Returns the windows by which each sensor's rotation is found, or none if it cannot be.

        They are shots, or for a class without any, windows of the sources. Those of "anything
        else" count as one more class, or a rotation might take them for a taught one.
        """
        if rule not in self._references:
            examples = self.trained.examples.with_classes(self.classes)
            sources = examples[~np.isin(examples.labels, [-1, *self.shots.labels])]
            every = Windows.concatenate([self.shots, sources, self.others])
            is_possible = len(every) and orientations.takes_any_angle(self.layout)
            self._references[rule] = references_in(every, rule) if is_possible else []
        return self._references[rule]

    def without(self, channels: tuple[bool, ...]) -> "Model":
        """Returns the model of the same shots with these channels at zero, as a stopped one is."""
        if channels not in self._lacking and self.shots.signals[..., list(channels)].any():
            parts = self.shots, self.others, self.guesses
            kept = [dataclasses.replace(p, signals=p.signals * ~np.array(channels)) for p in parts]
            self._lacking[channels] = personalise(self.trained, *kept)
        return self._lacking.get(channels, self)

    def __repr__(self) -> str:
        return (
            f"Model({self.method}, {len(self.classes)} classes, {len(self.layout.channels)} "
            f"channels, {self.layout.seconds:g} s at {self.layout.rate_hz:g} Hz, "
            f"{len(self.shots)} shots)"
        )

    @functools.cached_property
    def _references(self) -> dict[RotationSearch, list[References]]:
        return {}

    @functools.cached_property
    def _lacking(self) -> dict[tuple[bool, ...], "Model"]:
        return {}

    @functools.cached_property
    def _slots(self) -> Slots:
        return slots_of(self.shots, self.guesses, self.others)

    @functools.cached_property
    def _person(self) -> Person:
        return fit_person(self.trained, self._slots, open_set=True, personal=self.personal)


def personalise(
    trained: Trained, shots: Windows, others: Windows | None = None, guesses: Windows | None = None
) -> Model:
    """Returns one person's model. It starts from the sources, whatever was adapted to before."""
    others, guesses = (shots[:0] if part is None else part for part in (others, guesses))
    person = fit_person(trained, slots_of(shots, guesses, others), open_set=False)
    return Model(shots, trained, jax.device_get(person.personal), others, guesses)


def logits(model: Model, signals: NDArray[np.float32]) -> NDArray[np.float32]:
    return episodes.logits(model.trained.method, model.adapted, signals)


def temperature(model: Model) -> float:
    return float(operating_point(model.trained, model._slots, None, None)[0])
