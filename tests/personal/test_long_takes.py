"""A model keeps a bounded set of shots, and every export takes it."""

import dataclasses
import json

import numpy as np
import pytest

import metasense_jax as ms
from metasense_jax.app.bundle import exported, for_page
from metasense_jax.core.shot_limit import ShotLimit
from metasense_jax.methods import episodes
from metasense_jax.personal.representatives import within
from tests import simulate, strokes

pytestmark = pytest.mark.filterwarnings("ignore::metasense_jax.InputWarning")
LONG, LATER = simulate.windows([9], each=90), simulate.windows([9], each=5, seed=1)
READ = ms.ReadOptions(channels=simulate.CHANNELS)


def waves(count, label, name="waves"):
    own = simulate.windows([9], count, ("wave",))
    return dataclasses.replace(own, classes=(label,), recordings=np.full(count, name))


@pytest.fixture(scope="module")
def taught():
    return ms.teach(ms.Windows.concatenate([LONG, waves(60, "anything else")]), kind="activities")


def test_a_long_take_leaves_a_few_of_its_own_windows(taught):
    assert np.bincount(taught.shots.labels).tolist() == [20] * 3 and len(taught.others) == 48
    given = {
        signal.tobytes(): label for signal, label in zip(LONG.signals, LONG.labels, strict=True)
    }
    assert [given[signal.tobytes()] for signal in taught.shots.signals] == list(taught.shots.labels)
    assert list(ms.predict(taught, LATER).labels) == [LATER.classes[i] for i in LATER.labels]


def test_a_brief_take_and_a_rare_form_keep_their_shots(taught):
    assert "brief" in ms.adapt(taught, waves(1, "walk", "brief")).shots.recordings
    unnamed, one = (LONG.signals, LONG.labels), waves(1, "2").signals
    model = ms.teach(unnamed, kind="activities", rate_hz=25, read=READ)
    assert (ms.adapt(model, (one, [2])).shots.signals == one).all(axis=(1, 2)).any()
    rare = waves(2, "walk", "p9/walk")  # Within the long take, so only its form marks it out.
    model = ms.teach(ms.Windows.concatenate([LONG, rare]), kind="activities")
    assert set(ms.predict(model, simulate.windows([9], 3, ("wave",), seed=2)).labels) == {"walk"}


def test_one_take_under_two_labels_is_still_found():
    twice = dataclasses.replace(LONG[LONG.labels == 2], classes=("jump", "sit", "stroll"))
    with pytest.warns(ms.InputWarning, match="same recording"):
        ms.teach(ms.Windows.concatenate([LONG, twice]).first(25), kind="activities")


def test_asking_for_shots_and_a_model_without_the_setting_keep_them_all(trained, tmp_path):
    assert len(ms.adapt(trained("stats"), LONG).shots) == 3 * 80
    assert len(ms.adapt(trained("stats"), LONG, shots=85).shots) == 3 * 85
    trained("stats").save(tmp_path)
    description = json.loads((tmp_path / "model.json").read_text())
    del description["settings"]["shot_limit"]
    (tmp_path / "model.json").write_text(json.dumps(description))
    assert len(ms.adapt(tmp_path, LONG).shots) == len(LONG)


@pytest.mark.parametrize("classes", [2, 12, 13, 20, 24, 25, 48])
def test_the_kept_shots_need_no_padding_and_fit_a_file(classes):
    quota = ShotLimit().quota([117] * classes)
    shots = ms.Windows.from_arrays(
        np.zeros((classes * quota, 4, 1)), np.arange(classes).repeat(quota), rate_hz=1
    )
    assert len(episodes.padded(shots).signals) == len(shots) <= 256


@pytest.mark.slow
def test_more_gestures_are_compared_no_more_often(monkeypatch):
    pairs, distances = [], episodes.distances

    def counted(method, variables, a, b):
        pairs[-1] += len(a) * len(b)
        return distances(method, variables, a, b)

    monkeypatch.setattr(episodes, "distances", counted)
    for count in (130, 260):
        signals = np.stack([strokes.joined(strokes.stroke(n), pause=0.4) for n in ("left", "up")])
        signals = signals.repeat(count, 0) + np.random.default_rng(0).normal(
            0, 0.1, (2 * count, 1, 6)
        )
        labels = np.repeat(["left", "up"], count)
        pairs.append(0)
        assert len(ms.teach((signals, labels), kind="gestures", rate_hz=25, read=READ).shots) == 40
    assert 0 < pairs[0] == pairs[1]


def test_a_model_is_thinned_to_its_slots_with_every_class_and_anything_else(taught):
    assert within(taught, 108, "It") is taught
    with pytest.warns(ms.InputWarning, match="room for 22 of the model's 108"):
        small = within(taught, 22, "It")
    assert np.bincount(small.shots.labels).tolist() == [5] * 3 and len(small.others) == 5
    with pytest.raises(ms.InputError, match="needs 4"):
        within(taught, 3, "It")


def test_a_plain_file_and_a_header_keep_anything_else(trained, tmp_path):
    pytest.importorskip("ai_edge_litert")
    shots = ms.Windows.concatenate([LONG.first(2), waves(2, "anything else")])
    model, path = ms.adapt(trained("stats"), shots), tmp_path / "m.tflite"
    ms.export_tflite(model, path, c_array=True)
    assert ms.predict(path, simulate.windows([9], 3, ("wave",), seed=2)).unfamiliar.all()
    assert not ms.predict(path, LATER).unfamiliar.all()
    of_file, of_model = ms.inspect(path), ms.inspect(model)
    assert of_file["format"] == "exported file" and of_file["shots"][-1]["take"] == "waves"
    assert all(of_file[key] == of_model[key] for key in of_model.keys() - {"format"})


@pytest.mark.slow
def test_more_shots_than_a_file_has_slots_give_a_file_and_a_page(tmp_path):
    pytest.importorskip("ai_edge_litert")
    shots = ms.Windows.concatenate([LONG, waves(9, "anything else")])
    model = ms.teach(shots, kind="activities", shots=90)
    with pytest.warns(ms.InputWarning, match="room for 256 of the model's 279"):
        ms.export_tflite(model, tmp_path / "m.tflite", adaptable=True)
    assert list(ms.predict(tmp_path / "m.tflite", LATER).labels) == list(
        ms.predict(model, LATER).labels
    )
    (held,) = for_page(model)
    content, page = exported(held)
    assert page["max_shots"] >= 48 and b"p9/walk" not in content
    assert len(held.others) == 9
