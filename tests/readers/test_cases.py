"""Real devices' files, and made-up ones in each app's and data set's layout, from `../shared`.

The right values were computed without the library.
"""

import warnings
from pathlib import Path

import numpy as np
import pytest

import metasense_jax as ms
from metasense_jax import InputError, InputWarning, ReadOptions
from tests.simulate import CHANNELS

ACC, MARCH = CHANNELS[:3], 1_709_546_400
# The acceleration's means and deviations: walking, with sitting, and with running.
W, SW = (0, 1.87, 9.23, 1.41, 2.66, 0.60), (0, 3.29, 8.92, 1.00, 2.36, 0.53)
WR, SESSION = (0, 1.85, 9.13, 2.24, 3.00, 0.71), (0, 3.00, 8.98)
THREE = {"people": ["u1", "u2", "u3"], "count": 6, "duration_s": 48}
SPANS = {"labels": [(1, 11), (13, 29)], "classes": ["sit", "walk"]}
CASES = [
    ("published/user_in_file_name",
     {"pattern": "{label}/*-{user}.txt", "columns": ACC, "input_rate_hz": 32},
     SW, THREE | {"classes": ["Sit", "Walk"]}),
    ("published/label_above_user", {"pattern": "{label}/{user}/{recording}.csv"}, SW, THREE),
    ("published/side_files", {}, SW, THREE | {"warns": "subject_info.csv"}),
    ("published/wisdm_2011.txt", {"columns": ["user", "label", "time", *ACC]},
     SW, {"people": ["7", "12"], "samples": 799, "rate_hz": 20, "warns": "missing"}),
    ("published/wisdm_2019",
     {"pattern": "raw/{device}/{sensor}/data_{user}_*.txt",
      "columns": ["user", "label", "time", *"xyz"]},
     SW, {"devices": ["phone", "watch"], "samples": 1600, "rms": 1.257, "warns": "activity_key"}),
    ("published/label_codes",
     {"pattern": "mHealth_subject{user}.log", "columns": [*ACC, "label"], "input_rate_hz": 50,
      "label_names": {2: "sit", 4: "walk"}, "drop_labels": [0]},
     (0, 2.80, 8.95), SPANS | {"people": ["1", "2"], "labels": [(3, 9), (12, 18)]}),
    ("published/mat_matrix",
     {"pattern": "a{label}_s{user}_t{recording}_inertial.mat",
      "columns": CHANNELS, "input_rate_hz": 50},
     WR, {"people": ["1", "2"], "classes": ["1", "2"], "rms": 3.384}),
    ("published/uea/Rocking_TRAIN.ts", {"columns": CHANNELS, "input_rate_hz": 10},
     SW, {"count": 6, "classes": ["Sitting", "Walking"], "rms": 1.257}),
    ("published/uea/RockingUneven_TRAIN.ts", {"columns": CHANNELS, "input_rate_hz": 10},
     (0, 3.24, 8.93), {"count": 4, "duration_s": 29, "rms": 1.278}),
    ("published/arduino_gestures", {"pattern": "{label}.csv", "input_rate_hz": 119},
     WR, {"count": 10, "classes": ["flex", "punch"], "rms": 3.384}),
    ("published/clock_counter.csv", {"input_rate_hz": 50},
     W, {"gaps": [(10, 13)], "duration_s": 20}),
    ("published/clock_unnamed.csv", {}, W, {"clock_s": MARCH, "rate_hz": 50}),
    ("devices/ax3_testfile.cwa", {}, (7.63, 1.25, 2.86, 2.24, 1.97, 4.53),
     {"samples": 17_400, "clock_s": 1_551_178_506, "rate_hz": 98.87, "duration_s": 176}),
    ("devices/axivity_ax6.cwa", {}, W, {"clock_s": MARCH, "samples": 2000, "rms": 1.777}),
    ("devices/axivity.wav", {}, W, {"clock_s": MARCH, "samples": 2000}),
    ("devices/GENEActiv_testfile.bin", {}, (-4.92, 2.89, -4.52),
     {"samples": 4800, "clock_s": 1_369_908_774.5, "duration_s": 56, "warns": "cut.off"}),
    ("devices/example_actigraph.gt3x", {}, (-4.27, -3.15, 0.53, 5.51, 6.26, 5.38),
     {"samples": 4860, "clock_s": 1_714_488_780, "rate_hz": 60}),
    ("devices/ISM_Enabled.gt3x", {}, (0.50, 0.19, 10.17, 0.49, 0.49, 0.04),
     {"samples": 9000, "clock_s": 1_616_169_420, "duration_s": 300}),
    ("devices/actigraph_idle_sleep.csv", {}, (-0.24, 1.65, 9.38),
     {"duration_s": 90, "gaps": [(20, 40)], "warns": "as gaps"}),
    ("devices/actigraph_short_year", {}, SW, {"clock_s": MARCH, "labels": [(0, 15), (15, 30)]}),
    ("devices/actigraph_unscaled.csv", {"counts_per_g": 256}, W, {"duration_s": 20}),
    ("devices/movesense.json", {}, W, {"rate_hz": 104, "duration_s": 10, "rms": 1.777}),
    ("devices/movella_dot.csv", {}, W, {"count": 1, "rate_hz": 60, "rms": 1.777}),
    ("devices/shimmer.csv", {}, W, {"clock_s": MARCH, "rate_hz": 51.2, "rms": 1.777}),
    ("devices/empatica_e4", {}, W, {"clock_s": MARCH, "samples": 960}),
    ("devices/empatica_e4/ACC.csv", {}, W, {"clock_s": MARCH, "samples": 960}),
    ("devices/mpu6050_counts.csv", {"counts_per_g": 16384, "counts_per_dps": 131},
     W, {"rms": 1.777}),
    ("labels/audacity/session.csv", {"labels": "labels/audacity/session.txt"}, SESSION, SPANS),
    ("labels/elan", {"labels": "labels/elan/session.txt", "tier": "activity"}, SESSION, SPANS),
    ("labels/boris", {"labels": "labels/boris/aggregated.tsv"}, SESSION, SPANS | {"people": []}),
    ("labels/label_studio_json/recordings", {"labels": "labels/label_studio_json/export.json"},
     SESSION, SPANS),
    ("labels/label_studio_csv/recordings",
     {"labels": "labels/label_studio_csv/export.csv", "input_rate_hz": 25}, SESSION, SPANS),
    ("labels/edge_impulse", {}, SW, SPANS | {"people": [], "count": 5, "labels": [(0, 4), (4, 8)]}),
]  # fmt: skip


