"""CRUFT: its features against NumPy and SciPy, its loss by hand, and a user's several labels."""

import itertools

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.spatial.distance import pdist
from sklearn.metrics import balanced_accuracy_score

import metasense_jax as ms
from experiments.lib.context_rivals import without_uncertain
from metasense_jax.datasets import extrasensory
from metasense_jax.datasets.tagged import Tagged, chunks
from metasense_jax.features.context_table import context_features
from metasense_jax.features.motion_table import sensor_features
from metasense_jax.losses import heteroscedastic
from metasense_jax.models.cruft import BASELINES, Cruft
from metasense_jax.systems.context import scoring
from metasense_jax.systems.context.kind import tagged
from metasense_jax.systems.context.trainer import Context, label_weights
from tests import simulate
from tests.export.runtimes import assert_same_on_the_oldest_runtime
from tests.tracing import reads

RANDOM = np.random.default_rng(0)
features = jax.jit(sensor_features, static_argnums=1)


def day(person, seed=0):
    """Three activities, each with the phone upright and then upside down."""
    parts = [
        simulate.frame(simulate.noisy(label, 300, person, seed) * flip).assign(
            label=f"{label}|{place}"
        )
        for label in simulate.CLASSES
        for place, flip in (("=hand", 1), ("bag", np.array([1, -1, -1] * 2)))
    ]
    return pd.concat(parts, ignore_index=True).assign(time=np.arange(1800) / simulate.RATE)


def test_the_motion_features_are_numpys_and_scipys():
    x = simulate.noisy("walk", 100)[:, :3]
    m = np.linalg.norm(x, axis=1)
    c = m - m.mean()
    spectrum, hertz = np.abs(np.fft.rfft(c))[1:] / 100, np.fft.rfftfreq(100, 1 / 25)[1:]
    bands = [(hertz > a) & (hertz <= b) for a, b in itertools.pairwise([0, 0.5, 1, 3, 5, 99])]
    auto = np.correlate(c, c, "full")[99:] / (c @ c)
    lag = (after := np.argmax(auto < 0)) + auto[after:].argmax()
    expected = [
        m.mean(), m.std(), np.cbrt(stats.moment(m, 3)), stats.moment(m, 4) ** 0.25,
        *np.percentile(m, [25, 50, 75]), stats.entropy(np.histogram(m, 20)[0]), stats.entropy(m),
        *(np.log(np.square(spectrum[band]).sum()) for band in bands),
        stats.entropy(spectrum), lag / 25, auto[lag],
        *x.mean(axis=0), *x.std(axis=0), *np.corrcoef(x.T)[np.triu_indices(3, 1)],
    ]  # fmt: skip
    found = np.array(features(np.float32(x[None]), 25.0)[0])
    assert found[7] == pytest.approx(expected[7], abs=0.02)  # The bins' edges are soft.
    np.testing.assert_allclose(np.delete(found, 7), np.delete(expected, 7), atol=3e-3)


@pytest.mark.parametrize("level", [0, 9.81, 1e4])
def test_constant_signals_give_finite_features(level):
    assert np.isfinite(features(np.full((1, 100, 3), level, np.float32), 25.0)).all()


def test_location_phone_state_and_time_of_day():
    place = RANDOM.uniform(0, 0.01, (8, 2))
    rest = np.tile([4, 22.5], (8, 1))
    layout = ms.Layout(("latitude", "longitude", "speed", "battery_state", "hour"), 8, 1.0)
    found = context_features(layout, np.float32(np.c_[place, np.arange(8), rest][None]))[0]
    diameter = 111_195 * pdist(place).max()
    np.testing.assert_allclose(
        found[:5], [7, *np.log(np.ptp(place, axis=0)), diameter, np.log(diameter)], rtol=3e-3
    )
    assert found[5:].tolist() == [0, 7, 0, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 1, 1]


def test_the_loss_by_hand_and_unreported_labels_weigh_nothing():
    given = np.array([0.5, 0.9]), np.array([0.25, 0.1]), np.array([1, np.nan]), np.array([2.0, 0])
    assert heteroscedastic(*given, 0.3) == pytest.approx(
        0.3 * 0.25 + 0.7 * (np.log(0.25) + 1), abs=1e-6
    )
    assert jax.grad(heteroscedastic)(*given, 0.3)[1] == 0
    weights = label_weights(np.array([[1], [0], [0], [np.nan]]), np.array(["a"] * 4))
    np.testing.assert_allclose(weights[:, 0], [1, 0.5, 0.5, 0])


