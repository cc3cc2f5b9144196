"""The events of the rings' step, before they have names and times."""

from typing import NamedTuple


class FoundSet(NamedTuple):
    """A set that is over. Its ends count ticks from the start of the stretch."""

    example: int
    repetitions: int
    start: int
    stop: int
    confidence: float


class FoundRepetition(NamedTuple):
    """A repetition that is about to end, at about `stop`."""

    example: int
    number: int
    start: float
    stop: float
    tempo: float
    range: float
    likeness: float


Found = FoundSet | FoundRepetition
