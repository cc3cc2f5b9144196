"""What the release `d1f9668` stored still opens, and gives the answers that it gave then."""

import json

import numpy as np
import pandas as pd
import pytest

import metasense_jax as ms
from tests import simulate

pytestmark = pytest.mark.filterwarnings("ignore::metasense_jax.InputWarning")
METHODS = [
    *("fusion", "stats", "forest", "minirocket", "metasense", "maml", "protonet", "src", "tgt"),
    *("src_tgt", "trc", "deepsense", "armtroi", "sae", "dbn"),
]


@pytest.fixture
def stored(released):
    return released("d1f9668")


def assert_answers(found, path):
    expected = np.load(path)
    np.testing.assert_allclose(found.probabilities, expected["probabilities"], atol=2e-3)
    assert np.array_equal(found.in_set, expected["in_set"])
    assert np.array_equal(found.unfamiliar, expected["unfamiliar"])


@pytest.mark.parametrize("method", METHODS)
def test_a_model_answers_as_it_did_with_and_without_shots(stored, method):
    inputs = np.load(stored / f"{method}.input.npz")
    if (stored / f"{method}.npz").exists():
        assert_answers(ms.predict(stored / method, inputs["queries"]), stored / f"{method}.npz")
    else:
        assert not len(ms.load(stored / method).shots)
    found = ms.predict(stored / f"{method}.shots", inputs["queries"])
    assert_answers(found, stored / f"{method}.shots.npz")


@pytest.mark.parametrize("method", ["fusion", "stats", "metasense", "protonet", "src"])
def test_a_model_adapts_as_it_did_and_saves_again(stored, method, tmp_path):
    inputs = np.load(stored / f"{method}.input.npz")
    ms.adapt(stored / method, (inputs["shots"], simulate.CLASSES), out=tmp_path / "own")
    assert_answers(ms.predict(tmp_path / "own", inputs["queries"]), stored / f"{method}.shots.npz")


def test_a_turned_recording_gives_the_same_table(stored, tmp_path):
    ms.predict(stored / "fusion.shots", stored / "day.csv", out=tmp_path / "p.csv")
    then, now = pd.read_csv(stored / "predictions.csv"), pd.read_csv(tmp_path / "p.csv")
    pd.testing.assert_frame_equal(now, then, atol=1e-3)


def test_cruft_and_the_car(stored):
    found, expected = (
        ms.predict(stored / "cruft", stored / "day.csv"),
        np.load(stored / "cruft.npz"),
    )
    np.testing.assert_allclose(found.probabilities, expected["probabilities"], atol=1e-3)
    np.testing.assert_allclose(found.variances, expected["variances"], atol=1e-3)
    track = ms.track_car(stored / "drive.csv", stored / "car")
    np.testing.assert_allclose(track.position, np.load(stored / "car.npz")["position"], atol=0.05)


@pytest.mark.parametrize("name", ["plain", "adaptable"])
def test_an_exported_file(stored, name):
    pytest.importorskip("ai_edge_litert")
    lite, inputs = ms.LiteModel(stored / f"{name}.tflite"), np.load(stored / "fusion.input.npz")
    expected = np.load(stored / f"{name}.npz")
    np.testing.assert_allclose(lite.predict(inputs["queries"]), expected["own"], atol=1e-4)
    assert json.loads((stored / f"{name}.json").read_text()).items() <= lite.metadata.items()
    if name == "adaptable":
        lite.adapt(inputs["shots"][:2], lite.classes[:2])
        np.testing.assert_allclose(lite.predict(inputs["queries"]), expected["adapted"], atol=1e-4)


def test_stored_predictions_give_the_same_health_file(stored, tmp_path):
    ms.health(stored / "predictions.csv", out=tmp_path, start="2025-03-01 23:59:50")
    then, now = (json.loads((p / "health.json").read_text()) for p in (stored / "health", tmp_path))
    for old, new in zip(then["days"], now["days"], strict=True):
        assert all(new[key] == pytest.approx(value) for key, value in old.items())


def test_an_evaluation_has_the_stored_keys_and_accuracy(stored, tmp_path):
    ms.evaluate(simulate.windows(), methods=["stats"], shots=[1], out=tmp_path)
    then, now = (
        json.loads((p / "results.json").read_text()) for p in (stored / "evaluation", tmp_path)
    )
    assert set(then) <= set(now) and set(then["config"]) <= set(now["config"])
    metrics = [row["metric"] for row in then["rows"]]  # Further metrics are further rows.
    assert [row["metric"] for row in now["rows"] if row["metric"] in metrics] == metrics
    assert all(row.keys() == then["rows"][0].keys() for row in now["rows"])
    assert now["rows"][0] == pytest.approx(then["rows"][0])


def test_the_search_is_there_on_request_and_the_newer_options_are_refused(stored, tmp_path):
    turned = simulate.noisy("walk", 320, 9, 1) * np.array([1, -1, -1] * 2)
    assert set(ms.predict(stored / "stats.shots", turned).wearing) == {"as_is"}
    found = ms.predict(stored / "stats.shots", turned, wearing="search")
    assert set(found.wearing) == {"turned_x"} and set(found.labels) == {"walk"}
    with pytest.raises(ms.InputError, match="Train it again"):
        ms.predict(stored / "stats.shots", stored / "day.csv", false_alarms=0.1)
    with pytest.raises(ms.InputError, match="this release trained"):
        ms.adapt(stored / "stats.shots", unlabelled=stored / "day.csv")
