"""Any folder: patterns, saved options, side files, one person's own, and frames."""

import itertools
import json
import re
import shutil
import warnings

import numpy as np
import pandas as pd
import pytest

import metasense_jax as ms
from metasense_jax import InputError, InputWarning, ReadOptions
from metasense_jax.core.windows import Layout
from metasense_jax.datasets.sources import labelled, load_inputs, with_labels
from metasense_jax.readers.read import read_shots, read_sources
from tests import forms, simulate
from tests.readers.test_devices import mutated

PEOPLE, LABELS = ("p1", "p2"), ("sit", "walk")
EVERY = set(itertools.product(PEOPLE, LABELS))


def load_shots(data, layout, read):
    return labelled(load_inputs(with_labels(data, layout, read), layout, read))


def table(user="p1", label="walk"):
    return simulate.frame(simulate.noisy(label, 200, int(user[1:])), 25)


def lay_out(folder, path):
    for user, label in EVERY:
        simulate.write(folder / path.format(user=user, label=label), table(user, label))
    return folder


def assert_named(recordings, expected=EVERY):
    assert {(r.user, r.intervals[0].label) for r in recordings} == expected
    assert len(recordings) == len(expected)
    for r in recordings:
        own = table(r.user or "p1", r.intervals[0].label)
        np.testing.assert_allclose(r.signals, own.iloc[:, 1:], atol=1e-4)


def sources(path, **options):
    return read_sources(path, ReadOptions(**options))


@pytest.mark.parametrize(
    ("path", "pattern"),
    [
        ("{label}/{user}/1.csv", "{label}/{user}/{recording}.csv"),
        ("{label}/{user}/1.csv", "{label}/{user}"),
        ("{label}/log-2020-01-{label}-{user}.txt", "{label}/*-{user}.txt"),
        ("a/b (1)/{user}_{label}.data", "**/{user}_{label}.data"),
        ("{user}/{user}.{label}.CSV.gz", "{user}\\{user}.{label}.csv"),
        ("{user}/{label}.csv.zip", "{user}/{label}.csv"),
    ],
)
def test_a_pattern_names_people_and_labels(tmp_path, path, pattern):
    data = lay_out(tmp_path / "data", path)
    assert_named(sources(data, pattern=pattern))
    assert_named(ms.read_recordings(data, ReadOptions(pattern=pattern)))
    packed = shutil.make_archive(tmp_path / "all", "zip", tmp_path, "data")
    assert_named(sources(packed, pattern=pattern))
    assert_named(sources(packed, pattern=f"data/{pattern}"))


@pytest.mark.parametrize(
    "path",
    [
        "{label}/{user}/1.csv",
        "{label}/imu-{user}.csv",
        "{user}_{label}_t1.csv",
        "x/y/z/{user}/{label}.csv",
    ],
)
def test_where_no_layout_fits_the_proposed_pattern_does(tmp_path, path):
    with pytest.raises(InputError, match="`pattern=") as refusal:
        sources(lay_out(tmp_path, path))
    assert_named(sources(tmp_path, pattern=re.findall("`pattern='(.*)'`", str(refusal.value))[0]))


def test_files_that_do_not_match_are_counted(tmp_path):
    lay_out(lay_out(tmp_path, "raw/{user}_{label}.csv"), "smooth/{user}_{label}.csv")
    options = ReadOptions(pattern="raw/{user}_{label}.csv")
    with pytest.warns(InputWarning, match=r"smooth/p1_sit.csv.*\(4 files\): no match"):
        found = ms.inspect(tmp_path, read=options)
    assert (found["people"], found["classes"]) == (list(PEOPLE), list(LABELS))
    assert len(found["passed_over"]) == len(found["recordings"]) == 4
    assert_named(read_sources(tmp_path / "raw" / "p2_sit.csv", options), {("p2", "sit")})
    for pattern, cause in (
        ("{user}.txt", "no recording fits.*Try"),
        ("{usr}/*", "'user'"),
        ("{a", "brace"),
    ):
        with pytest.raises(InputError, match=cause):
            sources(tmp_path, pattern=pattern)


