"""Wearing, unknown motion, time unworn, bouts and streams, on simulated people."""

import dataclasses
import io
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.transform import Rotation
from sklearn.metrics import roc_auc_score

import metasense_jax as ms
from experiments.lib.recording_scores import area_under_curve, bout_f1
from metasense_jax.core import orientations
from metasense_jax.core.settings import updated
from metasense_jax.recognition import non_wear
from metasense_jax.recognition.viterbi_path import cheapest_path
from metasense_jax.sequences import viterbi
from tests import simulate

pytestmark = pytest.mark.filterwarnings("ignore:Many windows")
WINDOW = simulate.SAMPLES
SIGNS = dict(zip(orientations.NAMES, orientations.signs(simulate.CHANNELS), strict=True))


@pytest.fixture(scope="module")
def model(trained):
    return ms.adapt(trained("stats"), simulate.windows([9], each=1))


def day(*parts, seed=1):
    """Each part is a label, a number of windows, and perhaps a wearing."""
    return np.concatenate(
        [
            simulate.noisy(label, count * WINDOW, 9, seed) * SIGNS[worn[0] if worn else "as_is"]
            for label, count, *worn in parts
        ]
    )


def with_settings(model, **changes):
    trained = dataclasses.replace(model.trained, settings=updated(model.settings, changes))
    return dataclasses.replace(model, trained=trained)


def table(seconds, seed=0):
    noise = np.random.default_rng(seed).normal(0, 0.02, (round(seconds * simulate.RATE), 6))
    return noise + np.array([0, 0, 9.81, 0, 0, 0])


@pytest.mark.parametrize("name", orientations.NAMES)
def test_a_wearings_signs_are_those_of_the_reflected_motion(name):
    """The device's attitude is reflected, and the sensors are worked out anew from it."""
    flip = np.diag(orientations.AXES[name]).astype(float)
    world = np.diag([1, np.linalg.det(flip), 1])  # Keeps up up, and the attitude a rotation.
    start = Rotation.from_rotvec([0.3, -0.5, 0.8])
    attitudes = [start, start * Rotation.from_rotvec([1e-4, 2e-4, 3e-4])]

    def sensors(first, second):
        return np.r_[first.inv().apply([0, 0, 9.8]), (first.inv() * second).as_rotvec() * 1e4]

    reflected = [Rotation.from_matrix(world @ a.as_matrix() @ flip) for a in attitudes]
    np.testing.assert_allclose(sensors(*reflected), sensors(*attitudes) * SIGNS[name], atol=1e-6)


@pytest.mark.parametrize("name", orientations.NAMES[:4])
def test_a_turned_recording_gives_the_answers_of_the_unturned(model, name):
    parts = ("sit", 4), ("walk", 8), ("jump", 8)
    usual = ms.predict(model, day(*parts), wearing="as_is")
    found = ms.predict(model, day(*parts) * SIGNS[name])
    assert set(found.wearing) == {name}
    np.testing.assert_allclose(found.probabilities, usual.probabilities, atol=1e-6)


def test_a_change_in_the_middle_is_followed_also_between_sparse_probes(model):
    signals = day(("walk", 333), ("walk", 400, "turned_z"))
    assert ms.predict(model, signals).wearing.tolist() == ["as_is"] * 333 + ["turned_z"] * 400


def test_windows_postures_and_as_is_are_taken_as_they_come(model):
    turned = day(("walk", 8, "turned_x"))
    assert set(ms.predict(model, turned, wearing="as_is").wearing) == {"as_is"}
    assert set(ms.predict(model, turned.reshape(-1, WINDOW, 6)).wearing) == {"as_is"}
    assert set(ms.predict(model, table(30) * SIGNS["turned_x"]).wearing) == {"as_is"}
    with pytest.raises(ms.InputError, match="search"):
        ms.predict(model, turned, wearing="serch")


@pytest.mark.filterwarnings("ignore:The model does not know")
def test_classes_that_differ_by_orientation_alone_stay_apart(model):
    shot = day(("walk", 1, "turned_x"), seed=5)[None]
    found = ms.predict(
        ms.adapt(model, (shot, ["flipped"])), day(("walk", 30), ("walk", 60, "turned_x"))
    )
    assert found.labels.tolist() == ["walk"] * 30 + ["flipped"] * 60


