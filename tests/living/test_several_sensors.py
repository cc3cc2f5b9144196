"""A wrist and a thigh, of which only both together tell the exercises apart."""

import dataclasses

import numpy as np
import pytest

import metasense_jax as ms
from metasense_jax import rotations
from tests import simulate
from tests.lifts import log_of, moves, recording, rest, take, turned, write

DOES = {"curl": ("curl", None), "lunge and curl": ("curl", "raise"), "kick": (None, "twist")}
LOG = [("lunge and curl", 7), ("curl", 5), ("kick", 9)]


def both(*sets, pause=2):
    """The wrist's and the thigh's samples."""
    each = []
    for i, posture in enumerate(("curl", "twist")):
        parts = [rest(2, posture)]
        for name, count in sets:
            own = DOES[name][i]
            parts += [
                moves(own, count) if own else rest(2.4 * count, posture),
                rest(pause, posture),
            ]
        each.append(recording(*parts, seed=[i, *sets[0][0].encode()]).signals)
    return each


def as_files(stem, wrist, thigh, words=("wrist", "thigh")):
    for word, signals in zip(words, (wrist, thigh), strict=True):
        simulate.write(stem.with_name(f"{stem.name}_{word}.csv"), simulate.frame(signals))
    return stem.parent


def as_columns(path, wrist, thigh, first=""):
    """The thigh's acceleration is in g."""
    table = simulate.frame(wrist).rename(columns=lambda name: first * (name != "time") + name)
    other = simulate.frame(thigh / np.repeat([9.80665, 1], 3)).drop(columns="time")
    return simulate.write(path, table.join(other.add_prefix("thigh_"))) or path


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    home = tmp_path_factory.mktemp("sensors")
    for name in DOES:
        as_files(home / "shots" / name / "take", *both((name, 6)))
    ms.teach(home / "shots", home / "model")
    return ms.load(home / "model")


def test_files_columns_and_recordings_are_recognised_alike(model, tmp_path):
    wrist, thigh = both(*LOG, pause=20)
    assert set(model.layout.channels) > {"wrist.acc_x", "thigh.gyro_z"}
    assert model.repetitions == {name: [6] for name in DOES}
    for data in (
        as_files(tmp_path / "day" / "monday", wrist, thigh),
        as_columns(tmp_path / "both.csv", wrist, thigh, "wrist_"),
        [recording(wrist, device="wrist"), recording(thigh, device="thigh")],
    ):
        assert log_of(model, data) == LOG
    assert ms.predict(model, data).labels[[3, 17, 31]].tolist() == [name for name, _ in LOG]


def test_each_has_its_own_rotation_also_live(model):
    wrist, thigh = both(*LOG, *LOG, pause=20)
    signals = np.c_[turned(thigh, 0, 0, 70), turned(wrist, 100, 0, 0)]
    signals = signals if model.layout.channels[0].startswith("thigh") else np.roll(signals, 6, 1)
    angles = rotations.angle(ms.predict(model, signals).rotation[0])
    np.testing.assert_allclose(sorted(np.degrees(angles)), [70, 100], atol=4)
    assert log_of(model, signals) == LOG * 2
    stream = ms.Stream(model)
    assert [one[3:5] for one in [*stream.push(signals).sets, *stream.finish().sets]][-3:] == LOG


def test_one_carries_on_when_the_other_is_missing(model, tmp_path):
    thigh = simulate.frame(both(*LOG, pause=20)[1])
    simulate.write(tmp_path / "day_thigh.csv", thigh)
    with pytest.warns(ms.InputWarning, match="The sensor 'wrist' is missing"):
        assert log_of(model, tmp_path / "day_thigh.csv") == [LOG[0], LOG[2]]
    simulate.write(tmp_path / "day.csv", thigh)
    with pytest.raises(ms.InputError, match=r"day.csv does not say which .*`sensors="):
        ms.count(model, tmp_path / "day.csv")
    with pytest.warns(ms.InputWarning, match="The sensor 'wrist' is missing"):
        assert len(log_of(model, tmp_path / "day.csv", read=ms.ReadOptions(sensors=["thigh"]))) == 2