@pytest.mark.parametrize(
    ("acc", "gyro", "pattern"),
    [
        ("{user}/{label}/acc/1.csv", "{user}/{label}/gyro/1.csv", None),
        ("{user}/{label}/first.csv", "{user}/{label}/second.csv", None),
        (
            "acc/{user}_{label}_0930.csv",
            "gyro/{user}_{label}_0931.csv",
            "{sensor}/{user}_{label}_*",
        ),
        ("{label}/{user}-17.csv", "{label}/{user}-18.csv", "{label}/{user}-*.csv"),
    ],
)
def test_one_takes_sensors_are_joined(tmp_path, acc, gyro, pattern):
    for (user, label), (path, other) in itertools.product(EVERY, ((acc, "gyro"), (gyro, "acc"))):
        own = table(user, label).filter(regex=f"^(?!{other})")
        own = own.rename(columns=lambda name: name[-1] if "acc" in acc and "_" in name else name)
        simulate.write(tmp_path / path.format(user=user, label=label), own)
    units = {"gyro_unit": "rad/s", "acc_unit": "m/s^2"}
    assert_named(sources(tmp_path, pattern=pattern, **units))


def test_sensors_of_different_takes_are_not_joined(tmp_path):
    for name, columns, start in (("a", "acc", 0), ("b", "gyro", 500), ("c", "acc", 500)):
        own = table().filter(regex=f"time|{columns}")
        simulate.write(tmp_path / f"{name}.csv", own.assign(time=forms.EPOCH + start + own.time))
    found = ms.read_recordings(tmp_path)
    assert [(len(r.channels), r.clock_s - forms.EPOCH) for r in found] == [(3, 0), (6, 500)]


def test_a_pattern_takes_an_apps_export_whole(tmp_path):
    forms.FORMS["sensor_logger_ios"](tmp_path / "walk" / "ann")
    (found,) = sources(tmp_path, pattern="{label}/{user}/*/Accelerometer.csv")
    assert (found.user, found.intervals[0].label, found.channels) == (
        "ann",
        "walk",
        simulate.CHANNELS,
    )


def test_gps_beside_motion_is_read_only_on_request(tmp_path):
    fixes = pd.DataFrame({"time": np.arange(8) / 2, "latitude": 45.5, "longitude": 7.25})
    simulate.write(tmp_path / "p1" / "walk" / "gps.csv", fixes)
    simulate.write(tmp_path / "p1" / "walk" / "acc.csv", table())
    (tmp_path / "p1" / "walk" / "video.mp4").write_bytes(b"\0\0\0\x18ftypmp42" + bytes(range(256)))
    for options in ({}, {"pattern": "{user}/{label}/*"}):
        with pytest.warns(InputWarning, match="video.mp4"):
            (motion,), (gps,) = (
                sources(tmp_path, **options, channels=c) for c in ((), ["latitude"])
            )
        assert_named([motion], {("p1", "walk")})
        assert gps.name == motion.name and gps.signals.tolist() == [[45.5]] * 8


def test_options_are_typed_once(tmp_path, cli):
    for user in PEOPLE:
        rows = pd.concat(
            [table(user, label).assign(code=i) for i, label in enumerate(("jump", *LABELS))]
        )
        counts = (rows.iloc[:, 1:4] / forms.G * 21 + 31.5).assign(code=rows.code)
        counts.to_csv(tmp_path / f"{user}.log", sep="\t", index=False, header=False)
    (tmp_path / "metasense.toml").write_text(
        'pattern = "{user}.log"\ncolumns = "acc_x,acc_y,acc_z,label"\ninput_rate_hz = 25\n'
        "counts_per_g = 21\nacc_offset = 31.5\ndrop_labels = [0]\n"
        '[label_names]\n1 = "sit"\n2 = "walk"'
    )
    first, _ = sources(tmp_path)
    assert first.intervals == ((8, 16, "sit"), (16, 24, "walk")) and first.user == "p1"
    np.testing.assert_allclose(first.signals[400:], table().iloc[:, 1:4], atol=1e-4)
    assert sources(tmp_path / "p2.log")[0].user == "p2"
    out = cli("inspect", tmp_path, "--label_names", "1=rest,2=-", "--input_rate_hz", 50)[0]
    assert re.search(r"50 Hz(.|\n)*people +2: p1, p2\nclasses +1: rest", out)
    for text, cause in (
        ("patern = 'x'", "'pattern'"),
        ("acc_offset = 'x'", "write acc_offset"),
        ("=", "TOML"),
    ):
        (tmp_path / "metasense.toml").write_text(text)
        with pytest.raises(InputError, match=f"metasense.toml.*{cause}"):
            sources(tmp_path)


