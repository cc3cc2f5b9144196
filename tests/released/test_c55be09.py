"""What the release `c55be09` stored still opens, and gives the answers that it gave then."""

import json

import numpy as np
import pandas as pd
import pytest

import metasense_jax as ms
from metasense_jax.core.recording import is_anything_else
from tests import simulate
from tests.released.freeze import ANSWERED, EXPORTED, answers_of, streamed

pytestmark = pytest.mark.filterwarnings("ignore::metasense_jax.InputWarning")


@pytest.fixture
def stored(released):
    return released("c55be09")


def assert_answers(found, path):
    expected = np.load(path)
    for name, value in found.items():
        if value.dtype.kind == "f":
            np.testing.assert_allclose(value, expected[name], atol=2e-3, err_msg=name)
        else:
            assert value.tolist() == expected[name].tolist(), name


@pytest.mark.parametrize("name", ANSWERED)
def test_a_model_gives_its_windows_and_events_in_hindsight_and_live(stored, name, tmp_path):
    model = ms.load(stored / name)
    for recording in ANSWERED[name]:
        data, stem = stored / f"{recording}.csv", stored / f"{name}.{recording}"
        found = ms.predict(
            model, data, out=tmp_path / "windows.csv", events=tmp_path / "events.csv"
        )
        assert_answers(answers_of(found), f"{stem}.npz")
        assert_answers(streamed(model, data), f"{stem}.live.npz")
        for table in ("windows.csv", "events.csv"):
            then, now = pd.read_csv(f"{stem}.{table}"), pd.read_csv(tmp_path / table)
            pd.testing.assert_frame_equal(now, then, atol=2e-3)


@pytest.mark.parametrize("name", ["activities.others", "gestures.others", "fusion.unlabelled"])
def test_a_model_that_is_saved_again_keeps_its_answers(stored, name, tmp_path):
    ms.load(stored / name).save(tmp_path / "again")
    recording = ANSWERED[name][-1]
    found = ms.predict(tmp_path / "again", stored / f"{recording}.csv")
    assert_answers(answers_of(found), stored / f"{name}.{recording}.npz")


def test_a_model_adapts_as_it_did_to_files_that_metasense_toml_describes(stored):
    model = ms.adapt(stored / "fusion", stored / "shots", shots=1)
    found = ms.predict(model, stored / "mirrored.csv")
    assert_answers(answers_of(found), stored / "fusion.shots.mirrored.npz")
    model = ms.adapt(model, unlabelled=stored / "turned.csv")
    assert np.array_equal(
        model.guesses.signals, ms.load(stored / "fusion.unlabelled").guesses.signals
    )
    found = ms.predict(model, stored / "mirrored.csv")
    assert_answers(answers_of(found), stored / "fusion.unlabelled.mirrored.npz")


def test_pretrained_weights_teach_the_same_model(stored):
    seconds = simulate.SAMPLES / simulate.RATE
    model = ms.teach(stored / "shots", window_seconds=seconds, weights=stored / "weights.npz")
    found = ms.predict(model, stored / "day.csv")
    assert_answers(answers_of(found), stored / "activities.own_weights.day.npz")


@pytest.mark.parametrize("name", EXPORTED)
def test_an_exported_file(stored, name):
    pytest.importorskip("ai_edge_litert")
    lite = ms.LiteModel(stored / f"{name}.tflite")
    assert json.loads((stored / f"{name}.json").read_text()) == lite.metadata
    for recording in ANSWERED[name]:
        found = ms.predict(lite, stored / f"{recording}.csv")
        assert_answers(answers_of(found), stored / f"{name}.{recording}.lite.npz")


@pytest.mark.parametrize(
    "label", ["anything else", "anything-else", "Anything_Else", "AnythingElse"]
)
def test_an_adaptable_file_takes_every_spelling_of_anything_else_that_teach_does(stored, label):
    pytest.importorskip("ai_edge_litert")
    lite, windows = ms.LiteModel(stored / "fusion.unlabelled.tflite"), simulate.windows([9], each=1)
    lite.adapt(windows.signals, ["jump", "sit", label])
    _, scores, limits = lite.recognise(simulate.windows([9], each=1, seed=1).signals)
    assert (scores > limits[0]).tolist() == [False, False, True] and is_anything_else(label)


def test_a_model_has_the_settings_of_its_release(stored):
    gestures, activities = (ms.load(stored / name) for name in ("gestures", "activities"))
    for name, model in (("spotting", gestures), ("wearing", activities)):
        then = json.loads((stored / f"{model.method}.others.json").read_text())[name]
        then.pop("signs", None)
        assert then.items() <= vars(getattr(model.settings, name)).items()
    assert activities.habits == (True, False, 0.8, 5, "")
    assert gestures.habits == (True, True, 0.8, 5, "")


def test_stored_events_give_the_same_health_file(stored, tmp_path):
    ms.health(stored / "fusion.shots.day.events.csv", out=tmp_path, start="2025-03-01 08:00")
    then, now = (json.loads((p / "health.json").read_text()) for p in (stored / "health", tmp_path))
    for old, new in zip(then["days"], now["days"], strict=True):
        assert all(new[key] == pytest.approx(value) for key, value in old.items())


def test_speech(stored):
    found = ms.predict(stored / "speech", np.load(stored / "speech.npz")["sound"])
    assert_answers(answers_of(found), stored / "speech.npz")


def test_cruft(stored):
    found, expected = (
        ms.predict(stored / "cruft", stored / "day.csv"),
        np.load(stored / "cruft.npz"),
    )
    np.testing.assert_allclose(found.probabilities, expected["probabilities"], atol=1e-3)
    np.testing.assert_allclose(found.variances, expected["variances"], atol=1e-3)


@pytest.mark.parametrize(("name", "live"), [("position", False), ("live", True)])
def test_the_car(stored, name, live):
    track = ms.track_car(stored / "drive.csv", stored / "car", live=live)
    np.testing.assert_allclose(track.position, np.load(stored / "car.npz")[name], atol=0.05)
