"""Matches the sets or bouts that were found with those that were marked."""

from collections.abc import Sequence
from typing import Any

Span = tuple[float, float, str]  # A start, an end and a label.


def overlap(one: Sequence[Any], other: Sequence[Any]) -> float:
    """Returns the intersection of two spans over their union."""
    shared = min(one[1], other[1]) - max(one[0], other[0])
    return max(shared, 0) / (max(one[1], other[1]) - min(one[0], other[0]))


def matched(found: Sequence[Span], truth: Sequence[Span], least: float = 0.5) -> dict[int, int]:
    """Returns, for each true span that was found under its label, the one that found it."""
    pairs = sorted(
        (-share, i, j)
        for i, true in enumerate(truth)
        for j, own in enumerate(found)
        if own[2] == true[2] and (share := overlap(own, true)) >= least
    )
    chosen: dict[int, int] = {}
    for _, i, j in pairs:
        if i not in chosen and j not in chosen.values():
            chosen[i] = j
    return chosen