def test_a_code_between_all_others_is_doubted():
    codes = np.repeat([0, 2, 0, 4], 50)
    with pytest.warns(InputWarning, match="`drop_labels"):
        ms.read_recordings(table().assign(label=codes))
    assert (
        len(ms.read_recordings(table().assign(label=np.repeat([0, 1, 2, 0], 50)))[0].intervals) == 4
    )


SIDE_FILES = {
    "subject_info.csv": "subject,age,height\n"
    + "".join(f"{i},3{i % 9},1.7{i}\n" for i in range(60)),
    "codes.txt": "1 sit\n2 walk\n",
    "p1/about.json": '{"age": 31, "hand": "left"}',
    "p1/sit/comments.txt": "The strap came loose after 20 s.\n",
    "p1/sit/run.log": "10:00:01 started\n10:00:09 stopped\n",
    "p2/walk/firmware.bin": "\0\1\2",
}


@pytest.mark.parametrize("options", [{}, {"input_rate_hz": 25}, {"channels": simulate.CHANNELS}])
def test_side_files_are_named_and_passed_over(tmp_path, options):
    lay_out(tmp_path, "{user}/{label}/r.csv")
    for name, text in SIDE_FILES.items():
        (tmp_path / name).write_text(text)
    with pytest.warns(InputWarning) as said:
        assert_named(sources(tmp_path, **options))
    assert all(any(name in str(w.message) for w in said) for name in SIDE_FILES)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "time,acc_x\n",
        table().to_csv(index=False, header=False),
        table()[:9].to_csv().replace("0.08", "x"),
    ],
    ids=["empty", "header", "no header", "bad cell"],
)
def test_a_damaged_recording_is_no_side_file(tmp_path, text):
    (lay_out(tmp_path, "{user}/{label}/r.csv") / "p1" / "sit" / "s.csv").write_text(text)
    with pytest.raises(InputError, match=r"s\.csv"):
        sources(tmp_path)


def test_the_librarys_own_output_is_passed_over(tmp_path, request):
    stored = request.config.rootpath / "tests" / "released" / "format_1"
    shutil.copytree(stored / "model", lay_out(tmp_path, "{user}/{label}/r.csv") / "model")
    shutil.copy(stored / "predictions.csv", tmp_path / "p1" / "sit" / "p.csv")
    simulate.write(tmp_path / "model.unfinished" / "settings.csv", table())
    (tmp_path / "health.json").write_text('{\n "format_version": 1, "config": {}}')
    assert_named(sources(tmp_path))
    assert {p["reason"] for p in ms.inspect(tmp_path)["passed_over"]} == {
        "this library's own output"
    }


def test_one_persons_own_data_trains_as_one_person(tmp_path):
    expected = {("", label) for label in LABELS}
    assert_named(sources(lay_out(tmp_path / "all", "{user}/{label}/r.csv") / "p1"), expected)
    rows = pd.concat(table(label=label).assign(label=label) for label in LABELS)
    assert_named(
        sources(simulate.write(tmp_path / "r.csv", rows.assign(recording=rows.label))), expected
    )
    for folders in (PEOPLE, ("training", "testing")):  # These are no classes.
        for name in folders:
            simulate.write(tmp_path / folders[0] / "set" / name / "r.csv", table())
        with pytest.raises(InputError, match="`pattern="):
            sources(tmp_path / folders[0] / "set")


