"""One known motion, written as loggers, apps and other fields' tools write it."""

import gzip
import json
import struct
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import metasense_jax as ms
from metasense_jax import InputError, InputWarning, ReadOptions
from tests import forms, simulate
from tests.forms import EPOCH, G, stamps, truth
from tests.readers import writers
from tests.readers.test_devices import assert_is_true, gaps, mutated, read
from tests.simulate import CHANNELS

ACC, MOTION = CHANNELS[:3], truth(stamps())
IN_G_AND_DEGREES = MOTION / ([G] * 3 + [np.pi / 180] * 3)


def every(source, **options):
    return ms.read_recordings(source, read=ReadOptions(**options))


def test_the_options_are_given_once(tmp_path):
    path = simulate.write(tmp_path / "r.csv", forms.plain())
    options = ReadOptions(channels=["acc_z"])
    assert next(ms.read_pieces(path, read=options)).channels == ("acc_z",)
    with pytest.raises(InputError, match="once"):
        ms.read_recordings(path, options, read=options)


def session(*starts, person=1):
    time = np.concatenate([start + np.arange(150) / 50 for start in starts])
    return simulate.frame(simulate.motion("walk", time, person=person)).assign(time=time)


@pytest.mark.parametrize("later", [(56.007, 60.007), (63.5, 68), (20, 30, 69.01)])
def test_sessions_that_collide_only_later_are_apart(later):
    parts = [session(60, 68), session(*later, person=2), session(1, 69, person=3)]
    found = every(pd.concat(parts).assign(label="walk"))
    for recording, part in zip(found, parts, strict=True):
        np.testing.assert_allclose(recording.signals, part[list(CHANNELS)], atol=1e-5)


def test_rows_that_are_out_of_order_or_sent_twice_are_one_session():
    table = session(60, 64, 68)
    (found,) = every(pd.concat([table[150:], table[:300]]))
    np.testing.assert_allclose(found.signals, table[list(CHANNELS)], atol=1e-5)


@pytest.mark.parametrize("device_s", [EPOCH - 946_684_800, 599_616_000], ids=["set", "never set"])
def test_polars_folder(tmp_path, device_s):
    sensors = {
        "ACC": ("mg", 1000 * IN_G_AND_DEGREES[:, :3], 0.0),
        "GYRO": ("dps", IN_G_AND_DEGREES[:, 3:], 0.38),
        "MAGN": ("G", np.tile([0.2, 0.0, -0.4], (600, 1)), 1.2),
    }
    for name, (unit, values, lag_s) in sensors.items():
        table = {
            "Phone timestamp": forms.dated(stamps() + lag_s, "%FT%T.%f"),
            "sensor timestamp [ns]": device_s * 10**9 + np.arange(600) * 20_000_000,
            **forms.columns(f"{{}} [{unit}]", values, "XYZ"),
        }
        pd.DataFrame(table).to_csv(tmp_path / f"Polar_Sense_1_{name}.txt", sep=";", index=False)
    (tmp_path / "Polar_Sense_1_HR.txt").write_text("Phone timestamp;HR [bpm]\n10:00:01;61\n")
    (tmp_path / "MARKER_1.txt").write_text("Phone timestamp;Marker start/stop\n")
    (found,) = every(tmp_path)
    assert found.clock_s == pytest.approx(EPOCH, abs=1e-3)
    np.testing.assert_allclose(found.signals[:, :6], MOTION, atol=1e-3)
    np.testing.assert_allclose(found.signals[0, 6:], [20, 0, -40], atol=1e-3)


def actions(count):
    data = {axis: list(-IN_G_AND_DEGREES[:count, i]) for i, axis in enumerate("xyz")}
    takes = [{"ID": 1, "data": data}] * 2
    return json.dumps([{"name": "wave", "recordings": takes}, {"name": "new", "recordings": []}])