@pytest.mark.parametrize("rate", [0.05, 0.3])
def test_the_rate_of_false_alarms_holds_on_another_occasion(rate):
    """People of one kind: a class is a level and a size of noise, and each occasion shifts it."""

    def people(numbers, seed):
        random = np.random.default_rng(seed)
        return [
            ms.Windows.from_arrays(
                random.normal(5 * label + random.normal(0, 0.3, 2), 1 + label, (10, 16, 2)),
                label, person, rate_hz=16, recordings=f"{person}/{label}/{occasion}",
            )
            for person, label, occasion in itertools.product(numbers, range(3), range(2))
        ]  # fmt: skip

    base, flagged = ms.train(ms.Windows.concatenate(people(range(24), 0)), method="stats"), []
    for person in range(30):
        takes = people([99], 1 + person)
        own = ms.adapt(base, ms.Windows.concatenate(takes[::2]), shots=1)
        flagged.append(
            ms.predict(own, ms.Windows.concatenate(takes[1::2]), false_alarms=rate).unfamiliar
        )
    assert np.mean(flagged) == pytest.approx(rate, rel=0.4)


def test_untaught_motion_is_unfamiliar_and_so_is_what_was_shown_as_anything_else(model, tmp_path):
    found = ms.predict(model, day(("walk", 10), ("wave", 10)))
    assert found.unfamiliar.tolist() == [False] * 10 + [True] * 10
    assert np.array_equal(found.unfamiliar, found.unfamiliar_score > 0)
    gentle = [
        (x - x.mean(axis=0)) * 0.9 + x.mean(axis=0)
        for x in (day(("walk", 12), seed=s) for s in (2, 3))
    ]
    assert not ms.predict(model, gentle[0]).unfamiliar.any()
    ms.adapt(model, (gentle[1].reshape(-1, WINDOW, 6), "Anything_else"), out=tmp_path / "m")
    told = ms.load(tmp_path / "m")
    assert told.classes == model.classes and len(told.others) == 12
    assert ms.predict(told, gentle[0]).unfamiliar.mean() > 0.9
    assert not ms.predict(told, day(("jump", 10))).unfamiliar.any()


def test_an_hour_on_a_table_is_unworn_and_half_an_hour_is_not(model):
    signals = np.concatenate(
        [
            day(("walk", 50)),
            table(1.28 * 1400),
            day(("walk", 50)),
            table(1.28 * 2900),
            day(("walk", 50)),
        ]
    )
    found = ms.predict(model, signals)
    assert found.worn.tolist() == [True] * 1500 + [False] * 2900 + [True] * 50
    kinds = [(bout.kind, round(bout.start_s / 1.28)) for bout in ms.find_bouts(found)]
    assert kinds[-2:] == [("unworn", 1500), ("activity", 4400)]
    (counted,) = ms.health(found)
    assert counted.unworn_minutes == pytest.approx(2900 * 1.28 / 60) and not counted.enough_wear
    assert counted.minutes["walk"] == pytest.approx(150 * 1.28 / 60, rel=0.05)


@pytest.mark.parametrize(
    ("deviations_mg", "is_still"),
    [((12, 12, 300), True), ((12, 14, 14), False), ((14, 14, 14), False)],
)
def test_two_of_three_axes_must_be_under_13_mg(deviations_mg, is_still):
    signals = np.random.default_rng(0).normal(0, np.array(deviations_mg) * 9.80665e-3, (300, 32, 3))
    sums = non_wear.summaries(ms.Layout(simulate.CHANNELS[:3], 32, 25), signals)
    assert ms.Unworn().is_still(non_wear.pooled(sums)) == is_still
    square = non_wear.summaries(ms.Layout(simulate.CHANNELS[:3], 32, 25), 0.24 * np.sign(signals))
    assert ms.Unworn().is_still(
        non_wear.pooled(square)
    )  # It deviates by 24 mg, within a range of 49.


def test_bouts_outvote_a_blip_and_end_at_a_gap():
    start = np.array([0.0, 1, 2, 3, 4, 9, 10])
    chances = np.array([[0.9, 0.1]] * 2 + [[0.2, 0.8]] + [[0.9, 0.1]] * 4)
    found = ms.Predictions(
        ("a", "b"), np.full(7, "r"), start, start + 1, chances, chances > 0.5, np.zeros(7, bool)
    )
    assert [bout[:5] for bout in ms.find_bouts(found)] == [
        ("r", 0, 5, "a", pytest.approx(3.8 / 5)),
        ("r", 9, 11, "a", pytest.approx(0.9)),
    ]