def test_shots_are_read_through_a_pattern(tmp_path):
    for label in LABELS:
        takes = (table(label=label).iloc[i : i + 40, 1:] for i in (0, 40, 80))
        text = "\n".join(take.to_csv(index=False, header=not i) for i, take in enumerate(takes))
        (tmp_path / f"{label}.csv").write_text(text + "\n")
    options = ReadOptions(pattern="{label}.csv", input_rate_hz=25)
    assert [len(r.time) for r in read_shots(tmp_path, options)] == [40] * 6
    shots = load_shots(tmp_path, Layout(simulate.CHANNELS, 30, 25), options)
    assert shots.classes == LABELS and len(shots) == 6  # Run together, they would give 8.
    np.testing.assert_allclose(shots.signals[1], table(label="sit").iloc[40:70, 1:], atol=1e-4)


@pytest.mark.parametrize(
    "indexed",
    [
        lambda t: t,
        lambda t: t.set_index(["user", "time"]),
        lambda t: t.set_index("time", drop=False),
        lambda t: t.set_index(pd.to_datetime(t.pop("time").to_numpy(), unit="s")),
        lambda t: t.set_index(pd.to_timedelta(t.pop("time").to_numpy(), unit="s")),
        lambda t: t.astype({"label": "category", "acc_x": "Float32"}).convert_dtypes(),
    ],
)
def test_a_frame_stands_for_a_tables_path(tmp_path, indexed):
    parts = (table(user, label).assign(user=user, label=label) for user, label in sorted(EVERY))
    rows = pd.concat(parts)
    frame, expected = (
        indexed(rows.copy()),
        ms.load_windows(simulate.write(tmp_path / "r.csv", rows)),
    )
    before = frame.copy()
    for found in (
        ms.load_windows(frame),
        *(f(frame, expected.layout, None) for f in (load_shots, load_inputs)),
    ):
        assert (found.classes, found.users.tolist()) == (LABELS, expected.users.tolist())
        np.testing.assert_allclose(found.signals, expected.signals, atol=1e-4)
    assert ms.inspect(frame)["people"] == list(PEOPLE)
    pd.testing.assert_frame_equal(frame, before)


def test_an_export_with_a_fuzzed_side_table_gives_a_result_or_our_error(tmp_path, capped):
    random, table = np.random.default_rng(0), forms.plain()[:60:3]
    signals = {"seconds_elapsed": table.time, "x": table.acc_x, "y": table.acc_y, "z": table.acc_z}
    logged = pd.DataFrame({"time": (forms.EPOCH + table.time) * 1e9, **signals})
    simulate.write(tmp_path / "a" / "TotalAcceleration.csv", logged)
    names = ["Time (s)", *(f"Acceleration {axis} (m/s^2)" for axis in "xyz")]
    simulate.write(tmp_path / "b" / "Accelerometer.csv", table.iloc[:, :4].set_axis(names, axis=1))
    (tmp_path / "b" / "meta").mkdir()
    listed = '{"files": [{"path": "Accelerometer.csv", "label": {"type": "multi-label", "labels": '
    sides = {
        "a/Metadata.csv": "version,platform,standardisation\n3,android,false\n",
        "a/Annotation.csv": f"time,seconds_elapsed,text\n{forms.EPOCH * 10**9},0,sit\n",
        "b/meta/time.csv": "event,experiment time,system time\nSTART,0,1.7E9\nSTART,0.5,1.71E9\n",
        "b/info.labels": listed + '[{"label": "sit", "startIndex": 0, "endIndex": 19}]}}]}',
        "metasense.toml": 'pattern = "{user}/*.csv"\nacc_offset = 0\nlabel_names = { sit = "a" }',
    }
    for damaged in [*sides] * 25:
        for name, text in sides.items():
            content = mutated(text.encode(), random) if name == damaged else text.encode()
            (tmp_path / name).write_bytes(content)
        with capped(), warnings.catch_warnings(action="ignore", category=InputWarning):
            json.dumps(ms.inspect(tmp_path), allow_nan=False)
