"""The angles that a therapist reads, in degrees, with their 90% intervals and ranges of motion."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from metasense_jax.features.arm_angles import ANGLES as ANGLES
from metasense_jax.features.arm_angles import Degrees, difference, with_intervals
from metasense_jax.features.arm_angles import joint_angles as joint_angles
from metasense_jax.systems.arm.body import SIDES, Floats

ENDS = ("", "_low", "_high")  # The endings of an angle's columns: its estimate and its interval.
COLUMNS = tuple(f"{side}_{angle}{end}" for side in SIDES for angle in ANGLES for end in ENDS)
RAISED_DEGREES = 30  # An arm that hangs lower has no plane of elevation to speak of.
# The lift is the sum of elevation and flexion. An arm is lifted from this share of its greatest
# lift on, but the threshold stays within these degrees.
_LIFTED_SHARE, _LIFTED_DEGREES = 0.75, (25, 60)
_WIDE_DEGREES, _WIDE_SHARE = 65, 0.25


class RangeOfMotion(NamedTuple):
    """The least and the greatest value of an angle, each with its interval (low, high)."""

    least: float
    greatest: float
    least_interval: tuple[float, float]
    greatest_interval: tuple[float, float]


def widened(angles: Float[np.ndarray, "frames 3 4"], degrees: Degrees) -> Floats:
    """Returns the estimates `degrees`, with the intervals of `angles` widened to hold them."""
    shift = difference(degrees, angles[:, 0])
    below, above = angles[:, 0] - angles[:, 1] + shift, angles[:, 2] - angles[:, 0] - shift
    return with_intervals(degrees, np.stack([below, above], axis=1).clip(0))


def is_ambiguous(angles: Float[np.ndarray, "frames 3 4"]) -> bool:
    """Returns whether the intervals hold both a raise and a curl for much of the movement.

    In a frame they do if both are wider than the lift itself, or than `_WIDE_DEGREES`.
    """
    estimate, low, high = np.moveaxis(angles[:, :, :2], 1, 0)
    lift = estimate.sum(axis=1)
    is_lifted = lift > np.clip(_LIFTED_SHARE * lift.max(initial=0), *_LIFTED_DEGREES)
    is_wide = (high - low).min(axis=1) > np.minimum(lift, _WIDE_DEGREES)
    return bool((is_wide & is_lifted).sum() > max(2, _WIDE_SHARE * is_lifted.sum()))


def as_columns(side: str, angles: Float[np.ndarray, "frames 3 4"]) -> dict[str, Floats]:
    """Returns `COLUMNS` from one arm's result of `with_intervals`. The other arm's are NaN."""
    own = {
        f"{side}_{angle}{end}": angles[:, i, j]
        for i, end in enumerate(ENDS)
        for j, angle in enumerate(ANGLES)
    }
    return {name: own.get(name, np.full(len(angles), np.nan)) for name in COLUMNS}


def of_side(columns: Mapping[str, Floats], side: str) -> Float[np.ndarray, "frames 3 4"]:
    """Returns one arm's angles from `COLUMNS`. This inverts `as_columns`."""
    table = [[columns[f"{side}_{angle}{end}"] for angle in ANGLES] for end in ENDS]
    return np.moveaxis(np.array(table), -1, 0)


def ranges_of_motion(columns: Mapping[str, Floats]) -> dict[str, RangeOfMotion]:
    """Returns the range of each angle that was seen. The plane counts only for a raised arm."""
    ranges = {}
    for side in SIDES if columns else ():
        angles = of_side(columns, side)
        elevation = angles[:, 0, 0]
        for name, own in zip(ANGLES, np.moveaxis(angles, -1, 0), strict=True):
            counted = elevation >= (RAISED_DEGREES if name == "plane_of_elevation" else 0)
            if counted.any():
                least, most = own[counted].min(axis=0).tolist(), own[counted].max(axis=0).tolist()
                intervals = (least[1], least[2]), (most[1], most[2])
                ranges[f"{side}_{name}"] = RangeOfMotion(least[0], most[0], *intervals)
    return ranges
