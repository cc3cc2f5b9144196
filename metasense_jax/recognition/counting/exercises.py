"""`Exercises`: the rings of one person's takes, with what is known of each take."""

import dataclasses
import functools
from collections.abc import Collection
from typing import NamedTuple

import jax
import numpy as np

from metasense_jax.core.recording import ANYTHING_ELSE
from metasense_jax.core.ring_settings import RATE_HZ, Counting
from metasense_jax.cycles import Ring, stacked
from metasense_jax.cycles.rings import liveliness


class Example(NamedTuple):
    """One take of a class, and the ring that was learned from it.

    Attributes:
        take, checksum: the recording's name, and a checksum of the take's samples.
        repetitions: how many the take was found to hold.
        is_single: whether they are single motions between rests, as gestures are.
        ring, from_rest: for each device, the motion as it is repeated in a set, and as it is
            made once after a rest. The filters remember what came before, so the two differ
            for single motions.
    """

    label: str
    take: str
    checksum: int
    repetitions: int
    is_single: bool
    ring: Ring
    from_rest: Ring

    @property
    def seconds(self) -> float:
        """The usual length of a repetition."""
        return float(self.ring.ticks[0]) / RATE_HZ

    def on_best_device(self, ticks: np.ndarray) -> tuple[Ring, np.ndarray]:
        """Returns the ring and the ticks of the device that moves most, of those that are there."""
        device = (liveliness(self.ring) * ticks[..., :3].any(axis=2).mean(axis=0) ** 8).argmax()
        return jax.tree.map(lambda own: own[device], self.ring), ticks[:, device]


@dataclasses.dataclass(frozen=True, eq=False)
class Exercises:
    """What a model counts with. A class without an example is timed, and not counted.

    Attributes:
        examples: those of "anything else" compete with the others, and their sets are not reported.
        timed: the classes that the person has asked not to count.
    """

    examples: tuple[Example, ...] = ()
    settings: Counting = dataclasses.field(default_factory=Counting)
    timed: tuple[str, ...] = ()

    def reports(self, example: int, confidence: float) -> bool:
        """Returns whether a set that this example's ring has found belongs in the log."""
        is_sure = confidence >= self.settings.sets.least_confidence
        return is_sure and self.examples[example].label != ANYTHING_ELSE

    def of_classes(self, classes: Collection[str]) -> "Exercises":
        """Returns the exercises without those of any other class."""
        kept = [own for own in self.examples if own.label in (*classes, ANYTHING_ELSE)]
        timed = tuple(name for name in self.timed if name in classes)
        return Exercises(tuple(kept), self.settings, timed)

    @property
    def counts(self) -> dict[str, list[int]]:
        """The repetitions of each take, by class."""
        found: dict[str, list[int]] = {}
        for example in self.examples:
            found.setdefault(example.label, []).append(example.repetitions)
        return {label: own for label, own in found.items() if label != ANYTHING_ELSE}

    @property
    def counted(self) -> dict[str, bool]:
        """The classes that have rings, and whether each is a single motion between rests."""
        return {
            example.label: example.is_single
            for example in self.examples
            if example.label != ANYTHING_ELSE
        }

    @functools.cached_property
    def as_gestures(self) -> "Exercises":
        """The same takes, for finding each single motion in place of sets."""
        examples = tuple(own._replace(ring=own.from_rest) for own in self.examples)
        return Exercises(examples, dataclasses.replace(self.settings, sets=self.settings.gestures))

    @functools.cached_property
    def rings(self) -> Ring:
        """The rings, stacked and on the device."""
        labels = [example.label for example in self.examples]
        classes = list(map(labels.index, labels))
        return jax.device_put(stacked([example.ring for example in self.examples], classes))
