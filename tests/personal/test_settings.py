"""The constants that decide an answer travel with the model."""

import dataclasses
import json
import types

import numpy as np
import pytest

import metasense_jax as ms
from metasense_jax.core.settings import GESTURE_SETTINGS, Settings, updated
from metasense_jax.recognition.segmenter import WindowSegmenter
from tests import simulate

BLIP = np.concatenate(
    [simulate.noisy(label, n * 32, 9, 1) for label, n in (("walk", 6), ("jump", 2), ("walk", 6))]
)


def edited(trained, path, **changes):
    ms.adapt(trained("stats"), simulate.windows([9], each=1), out=path)
    description = json.loads((path / "model.json").read_text())
    description["settings"] |= changes
    (path / "model.json").write_text(json.dumps(description))
    return path


def test_the_defaults_are_the_constants_of_the_release_that_stored_none():
    def numbers(values):
        return [numbers(v) if isinstance(v, dict) else v for v in values.values()]

    assert numbers(dataclasses.asdict(Settings())) == [
        "windows",
        [0.15, 1.5, 0.6, 1.5, 5.0, 0.48, 0.72, 0.16, 0.16, 6.0, 0.4, 2.0],
        [200.0, 3.0, -90.0, 4.0, 7.0, 0.2, 0.1, 0.1, 90.0, 10.0, 15.0],
        (),
        0.0,  # No further holes are bridged.
        2048,
        [True, 0.35, 0.2, 2.0, 1.25, 0.1, 0.1, 0.25, 5.0, 200, None],  # Half-turns alone.
        0.05,
        [60.0, 13.0, 50.0, 150.0],  # The last completes GGIR's rule, for old models too.
        None,
        [1.5, 0.06, 2.5, 3],
        *(0.8, 5, 6, 512),
        [12, 0.12, 0.995, 4.0, 0.5, 1.5, 0.0, -0.6, -0.8, 0.25],
        [(2, 4), 1.5, 8192],
        None,
    ]


@pytest.mark.parametrize("settings", [Settings(), GESTURE_SETTINGS])
@pytest.mark.parametrize("usual", [Settings(), GESTURE_SETTINGS])
def test_settings_come_back_from_json(settings, usual):
    assert updated(usual, json.loads(json.dumps(dataclasses.asdict(settings)))) == settings


def test_the_stored_settings_decide_and_those_of_new_models_do_not(trained, tmp_path, monkeypatch):
    usual = edited(trained, tmp_path / "usual")
    sticky = edited(trained, tmp_path / "sticky", decoding={"change": 50})
    monkeypatch.setattr(WindowSegmenter, "defaults", ms.load(sticky).settings)
    for path, labels in ((usual, ["walk", "jump", "walk"]), (sticky, ["walk"])):
        assert [bout.label for bout in ms.find_bouts(ms.predict(path, BLIP))] == labels
        stream = ms.Stream(path)
        assert [bout.label for bout in stream.push(BLIP).bouts + stream.finish().bouts] == labels
    assert ms.adapt(sticky, simulate.windows([9], 1, seed=4)).settings.decoding.change == 50


def test_an_exported_file_carries_the_settings_and_obeys_them(trained, tmp_path):
    pytest.importorskip("ai_edge_litert")
    sticky = edited(trained, tmp_path / "sticky", decoding={"change": 50})
    ms.export_tflite(sticky, path := tmp_path / "m.tflite", unfamiliar=True)
    assert ms.open_file(path).settings == ms.load(sticky).settings
    assert [bout.label for bout in ms.find_bouts(ms.predict(path, BLIP))] == ["walk"]
    stream = ms.Stream(path)
    assert [bout.label for bout in stream.push(BLIP).bouts + stream.finish().bouts] == ["walk"]


def test_a_setting_of_a_later_release_asks_for_an_upgrade(trained, tmp_path):
    with pytest.raises(ms.InputError, match=r"'colour'.*Upgrade"):
        ms.load(edited(trained, tmp_path / "m", colour=1))


def test_a_recogniser_of_ones_own_needs_only_the_released_members(trained):
    model = ms.adapt(trained("stats"), simulate.windows([9], each=1))
    members = "layout", "classes", "habits", "limits", "read", "misfit"
    own = types.SimpleNamespace(**{name: getattr(model, name) for name in members})
    ours, theirs = (ms.Stream(each).push(BLIP).windows for each in (own, model))
    assert len(ours) == 14 and (ours.probabilities == theirs.probabilities).all()


@pytest.mark.parametrize(
    "change",
    [
        {"wearing": {"by_default": "no"}},
        {"segmenter": "x"},
        {"decoding": {"change": "much"}},
        {"decoding": None},
    ],
)
def test_damaged_settings_are_refused(trained, tmp_path, change):
    with pytest.raises(ms.InputError, match="damaged"):
        ms.load(edited(trained, tmp_path / "m", **change))
