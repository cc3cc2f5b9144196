"""A recording gives the same answers however it is labelled, named or split."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import metasense_jax as ms
from metasense_jax.core.recording import unbroken
from metasense_jax.core.resample import resample, resample_parts
from tests import simulate, strokes
from tests.simulate import CHANNELS, RATE, SAMPLES

pytestmark = pytest.mark.filterwarnings("ignore:Many windows")
LABELS = np.repeat(["walk", "sit", "jump", "", "walk"], [150, 45, 210, 20, 175])
SIGNALS = np.stack(
    [simulate.noisy(label or "wave", 600, 9, 1)[i] for i, label in enumerate(LABELS)]
)
WHOLE = ms.Recording(np.arange(600) / RATE, SIGNALS, CHANNELS, "r")


@pytest.fixture(scope="module")
def model(trained):
    return ms.adapt(trained("stats"), simulate.windows([9], each=1))


def split(recording, edges):
    return [
        dataclasses.replace(recording, time=recording.time[rows], signals=recording.signals[rows])
        for rows in np.split(np.arange(len(recording.time)), edges)
    ]


@pytest.mark.parametrize("form", ["column", "file of labels", "intervals", "parts"])
def test_labels_change_no_answer(model, form, tmp_path):
    frame, read = simulate.frame(SIGNALS), None
    plain = labelled = simulate.write(tmp_path / "plain" / "r.csv", frame)
    intervals = ms.Interval(0, 6, "walk"), ms.Interval(6, 7.8, "sit"), ms.Interval(7.8, 16, "jump")
    if form == "column":
        labelled = simulate.write(tmp_path / "r.csv", frame.assign(label=LABELS))
    elif form == "file of labels":
        table = pd.DataFrame(intervals, columns=["start", "end", "label"])
        read = ms.ReadOptions(labels=simulate.write(tmp_path / "labels.csv", table))
    else:
        labelled = dataclasses.replace(ms.read_recordings(plain)[0], intervals=intervals)
        labelled = split(labelled, [333]) if form == "parts" else labelled
    expected, found = ms.predict(model, plain), ms.predict(model, labelled, read=read)
    assert len(found) == 600 // SAMPLES
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame())
    np.testing.assert_allclose(
        ms.embed(model, labelled, read=read), ms.embed(model, plain), atol=1e-5
    )
    guesses = ms.adapt(model, unlabelled=labelled, read=read).guesses
    assert len(guesses) > 3
    usual = ms.adapt(model, unlabelled=plain).guesses
    np.testing.assert_allclose(guesses.signals, usual.signals, atol=1e-6)  # Parts are resampled.


@pytest.mark.parametrize("name", ["", "day"])
@pytest.mark.parametrize("later_s", [0, 128 / RATE])
def test_recordings_of_one_name_keep_their_own_dates_and_bouts(model, name, later_s):
    first = ms.Recording(np.arange(128) / RATE, SIGNALS[:128], CHANNELS, name, clock_s=1.7e9)
    second = dataclasses.replace(first, time=first.time + later_s, clock_s=1.8e9)
    found = ms.predict(model, [first, second])
    assert (found.unix_s - found.start_s).round().tolist() == [1.7e9] * 4 + [1.8e9] * 4
    assert [bout.unix_s for bout in ms.find_bouts(found)] == [1.7e9, 1.8e9 + later_s]


@pytest.mark.parametrize("name", ["", "r"])
@pytest.mark.parametrize("edges", [[100], [97, 126], [2, 4, 64]])
def test_parts_give_the_windows_of_the_whole_up_to_its_last_sample(model, name, edges):
    whole = ms.Recording(np.arange(128) / RATE, SIGNALS[:128], CHANNELS, name)
    found = ms.predict(model, split(whole, edges))
    assert len(found) == 4
    pd.testing.assert_frame_equal(found.to_frame(), ms.predict(model, whole).to_frame())


@settings(max_examples=40)
@given(st.sampled_from([10, 25, 33, 100]), st.sets(st.integers(1, 149), max_size=4), st.booleans())
def test_parts_are_resampled_as_the_whole_is(own_hz, edges, has_gap):
    random = np.random.default_rng(0)
    time = (np.arange(600) + random.uniform(-0.05, 0.05, 600)) / own_hz
    time[400:] += 5 * has_gap
    whole = ms.Recording(time, np.sin(np.outer(time, [3, 7])), ("a", "b"))
    expected = [
        resample(time[rows], whole.signals[rows], own_hz, RATE)
        for rows in unbroken(time, 1 / own_hz)
    ]
    starts, lots = zip(
        *resample_parts(split(whole, 4 * np.array(sorted(edges), int)), RATE), strict=True
    )
    assert sorted(set(starts)) == [time[0], time[400]][: 1 + has_gap]
    np.testing.assert_allclose(np.concatenate(lots), np.concatenate(expected), atol=1e-5)


def test_a_gesture_across_two_parts_is_found_once(strokes_model):
    whole = dataclasses.replace(strokes.recording(strokes.joined(strokes.stroke("up"))), name="r")
    (bout,) = ms.find_bouts(ms.predict(strokes_model, split(whole, [50])))
    assert bout[:4] == ms.find_bouts(ms.predict(strokes_model, whole))[0][:4]
    assert bout.label == "up"


@pytest.mark.parametrize(
    ("option", "said"),
    [({"smooth_seconds": 20}, "smooth_seconds"), ({"unworn": ms.Unworn(minutes=0.02)}, "unworn")],
)
def test_an_option_that_gestures_cannot_use_is_named(strokes_model, option, said):
    day = strokes.joined(strokes.stroke("up"), strokes.stroke("left"), pause=4)
    with pytest.warns(ms.InputWarning, match=f"{said}.* has no effect"):
        found = ms.predict(strokes_model, day, **option)
    pd.testing.assert_frame_equal(found.to_frame(), ms.predict(strokes_model, day).to_frame())


def test_the_rule_for_time_unworn_is_named_wherever_it_cannot_apply(model, strokes_model):
    with pytest.warns(ms.InputWarning, match="unworn has no effect"):
        ms.Stream(strokes_model, unworn=ms.Unworn())
    with pytest.warns(ms.InputWarning, match="unworn has no effect"):
        ms.predict(model, simulate.windows([9], each=1), unworn=ms.Unworn())


@pytest.mark.parametrize("seconds", [-5, np.nan, np.inf])
def test_a_senseless_span_of_smoothing_is_refused_by_every_model(model, strokes_model, seconds):
    for own in (model, strokes_model):
        with pytest.raises(ms.InputError, match="smooth_seconds"):
            ms.predict(own, SIGNALS, smooth_seconds=seconds)


def test_a_stream_and_a_whole_recording_agree_where_hindsight_adds_nothing(model):
    stream = ms.Stream(model, name="r", wearing="as_is")
    live, found = stream.push(SIGNALS), ms.predict(model, WHOLE, wearing="as_is")
    pd.testing.assert_frame_equal(live.windows.to_frame(), found.to_frame(), atol=1e-4)
    bouts = live.bouts + stream.finish().bouts
    assert [bout[:4] for bout in bouts] == [bout[:4] for bout in ms.find_bouts(found)]


def test_a_recording_that_is_too_short_is_named(model):
    short = ms.Recording(np.arange(20) / RATE, SIGNALS[:20], CHANNELS, "brief")
    with pytest.raises(ms.InputError, match=r"Too short.*brief"):
        ms.predict(model, short)
    with pytest.warns(ms.InputWarning, match=r"brief.*Left out"):
        assert set(ms.predict(model, [short, WHOLE], smooth_seconds=5).recordings) == {"r"}
