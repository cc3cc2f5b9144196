import dataclasses

import numpy as np
import pandas as pd
import pytest

import metasense_jax as ms
from metasense_jax.methods import pretrained
from metasense_jax.methods.activities import resampling
from metasense_jax.personal.motion_kind import kind_of_motion
from metasense_jax.personal.teaching import blank
from tests import simulate
from tests.simulate import CHANNELS
from tests.strokes import joined, recording, shaking, stroke

NAMES = ("left", "right", "up")
TAKES = [recording(joined(stroke(name)), name) for name in NAMES]
DAY = joined(stroke("right", 1.3), shaking(2), stroke("left", 0.8, 5), stroke("away"), stroke("up"))


@pytest.fixture(scope="module")
def mine():
    watch = ms.load_windows("watch")
    return watch[(watch.users == "p1") & (watch.devices == "right")]


@pytest.fixture(scope="module")
def exercises(mine):
    return ms.teach(mine.first(1))


@pytest.fixture(scope="module")
def strokes(strokes_model):
    return strokes_model


def accuracy(model, windows, **options):
    found = ms.predict(model, windows.signals, **options)
    return np.mean(found.labels == np.array(windows.classes)[windows.labels])


def test_one_shot_of_each_real_exercise_is_enough(mine, exercises):
    assert (exercises.method, exercises.layout) == ("activities", mine.layout)
    assert accuracy(exercises, mine[mine.start_s > 10]) > 0.9


def test_a_turned_watch_is_found_and_other_motion_is_flagged(mine, exercises):
    turned = mine[mine.labels < 4]
    turned = dataclasses.replace(turned, signals=turned.signals * np.float32([-1, -1, 1] * 2))
    found = ms.predict(exercises, turned.signals.reshape(-1, 6))
    assert np.mean(found.labels == np.array(mine.classes)[turned.labels]) > 0.85
    with pytest.warns(ms.InputWarning, match="unlike anything"):
        assert ms.predict(exercises, shaking(64)[:1280].reshape(10, 128, 6)).unfamiliar.all()


def test_a_stored_model_keeps_its_answers_when_other_weights_ship(
    mine, exercises, tmp_path, monkeypatch
):
    exercises.save(tmp_path / "mine")
    monkeypatch.setattr(pretrained, "SHIPPED", tmp_path / "nowhere")
    before, after = (ms.predict(m, mine.signals[:64]) for m in (exercises, tmp_path / "mine"))
    np.testing.assert_array_equal(before.probabilities, after.probabilities)
    np.testing.assert_array_equal(before.unfamiliar_score, after.unfamiliar_score)


def test_an_accelerometer_alone_at_ten_hertz_serves(mine):
    slow = ms.load_windows(mine, rate_hz=10, read=ms.ReadOptions(channels=CHANNELS[:3]))
    shots = slow.first(1)
    model = ms.teach(
        (shots.signals, np.array(shots.classes)[shots.labels]),
        rate_hz=10,
        read=ms.ReadOptions(channels=CHANNELS[:3]),
    )
    assert model.layout.shape == (26, 3)
    assert accuracy(model, slow[slow.start_s > 10]) > 0.8


@pytest.mark.parametrize(("samples", "rate_hz"), [(64, 25), (51, 20), (500, 100), (30, 30)])
def test_any_window_is_brought_to_the_encoders_rate(samples, rate_hz):
    matrix = resampling(ms.Layout(CHANNELS, samples, rate_hz))
    time = np.arange(samples) / rate_hz
    at = matrix @ time
    inner = (at > 0.2) & (at < time[-1] - 0.2)
    np.testing.assert_allclose((matrix @ np.sin(9 * time))[inner], np.sin(9 * at[inner]), atol=0.03)
    steps = np.abs(np.diff(at))[inner[1:] & inner[:-1]]
    assert np.median(steps) == pytest.approx(1 / 25, rel=0.02)
    if rate_hz == 100:
        assert np.abs(matrix @ np.sin(2 * np.pi * 22 * time))[inner].max() < 0.02


def test_each_gesture_is_one_event_and_other_motion_is_none(strokes):
    assert strokes.method == "gestures"
    found = ms.predict(strokes, recording(DAY))
    assert found.unfamiliar.tolist() == [False, True, False, True, False]
    events = ms.find_bouts(found)
    assert [event.label for event in events] == ["right", "left", "up"]
    stream = ms.Stream(strokes)
    live = [bout for piece in np.array_split(DAY, 41) for bout in stream.push(piece).bouts]
    assert [bout[1:4] for bout in live] == [event[1:4] for event in events]