@pytest.fixture
def cases(request, monkeypatch):
    folder = request.config.rootpath.parent / "shared" / "cases"
    if not folder.is_dir():
        pytest.skip("../shared/cases is not there")
    monkeypatch.chdir(folder)


@pytest.mark.parametrize(("path", "options", "moments", "facts"), CASES, ids=[c[0] for c in CASES])
def test_files(cases, path, options, moments, facts):
    with warnings.catch_warnings(record=True, action="ignore"):
        found = ms.inspect(path, read=ReadOptions(**options))
    if "warns" in facts:
        with (
            warnings.catch_warnings(action="ignore"),
            pytest.warns(InputWarning, match=facts["warns"]),
        ):
            ms.read_recordings(path, ReadOptions(**options))
    else:
        ms.read_recordings(path, ReadOptions(**options))
    each, channels = found["recordings"], found["channels"]
    assert tuple(channels) == (CHANNELS if "rms" in facts else ACC)
    measured = [channels[name][key] for key in ("mean", "std") for name in ACC]
    assert measured[: len(moments)] == pytest.approx(moments, abs=0.03)
    gyro, step = channels.get("gyro_x", {"mean": 0, "std": 0}), 1.01 / found["rate_hz"]
    found |= {
        "count": len(each),
        "samples": sum(one["samples"] for one in each),
        "clock_s": each[0]["clock_s"],
        "rms": np.hypot(gyro["mean"], gyro["std"]),
        **{key: [(s["start_s"], s["end_s"]) for s in each[0][key]] for key in ("gaps", "labels")},
    }
    for key in facts.keys() - {"warns"}:
        if key in ("people", "devices", "classes"):
            assert found[key] == facts[key]
        else:
            np.testing.assert_allclose(
                found[key], facts[key], rtol=0, atol=max(step, 0.011 * (key == "rms")), err_msg=key
            )


APPS = [
    "sl_watch_flag_on_values_in_g", "sl_watch_standardised_alone", "sl_headphone",
    "sl_headphone_standardised", "sl_headphone_and_phone", "sl_wear_os", "sl_wear_os.json",
    "sl_wear_os_and_phone", "sl_annotation", "sl_location", "sensorlog.json",
    "sensorlog_no_units.csv", "sensorlog_location.csv", "phyphox_location", "phyphox_paused",
    "phyphox.xls", "phyphox_gravity", "phyphox_gravity_and_linear", "metawear_tesla",
]  # fmt: skip


@pytest.mark.parametrize("name", APPS)
def test_apps(cases, name):
    device = {"sl_headphone_and_phone": "headphones", "sl_wear_os_and_phone": "watch"}.get(name)
    (found,) = ms.read_recordings(f"apps/{name}", ReadOptions(sensor_device=device))
    wave = np.cos(2 * np.pi * found.time)
    motion = {"acc_x": 2 * wave, "acc_z": 9.81, "gyro_z": wave / 2, "mag_x": 20, "mag_z": -40}
    assert found.channels[:3] == ACC and len(found.channels) in (3, 6, 9)
    for channel, signal in zip(found.channels, found.signals.T, strict=True):
        np.testing.assert_allclose(signal, motion.get(channel, 0), atol=0.01, err_msg=channel)
    if "location" in name:
        (gps,) = ms.read_recordings(f"apps/{name}", ReadOptions(channels=["latitude", "speed"]))
        assert (gps.name, gps.clock_s) == (found.name, found.clock_s) and (
            gps.signals == [45, 10]
        ).all()
    if name == "phyphox_paused":
        assert found.clock_s == 1_700_000_000 and found.time[199:201] == pytest.approx([3.98, 604])
    if name == "sl_annotation":
        np.testing.assert_allclose([i[:2] for i in found.intervals], [(1, 5), (5, 9)], atol=1e-4)


@pytest.mark.parametrize(
    ("path", "options", "remedy"),
    [
        ("published/label_above_user", {}, "{label}/{user}/{recording}.csv"),
        ("devices/actigraph_unscaled.csv", {}, "`counts_per_g"),
        ("devices/mpu6050_counts.csv", {}, "`counts_per_g"),
        ("apps/sl_wear_os_and_phone", {}, "`sensor_device"),
        ("apps/sl_wear_os", {"sensor_device": "phone"}, "no motion of the phone"),
    ],
)
def test_refusals(cases, path, options, remedy):
    with pytest.raises(InputError, match=remedy):
        ms.load_windows(Path(path), read=ReadOptions(**options))


def test_icsr_swings_about_zero(cases):
    signals = ms.load_windows("icsr", data_dir="apps").signals
    assert (signals.mean(), signals.std()) == pytest.approx((0, 0.0071), abs=1e-4)
