"""`Knowledge`: all that the live step knows of one person."""

from typing import NamedTuple

import jax
import numpy as np

from metasense_jax.core.recording import ANYTHING_ELSE
from metasense_jax.core.settings import RotationSearch
from metasense_jax.cycles import Ring, stacked
from metasense_jax.personal.model import Model
from metasense_jax.personal.person import Person, fit_person, slots_of
from metasense_jax.recognition.counting.exercises import Exercises
from metasense_jax.rotations import References


class Knowledge(NamedTuple):
    """A tree of arrays. The step leaves out the stages of any part that is missing.

    Attributes:
        person: for labelling windows or gestures.
        rings: for counting. Each one's label is its class, or the number of classes for "anything
            else".
        references: for finding each sensor's rotation.
    """

    person: Person | None
    rings: Ring | None
    references: tuple[References, ...]


def knowledge_of(
    model: Model, rule: RotationSearch | None, false_alarms: float | None
) -> Knowledge:
    """Returns what the model knows. Without `false_alarms`, it finds nothing unfamiliar."""
    slots = slots_of(model.shots, model.guesses, model.others)
    person = fit_person(model.trained, slots, bool(false_alarms), false_alarms, model.personal)
    exercises = model.exercises
    rings = rings_of(exercises, model.classes) if exercises and exercises.counts else None
    references = jax.tree.map(np.float32, model.references(rule)) if rule else ()
    return Knowledge(jax.device_put(person), rings, tuple(references))


def rings_of(exercises: Exercises, classes: tuple[str, ...]) -> Ring:
    labels = [(*classes, ANYTHING_ELSE).index(own.label) for own in exercises.examples]
    return stacked([own.ring for own in exercises.examples], labels)
