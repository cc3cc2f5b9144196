"""The angles that a therapist reads, in degrees, with their 90% intervals and ranges of motion."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from metasense_jax.systems.arm.body import REST, SIDES, Floats, pose

ANGLES = ("shoulder_elevation", "elbow_flexion", "plane_of_elevation", "forearm_rotation")
ENDS = ("", "_low", "_high")  # The endings of an angle's columns: its estimate and its interval.
COLUMNS = tuple(f"{side}_{angle}{end}" for side in SIDES for angle in ANGLES for end in ENDS)
COVERAGE = 0.9
RAISED_DEGREES = 30  # An arm that hangs lower has no plane of elevation to speak of.
# The lift is the sum of elevation and flexion. An arm is lifted from this share of its greatest
# lift on, but the threshold stays within these degrees.
_LIFTED_SHARE, _LIFTED_DEGREES = 0.75, (25, 60)
_WIDE_DEGREES, _WIDE_SHARE = 65, 0.25
# The plane is an angle on a circle, so the ends of its interval may pass 180 degrees.
_LEAST, _MOST = np.array([[0, 0, -360, -90], [180, 180, 360, 90]], np.float32)
_DOWN, _RESTING_HINGE = np.array([0, 0, -1.0]), pose(REST)[1][:, 2]

Vectors = Float[Array | np.ndarray, "*frames 3"]
Degrees = Float[Array | np.ndarray, "*frames 4"]


class RangeOfMotion(NamedTuple):
    """The least and the greatest value of an angle, each with its interval (low, high)."""

    least: float
    greatest: float
    least_interval: tuple[float, float]
    greatest_interval: tuple[float, float]


def joint_angles(upper: Vectors, forearm: Vectors, face: Vectors, guess: float = 1.5) -> Any:
    """Returns `ANGLES`, from the directions of a left arm's bones and of its watch's face.

    Args:
        guess: the weight of a relaxed shoulder's elbow axis. A straight arm does not show its own
            axis, from which the forearm's rotation is measured.

    >>> down, forward, up = np.array([[0, 0, -1.0], [1, 0, 0], [0, 0, 1]])
    >>> joint_angles(down, forward, face=up).round()[[0, 1, 3]].tolist()
    [0.0, 90.0, 90.0]
    """
    xp = _namespace(upper)

    def dot(a: Any, b: Any) -> Any:
        return (a * b).sum(axis=-1, keepdims=True)

    def between(a: Any, b: Any) -> Any:
        return xp.arctan2(xp.sqrt(dot(*[xp.cross(a, b)] * 2) + 1e-12), dot(a, b))

    # The resting axis, carried along the shortest arc from hanging down to `upper`.
    relaxed = (1 - upper[..., 2:]) * _RESTING_HINGE - dot(upper, _RESTING_HINGE) * (upper + _DOWN)
    hinge = xp.cross(forearm, upper) + guess * xp.maximum(dot(upper, forearm), 0) ** 16 * relaxed
    radians = (
        between(upper, _DOWN),
        between(upper, forearm),
        xp.arctan2(upper[..., :1], upper[..., 1:2] + 1e-9),
        xp.arctan2(dot(xp.cross(hinge, face), forearm), dot(hinge, face) + 1e-9),
    )
    return xp.clip(xp.degrees(xp.concatenate(radians, axis=-1)), _LEAST, _MOST)


def with_intervals(degrees: Degrees, reach: Float[Array | np.ndarray, "*frames 2 4"]) -> Any:
    """Returns the angles, their lower ends and their upper ends, of shape (*frames, 3, 4).

    `reach` says how far each interval extends below and above its angle.
    """
    xp = _namespace(degrees)
    ends = degrees, degrees - reach[..., 0, :], degrees + reach[..., 1, :]
    return xp.clip(xp.stack(ends, axis=-2), _LEAST, _MOST)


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


def difference(a: Degrees, b: Degrees) -> Any:
    """Returns `a - b`, with the plane of elevation taken the short way round its circle."""
    is_plane = np.array(ANGLES) == "plane_of_elevation"
    return a - b - 360 * is_plane * _namespace(a - b).round((a - b) / 360)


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


def _namespace(array: object) -> Any:
    """Returns NumPy for its own arrays, so that a recording of a new length compiles nothing."""
    return jnp if isinstance(array, jax.Array) else np
