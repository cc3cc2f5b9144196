"""Road files, and the matching of a drifting track to them."""

import json

import numpy as np
import pytest

from metasense_jax import InputError
from metasense_jax.systems.car.matching import match
from metasense_jax.systems.car.roads import Roads
from metasense_jax.systems.car.simulate import streets

ROAD = [[-0.01, 45], [0.01, 45]]


def read(tmp_path, lines, origin=(45, 0)):
    features = [
        {"type": "Feature", "geometry": {"type": "LineString", "coordinates": line}}
        for line in lines
    ]
    path = tmp_path / "roads.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return Roads.read(path, origin)


def drive(corners, metres=8):
    """A position every few metres."""
    driven = np.r_[0, np.linalg.norm(np.diff(corners, axis=0), axis=1).cumsum()]
    at = np.arange(0, driven[-1], metres)
    return np.stack([np.interp(at, driven, x) for x in np.transpose(corners)], axis=1)


@pytest.mark.parametrize(
    ("lines", "origin"),
    [
        ([ROAD, [], [[0, 45.0002]], [[0, 45.0002]] * 2], (45, 0)),
        ([[[-0.01, 45, 50], [0, 45], [0.01, 45, 52]]], (45, 0)),
        ([[[-0.25, 45], [0.25, 45]]], (45, 0)),
        ([[[179.75, 45], [-179.75, 45]]], (45, 180)),
    ],
    ids=["empty lines", "some altitudes", "a long segment", "across the antimeridian"],
)
def test_a_road_along_a_parallel(lines, origin, tmp_path):
    snapped = read(tmp_path, lines, origin).snap(np.array([[100.0, 20]]))
    np.testing.assert_allclose(snapped, [[100, 0]], atol=0.02)


@pytest.mark.parametrize("line", [[], [[0], [1]], [["a", "b"]] * 2, None, [[0, 95], [0, 96]]])
def test_a_file_without_a_road_is_refused(line, tmp_path):
    with pytest.raises(InputError, match="`roads`"):
        read(tmp_path, [line])


def test_a_route_survives_a_small_error_and_not_a_wrong_block():
    roads, path = Roads(streets(4)), np.array([[0.0, 0], [300, 0], [300, 150]])
    assert len(roads.route(path)) == 3 and roads.route(path + 20) == roads.route(path)
    assert roads.route(path + np.array([0, 100])) != roads.route(path)
    np.testing.assert_allclose(roads.snap(np.array([[70.0, 20]])), [[70, 0]])


@pytest.mark.parametrize("live", [False, True])
def test_matching_keeps_to_the_route_of_a_track_that_drifts_by_blocks(live):
    steps = 150 * np.array([[0, 0], *[[2, 0], [0, 1], [1, 0], [0, 2]] * 4])
    roads, true = Roads(streets(14)), drive(steps.cumsum(axis=0))
    drifting = (1.08 * np.exp(0.08j) * (true @ [1, 1j])).view(float).reshape(-1, 2)
    matched, nearest = (
        np.linalg.norm(x - true, axis=1)
        for x in (match(roads, drifting, live), roads.snap(drifting))
    )
    assert matched.max() < 75 < 150 < nearest[-1]  # Half a block, and a whole one.


@pytest.mark.parametrize("live", [False, True])
def test_a_track_leaves_the_map_and_rejoins_it(live):
    true = drive(150.0 * np.array([[0, 0], [14, 0], [14, 1], [1, 1], [1, -1]]))
    roads, track = Roads(streets(2)), true + np.array([0, 10])
    matched = match(roads, track, live)
    far = true[:, 0] > 700
    assert np.hypot(*(matched - track)[far].T).max() < (150 if live else 40)
    np.testing.assert_allclose(matched[-20:, 0], 150, atol=1)


def test_matching_takes_the_road_that_connects():
    """The track strays nearer to a parallel road, to which no way leads."""
    roads = Roads([np.array([[0.0, y], [900, y]]) for y in (0, 30)])
    track = drive([[0, 0], [800, 28]])
    assert roads.snap(track)[-1, 1] == 30 and not match(roads, track)[:, 1].any()
    np.testing.assert_allclose(match(roads, track[:1]), [[0, 0]])
