"""A road network: from GeoJSON, as segments between junctions, and as a graph."""

import functools
import itertools
import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import shapely
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from metasense_jax.core.errors import InputError
from metasense_jax.core.files import PathLike, located
from metasense_jax.systems.car.drives import Floats, to_local

_PIECE_M = 5
_NODE_M = 10
_STRAIGHT_DEGREES = 0.005  # A line so short is as straight in metres as in degrees, within 1 cm.


class Graph(NamedTuple):
    """Nodes along every road, at most `_NODE_M` apart, and the length of each link."""

    points: Floats
    lengths: csr_array
    tree: KDTree

    def near(self, point: Floats, count: int) -> tuple[np.ndarray, Floats]:
        """Returns the nearest nodes, in order, and their distances."""
        away, nodes = self.tree.query(point, count)
        return np.atleast_1d(nodes), np.atleast_1d(away)


class Roads:
    """A road network in metres, whose segments run from junction to junction."""

    def __init__(self, lines: Sequence[Floats]) -> None:
        network = shapely.unary_union([shapely.LineString(line) for line in lines])
        self.segments = shapely.get_parts(shapely.line_merge(network))
        self._tree = shapely.STRtree(self.segments)

    @classmethod
    def read(cls, path: PathLike, origin: tuple[float, float]) -> Self:
        """Returns the roads in a GeoJSON file's LineStrings and MultiLineStrings."""
        try:
            found = _lines(json.loads(located(path).read_bytes()))
            lines = [np.array([(p[0], p[1]) for p in line], float) for line in found]
        except (IndexError, KeyError, OSError, RecursionError, TypeError, ValueError) as error:
            raise InputError(f"`roads` {path} is not a GeoJSON file of lines ({error}).") from error
        lines = [line for line in lines if len(line) > 1 and (line != line[0]).any()]
        if not lines or not all((np.abs(line) <= [180, 90]).all() for line in lines):
            raise InputError(
                f"`roads` {path} must hold lines in degrees of longitude and latitude."
            )
        roads = cls([to_local(x[:, 1], x[:, 0], origin) for x in map(_in_short_steps, lines)])
        if (away := np.linalg.norm(roads.snap(np.zeros((1, 2))))) > 2000:
            raise InputError(
                f"`roads` {path}: the nearest road is {away / 1000:.0f} km from the start. GeoJSON "
                "has the longitude first, and `origin` has the latitude first."
            )
        return roads

    @functools.cached_property
    def graph(self) -> Graph:
        dense = shapely.segmentize(self.segments, _NODE_M)
        every, segment = shapely.get_coordinates(dense, return_index=True)
        points, node = np.unique(every.round(2), axis=0, return_inverse=True)
        links = np.unique(np.c_[node[:-1], node[1:]][np.diff(segment) == 0], axis=0).T
        lengths = np.linalg.norm(points[links[0]] - points[links[1]], axis=1)
        return Graph(points, csr_array((lengths, tuple(links)), (len(points),) * 2), KDTree(points))

    def snap(self, positions: Floats) -> Floats:
        """Returns the nearest point on a road to each position independently, as in the paper."""
        points = shapely.points(positions)
        nearest = self.segments[self._tree.nearest(points)]
        return shapely.get_coordinates(shapely.shortest_line(nearest, points))[::2]

    def route(self, positions: Floats) -> list[int]:
        """Returns the segments that a trajectory follows for half of their length, or for 75 m."""
        line = shapely.LineString(positions)
        pieces = self._tree.nearest(line.interpolate(np.arange(0, line.length + 1e-9, _PIECE_M)))
        followed = (
            int(segment)
            for segment, run in itertools.groupby(pieces)
            if _PIECE_M * len(list(run)) >= min(self.segments[segment].length / 2, 75)
        )
        return [segment for segment, _ in itertools.groupby(followed)]


def _in_short_steps(line: Floats) -> Floats:
    """Returns the line with extra points, since GeoJSON's lines are straight in degrees.

    A line across the antimeridian goes the short way.
    """
    unwrapped = shapely.LineString(np.c_[np.unwrap(line[:, 0], period=360), line[:, 1]])
    return shapely.get_coordinates(shapely.segmentize(unwrapped, _STRAIGHT_DEGREES))


def _lines(node: Any) -> Iterator[Any]:
    if node is None:
        return
    if node["type"] in ("LineString", "MultiLineString"):
        yield from [node["coordinates"]] if node["type"] == "LineString" else node["coordinates"]
    for child in [*node.get("features", ()), *node.get("geometries", ()), node.get("geometry")]:
        yield from _lines(child)
