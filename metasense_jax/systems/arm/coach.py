"""Compares a trainee's joint angles with a coach's (section 5.4.1)."""

from typing import NamedTuple

import numpy as np

from metasense_jax.core.errors import InputError
from metasense_jax.systems.arm.body import Floats, directions

ANGLES = ("shoulder", "elbow")
_ZERO_SCORE_DEGREES = 45
_MOST_PAIRS = 10**8


class Comparison(NamedTuple):
    """Joint angles in degrees, (pairs, 2), aligned by time warping, and a score from 0 to 100."""

    coach: Floats
    trainee: Floats
    score: float


def joint_angles(joints: Floats, side: str) -> Floats:
    """Returns, in degrees, how far the upper arm is raised and how far the elbow is bent."""
    upper, forearm = directions(joints, side).swapaxes(0, 1)
    down = joints[:, 1] - joints[:, 0]
    down = down / np.linalg.norm(down, axis=1, keepdims=True) * [1, -1 if side == "right" else 1, 1]
    cosines = np.stack([(upper * down).sum(axis=1), (upper * forearm).sum(axis=1)], axis=1)
    return np.degrees(np.arccos(cosines.clip(-1, 1)))


def compare(coach: Floats, trainee: Floats) -> Comparison:
    """Returns the angles aligned by dynamic time warping, and the trainee's score.

    A difference in pace costs nothing, and a mean difference of 45 degrees scores zero.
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
    gap = np.abs(coach[rows] - trainee[columns]).mean()
    return Comparison(coach[rows], trainee[columns], 100 * max(0.0, 1 - gap / _ZERO_SCORE_DEGREES))
