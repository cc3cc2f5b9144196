"""A real-valued target: simulated people who swing a sensor, each at a gain of their own."""

import numpy as np
import pandas as pd
import pytest

import metasense_jax as ms
from metasense_jax.datasets.targets import load_measured
from tests import simulate

OPTIONS = {"predicts": "knee_angle", "window_seconds": 0.64, "steps": 150}


def table(person, seconds=80, seed=0, offset=0.0):
    random, time = np.random.default_rng([person, seed]), np.arange(25 * seconds) / 25
    angle = 0.5 * np.sin(1.3 * time + person) + 0.3 * np.sin(0.37 * time)
    acc = 9.80665 * np.c_[np.sin(angle), 0 * angle, np.cos(angle)]
    gyro = np.c_[0 * angle, -np.gradient(angle, time), 0 * angle]
    frame = simulate.frame(np.c_[acc, gyro] + random.normal(0, 0.05, (len(time), 6)))
    return frame.assign(knee_angle=np.degrees(angle) + offset + random.normal(0, 2, len(time)))


def errors(found, frame):
    truth = np.interp((found.start_s + found.end_s) / 2, frame["time"], frame["knee_angle"])
    return np.abs(found.values - truth).mean(), np.mean(
        (found.low <= truth) & (truth <= found.high)
    )


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("regression")
    for person in range(4):
        simulate.write(folder / "people" / f"p{person}" / "walk.csv", table(person))
    ms.train(folder / "people", method="regression", out=folder / "model", **OPTIONS)
    return folder


def test_a_new_persons_values_are_found_and_their_intervals_hold(home):
    model, day = ms.load(home / "model"), table(9, 200)
    assert model.layout.channels == simulate.CHANNELS
    found = ms.predict(model, day.drop(columns="knee_angle"))
    error, coverage = errors(found, day)
    assert error < 3 and 0.85 < coverage < 0.96  # The target varies by 24, and its noise is 2.
    assert 0.4 < errors(ms.predict(model, day, coverage=0.5), day)[1] < 0.62
    np.testing.assert_array_equal(ms.predict(model, day.assign(knee_angle=0)).values, found.values)
    np.testing.assert_allclose(found.start_s[1:], found.end_s[:-1])


def test_adapting_finds_a_persons_offset_and_keeps_earlier_shots(home, tmp_path, cli):
    shots, day = table(9, 5, offset=8), table(9, seed=1, offset=8)
    file = simulate.write(tmp_path / "shots.csv", shots)
    said, _ = cli("adapt", "--checkpoint", home / "model", "--data", file, "--out", tmp_path / "me")
    before, after = (errors(ms.predict(m, day), day)[0] for m in (home / "model", tmp_path / "me"))
    assert after < before / 2 and "28 windows" in said
    twice = ms.adapt(ms.adapt(home / "model", shots, shots=10), shots, shots=10)
    once = ms.adapt(home / "model", shots, shots=10)
    assert (twice.shots, once.shots) == (20, 10)
    np.testing.assert_allclose(
        ms.predict(twice, day).values, ms.predict(once, day).values, atol=0.01
    )
    with pytest.warns(ms.InputWarning, match="Check its unit"):
        ms.adapt(home / "model", shots.assign(knee_angle=100 * shots["knee_angle"]))


def test_nothing_is_invented_between_isolated_readings():
    frame = table(9, 30)
    frame.loc[~frame.index.isin([48, 300, 600]), "knee_angle"] = np.nan
    found = load_measured(frame, "knee_angle", window_seconds=0.64)
    np.testing.assert_allclose(found.values, frame["knee_angle"].dropna(), atol=1e-4)


