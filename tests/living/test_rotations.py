"""The fit of a rotation, and the search for it at any angle."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import metasense_jax as ms
from metasense_jax import rotations
from metasense_jax.core.settings import updated
from metasense_jax.rotations.waveforms import CANDIDATES
from tests.lifts import EXERCISES, LOG, WORKOUT, log_of, moves, recording, rest, take, turned


@pytest.mark.parametrize("count", [2, 3, 40])
def test_the_fit_is_scipys(count):
    random = np.random.default_rng(count)
    for true in [*Rotation.random(20, rng=random), Rotation.from_rotvec([0, np.pi, 0])]:
        x = random.normal(size=(count, 3))
        y = true.apply(x) + 0.3 * random.normal(size=x.shape)
        expected = Rotation.align_vectors(y, x)[0]
        for fit in (rotations.best_rotation, jax.jit(rotations.best_rotation)):
            found = np.asarray(fit(np.float32(y.T @ x)))
            np.testing.assert_allclose(found, expected.as_matrix(), atol=5e-3)
        assert rotations.angle(found) == pytest.approx(expected.magnitude(), abs=5e-3)


def test_a_fit_that_is_not_determined_is_the_least_rotation():
    np.testing.assert_allclose(rotations.best_rotation(np.zeros((3, 3))), np.eye(3), atol=1e-3)
    found = rotations.best_rotation(np.outer([0, 1.0, 0], [1.0, 0, 0]))
    np.testing.assert_allclose(found, [[0, -1, 0], [1, 0, 0], [0, 0, 1]], atol=1e-2)


def test_no_rotation_is_far_from_a_candidate():
    tried = Rotation.random(2000, rng=0).as_matrix()
    traces = (tried.reshape(-1, 9) @ CANDIDATES[8:].reshape(-1, 9).T).max(axis=1)
    assert np.degrees(np.arccos((traces.min() - 1) / 2)) < 27


@pytest.mark.parametrize("vector", [(0, 30, 0), (35, -35, 35), (90, 0, 0), (-95, 0, 95)])
def test_a_workout_is_counted_at_any_angle_and_the_angle_is_told(lifter, vector):
    workout = recording(*(turned(part, *vector) for part in WORKOUT))
    found = ms.predict(lifter, workout)
    assert log_of(lifter, workout) == LOG and set(found.wearing) == {"rotated"}
    np.testing.assert_allclose(found.angle, np.linalg.norm(vector), atol=3)


def test_a_stream_finds_the_angle_within_the_first_set(lifter):
    stream, signals = ms.Stream(lifter), turned(recording(*WORKOUT).signals, 50, 50, 50)
    first, last = stream.push(signals), stream.finish()
    assert [one[3:5] for one in [*first.sets, *last.sets]][-2:] == LOG[1:]
    np.testing.assert_allclose(first.windows.angle[8:], 86.6, atol=3)


def test_a_device_that_is_put_on_again_is_followed_and_a_rest_changes_nothing(lifter):
    later = [turned(part, 0, 70, 40) for part in WORKOUT]
    postures = [turned(rest(20), *vector) for vector in ((90, 0, 0), (0, 0, 180))]
    workout = recording(*WORKOUT, *postures, *later, *postures)
    wearing = ms.predict(lifter, workout).wearing
    assert log_of(lifter, workout) == LOG * 2
    assert wearing[np.r_[True, wearing[1:] != wearing[:-1]]].tolist() == ["as_is", "rotated"]


def test_a_model_without_rings_finds_it_too_and_a_released_one_only_if_asked():
    model = ms.teach(ms.load_windows([recording(moves(n, 3), label=n) for n in EXERCISES]))
    session = turned(recording(*(moves(name, 5, 2.56) for name in EXERCISES)).signals, 0, 60, 60)
    settings = updated(model.settings, {"wearing": {"any_angle": None}})
    old = dataclasses.replace(model, trained=dataclasses.replace(model.trained, settings=settings))
    live = ms.Stream(model).push(session).windows
    for found in (ms.predict(model, session), ms.predict(old, session, wearing="any_angle")):
        assert found.labels.tolist() == np.repeat(list(EXERCISES), 5).tolist()
        assert set(found.wearing) == {"rotated"} and not found.unfamiliar.any()
    assert live.labels[7:].tolist() == found.labels[7:].tolist()
    assert "rotated" not in ms.Stream(old).push(session).windows.wearing


@pytest.mark.parametrize("as_windows", [False, True])
def test_classes_that_differ_only_in_direction_are_named_and_stay_apart(as_windows):
    sideways = turned(moves("curl", 6), 90, 0, 0)
    takes = [take("curl"), recording(sideways, label="sideways")]
    with pytest.warns(ms.InputWarning, match="only in their direction: 'curl' and 'sideways'"):
        model = ms.teach(ms.load_windows(takes) if as_windows else takes)
    for name, signals in {"curl": moves("curl", 9), "sideways": sideways}.items():
        found = ms.predict(model, recording(signals, seed=5))
        assert set(found.labels) == {name} and set(found.wearing) == {"as_is"}