def test_a_taught_model_takes_a_new_class_and_splits_its_repetitions(strokes):
    more = ms.adapt(strokes, [recording(joined(stroke("away"), stroke("away", 1.2)), "away")])
    assert len(more.shots) == 5
    events = ms.find_bouts(ms.predict(more, recording(DAY)))
    assert [event.label for event in events] == ["right", "left", "away", "up"]


def test_gestures_in_arrays_may_lie_anywhere_in_their_windows():
    def window(name, pause):
        return joined(stroke(name, 0.6 + pause / 2), pause=3)[round(25 * (3 - pause)) :][:90]

    shots = ms.Windows.from_arrays(
        [window(n, 0.4) for n in NAMES], NAMES, rate_hz=25, channels=CHANNELS
    )
    model = ms.teach(shots)
    assert model.method == "gestures"
    assert tuple(ms.predict(model, np.stack([window(n, 1.5) for n in NAMES])).labels) == NAMES


def test_health_refuses_several_people_whatever_the_kind_and_the_form(strokes, exercises):
    takes = [dataclasses.replace(take, user=f"p{i}") for i, take in enumerate(TAKES)]
    for model, data in (
        (strokes, takes),
        (exercises, takes),
        (exercises, ms.load_windows("watch")),
    ):
        with pytest.raises(ms.InputError, match="several people"):
            ms.health(data, checkpoint=model)


def test_the_kinds_are_told_apart(mine):
    layout = ms.Layout(CHANNELS, 64, 25.0)
    bouts = [recording(simulate.noisy(name, 250), name) for name in simulate.CLASSES]
    clipped = [recording(stroke(name, 1 + i / 3), name) for i, name in enumerate(NAMES)]
    repeated = [recording(joined(*[stroke(name)] * 4), name) for name in NAMES]
    assert [kind_of_motion(shots, layout) for shots in (bouts, clipped, repeated)] == [
        "activities", "gestures", "gestures",
    ]  # fmt: skip
    assert kind_of_motion(mine, mine.layout) == "activities"


def test_the_command_says_what_it_took_and_writes_events(cli, tmp_path):
    for take in TAKES:
        simulate.write(tmp_path / "shots" / take.name / "1.csv", simulate.frame(take.signals))
    day = simulate.write(tmp_path / "day.csv", simulate.frame(DAY))
    out, _ = cli("teach", "--data", tmp_path / "shots", "--out", tmp_path / "mine")
    assert "gestures" in out
    assert "--kind activities" in out
    cli("predict", "--checkpoint", tmp_path / "mine", "--data", day, "--events", tmp_path / "e.csv")
    assert pd.read_csv(tmp_path / "e.csv").label.tolist() == ["right", "left", "up"]
    _, error = cli("teach", "--data", tmp_path / "shots", "--out", tmp_path / "mine", status=2)
    assert "--overwrite" in error


@pytest.mark.parametrize(
    ("channels", "rate_hz", "said"),
    [
        (None, 25, "channel_0"),
        (["audio"], 8000, "sound"),
        (CHANNELS[3:], 25, "gyro_x"),
        (CHANNELS, 5, "10 samples a second"),
        (["linacc_x", "linacc_y", "linacc_z"], 25, "gravity"),
    ],
)
def test_what_cannot_be_served_is_pointed_to_train(channels, rate_hz, said):
    signals = np.zeros((2, 64, len(channels or "xyz")))
    shots = ms.Windows.from_arrays(signals, ["a", "b"], rate_hz=rate_hz, channels=channels)
    with pytest.raises(ms.InputError, match=f"{said}.*`train`"):
        ms.teach(shots)


def test_other_mistakes_are_named(tmp_path):
    (tmp_path / "notes.npz").write_text("Not weights.")
    for options, said in [
        ({"kind": "gesture"}, "Did you mean 'gestures'"),
        ({"weights": tmp_path / "notes.npz"}, "experiments.pretrain wrote"),
        ({"weights": pretrained.SHIPPED / "activities.npz"}, "is for activities"),
    ]:
        with pytest.raises(ms.InputError, match=said):
            ms.teach(TAKES, **options)


def test_a_class_without_shots_is_never_chosen():
    with pytest.warns(ms.InputWarning, match="no shots of up"):
        model = ms.adapt(blank("gestures", classes=NAMES), TAKES[:2])
    assert ms.predict(model, recording(DAY)).probabilities[:, 2].max() < 1e-6


def test_the_shipped_weights_are_small_and_from_the_pre_training_sets_alone():
    assert sum(file.stat().st_size for file in pretrained.SHIPPED.iterdir()) < 1e6
    training = pretrained.load("activities").facts["training"]
    assert training["sets"] == ["wisdm2019", "selfback", "mex", "uci_physio"]
