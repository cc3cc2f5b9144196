"""Every kind of model answers the general calls, or says what to call instead."""

import dataclasses

import numpy as np
import pytest
from sklearn.metrics import balanced_accuracy_score

import metasense_jax as ms
from metasense_jax.api.kinds import kind_of
from tests import simulate

SIGNALS = np.concatenate([simulate.noisy(label, 160, 9, 1) for label in ("walk", "jump", "sit")])
# The last stretch is labelled wrongly, and one window of the second has no label.
INTERVALS = (
    ms.Interval(0, 6.4, "walk"),
    ms.Interval(6.4, 11.5, "jump"),
    ms.Interval(12.8, 99, "walk"),
)
RECORDING = ms.Recording(np.arange(480) / 25, SIGNALS, simulate.CHANNELS, intervals=INTERVALS)


def test_a_personal_model_is_scored_on_a_whole_recording_and_on_windows(trained):
    model, kind = ms.adapt(trained("stats"), simulate.windows([9], each=1)), kind_of("stats")
    assert kind.score(model, RECORDING, None).value("stats") == pytest.approx(9 / 14)
    swapped = dataclasses.replace(simulate.windows([9], 2, seed=1), classes=("sit", "jump", "walk"))
    assert kind.score(model, swapped, None).value("stats") == pytest.approx(1 / 3)
    with pytest.raises(ms.InputError, match="labelled"):
        kind.score(model, SIGNALS, None)


def test_a_folder_of_shots_is_scored_by_its_folders_names(trained, tmp_path):
    shots = simulate.write_person(tmp_path, 9)
    assert (
        kind_of("stats").score(ms.adapt(trained("stats"), shots), shots, None).value("stats") == 1
    )


def test_cruft_is_scored_by_balanced_accuracy(released):
    model, windows = ms.load(released("c55be09") / "cruft"), simulate.windows([9], each=4)
    found = ms.predict(model, windows).in_set
    each = [balanced_accuracy_score(windows.labels == i, found[:, i]) for i in range(3)]
    results = kind_of("cruft").score(model, windows, None)
    assert results.value("cruft", metric="balanced_accuracy") == pytest.approx(np.mean(each))


def test_a_tracker_names_its_own_calls(released):
    for checkpoint, call in ((released("c55be09") / "car", "track_car"), ("arm", "track_arm")):
        with pytest.raises(ms.InputError, match=call):
            ms.predict(checkpoint, RECORDING)
