"""`Unanswered`: time in a recording that got no answer, with its cause."""

import collections
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from metasense_jax.core.errors import listing

GAP, SPARSE, SHORT = "no samples", "too few samples", "shorter than a window"
_BRIEF_S = 2.0  # Gaps of up to this length, around samples that fill no window, are sparse samples.


class Unanswered(NamedTuple):
    """A span without an answer. The cause is one of this module's three."""

    recording: str
    start_s: float
    end_s: float
    cause: str


def unanswered_in(name: str, stretches: Iterable[tuple[float, float, float]]) -> list[Unanswered]:
    """Returns what lies between a recording's answers.

    Args:
        stretches: the start, the end of the answers, and the end of each unbroken stretch.

    >>> stretches = [(0, 4, 5), (9, 9, 9.5), (10, 10, 10.5), (11, 13, 13)]
    >>> [own[1:] for own in unanswered_in("", stretches)]
    [(4, 5, 'shorter than a window'), (5, 9, 'no samples'), (9, 11, 'too few samples')]
    """
    found: list[Unanswered] = []

    def add(start_s: float, end_s: float, cause: str) -> None:
        if found and found[-1].cause == cause == SPARSE and found[-1].end_s == start_s:
            start_s = found.pop().start_s
        if end_s - start_s > 1e-6:
            found.append(Unanswered(name, start_s, end_s, cause))

    last_s, was_empty = None, False
    for start_s, answered_s, end_s in stretches:
        is_empty = answered_s == start_s
        if last_s is not None:
            is_sparse = (is_empty or was_empty) and start_s - last_s <= _BRIEF_S
            add(last_s, start_s, SPARSE if is_sparse else GAP)
        add(answered_s, end_s, SPARSE if is_empty else SHORT)
        last_s, was_empty = end_s, is_empty
    return found


def in_words(spans: Sequence[Unanswered]) -> str:
    """Returns the time that each cause took, and the longest spans."""
    totals: dict[str, float] = collections.defaultdict(float)
    for own in spans:
        totals[own.cause] += own.end_s - own.start_s
    longest = sorted(spans, key=lambda own: own.start_s - own.end_s)
    places = (
        f"{s.start_s:.1f} to {s.end_s:.1f} s of {s.recording or 'the input'}" for s in longest
    )
    causes = listing(f"{seconds:.1f} s ({cause})" for cause, seconds in totals.items())
    return f"{causes}, from {listing(places, 3)}"
