"""Refits the rings of gestures to those that a recording was found to hold: self-training.

One example shows one way of making a gesture. Its mean with the instances of the day finds more.
"""

import dataclasses
from collections.abc import Sequence

import numpy as np

from metasense_jax.core.ring_settings import RATE_HZ, Counting
from metasense_jax.core.workout import ExerciseSet
from metasense_jax.cycles import Ring
from metasense_jax.recognition.counting import turns
from metasense_jax.recognition.counting.exercises import Exercises
from metasense_jax.recognition.counting.ticks import Stretch, Ticks

_LEAD = round(4 * RATE_HZ)  # The ticks before a gesture in which the filters settle.
_MOST = 24  # The instances of a class that are used.
_EXAMPLE_WEIGHT = 2  # The taught example counts as so many instances.


def refitted(
    exercises: Exercises, stretches: Sequence[Stretch], sets: Sequence[ExerciseSet]
) -> Exercises:
    """Returns the exercises with each ring moved towards its sets, and with stricter costs."""
    settings, examples = exercises.settings, []
    for example in exercises.examples:
        own = [one for one in sets if one.label == example.label]
        pieces = [_piece(stretches, one) for one in own[:: len(own) // _MOST + 1]]
        is_alone = len(example.ring.ticks) == 1  # The rings of several devices stay as they are.
        ring = _moved(example.ring, pieces, settings) if pieces and is_alone else example.ring
        examples.append(example._replace(ring=ring))
    costs = dataclasses.replace(settings.sets.costs, power=settings.refitted_power)
    decoding = dataclasses.replace(settings.sets, costs=costs)
    return Exercises(tuple(examples), dataclasses.replace(settings, sets=decoding))


def _piece(stretches: Sequence[Stretch], one: ExerciseSet) -> tuple[Ticks, np.ndarray]:
    """Returns the ticks up to the end of a set's first gesture, and offsets that mark it."""
    stretch = [own for own in stretches if own.start_s <= one.start_s][-1]
    start, stop = (round((at - stretch.start_s) * RATE_HZ) for at in one.each[0][2:4])
    ticks = stretch.ticks[max(start - _LEAD, 0) : stop, 0]
    return ticks, turns.within(len(ticks), min(start, _LEAD), len(ticks))


def _moved(ring: Ring, pieces: Sequence[tuple[Ticks, np.ndarray]], settings: Counting) -> Ring:
    ticks, offsets = map(np.concatenate, zip(*pieces, strict=True))
    found = turns.align(Ring(*(own[0] for own in ring)), settings.sets.costs, ticks, offsets)
    if not found.runs:
        return ring
    own = turns.relearn(ticks, found, float(ring.ticks[0]), settings.features)[0]
    share = np.float32(len(pieces) / (len(pieces) + _EXAMPLE_WEIGHT))
    return ring._replace(
        vectors=share * own.vectors + (1 - share) * ring.vectors,
        postures=share * own.postures + (1 - share) * ring.postures,
    )