def test_bouts_follow_the_general_viterbi_path_of_each_stretch():
    random = np.random.default_rng(0)
    chances, starts = random.dirichlet([0.3] * 4, 300), np.r_[True, random.random(299) < 0.05]
    start_s = np.arange(300.0) + np.cumsum(starts)
    found = ms.Predictions(
        tuple("abcd"), np.full(300, "r"), start_s, start_s + 1, chances, chances > 0.5,
        np.zeros(300, bool),
    )  # fmt: skip
    # One more state, which every other reaches freely, stands between the stretches.
    rows = np.arange(300) + np.cumsum(starts)
    emission = np.tile([-1e9] * 4 + [0], (rows[-1] + 1, 1))
    emission[rows] = np.c_[np.log(chances + 0.06), [-1e9] * 300]
    transition = np.pad(1.5 * (np.eye(4) - 1), (0, 1))
    expected = np.asarray(viterbi(transition[-1], transition, emission))[rows]
    labels = [b.label for b in ms.find_bouts(found) for _ in range(round(b.end_s - b.start_s))]
    assert labels == ["abcd"[state] for state in expected] and len(set(labels)) == 4


@pytest.mark.parametrize("seed", range(5))
def test_the_cheapest_path_against_enumeration(seed):
    costs, first = np.random.default_rng(seed).random((6, 3)), np.array([0, 0.1, 0.2])
    paths = np.array(list(itertools.product(range(3), repeat=6)))
    totals = first[paths[:, 0]] + costs[range(6), paths].sum(1) + 0.3 * (np.diff(paths) != 0).sum(1)
    assert cheapest_path(first, costs, 0.3)[0].tolist() == paths[totals.argmin()].tolist()


def test_the_command_writes_events_details_and_dates(cli, model, tmp_path):
    model.save(tmp_path / "m")
    frame = simulate.frame(day(("walk", 8), ("wave", 8), ("jump", 10, "turned_y")))
    path = simulate.write(tmp_path / "r.csv", frame.assign(time=frame["time"] + 1_741_000_000))
    flags = "predict", "--checkpoint", tmp_path / "m", "--data", path
    assert "--events" in cli(*flags, status=2)[1]
    assert "--events" in cli(*flags, "--events", path, status=2)[1]
    assert (
        "turned_y" in cli(*flags, "--events", tmp_path / "e.csv", "--plot", tmp_path / "t.png")[0]
    )
    events = pd.read_csv(tmp_path / "e.csv", keep_default_na=False)
    assert list(events)[:6] == ["recording", "start_s", "end_s", "label", "confidence", "kind"]
    assert events[["label", "kind", "start_time"]].to_numpy().tolist() == [
        ["walk", "activity", "2025-03-03T11:06:40.000"],
        ["", "unknown", "2025-03-03T11:06:50.240"],
        ["jump", "activity", "2025-03-03T11:07:00.480"],
    ]
    cli(*flags, "--out", tmp_path / "p.csv")
    assert pd.read_csv(tmp_path / "p.csv").shape == (26, 6)
    cli(*flags, "--out", tmp_path / "p.csv", "--details", "--unworn_minutes", 5)
    last = pd.read_csv(tmp_path / "p.csv").iloc[-1, 6:].to_dict()
    assert last == {"unfamiliar": 0, "worn": 1, "wearing": "turned_y", "unix_s": 1_741_000_032}
    for name in ("e.csv", "p.csv"):
        (counted,) = ms.health(tmp_path / name, coefficients={"jump": 2})
        assert (counted.day, 60 * counted.unknown_minutes) == ("2025-03-03", pytest.approx(10.24))


def test_pieces_of_a_long_recording_change_nothing(model):
    signals = day(("walk", 30), ("wave", 10), ("jump", 30, "turned_x"))
    whole = ms.predict(model, signals)
    model = with_settings(model, piece_windows=25)
    pd.testing.assert_frame_equal(
        ms.predict(model, signals).to_frame().drop(columns="wearing")[~whole.unfamiliar],
        whole.to_frame().drop(columns="wearing")[~whole.unfamiliar],
    )


