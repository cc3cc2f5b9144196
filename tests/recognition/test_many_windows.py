"""The search at any angle gives for many windows at once what it gives for each alone."""

import numpy as np
import pytest

from metasense_jax.core.orientations import intensity_of
from metasense_jax.recognition.any_angle import moving_rows
from metasense_jax.rotations import RotationSearch, waveforms
from metasense_jax.rotations.many_windows import ShiftedShots


@pytest.mark.parametrize("shots_turn", [True, False])
@pytest.mark.parametrize("windows_turn", [True, False])
def test_many_windows_have_the_gains_and_moments_of_each_alone(shots_turn, windows_turn):
    random, rule = np.random.default_rng(0), RotationSearch(match=0.9)
    shots = random.normal(size=(3, 2, 96, 6)).cumsum(axis=2).astype(np.float32) / 2
    shots[2, 1] = 3  # A shot that does not move.
    windows = np.roll(shots.reshape(6, 96, 6), 7, axis=1) + random.normal(size=(6, 96, 6)) / 9
    windows = np.float32(windows.reshape(-1, 3) @ waveforms.CANDIDATES[20]).reshape(6, 96, 6)
    shots[..., 3:] *= shots_turn
    windows[: 2 if windows_turn else None, :, 3:] = 0.5  # A gyroscope that is stuck.
    references = waveforms.references_of(shots, rule.moving)
    shifted = ShiftedShots(references, rule)
    forms = shifted.comparisons(windows)
    alone = [waveforms.comparisons(references, rule, window) for window in windows]
    for rotations in (waveforms.CANDIDATES, waveforms.CANDIDATES[:21]):
        each = (waveforms.gains(own, rule, rotations) for own in alone)
        gains, moments = map(np.array, zip(*each, strict=True))
        assert gains.max() > 0.1
        np.testing.assert_allclose(shifted.gains(forms, rotations), gains, atol=1e-5)
    for i in (0, 4, 20):  # No turn, a mirror image, and the true rotation.
        found = shifted.matches(forms, rotations[i])
        np.testing.assert_allclose(found[0], gains[:, i], atol=1e-5)
        np.testing.assert_allclose(found[1], moments[:, i], atol=1e-5)


@pytest.mark.parametrize("samples", [1, 6, 7])
@pytest.mark.parametrize("least", [0, 1.4])
def test_the_windows_that_move_are_those_whose_intensity_is_high(samples, least):
    vectors = np.random.default_rng(0).normal(size=(500, samples, 3)).astype(np.float32)
    expected = np.flatnonzero(intensity_of(vectors) > least)
    np.testing.assert_array_equal(moving_rows(vectors, least), expected)
    assert not len(moving_rows(vectors[:0], least))