def test_prefixed_columns_beside_plain_ones_are_a_second_sensor_in_its_own_unit(model, tmp_path):
    for name in DOES:
        as_columns(tmp_path / name / "1.csv", *both((name, 6)))
    shots = ms.teach(tmp_path).shots
    assert shots.layout.channels[::6] == ("main.acc_x", "thigh.acc_x")
    assert np.linalg.norm(shots.signals[..., 6:9], axis=2).mean() == pytest.approx(9.81, abs=0.1)
    with pytest.warns(ms.InputWarning, match="cannot be told apart: 'curl' and 'lunge and curl'"):
        alone = ms.teach(tmp_path, read=ms.ReadOptions(sensors=["none"]))
    assert alone.layout.channels == simulate.CHANNELS


def test_files_that_may_be_takes_or_sensors_get_a_question_that_names_the_flag(cli, tmp_path):
    wrist, thigh = both(("lunge and curl", 6))
    as_files(tmp_path / "shots" / "lunge" / "take", wrist, thigh[:-60])
    as_files(tmp_path / "other" / "lunge" / "take", wrist, thigh, ("red", "blue"))
    out, err = cli("teach", "--data", tmp_path / "shots", "--out", tmp_path / "a")
    assert "are read as takes of one sensor" in err and "--sensors" in err and "thigh." not in out
    flags = "--data", tmp_path / "other", "--out", tmp_path / "b", "--sensors", "red,blue"
    assert "red.acc_x" in cli("teach", *flags)[0]


def test_two_clocks_are_aligned_and_one_sensor_may_go_on_alone():
    from metasense_jax.readers.layouts.several_sensors import joined

    wrist = recording(moves("curl", 10), clock_s=1.7e9)
    thigh = dataclasses.replace(wrist, clock_s=1.7e9 + 4)
    whole = joined({"wrist": wrist, "thigh": thigh})
    assert whole.duration_s == pytest.approx(28, abs=0.01) and not whole.signals[:80, 6:].any()
    np.testing.assert_allclose(whole.signals[100:600, 6:], wrist.signals[:500], atol=1e-3)
    with pytest.raises(ms.InputError, match="have no time in common"):
        joined({"wrist": wrist, "thigh": dataclasses.replace(wrist, clock_s=1.8e9)})


def test_a_body_word_in_a_label_is_no_sensor_and_is_never_cut_from_it(model, tmp_path):
    for label, motion in {"arm_raise": "raise", "leg_raise": "twist"}.items():
        write(tmp_path / "one" / label / f"{label}_1.csv", take(motion))
    lone = ms.teach(tmp_path / "one")
    assert (lone.classes, lone.layout.channels) == (("arm_raise", "leg_raise"), simulate.CHANNELS)
    wrist, thigh = (take(name).signals for name in ("twist", "curl"))
    as_files(tmp_path / "two" / "wrist twist" / "thigh_day", wrist, thigh)
    shots = ms.adapt(model, tmp_path / "two").shots
    new = shots[shots.labels == shots.classes.index("wrist twist")]
    assert set(new.recordings) == {"wrist twist/thigh_day.csv"}
    first = new.layout.channels.index("wrist.acc_x")
    np.testing.assert_allclose(new.signals[1, :, first : first + 6], wrist[64:128], atol=0.01)


@pytest.mark.parametrize(
    "names",
    [("wrist_10-00-00", "thigh_10-00-01"), ("takeWrist", "takeThigh"), ("wrist/1", "thigh/1")],
)
def test_files_are_paired_however_they_are_named_and_a_stray_one_is_passed_over(
    model, names, tmp_path
):
    for name, signals in zip(names, both(*LOG, pause=20), strict=True):
        simulate.write(tmp_path / f"{name}.csv", simulate.frame(signals))
    write(tmp_path / "other.csv", take("curl"))
    with pytest.warns(ms.PassedOver, match="other.csv is passed over"):
        assert log_of(model, tmp_path) == LOG


def test_derived_columns_are_no_sensor_and_a_take_without_one_sensor_is_named(model, tmp_path):
    table = simulate.frame(take("curl").signals)
    simulate.write(
        tmp_path / "a" / "curl" / "1.csv",
        table.join(table.filter(like="acc").add_suffix("_filtered")),
    )
    with pytest.warns(ms.InputWarning, match="columns of filtered are left out"):
        assert ms.teach(tmp_path / "a").layout.channels == simulate.CHANNELS
    write(tmp_path / "b" / "twist" / "wrist.csv", take("twist"))
    with pytest.warns(ms.InputWarning, match="The sensor 'thigh' is missing"):
        ms.adapt(model, tmp_path / "b")