@pytest.mark.parametrize(("count", "seconds"), [(49, 0.99), (88, 1.8)])
def test_a_microbits_takes_have_their_known_length(tmp_path, count, seconds):
    (tmp_path / "m.json").write_text(actions(count))
    _, take = every(tmp_path / "m.json")
    assert take.duration_s == pytest.approx(seconds) and take.intervals[0].label == "wave"
    np.testing.assert_allclose(take.signals, MOTION[:count, :3], atol=1e-4)
    assert every(tmp_path / "m.json", input_rate_hz=40)[0].rate_hz == pytest.approx(40)


def test_records_inside_other_objects(tmp_path):
    rows = [
        {"acc": row[:3], "gyro": dict(zip("xyz", row[3:], strict=True))} for row in MOTION.tolist()
    ]
    content = {"sampleRate": 50, "maxSamples": 65536, "label": "walk", "take": {"rows": rows}}
    assert_is_true(found := read(tmp_path / "a.json", json.dumps(content)), 1e-4, 0)
    assert found.intervals[0].label == "walk"
    content["other"] = rows[:100]
    with pytest.raises(InputError, match=r"take\.rows, other.*`sheet`"):
        read(tmp_path / "a.json", json.dumps(content))
    assert len(read(tmp_path / "a.json", json.dumps(content), sheet="other").time) == 100
    (tmp_path / "b.json").write_text(json.dumps([{"label": own, "rows": rows} for own in "ab"]))
    assert [r.intervals[0].label for r in every(tmp_path / "b.json", input_rate_hz=50)] == [
        "a",
        "b",
    ]
    with pytest.raises(InputError, match=r"nested lists \(rows\)"):
        read(tmp_path / "c.json", json.dumps([{"at": 1.5, "rows": rows}] * 3), input_rate_hz=50)


def test_a_watchs_merged_table_that_begins_with_empty_rows():
    gravity = forms.gravity(MOTION)
    table = pd.DataFrame(
        forms.columns("wristMotion_acceleration{}", (gravity - MOTION[:, :3]) / G, "XYZ")
        | forms.columns("wristMotion_gravity{}", -gravity / G, "XYZ")
        | forms.columns("wristMotion_rotationRate{}", MOTION[:, 3:], "XYZ")
    ).reindex(range(-20, 600))
    table = table.assign(secondsElapsed=table.index / 50 + 1, weight=12.5)
    assert_is_true(every(table)[0], 1e-4, 1)
    (raw,) = every(table[20:], channels=["wristmotion_gravityz"])
    np.testing.assert_allclose(raw.signals[:, 0], -gravity[:, 2] / G, atol=1e-6)


