"""Files in the form of real ones, from `../shared`. The right values came with them."""

import numpy as np
import pytest

import metasense_jax as ms
from metasense_jax import InputError, ReadOptions
from tests.simulate import CHANNELS

ACC, JUNE = CHANNELS[:3], 1_717_408_800
LINEAR = ("linacc_x", "linacc_y", "linacc_z", *CHANNELS[3:])
FIFTY = {"input_rate_hz": 50}
GESTURES = ["bounce", "circle", "zigzag"]
# The options, the channels, the samples, the rate, the acceleration's RMS, and any further facts.
CASES = {
    "sessions_overlap.csv": ({}, ACC, 900, 50, np.hypot(10.27, 9.83) / 2**0.5,
                             {"labels": ["sit", "walk"]}),
    "polar": ({}, CHANNELS, 416, 52, 9.84, {"clock_s": JUNE + 2}),
    "microbit_actions.json": ({}, ACC, 441, 49.5, 11.25, {"labels": sorted(3 * GESTURES)}),
    "nested_records.json": ({}, LINEAR, 200, 50, 2.46, {"gyro": 0.744, "clock_s": JUNE}),
    "wrist_turn.csv": ({}, CHANNELS, 25, 25, 9.83, {}),
    "watch_wrist_motion/curl.csv": ({}, CHANNELS, 300, 100, 9.90, {"labels": ["curl"], "z": 9.8}),
    "watch_wrist_motion/press.csv": ({}, CHANNELS, 300, 100, 10.52, {"z": 9.8}),
    "key_columns.csv": ({"input_rate_hz": 30}, CHANNELS, 300, 30, 10.12, {}),
    "take_per_row": ({"columns": ACC, "pattern": "{label}.csv", **FIFTY}, ACC, 1200, 50, 11.27,
                     {"labels": sorted(4 * GESTURES)}),
    "arrays.npz": (FIFTY, CHANNELS, 500, 50, 10.11, {}),
    "matrix.npy": ({"columns": CHANNELS, **FIFTY}, CHANNELS, 500, 50, 10.11, {}),
    "witmotion_log.TXT": ({}, CHANNELS, 400, 20, 10.12, {"gyro": 0.752, "clock_s": JUNE + 50}),
    "delsys_emgworks.csv": ({}, CHANNELS, 140, 148.148, 10.29, {}),
    # Decoded by hand from its 16-bit records, with g = 9.80665.
    "chest_patch.edf": ({}, ACC, 2000, 100, 10.1125, {"clock_s": JUNE}),
    "imu.bag": ({}, CHANNELS, 120, 50, 10.26, {}),
    "two_gestures.arff": ({"columns": ACC, **FIFTY}, ACC, 200, 50, 11.53,
                          {"labels": sorted(2 * GESTURES[1:])}),
}  # fmt: skip


@pytest.fixture
def field(request):
    folder = request.config.rootpath.parent / "shared" / "cases" / "field"
    if not folder.is_dir():
        pytest.skip("../shared/cases/field is not there")
    return folder


@pytest.mark.parametrize("name", CASES)
def test_files(field, name):
    options, channels, samples, rate_hz, rms, facts = CASES[name]
    if module := {"edf": "edfio", "bag": "rosbags"}.get(name[-3:]):
        pytest.importorskip(module)
    found = ms.read_recordings(field / name, read=ReadOptions(**options))
    signals = np.concatenate([own.signals for own in found]).astype(float)
    assert {own.channels for own in found} == {channels} and len(signals) == samples
    assert np.mean([own.rate_hz for own in found]) == pytest.approx(rate_hz, abs=0.01)
    squares = np.mean(signals**2, axis=0)
    assert squares[:3].sum() ** 0.5 == pytest.approx(rms, abs=0.006)
    measured = {
        "labels": sorted(interval.label for own in found for interval in own.intervals),
        "clock_s": pytest.approx(found[0].clock_s, abs=1e-3),
        "gyro": pytest.approx(squares[3:].sum() ** 0.5, abs=1e-3),
        "z": pytest.approx(signals[:, 2].mean(), abs=0.05),
    }
    assert facts == {key: measured[key] for key in facts}


def test_polars_tap_is_at_one_moment_in_both_sensors(field):
    (found,) = ms.read_recordings(field / "polar")
    assert found.time[np.abs(found.signals[:, [0, 3]]).argmax(axis=0)] == pytest.approx([5, 5])
    assert found.clock.kind == "wall"  # Its date is the phone's.


def test_takes_that_are_numbered_for_each_label_stay_apart(field):
    options = ReadOptions(rename={"sample_id": "recording"})
    found = ms.read_recordings(field / "sessions_overlap.csv", options)
    assert [(len(own.time), len(own.intervals)) for own in found] == [(150, 1)] * 6


def test_a_key_is_named_when_there_is_no_clock(field):
    with pytest.raises(InputError, match=r"`input_rate_hz`.*'t'"):
        ms.read_recordings(field / "key_columns.csv")


def test_teaching_from_a_microbits_file(field):
    model = ms.teach(field / "microbit_actions.json")
    assert sorted(model.classes) == GESTURES
