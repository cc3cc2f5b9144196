"""Gestures by their warping distances, and ArmTroi's rival from raw signals."""

import numpy as np
import pytest

import metasense_jax as ms
from experiments.lib.arm_rivals import lasagna
from metasense_jax.systems.arm import templates
from metasense_jax.systems.arm.simulate import simulate

BODY = ms.Body()


def test_skeletons_are_named_whatever_their_pace_size_and_pauses():
    takes = [simulate(BODY, 8, seed).joints[::3] for seed in range(5)]
    model = templates.Templates.fit([templates.of_skeleton(x) for x in takes], list("abcde"))
    uneven = (np.linspace(0, 1, 70) ** 1.4 * (len(takes[0]) - 1)).astype(int)
    others = [np.pad(1.2 * x[uneven], ((40, 5), (0, 0), (0, 0)), "edge") for x in takes[::-1]]
    assert model.predict([templates.of_skeleton(x) for x in others]).tolist() == list("edcba")
    with pytest.raises(ms.InputError, match="a label for each"):
        templates.Templates.fit([templates.of_skeleton(takes[0])], [])


def test_a_watchs_gestures_are_named_from_the_other_arm_of_a_taller_person():
    seen, new = (
        [templates.of_watch(simulate(body, 8, seed).watch, body) for seed in range(5)]
        for body in (BODY, ms.Body(side="right", upper_arm=0.34, forearm=0.3))
    )
    assert templates.Templates.fit(seen, range(5)).predict(new).tolist() == [0, 1, 2, 3, 4]


def test_lasagna_tells_slow_waves_from_quick_ones():
    random, labels = np.random.default_rng(0), np.arange(40) % 2
    phases = np.outer(0.6 + 0.6 * labels, np.arange(64))[..., None] + random.uniform(
        0, 6, (40, 1, 2)
    )
    waves = np.sin(phases) + random.normal(0, 0.1, phases.shape)
    np.testing.assert_array_equal(lasagna(waves[:30], labels[:30], waves[30:]), labels[30:])