@pytest.mark.parametrize(("run_length", "least", "most"), [(10, 1, 6), (2, 20, 30)])
def test_a_training_chunk_is_spliced_from_runs(run_length, least, most, monkeypatch):
    """Each window's features are its number here, so a batch shows which were drawn."""
    data = Tagged.of(simulate.windows(each=40))
    numbers = np.arange(len(data.tags), dtype=np.float32)[:, None]
    monkeypatch.setattr(Context, "described", lambda *_: (numbers, np.ones((len(numbers), 50, 1))))
    monkeypatch.setattr(Context, "network", Cruft(3, ("mlp",)))
    monkeypatch.setattr(Context, "descend", lambda _, __, tasks_at, run: (tasks_at(0), []))
    learner = Context(layout=data.windows.layout, labels=3, step=32, run_length=run_length)
    drawn, _, _, tags, weights, _ = learner.train(data, 0)[0]
    runs = drawn[0].reshape(-1, run_length)
    assert drawn.shape == (2, 6, 10, 1) and (np.diff(runs) == 1).all()
    assert least <= len(set(runs[:, 0])) <= most
    np.testing.assert_array_equal(tags, data.tags[np.int32(drawn[..., 0])])
    np.testing.assert_allclose(weights.sum(axis=(1, 2, 3)), 1, rtol=1e-5)


def test_a_large_variance_excuses_an_error_under_the_papers_likelihood_only(monkeypatch):
    monkeypatch.setattr(Context, "apply", lambda _, variables, *__: variables)
    task, layout = (*[None] * 3, np.ones(1), np.ones(1), 0), simulate.windows([0], 1).layout

    def pull(likelihood, variance):
        learner = Context(layout=layout, labels=1, step=1, likelihood=likelihood)
        given = np.float32([0.2]), np.float32([variance])
        return np.ravel(jax.grad(lambda given: learner.task_loss(given, task)[0])(given))

    for variance in (0.1, 0.64):  # The second is the squared error, where the variance rests.
        on_variance = 0.35 * (1 / variance - 0.64 / variance**2)
        expected = {"bernoulli": -1 / 0.2, "gaussian": -0.8 * (0.3 + 0.7 / variance)}
        for likelihood, on_score in expected.items():
            assert pull(likelihood, variance) == pytest.approx([on_score, on_variance], abs=1e-4)


def test_the_shapes_of_table_four():
    given = [np.ones((1, 10, *shape), np.float32) for shape in ((145,), (50, 6), ())]
    params = jax.eval_shape(lambda: Cruft(25).init(jax.random.key(0), *given, False))["params"]
    shapes = [params["cnn"][f"conv_{i}"]["kernel"].shape for i in (1, 2, 3, 4)]
    assert shapes == [(9, 1, 32), (3, 32, 64), (3, 64, 128), (6 * 128, 128)]
    assert params["lstm_1"]["forward"]["input"]["kernel"].shape == (384, 4 * 64)
    assert params["mean"]["kernel"].shape == params["variance"]["kernel"].shape == (128, 25)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [True, True, True]),
        ({"arms": ["mlp"]}, [True, False, False]),
        ({"arms": ["sequence"]}, [False, True, True]),
        *(({"baseline": b}, [b == "mlp", b != "mlp", False]) for b in BASELINES),
    ],
)
def test_each_arm_and_baseline_reads_its_own_input_and_no_other(options, expected):
    """Of the features, the signals, and the mask that only a network across windows needs."""
    network = Context(layout=simulate.windows([0], 1).layout, labels=4, step=16, **options).network
    given = [np.ones((2, 10, *shape), np.float32) for shape in ((52,), (50, 6), ())]
    found = reads(lambda *x: network.init_with_output(jax.random.key(0), *x, False)[0], *given)
    assert list(found.values()) == [expected, expected]


@pytest.mark.parametrize("seed", range(5))
def test_a_chunk_never_spans_two_people_or_a_gap(seed):
    random = np.random.default_rng(seed)
    users, start = (
        np.sort(random.integers(3, size=80)),
        random.choice([1, 3], 80, p=[0.9, 0.1]).cumsum(),
    )
    order = random.permutation(80)
    windows = ms.Windows.from_arrays(
        np.zeros((80, 2, 1)), None, users[order], rate_hz=1, start_s=start[order]
    )
    found = chunks(windows, 1.0, 10, 5)
    assert set(found.ravel()) - {-1} == set(range(80))
    for rows in (chunk[chunk >= 0] for chunk in found):
        assert len(set(windows.users[rows])) == 1 and (np.diff(windows.start_s[rows]) == 1).all()


