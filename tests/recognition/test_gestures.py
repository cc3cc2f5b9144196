import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import metasense_jax as ms
from metasense_jax.recognition.gesture_segmenter import GestureSegmenter, spot
from tests.simulate import CHANNELS, RATE
from tests.strokes import joined, recording, rest, shaking, stroke

LAYOUT, SETTINGS = ms.Layout(CHANNELS, 150, RATE), GestureSegmenter.defaults
DAY = joined(stroke("left"), shaking(9), stroke("up", 2), stroke("away", size=0.8))


def test_motions_are_found_but_not_what_is_endless_or_faint():
    found = spot(DAY, LAYOUT)
    spans = np.array([motion[:2] for motion in found])
    np.testing.assert_allclose(spans, [[1.5, 2.5], [14.6, 16.6]], atol=0.5)
    for (start, stop), (*_, window) in zip(np.round(spans * RATE).astype(int), found, strict=True):
        np.testing.assert_array_equal(window[: stop - start], DAY[start:stop])
        assert (window[stop - start :] == DAY[stop - 1]).all()


@given(st.lists(st.integers(0, len(DAY)), max_size=30))
def test_the_size_of_the_pieces_changes_nothing(cuts):
    spotter = GestureSegmenter(LAYOUT, SETTINGS)
    found = [motion for piece in np.split(DAY, sorted(cuts)) for motion in spotter.push(piece)]
    np.testing.assert_equal(found, spot(DAY, LAYOUT))


def test_an_arm_that_is_held_up_for_a_moment_makes_one_motion():
    angle = np.r_[np.linspace(0, 1.5, 10), [1.5] * 19, np.linspace(1.5, 0, 10)]
    lifted = np.c_[9.81 * np.sin(angle), 0 * angle, 9.81 * np.cos(angle), np.zeros((39, 3))]
    assert len(spot(joined(lifted), LAYOUT)) == 1
    assert len(spot(joined(stroke("up"), stroke("up"), pause=19 / RATE), LAYOUT)) == 2


def test_a_take_gives_its_repetitions_without_the_reach_for_the_button():
    button = stroke("away", 0.4, 3)
    take = joined(
        button, stroke("left"), stroke("left", 1.3, 5), stroke("left", 0.8), -button + 2 * rest(0.4)
    )
    found = GestureSegmenter.shots([recording(take, "left")], LAYOUT, SETTINGS)
    np.testing.assert_allclose(found.start_s, [3.4, 5.9, 8.7], atol=0.3)


def test_a_take_without_a_clear_motion_is_named():
    with pytest.warns(ms.InputWarning, match=r"No clear motion .* nap \(nap\)"):
        assert len(GestureSegmenter.shots([recording(rest(8), "nap")], LAYOUT, SETTINGS)) == 1