def test_a_sparse_target_with_a_hole_cuts_no_sensor(home, tmp_path):
    shots = table(9, 10)
    shots.loc[(shots.index % 5 > 0) | shots["time"].between(4, 7), "knee_angle"] = np.nan
    model = ms.adapt(home / "model", simulate.write(tmp_path / "sparse.csv", shots))
    middles = 0.32 + 0.16 * np.arange(59)
    assert model.shots == np.sum((middles <= 3.9) | (middles >= 7.1))
    found = load_measured(tmp_path / "sparse.csv", "knee_angle", window_seconds=0.64)
    assert len(found.values) == model.shots and found.windows.layout == model.layout


def test_neither_a_copy_of_the_target_nor_the_gps_is_an_input():
    frame = table(0, 10).rename(columns={"knee_angle": "speed_kmh"})
    frame = frame.assign(speed_kmh=40 + frame["speed_kmh"], latitude=45.0, longitude=7.0)
    with pytest.warns(ms.InputWarning, match="give the answer away"):
        found = load_measured(frame.assign(copy=2 * frame["speed_kmh"]), "speed_kmh")
    assert found.windows.layout.channels == simulate.CHANNELS


def test_the_file_and_the_command_give_the_models_values(home, tmp_path, cli):
    pytest.importorskip("ai_edge_litert")
    day, file = simulate.write(tmp_path / "day.csv", table(9, 10)), tmp_path / "m.tflite"
    cli("export", "--checkpoint", home / "model", "--out", file)
    expected = ms.predict(home / "model", day).to_frame()
    for checkpoint in (home / "model", file):
        cli("predict", "--checkpoint", checkpoint, "--data", day, "--out", tmp_path / "o.csv")
        found = pd.read_csv(tmp_path / "o.csv")
        pd.testing.assert_frame_equal(found, expected.drop(columns="deviation"), atol=1e-3)
    lite = ms.LiteModel(file).estimate(table(9, 10).iloc[:16, 1:7])
    np.testing.assert_allclose(
        [lite["low"][0], lite["high"][0]], expected.loc[0, ["low", "high"]].astype(float), atol=1e-3
    )


@pytest.mark.slow
def test_a_study_compares_the_adaptations_on_people_with_offsets(tmp_path):
    frames = [table(i, 40, offset=(-1) ** i * 8).assign(user=f"p{i}") for i in range(5)]
    variants = [ms.Variant(name, "regression", adaptation=name) for name in ("maml", "none")]
    found = ms.evaluate(
        pd.concat(frames), methods=variants, shots=[8], folds=[0], episodes=2, out=tmp_path,
        meta_steps=20, **OPTIONS,
    )  # fmt: skip
    assert found.compare("maml", "none", metric="absolute_error")["a_wins"].tolist() == [1]
    assert found.value("maml", 8, "absolute_error") < found.value("none", 8, "absolute_error") / 2
    assert 'predicts = "knee_angle"' in (tmp_path / "study.toml").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs `predicts`"),
        ({"predicts": "hip_angle"}, "hip_angle"),
        ({"predicts": "knee_angle", "alpha": 1}, "`alpha`"),
        ({"predicts": "knee_angle", "validation_folds": -1}, "`validation_folds`"),
        ({"predicts": "knee_angle", "adaptation": "reptile"}, "fine_tune"),
        (
            {"predicts": "knee_angle", "read": ms.ReadOptions(channels=["knee_angle"])},
            "take it out",
        ),
    ],
)
def test_a_mistake_is_named(options, message):
    with pytest.raises(ms.InputError, match=message):
        ms.train(table(0, 10), method="regression", **options)


def test_what_is_for_classes_is_refused(home, tmp_path):
    with pytest.raises(ms.InputError, match="goes with `method='regression'`"):
        ms.train(table(0, 10), predicts="knee_angle")
    for options in ({"events": tmp_path / "e.csv"}, {"smooth_seconds": 3}):
        with pytest.raises(ms.InputError, match="regression model"):
            ms.predict(home / "model", table(9, 10), **options)
    with pytest.raises(ms.InputError, match="regression model"):
        ms.Stream(home / "model")
