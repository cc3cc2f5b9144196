"""Compares a trainee's joint angles with a coach's (section 5.4.1)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.spatial.distance import cdist

from metasense_jax.core.errors import InputError
from metasense_jax.meta.warping import warping_path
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
    gaps = cdist(coach, trainee, "cityblock").astype(np.float32)
    rows, columns = warping_path(jnp.asarray(gaps))
    lift = np.maximum(_lift(coach)[rows], _lift(trainee)[columns])
    gap = np.abs(coach[rows] - trainee[columns])[lift >= _RESTING_SHARE * lift.max()].mean()
    return Comparison(rows, columns, 100 * max(0.0, 1 - gap / _ZERO_SCORE_DEGREES))


def _lift(angles: Floats) -> Floats:
    """Returns how far the sum of each frame's angles exceeds that of the person's own rest."""
    return angles.sum(axis=1) - angles.sum(axis=1).min()
