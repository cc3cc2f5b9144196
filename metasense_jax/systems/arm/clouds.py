"""Point clouds: where a person's elbow can be, for each orientation of the wrist."""

import functools

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from metasense_jax.systems.arm.body import Body, Floats, overreach

CELL_DEGREES = 9  # The authors' grid.
_SLACK_DEGREES = 10  # A tolerance for that grid, and for a watch that sits askew.
_TRUNK_DEPTH = 0.16


@functools.cache
def sphere(points: int) -> Floats:
    """Returns evenly spread unit vectors, from a Fibonacci lattice."""
    z = (2 * np.arange(points) + 1) / points - 1
    turn = np.pi * (3 - 5**0.5) * np.arange(points)
    return np.c_[np.sqrt(1 - z**2) * np.cos(turn), np.sqrt(1 - z**2) * np.sin(turn), z]


def reachable(body: Body, watch: Floats, points: int) -> NDArray[np.bool_]:
    """Returns a mask of the possible directions of the upper arm, for each watch orientation.

    `watch` has the shape (frames, 3, 3), and the directions are those of `sphere(points)`.
    """
    cells = np.rint(Rotation.from_matrix(watch).as_rotvec(degrees=True) / CELL_DEGREES)
    return np.stack([_cloud(body, points, tuple(cell)) for cell in cells.astype(int).tolist()])


@functools.lru_cache(maxsize=1 << 14)
def _cloud(body: Body, points: int, cell: tuple[int, ...]) -> NDArray[np.bool_]:
    """Returns the point cloud of one grid cell of orientations, as a mask over `sphere(points)`.

    An impossible orientation gets the poses that come nearest to it.
    """
    watch = Rotation.from_rotvec(np.multiply(cell, CELL_DEGREES), degrees=True).as_matrix()
    upper = sphere(points)
    wrist = [0, body.shoulder_width / 2, 0] + body.upper_arm * upper + body.forearm * watch[:, 0]
    trunk = np.array([_TRUNK_DEPTH, 0.7 * body.shoulder_width, body.torso_length])
    inside = (np.abs(wrist + np.array([0, 0, body.torso_length / 2])) < trunk / 2).all(axis=1)
    excess = overreach(upper, watch) + 180 * inside
    return excess <= excess.min() + _SLACK_DEGREES
