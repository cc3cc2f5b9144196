"""The health index (equations 8 to 12). The paper counts windows; this counts their seconds."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence

from metasense_jax.core.errors import InputError, listing, warn

WINDOW_S = 2.56
ADJUSTMENT, DAILY_WINDOWS = 2.0, 3000.0  # q and Q.
# Equation 11, which leaves standing out.
COEFFICIENTS = {
    "walking": 1.0, "upstairs": 1.1, "downstairs": 0.9, "sitting": 0.0, "standing": 0.0,
    "lying": 0.0, "running": 2.0, "jogging": 1.5,
}  # fmt: skip
_SPELLINGS = {
    "walking": "walk",
    "upstairs": "(walk(ing)?|climb(ing)?|going)?(upstairs|stairsup)",
    "downstairs": "(walk(ing)?|climb(ing)?|going)?(downstairs|stairsdown)",
    "sitting": "sit",
    "standing": "stand",
    "lying": "lie|lay|laying|lyingdown",
    "running": "run",
    "jogging": "jog",
}


def health_index(seconds: float, q: float = ADJUSTMENT, daily: float = DAILY_WINDOWS) -> float:
    """Returns the health index, tanh(q * sum_p t(y_p) / Q).

    `seconds` is the active time, weighted by the coefficients t.

    >>> round(health_index(750 * 2.56), 4)
    0.4621
    """
    if not (0 < q < math.inf and 0 < daily < math.inf):
        raise InputError(f"`q` and `daily_windows` must be positive, not {q} and {daily}.")
    return math.tanh(q * seconds / WINDOW_S / daily)


def match(labels: Iterable[str], given: Mapping[str, float | str]) -> dict[str, float]:
    """Returns the coefficient of each label that has one. `given` overrides the paper's values."""
    known = dict(COEFFICIENTS)
    for name, value in given.items():
        try:
            known[canonical(name)] = float(value)
        except ValueError:
            known[canonical(name)] = math.nan
        if not 0 <= known[canonical(name)] < math.inf:
            raise InputError(f"`coefficients`: {name}={value} must be a number from 0.")
    return {label: known[canonical(label)] for label in labels if canonical(label) in known}


def warn_of_unmatched(labels: Sequence[str], given: Mapping[str, float]) -> list[str]:
    """Returns a note on any labels without a coefficient. It warns of those, and of the reverse."""
    notes, matched = [], match(labels, given)
    if unmatched := [label for label in labels if label not in matched]:
        notes.append(
            f"These labels have no coefficient, and count as 0: {listing(unmatched, 30)}. Give "
            "them one with `coefficients=dict(NAME=VALUE)`."
        )
        warn(notes[-1])
    if unused := [name for name in given if canonical(name) not in map(canonical, labels)]:
        warn(f"`coefficients`: no window is labelled {listing(unused)}.")
    return notes


def canonical(label: str) -> str:
    plain = re.sub(r"[\W_]", "", label.casefold()) or label
    return next((name for name, other in _SPELLINGS.items() if re.fullmatch(other, plain)), plain)