def test_the_parts_of_a_devices_file_give_the_windows_of_the_whole(model):
    signals = day(("walk", 30), ("jump", 30))
    whole = ms.Recording(np.arange(len(signals)) / simulate.RATE, signals, simulate.CHANNELS, "r")
    parts = [
        dataclasses.replace(whole, time=whole.time[rows], signals=whole.signals[rows])
        for rows in np.split(np.arange(len(signals)), [500, 510, 1333])
    ]
    found = ms.predict(model, parts)
    pd.testing.assert_frame_equal(found.to_frame(), ms.predict(model, whole).to_frame())
    assert len(ms.find_bouts(found)) == 2


def streamed(model, signals, sizes, **options):
    stream = ms.Stream(model, **options)
    edges = itertools.takewhile(
        lambda n: n < len(signals), itertools.accumulate(itertools.cycle(sizes))
    )
    updates = [*map(stream.push, np.split(signals, list(edges))), stream.finish()]
    return ms.Predictions.concatenate([u.windows for u in updates]), [
        b for u in updates for b in u.bouts
    ]


def test_a_stream_depends_neither_on_the_pieces_nor_on_the_future(model):
    signals = day(("walk", 8), ("wave", 6), ("jump", 12, "turned_z"))
    whole, found = streamed(model, signals, [10_000], clock_s=2e9)
    for sizes in ([1, 0, 45], [7, 300]):
        windows, same = streamed(model, signals, sizes, clock_s=2e9)
        pd.testing.assert_frame_equal(windows.to_frame(), whole.to_frame(), check_exact=True)
        assert same == found
    early, _ = streamed(model, signals[: 16 * WINDOW + 5], [50], clock_s=2e9)
    pd.testing.assert_frame_equal(early.to_frame(), whole.to_frame()[:16], check_exact=True)
    assert [bout.label or bout.kind for bout in found] == ["walk", "unknown", "jump"]
    assert whole.wearing[-6:].tolist() == ["turned_z"] * 6


def size_without(stream, model):
    class Pickler(pickle.Pickler):
        def persistent_id(self, thing):
            return "model" if thing is model else None

    Pickler(file := io.BytesIO()).dump(stream)
    return file.tell()


def test_a_stream_keeps_its_size_and_knows_unworn_one_span_later(model):
    stream, sizes, worn = ms.Stream(model, unworn=ms.Unworn(minutes=0.32)), [], []
    for seed in range(3):
        worn += stream.push(table(1.28 * 20, seed)).windows.worn.tolist()
        sizes.append(size_without(stream, model))
    assert max(sizes) < 1.02 * min(sizes) and worn == [True] * 15 + [False] * 45
    assert stream.finish(gap_s=100).bouts[-1].kind == "unworn"
    after = stream.push(day(("walk", 1))).windows
    assert after.worn[0] and after.start_s[0] == pytest.approx(176.8)
    with pytest.raises(ms.InputError, match="acc_x"):
        stream.push(np.zeros((5, 3)))


def test_the_scores_of_the_protocol():
    taught, untaught = np.random.default_rng(0).integers(0, [[6], [9]], (2, 200))
    expected = roc_auc_score(np.repeat([0, 1], 200), np.r_[taught, untaught])
    assert area_under_curve(taught, untaught) == pytest.approx(expected)
    truth = [ms.Interval(0, 10, "a"), ms.Interval(20, 30, "b")]
    found = [
        ms.Bout("", a, b, name, 1, "activity", 0)
        for a, b, name in ((0, 6, "a"), (11, 19, "a"), (20, 24, "b"))
    ]
    assert bout_f1(found, truth, labelled_only=True) == pytest.approx(2 / 4)
    assert bout_f1(found, truth, labelled_only=False) == pytest.approx(2 / 5)


def test_validation_never_takes_shots_and_queries_from_one_of_several_recordings():
    from metasense_jax.core.splits import occasions

    windows = simulate.windows([0], each=10, classes=["walk"])
    windows = dataclasses.replace(windows, recordings=np.repeat(["a", "b"], [3, 7]))
    (cell,) = occasions(windows)
    assert (cell.early.tolist(), cell.late.tolist()) == ([0, 1, 2], [3, 4, 5, 6, 7, 8, 9])