def test_keys_are_neither_a_clock_nor_channels():
    keys = dict.fromkeys("qwer", 0.0) | {"t": np.arange(600) // 7 % 2 * 1.0, "q": np.eye(600)[9]}
    assert_is_true(
        every(forms.plain().drop(columns="time").assign(**keys), input_rate_hz=50)[0], 1e-4, 0
    )


def test_a_row_of_totals_is_no_sample():
    table = forms.plain()
    (found,) = every(pd.concat([table, table.sum().to_frame().T]))
    assert len(found.time) == 600


def test_a_column_that_is_constant_in_each_take_is_no_channel():
    halves = {"label": ["curl", "press"], "weight": [12.5, 30.0]}
    table = forms.plain().assign(**{k: np.repeat(v, 300) for k, v in halves.items()})
    table["warmth"] = np.repeat([20.5, 20.6], [400, 200])
    assert every(table)[0].channels == (*CHANNELS, "warmth")
    assert every(table, channels=["weight"])[0].signals[-1] == 30


@pytest.mark.parametrize("seconds", [1, 30])
@pytest.mark.parametrize("unit", [1, G])
def test_a_wrist_that_turns_right_round_keeps_its_gravity(seconds, unit):
    angle = 2 * np.pi * np.arange(25 * seconds) / 25
    acc = G * np.c_[0 * angle, np.sin(angle), np.cos(angle)]
    table = forms.columns("a{}", acc / unit) | {"gx (rad/s)": 2 * np.pi, "gy": 0.0, "gz": 0.0}
    (found,) = every(pd.DataFrame(table), input_rate_hz=25)
    assert found.channels == CHANNELS
    np.testing.assert_allclose(found.signals[:, :3], acc, atol=1e-4)


@pytest.mark.parametrize("order", ["C", "F"], ids=["sample after sample", "channel after channel"])
def test_a_take_in_each_row(tmp_path, order):
    takes = [MOTION[:count, :3] for count in (90, 100, 120, 120)]
    text = "".join(f"{','.join(map(str, own.ravel(order)))},g{len(own)}\n" for own in takes)
    (tmp_path / "t.csv").write_text(text)
    found = every(tmp_path / "t.csv", columns=[*ACC, "label"], input_rate_hz=50)
    for recording, take in zip(found, takes, strict=True):
        np.testing.assert_allclose(recording.signals, take, atol=1e-5)
        assert recording.intervals[0].label == f"g{len(take)}"


def test_many_channels_are_not_mistaken_for_takes(tmp_path):
    np.savetxt(tmp_path / "t.csv", np.tile(MOTION, 6), delimiter=",")
    with pytest.raises(InputError, match="36 columns, but `columns` names 3"):
        every(tmp_path / "t.csv", columns=ACC, input_rate_hz=50)


@pytest.mark.parametrize(
    ("pattern", "names", "labels"),
    [
        ("{label}_{recording}", "sit_1 walk_fast_1 walk_slow_t2", "sit walk_fast walk_slow"),
        ("{label}_{recording}", "sit_take_1 walk_2024_01_05", "sit walk"),
        ("{label}_{user}", "sit_subject_1 walk_fast_p1", "sit walk_fast"),
        ("{label}_{user}_{recording}", "sit_ann_2024_01 walk_fast_p1_1", "sit walk_fast"),
        ("{user}_{label}_{recording}", "ann_sit_1 ann_walk_fast_1", "sit walk_fast"),
    ],
)
def test_a_label_of_several_words_in_a_files_name(tmp_path, pattern, names, labels):
    for name in names.split():
        simulate.write(tmp_path / f"{name}.csv", forms.plain()[:100])
    found = every(tmp_path, pattern=f"{pattern}.csv")
    assert [own.intervals[0].label for own in found] == labels.split()


def test_a_name_that_parts_in_two_ways_gives_a_warning(tmp_path):
    simulate.write(tmp_path / "walk_fast_ann.csv", forms.plain()[:100])
    with pytest.warns(InputWarning, match="taken to be 'walk'"):
        every(tmp_path, pattern="{label}_{user}.csv")


class Trap:
    def __reduce__(self):
        return pytest.fail, ("A pickle was loaded.",)


def test_numpys_arrays(tmp_path):
    arrays = {"acc": MOTION[:, :3].T, "gyro": MOTION[:, 3:].astype(">f4"), "time": stamps()}
    others = {"label": ["walk"] * 600, "peaks": np.ones(40), "poses": np.ones((600, 4, 4))}
    np.savez_compressed(tmp_path / "a.npz", **arrays, **others, meta=np.array([Trap()]))
    assert_is_true(found := every(tmp_path)[0], 1e-4, 0)
    assert found.intervals[0].label == "walk"
    assert "variables not used: peaks, poses (600, 4, 4), meta (pickled objects)" in found.notes
    np.save(tmp_path / "b.npy", forms.plain().to_records(index=False))
    assert_is_true(every(tmp_path / "b.npy")[0], 1e-4, 0)
    np.save(tmp_path / "c.npy", np.array([Trap()]))
    with pytest.raises(InputError, match=r"NumPy.*pickled"):
        every(tmp_path / "c.npy")


def test_a_copy_in_another_format_is_not_read_twice(tmp_path):
    simulate.write(tmp_path / "a.csv", forms.plain())
    np.save(tmp_path / "a.npy", forms.plain().to_records(index=False))
    with pytest.warns(InputWarning, match=r"a\.npy.*another format"):
        assert [own.format for own in every(tmp_path)] == ["CSV"]
    with pytest.warns(InputWarning, match="no match"):
        assert [own.format for own in every(tmp_path, pattern="*.npy")] == ["NumPy"]


def matlab_table(name):
    """A variable of the opaque class, as MATLAB stores a table."""

    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def matrix(kind, *parts):
        return element(14, element(6, struct.pack("<II", kind, 0)) + b"".join(parts))

    inner = matrix(13, element(5, struct.pack("<ii", 2, 1)), element(1, b""), element(6, bytes(8)))
    return matrix(17, *(element(1, word) for word in (name, b"MCOS", b"table")), inner)


def test_what_a_matlab_file_holds_besides_matrices_is_named(tmp_path):
    path, trial = tmp_path / "r.mat", {"time": stamps(), "acc": MOTION[:, :3]}
    structs = np.array([tuple(trial.values())] * 2, [(name, object) for name in trial])
    savemat(path, {"trials": structs, "cells": np.array([MOTION, MOTION[:99]], object)})
    with pytest.raises(InputError, match=r"cells\{2\} \(99 x 6\).*`sheet='trials\(1\)'`"):
        every(path)
    assert_is_true(every(path, sheet="trials(2)")[0], 1e-4, 0)
    assert_is_true(every(path, sheet="cells{2}", columns=CHANNELS, input_rate_hz=50)[0], 1e-4, 0)
    savemat(path, trial)
    with pytest.warns(InputWarning, match=r"\(steps\).*writetable"):
        assert_is_true(read(path, path.read_bytes() + matlab_table(b"steps")), 1e-4, 0)
    with pytest.raises(InputError, match=r"\(steps\).*writetable"):
        read(path, path.read_bytes()[:128] + matlab_table(b"steps"))


def witmotion(size=28):
    counts = (IN_G_AND_DEGREES / ([16] * 3 + [2000] * 3) * 32768).round().astype(int)
    packets = []
    for i, row in enumerate(counts):
        year, *date = writers.moment(i // 50).timetuple()[:6]
        packets.append(struct.pack("<2s6h6x6BH", b"Ua", *row, year - 2000, *date, i % 50 * 20))
    return b"".join(packet[:size] for packet in packets)


def test_witmotions_packets(tmp_path):
    path, content = tmp_path / "log.TXT", witmotion()
    assert_is_true(read(path, content), 0.01)
    assert_is_true(read(path, witmotion(20), input_rate_hz=50), 0.01, 0)
    with pytest.warns(InputWarning, match="no whole packets"):
        found = read(path, content[: 28 * 100 + 9] + content[28 * 150 - 3 : -5])
    assert_is_true(found, 0.01)
    assert gaps(found) == [(2.0, 3.0)]
    with pytest.raises(InputError, match="WitMotion's serial"):
        read(path, (b"UQ" + bytes(9)) * 50)


def delsys(*sensors):
    signals = {"EMG 1": (100, "V", np.sin(np.arange(1200)))}
    for i, values in enumerate(IN_G_AND_DEGREES.T):
        signals[f"{'GYRO' if i > 2 else 'ACC'}.{'XYZ'[i % 3]} 1"] = 50, ["g", "°/s"][i > 2], values
    text, columns = "", []
    for sensor in sensors:
        for name, (rate, unit, values) in signals.items():
            text += f"Label: {sensor}: {name} Sampling frequency: {rate:e} Number of points: "
            text += f"{len(values)} start: 0.000000e+000 Unit: {unit} Domain Unit: s\n"
            columns += [pd.Series(np.arange(len(values)) / rate, name="X[s]")]
            columns += [pd.Series(values, name=f"{sensor}: {name}")]
    return f"{text}\n{pd.concat(columns, axis=1).to_csv(index=False, float_format='%.6g')}"


def test_each_of_delsyss_sensors_is_a_device(tmp_path):
    (tmp_path / "d.csv").write_text(delsys("Thigh", "Shank"), encoding="cp1252")
    thigh, shank = every(tmp_path / "d.csv")
    assert (thigh.device, shank.device, len(shank.time)) == ("Thigh", "Shank", 600)
    assert_is_true(shank, 1e-3, 0)
    moved = delsys("Thigh").replace("X[s],Thigh: ACC.Y 1", "Thigh: ACC.Y 1,X[s]")
    with pytest.raises(InputError, match="does not follow"):
        read(tmp_path / "d.csv", moved)


def edf(kind="Edf"):
    edfio = pytest.importorskip("edfio")
    signal, start = getattr(edfio, f"{kind}Signal"), writers.moment(0)
    signals = [signal(np.sin(np.arange(2400)), 200, label="ECG", physical_dimension="uV")]
    for name, unit, values in zip(
        CHANNELS, ["g", "g", "g", "deg/s", "deg/s", "deg/s"], IN_G_AND_DEGREES.T, strict=True
    ):
        signals.append(signal(values, 50, label=name.upper(), physical_dimension=unit))
    recording = edfio.Recording(startdate=start.date())
    file = getattr(edfio, kind)(
        signals, recording=recording, starttime=start.time(), annotations=()
    )
    return file.to_bytes()


@pytest.mark.parametrize("name", ["r.edf", "r.edf.gz", "r.bdf"])
def test_edf(tmp_path, monkeypatch, name):
    monkeypatch.setattr("metasense_jax.readers.formats.edf.CHUNK_ROWS", 170)
    content = edf(name[2:5].title())
    found = read(tmp_path / name, gzip.compress(content) if "gz" in name else content)
    assert_is_true(found, 1e-3)
    assert len(found.time) == 600
    assert every(tmp_path, channels=["ecg"])[0].rate_hz == pytest.approx(200, rel=1e-4)


def test_an_edf_file_that_is_cut_off_undated_or_discontinuous(tmp_path):
    path, content = tmp_path / "r.edf", edf()
    with pytest.warns(InputWarning, match="11 s are read"):
        assert_is_true(read(path, content[:-99]), 1e-3)
    undated = content.replace(b"14-NOV-2023 X X X", b"X X X X".ljust(17))
    assert_is_true(read(path, undated), 1e-3, EPOCH % 86_400)
    with pytest.raises(InputError, match="discontinuous"):
        read(path, content.replace(b"+11\x14\x14", b"+71\x14\x14"))


def bag(folder, suffix, topics):
    """`topics` gives each one's columns of the motion. The bag receives them a second late."""
    pytest.importorskip("rosbags")
    from rosbags import rosbag1, rosbag2, typesys

    is_old, imu = suffix == ".bag", "sensor_msgs/msg/Imu"
    store = typesys.get_typestore(typesys.Stores["ROS1_NOETIC" if is_old else "ROS2_HUMBLE"])
    new = {name.rpartition("/")[2]: kind for name, kind in store.types.items()}
    storage = rosbag2.StoragePlugin["MCAP" if suffix == ".mcap" else "SQLITE3"]
    path = folder / ("r.bag" if is_old else "r")
    with (
        rosbag1.Writer(path) if is_old else rosbag2.Writer(path, version=9, storage_plugin=storage)
    ) as writer:
        for topic, mask in topics.items():
            connection = writer.add_connection(topic, imu, typestore=store)
            for i, row in enumerate(MOTION[:150] * mask):
                stamp = store.types["builtin_interfaces/msg/Time"](
                    EPOCH + i // 50, i % 50 * 20_000_000
                )
                header = new["Header"](*[i] * is_old, stamp, "imu")
                acc, gyro, none = new["Vector3"](*row[:3]), new["Vector3"](*row[3:]), np.zeros(9)
                level = new["Quaternion"](0, 0, 0, 1)
                message = new["Imu"](header, level, none - 1, gyro, none, acc, none)
                raw = (store.serialize_ros1 if is_old else store.serialize_cdr)(message, imu)
                writer.write(connection, (EPOCH + 1) * 10**9 + i * 20_000_000, raw)
    return path


@pytest.mark.parametrize("suffix", [".bag", ".db3", ".mcap"])
def test_a_bag_with_a_topic_for_each_sensor(tmp_path, suffix):
    bag(tmp_path, suffix, {"/accel": [1, 1, 1, 0, 0, 0], "/gyro": [0, 0, 0, 1, 1, 1]})
    (found,) = every(tmp_path)
    assert_is_true(found, 1e-3)
    assert found.signals.shape == (150, 6)


def test_of_two_imus_in_a_bag_one_must_be_chosen(tmp_path):
    content = gzip.compress(bag(tmp_path, ".bag", {"/a": -1, "/b": 1}).read_bytes())
    with pytest.raises(InputError, match=r"topics /a, /b.*`sheet`"):
        read(tmp_path / "r.bag.gz", content)
    assert_is_true(read(tmp_path / "r.bag.gz", content, sheet="/b"), 1e-3)


@pytest.mark.parametrize(("name", "module"), [("r.edf", "edfio"), ("r.bag", "rosbags")])
def test_a_missing_extra_gives_the_install_command(tmp_path, monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=r'pip install "\.\[devices\]"'):
        read(tmp_path / name, b"0")


def arff(attributes, rows):
    head = "".join(f"@attribute {own}\n" for own in [*attributes, "class {'slow walk',sit}"])
    return f"% A set\n@relation r\n{head}@data\n" + "".join(f"{r},'slow walk'\n" for r in rows)


def test_the_three_kinds_of_arff(tmp_path):
    path, rows = tmp_path / "r.arff", [",".join(map(str, row)) for row in MOTION]
    found = read(path, arff([f"{name} numeric" for name in CHANNELS], rows), input_rate_hz=50)
    assert_is_true(found, 1e-4, 0)
    steps, series = [f"t{i} numeric" for i in range(600)], [",".join(map(str, c)) for c in MOTION.T]
    inner = "\n@attribute ".join(["s relational", *steps]) + "\n@end s"
    case = "'" + "\\n".join(series) + "'"
    found = read(path, arff([inner], [case]), columns=CHANNELS, input_rate_hz=50)
    assert_is_true(found, 1e-4, 0)
    assert found.intervals[0].label == "slow walk"
    single = read(path, arff(steps, series[:1]), input_rate_hz=50)
    np.testing.assert_allclose(single.signals, MOTION[:, :1], atol=1e-5)


def test_a_fuzzed_file_gives_a_result_or_our_error(tmp_path, capped):
    np.savez(tmp_path / "r.npz", acc=MOTION[:60, :3], gyro=MOTION[:60, 3:])
    files = {
        "r.npz": (tmp_path / "r.npz").read_bytes(),
        "r.txt": witmotion()[:2800],
        "r.csv": delsys("Thigh")[:6000].encode(),
        "r.json": actions(49).encode(),
        "r.arff": arff(["s relational\n@end s"], ["'1,2,3\\n4,5,6'"] * 3).encode(),
        "r.edf": edf(),
        "r.bag": bag(tmp_path, ".bag", {"/imu": 1}).read_bytes(),
    }
    random = np.random.default_rng(0)
    for name in [*files] * 15:
        (tmp_path / name).write_bytes(mutated(files[name], random))
        with capped(), warnings.catch_warnings(action="ignore", category=InputWarning):
            found = ms.inspect(tmp_path / name, read=ReadOptions(input_rate_hz=10))
            json.dumps(found, allow_nan=False)