def test_balanced_accuracy_is_scikit_learns_and_dropping_keeps_a_rare_label():
    tags, scores = np.float32(RANDOM.random((200, 1)) < 0.1), RANDOM.random((200, 1)) ** 6
    tags[:20] = np.nan
    expected = balanced_accuracy_score(tags[20:], scores[20:] > 0.5)
    assert scoring.balanced_accuracies(scoring.counts(tags, scores)) == pytest.approx([expected])
    kept = np.isfinite(without_uncertain(tags, scores, scores, 0.2))
    assert kept.sum() == pytest.approx(144, abs=2) and (scores[kept] > 0.5).any()


def test_every_way_to_give_several_labels_reads_alike(tmp_path):
    table = day(0)
    flags = table["label"].str.get_dummies("|").add_prefix("label:")
    simulate.write(tmp_path / "cells/p0/a.csv", table)
    simulate.write(tmp_path / "columns/p0/a.csv", table.drop(columns="label").join(flags))
    simulate.write(tmp_path / "side/p0/a.csv", table.drop(columns="label"))
    spans = [(24 * i, 24 * i + 24, name) for i, name in enumerate(simulate.CLASSES)]
    spans += [(12 * i, 12 * i + 12, ("=hand", "bag")[i % 2]) for i in range(6)]
    simulate.write(
        tmp_path / "side/p0/a.labels.csv", pd.DataFrame(spans, columns=["start", "end", "label"])
    )
    first, *others = (
        tagged(tmp_path / form, None, None, None, None)[0] for form in ("cells", "columns", "side")
    )
    assert (
        first.names == ("=hand", "bag", "jump", "sit", "walk")
        and (first.tags.sum(axis=1) == 2).all()
    )
    for other in others:
        np.testing.assert_array_equal(other.tags, first.tags)
    flags = flags.astype(object)
    flags.loc[:600, "label:walk"] = None
    simulate.write(tmp_path / "columns/p0/a.csv", table.drop(columns="label").join(flags))
    tags = tagged(tmp_path / "columns", None, None, None, None)[0].tags
    assert np.isnan(tags[:15, 4]).all() and np.isfinite(tags[:, :4]).all() and tags[-1, 4] == 1


def test_predict_gives_each_labels_score_and_variance(cli, cruft, tmp_path):
    new, out = (
        simulate.write(tmp_path / "new.csv", day(9).drop(columns="label")),
        tmp_path / "p.csv",
    )
    cli("predict", "--checkpoint", cruft, "--data", new, "--out", out, "--plot", tmp_path / "t.png")
    found = pd.read_csv(out)
    truth = day(9)["label"].to_numpy()[
        np.int32((found["start_s"] + found["end_s"]) / 2 * simulate.RATE)
    ]
    for name in ("=hand", "bag", "walk"):
        assert np.mean((found[f"score:{name}"] > 0.5) == [name in t for t in truth]) > 0.85
    assert (found.filter(like="variance:") > 0).all(axis=None) and not found[
        "label_set"
    ].str.startswith("=").any()
    _, said = cli("adapt", "--checkpoint", cruft, "--data", new, "--out", tmp_path / "m", status=2)
    assert "label" in said and not (tmp_path / "m").exists()


def test_the_exported_file_averages_chunks_as_jax_does(cruft, cruft_file):
    lite, signals = ms.LiteModel(cruft_file), day(9)[list(simulate.CHANNELS)].to_numpy()
    windows = np.stack([signals[i : i + 75] for i in range(0, 1726, lite.metadata["step_samples"])])
    for own, data in ((windows, signals), (windows[:3], windows[:3])):
        expected = ms.predict(cruft, data)
        np.testing.assert_allclose(
            lite.predict_context(own), [expected.probabilities, expected.variances], atol=1e-4
        )
    assert_same_on_the_oldest_runtime(cruft_file)


def test_extrasensory(public_data):
    data = extrasensory.load(root := public_data("extrasensory"))
    folds = extrasensory.official(data.windows, root)
    assert (
        len(data.names) == 39
        and data.windows.layout.shape == (1, 225)
        and np.isnan(data.tags).any()
    )
    assert (sum(fold.targets for fold in folds) == 1).all()
