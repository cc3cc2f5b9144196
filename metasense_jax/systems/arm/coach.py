"""Compares a trainee's joint angles with a coach's (section 5.4.1)."""

from typing import NamedTuple

import numpy as np

from metasense_jax.core.errors import InputError
from metasense_jax.systems.arm.angles import is_ambiguous
from metasense_jax.systems.arm.body import Floats

_ZERO_SCORE_DEGREES = 45
_RESTING_SHARE = 0.25  # An arm rests while it is within this share of the greatest lift.
_MOST_PAIRS = 10**8


class Comparison(NamedTuple):
    """The frames that time warping pairs, of the coach and of the trainee, and a score to 100."""

    coach: np.ndarray
    trainee: np.ndarray
    score: float


class Verdict(NamedTuple):
    """Both people's angles with intervals, (pairs, 3, 4), and a score or the reason for none."""

    coach: Floats
    trainee: Floats
    score: float | None
    doubt: str | None


def judge(coach: Floats, trainee: Floats) -> Verdict:
    """Returns the verdict on the shoulder's elevation and the elbow's flexion.

    There is no score if either recording leaves open whether the arm was raised or curled.
    """
    pairs = compare(coach[:, 0, :2], trainee[:, 0, :2])
    aligned = coach[pairs.coach], trainee[pairs.trainee]
    people = {"the coach's": coach, "the trainee's": trainee}
    if not (unclear := [whose for whose, angles in people.items() if is_ambiguous(angles)]):
        return Verdict(*aligned, pairs.score, None)
    doubt = (
        f"One watch cannot tell a raise from a curl in {' and '.join(unclear)} recording. "
        "A brisker move, of about a second, shows the difference."
    )
    return Verdict(*aligned, None, doubt)


def compare(coach: Floats, trainee: Floats) -> Comparison:
    """Returns the frames that dynamic time warping pairs, and the trainee's score.

    A difference in pace costs nothing, and a mean difference of 45 degrees scores zero. Pairs in
    which both arms rest do not count, or a long enough pause would make up for any mistake.
    """
    if len(coach) * len(trainee) > _MOST_PAIRS:
        raise InputError("`coach` compares exercises of up to half an hour. Trim the recordings.")
    total = np.full((len(coach) + 1, len(trainee) + 1), np.inf)
    total[0, 0] = 0
    for i, angles in enumerate(coach):
        gaps = np.abs(trainee - angles).mean(axis=1)
        entered, run = np.minimum(total[i, :-1], total[i, 1:]) + gaps, gaps.cumsum()
        total[i + 1, 1:] = run + np.minimum.accumulate(entered - run)  # Steps along the row.
    path = [(len(coach), len(trainee))]
    while (here := path[-1]) != (1, 1):
        i, j = here
        path.append(min([(i - 1, j - 1), (i - 1, j), (i, j - 1)], key=lambda cell: total[cell]))
    rows, columns = np.array(path[::-1]).T - 1
    lift = np.maximum(_lift(coach)[rows], _lift(trainee)[columns])
    gap = np.abs(coach[rows] - trainee[columns])[lift >= _RESTING_SHARE * lift.max()].mean()
    return Comparison(rows, columns, 100 * max(0.0, 1 - gap / _ZERO_SCORE_DEGREES))


def _lift(angles: Floats) -> Floats:
    """Returns how far the sum of each frame's angles exceeds that of the person's own rest."""
    return angles.sum(axis=1) - angles.sum(axis=1).min()
