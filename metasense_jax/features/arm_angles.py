"""A left arm's joint angles in degrees, from directions with x forward, y left and z up."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

ANGLES = ("shoulder_elevation", "elbow_flexion", "plane_of_elevation", "forearm_rotation")
# The plane is an angle on a circle, so the ends of its interval may pass 180 degrees.
_LEAST, _MOST = np.array([[0, 0, -360, -90], [180, 180, 360, 90]], np.float32)
_DOWN = np.array([0, 0, -1.0])
_RESTING_HINGE = np.array([0.5, 0.75**0.5, 0])  # A relaxed arm hangs turned inward by 30 degrees.

Vectors = Float[Array | np.ndarray, "*frames 3"]
Degrees = Float[Array | np.ndarray, "*frames 4"]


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

    >>> with_intervals(np.full(4, 5.0), np.full((2, 4), 10.0))[:, 0].tolist()
    [5.0, 0.0, 15.0]
    """
    xp = _namespace(degrees)
    ends = degrees, degrees - reach[..., 0, :], degrees + reach[..., 1, :]
    return xp.clip(xp.stack(ends, axis=-2), _LEAST, _MOST)


def difference(a: Degrees, b: Degrees) -> Any:
    """Returns `a - b`, with the plane of elevation taken the short way round its circle."""
    is_plane = np.array(ANGLES) == "plane_of_elevation"
    return a - b - 360 * is_plane * _namespace(a - b).round((a - b) / 360)


def _namespace(array: object) -> Any:
    """Returns NumPy for its own arrays, so that a recording of a new length compiles nothing."""
    return jnp if isinstance(array, jax.Array) else np
