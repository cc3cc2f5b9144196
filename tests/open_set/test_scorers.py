"""The open-set score against figures worked by hand, and the work that it shares."""

import dataclasses

import jax
import numpy as np
import pytest

import metasense_jax as ms
from metasense_jax.methods import activities
from metasense_jax.open_set.thresholds import PLACES, Thresholds
from metasense_jax.personal.person import answer, fit_person, slots_of
from tests import simulate

# Distances are even over 0..10 with one shot, and over 0..2 with five.
THRESHOLDS = Thresholds((1, 5), [10 * PLACES, 2 * PLACES], [20 * PLACES, 2 * PLACES])
SHOTS, QUERIES = simulate.windows([9], each=1), simulate.windows([9], each=2, seed=1).signals


def test_the_score_is_0_at_the_median_and_1_at_the_95th_percentile_of_the_shot_count():
    targets = np.float32([[1, 0], *[[0, 1]] * 5, [0, 0], [0, 0]])
    standard = THRESHOLDS.standardisation(targets, np.float32([0] * 6 + [1, 0]))
    distances = np.full((5, 8), 50.0)
    distances[:, -1] = 0  # Padding is nearest of all, and has no effect.
    distances[range(5), [0, 0, 1, 1, 0]] = 5, 9.5, 1, 1.9, 5
    distances[4, 6] = 0.5  # A shot of anything else is one unit of the scale nearer.
    np.testing.assert_allclose(standard.score(distances), [0, 1, 0, 1, 2], atol=1e-5)


def test_the_thresholds_by_hand():
    same, other = THRESHOLDS.at(np.array([1, 7]), 0.275, np.array([0.5, 0.5]))
    assert same == pytest.approx(0.5, abs=1e-5)
    assert other == pytest.approx(((14.5 - 5) / 4.5 + 0.5) / 2, abs=1e-5)


@pytest.mark.filterwarnings("ignore::metasense_jax.InputWarning")
def test_a_traced_person_answers_as_the_model_does(trained):
    waving = simulate.windows([9], each=1, classes=["wave"]).signals, "anything else"
    for model in (ms.adapt(trained("stats"), SHOTS), ms.teach(SHOTS, kind="activities")):
        model = ms.adapt(model, waving)
        slots = slots_of(model.shots, model.guesses, model.others)

        def traced(signals, targets, queries, base=model.trained, slots=slots):
            person = fit_person(base, slots._replace(signals=signals, targets=targets), True)
            return answer(base, ms.Adapted(base.variables, person.personal), person, queries)

        found = jax.jit(traced)(slots.signals, slots.targets, QUERIES)
        for own, expected in zip(found, model.read(QUERIES), strict=True):
            np.testing.assert_allclose(own, expected, atol=2e-3)


@pytest.mark.filterwarnings("ignore::metasense_jax.InputWarning")
def test_a_taught_model_runs_its_network_once_for_each_window(monkeypatch):
    shots = dataclasses.replace(SHOTS, layout=ms.Layout(simulate.CHANNELS, 32, 26.0))
    model, pairs, compare = ms.teach(shots, kind="activities"), [], activities.compare

    def counting(variables, distances):
        jax.debug.callback(lambda x: pairs.append(x.shape[:2]), distances)
        return compare(variables, distances)

    monkeypatch.setattr(activities, "compare", counting)
    ms.predict(model, QUERIES)
    assert pairs == [(8, 15)]  # One batch of windows, against five slots for each class.
