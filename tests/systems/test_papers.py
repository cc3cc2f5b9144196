"""The systems' `paper` presets have their papers' folds, shapes and losses."""

import dataclasses
import itertools

import flax.linen as nn
import jax
import numpy as np
import pandas as pd
import pytest
from scipy.stats import multivariate_normal

import metasense_jax as ms
from experiments import (
    autoencoder,
    car_tracking,
    context,
    deepsense_har,
    few_shot,
    gestures,
    user_id,
)
from experiments.lib import arm_searches, car_trials, deepsense_trials, gesture_trials, identity
from experiments.lib.choosing import chosen
from experiments.lib.context_scores import category_of, compare_contexts
from experiments.lib.context_trials import ContextTrial, eighty_ten_ten
from experiments.lib.launch import Setup
from experiments.lib.study_report import StudyReport
from metasense_jax.core.skeleton import SKELETON_CHANNELS
from metasense_jax.datasets.sources import folds_of
from metasense_jax.datasets.utd_mhad import Clip
from metasense_jax.features.frontend import frames
from metasense_jax.models import backbone
from metasense_jax.systems.arm import motion
from metasense_jax.systems.arm.search import Search
from metasense_jax.systems.arm.simulate import simulate as simulate_arm
from metasense_jax.systems.car import network as car
from metasense_jax.systems.car.journeys import Journey
from metasense_jax.systems.context.trainer import Context
from metasense_jax.training.loop import TrainState
from tests import forms, simulate

PAPER, STANDARD, KEY = Setup("paper"), Setup("standard"), jax.random.key(0)
HHAR_MODELS = ("nexus4", "s3", "s3mini", "samsungold", "lgwatch", "gear")


def noise(*shape):
    return np.random.default_rng(0).normal(size=shape).astype(np.float32)


def built(variants, name, channels=simulate.CHANNELS, samples=128, rate_hz=50):
    signals = noise(4, samples, len(channels))
    windows = ms.Windows.from_arrays(signals, [0, 0, 1, 1], rate_hz=rate_hz, channels=channels)
    return chosen(variants, [name])[0].build(windows), windows


def shapes(method, windows):
    example = jax.eval_shape(lambda: frames(windows.layout, {"mean": 0, "std": 1}, windows.signals))
    return jax.tree.map(np.shape, jax.eval_shape(method.network.init, KEY, example)["params"])


@pytest.fixture(scope="module")
def hhar(tmp_path_factory):
    """A data folder in which nine users each sit and walk with six devices, at 100 Hz."""
    folder, time = tmp_path_factory.mktemp("data"), np.arange(1100) / 100
    for sensor, part in (("accelerometer", slice(3)), ("gyroscope", slice(3, 6))):
        run = pd.DataFrame(forms.columns("{}", forms.truth(time)[:, part])).assign(
            Arrival_Time=(forms.EPOCH + time) * 1e3,
            Creation_Time=(time * 1e9).astype(int),
            gt=np.where(time < 5.5, "sit", "walk"),
        )
        runs = [run.assign(User=u, Model=m, Device=m) for u in "abcdefghi" for m in HHAR_MODELS]
        simulate.write(folder / "hhar" / f"Phones_{sensor}.csv", pd.concat(runs))
    return folder


def test_deepsense_leaves_out_each_of_nine_users_with_six_devices(hhar, monkeypatch):
    given = []
    monkeypatch.setattr(deepsense_har, "compare_on_activities", lambda *own: given.extend(own))
    deepsense_har.experiment(Setup("paper", hhar), "hhar_all", None)
    windows, splits = given[1].windows, given[1].splits
    assert windows.layout.shape == (500, 6) and set(windows.devices) == set(HHAR_MODELS)
    for folds in (splits, folds_of("hhar_all", windows)):
        assert ["".join(windows[fold.targets].people) for fold in folds] == list("abcdefghi")
        assert all(len(windows[fold.sources].people) == 8 for fold in folds)


def test_identity_has_every_activity_and_ten_random_folds(hhar, monkeypatch):
    given = []
    monkeypatch.setattr(user_id, "compare_on_identity", lambda *own: given.extend(own))
    user_id.experiment(Setup("paper", hhar), "hhar_all", [], None, None, None)
    _, _, windows, _, splits = given
    assert np.bincount(windows.labels).tolist() == [54, 54] and splits == ["random"]
    tested = np.array([fold.targets for fold in identity.at_random(windows, 0)])
    assert (tested.sum(axis=0) == 1).all() and sorted(tested.sum(axis=1)) == [10] * 2 + [11] * 8


@pytest.mark.parametrize(("rate_hz", "bins"), [(52, 7), (100, 13), (200, 26)])
def test_five_seconds_are_twenty_quarters_with_every_bin(rate_hz, bins):
    layout = {"samples": 5 * rate_hz, "rate_hz": rate_hz}
    method, _ = built(deepsense_trials.networks(PAPER), "deepsense", **layout)
    named = backbone.build("deepsense_paper_intervals", 2, method.layout)
    assert method.network == named and named.seconds == 0.25
    seen = []

    def spy(call, args, kwargs, where):
        if where.module.name == "trunk":
            seen.append(args[0].shape[1:3])
        return call(*args, **kwargs)

    with nn.intercept_methods(spy):
        jax.eval_shape(named.init, KEY, noise(1, 5 * rate_hz, 8))
    assert seen == [(20, bins)]


def test_without_augmentation_training_sees_the_windows_as_they_are():
    skeletons = {"channels": SKELETON_CHANNELS, "samples": 24}
    for (method, windows), is_plain in (
        (built(user_id.variants(STANDARD, 9, augment=False), "deepsense"), True),
        (built(gestures.variants(PAPER), "armtroi", **skeletons), True),
        (built(gestures.variants(STANDARD), "armtroi_complete_only", **skeletons), False),
    ):
        width = len(windows.layout.channels) + len(windows.layout.triads)
        variables = {"normalisation": {"mean": np.zeros(width), "std": np.full(width, 2.0)}}
        varied = jax.jit(method.training_frames)(KEY, variables, windows.signals)
        plain = jax.jit(method.frames)(variables, windows.signals)
        assert np.allclose(varied, plain, atol=1e-4) == is_plain
        assert not getattr(method.network, "shortens", False)


def test_every_paper_trains_by_plain_adam():
    """Under gradients of alternating size, clipping, a schedule or a decay would each show."""
    options = context.trials(PAPER, "hapt", True)[0].options
    learners = [
        built(deepsense_trials.networks(PAPER), "deepsense")[0],
        built(gestures.variants(PAPER), "armtroi", SKELETON_CHANNELS, 24)[0],
        few_shot.papers_method(PAPER, "metasense", people := simulate.windows(), None).build(
            people
        ),
        car_tracking.networks(PAPER)[0].tracker,
        Context(layout=simulate.windows([0], 1).layout, labels=1, step=1, **options),
    ]
    # Adam's second step by hand, after gradients of 10 and 1.
    second = (0.09 * 10 + 0.1) / 0.19 / np.sqrt((0.000999 * 100 + 0.001) / 0.001999)
    for learner in learners:
        optimiser, weight = learner.optimiser(), np.float32(100)
        _, state = optimiser.update(np.float32(10), optimiser.init(weight), weight)
        update, _ = optimiser.update(np.float32(1), state, weight)
        assert update == pytest.approx(-1e-3 * second, rel=1e-4)


@pytest.mark.parametrize("samples", [128, 7])
def test_the_autoencoders_input_is_equation_14(samples):
    method, windows = built(autoencoder.variants(PAPER, False), "sae", samples=samples)
    x = frames(windows.layout, {"mean": 0, "std": 1}, windows.signals)
    expected = np.abs(np.fft.fft(windows.signals.swapaxes(1, 2))).reshape(4, -1) / samples
    np.testing.assert_allclose(jax.jit(method.network.features)(x), expected, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "channels", "samples", "widths"),
    [
        ("sae", simulate.CHANNELS, 128, [768, 300, 150, 75]),
        ("sae_features", [f"feature_{i}" for i in range(561)], 1, [561, 280, 140, 70]),
    ],
)
def test_the_autoencoders_layers(name, channels, samples, widths):
    found = shapes(*built(autoencoder.variants(PAPER, False), name, channels, samples))
    assert [found[f"kernel_{i}"] for i in range(3)] == list(itertools.pairwise(widths))


def test_crufts_loss_is_equation_4():
    layout = simulate.windows([0], 1).layout
    options = context.trials(PAPER, "hapt", True)[0].options | {"arms": ("mlp",)}
    learner = Context(layout=layout, labels=2, step=1, **options)
    assert learner.tasks * learner.batch == 128 and not learner.network.feature_dropout
    inputs = noise(3, 1, 4), noise(3, 1, 1, 1), np.ones((3, 1), np.float32)
    params = jax.eval_shape(lambda: learner.network.init(KEY, *inputs, False))["params"]
    params = jax.tree.map(lambda leaf: 0.2 * noise(*leaf.shape), params)
    params["variance"]["bias"] -= np.float32([0, 5])  # The second label is below the usual floor.
    scale = {"mean": np.float32(0), "std": np.float32(1)}
    variables = {"params": params, "normalisation": {"features": scale, "raw": scale}}
    tags, weights = np.float32(noise(3, 1, 2) > 0), np.abs(noise(3, 1, 2))
    mean, variance = map(np.array, jax.jit(learner.apply)(variables, *inputs, KEY))
    assert variance.min() < 0.02
    squares = np.square(tags - mean)
    mse = 0.5 * np.sum(weights * squares)
    nll = 0.5 * np.sum(weights * (np.log(variance) + squares / variance))
    norm = sum(np.square(layer["kernel"]).sum() for layer in params.values())

    def loss(learner):
        return jax.jit(learner.task_loss)(variables, (*inputs, tags, weights, 0))[0]

    assert loss(learner) == pytest.approx(0.7 * nll + 0.3 * mse + 1e-5 * norm, rel=1e-5)
    (without,) = chosen(context.trials(PAPER, "hapt", True), ["cruft_no_uncertainty"])
    without = dataclasses.replace(learner, **without.options | {"arms": ("mlp",)})
    assert loss(without) == pytest.approx(mse + 1e-5 * norm, rel=1e-5)


def test_cruft_splits_109_people_80_10_10_and_ablates_at_three_steps():
    windows = ms.Windows.from_arrays(noise(109, 8, 1), [0] * 109, range(109), rate_hz=50)
    sources, targets = eighty_ten_ten(windows, 0)
    assert (sources.sum(), targets.sum(), (sources & targets).sum()) == (87, 11, 0)
    found = {(t.method, t.window) for t in context.trials(PAPER, "hapt", True)}
    for method in ("cruft", "cruft_no_mlp", "cruft_no_uncertainty", "cruft_no_sequence"):
        assert {(method, (3, ratio)) for ratio in (0.3, 0.5, 0.7)} <= found


def test_the_labels_of_table_1_fall_into_its_categories():
    table = {
        "placement": "In Pocket,In Hand,In Bag,On Table Face Down,On Table Face Up",
        "long-term activity": "Lying Down,Sitting,Talking On Phone,Bathroom,Stairs - Going Up",
        "short-term activity": "Laying Down (action),Sitting Up (action),Sneezing,Coughing",
    }
    for category, labels in table.items():
        assert set(map(category_of, labels.split(","))) == {category}


def test_a_category_is_the_mean_of_its_labels_over_pooled_folds(monkeypatch):
    def run(_, setup, fold, run):  # Hits, positives, rejections and negatives.
        counts = [[fold, 4, 1, 0], [4, 4, 4, 0], [4, 4, 2, 4], [4, 4, 4, 4]]
        labels = "walk", "sit", "in bag", "never"
        return {"labels": labels, "counts": counts, "metrics": {}, "dropped": []}

    monkeypatch.setattr(ContextTrial, "run", run)
    monkeypatch.setattr(ContextTrial, "checksum", lambda *_: "")
    trial = ContextTrial("own", "mlp", {})
    compare_contexts(
        setup := Setup("standard"), [trial, dataclasses.replace(trial, window=(3, 0.5))]
    )
    found = {(row["method"], row["metric"]): row["value"] for row in setup.report.rows()}
    assert found["mlp", "label: walk"] == (3 / 12 + 1) / 2 and ("mlp", "label: never") not in found
    assert found["mlp", "category: long-term activity"] == (0.625 + 1) / 2
    assert found["mlp", "category: placement"] == 0.375
    assert found["mlp_window_3s_step_0.5", "balanced_accuracy"] == (0.5 + 1 + 0.375) / 3


def journey(seconds, metres=0.0, samples=50):
    phone, zeros = noise(seconds, 9, samples), np.zeros(seconds)
    truth = np.tile([metres / seconds, 0], (seconds, 1))
    rest = zeros, zeros, zeros, zeros, truth, zeros + 0.25, zeros > 0
    return Journey(zeros, phone, 0 * phone, np.zeros((seconds, 3, 3)), *rest)


def test_the_papers_car_gets_every_bin_of_three_sensors_in_the_phones_axes():
    tracker, own = car_tracking.networks(PAPER)[0].tracker, journey(3)
    x = tracker.inputs(own, 0.0)
    expected = np.fft.rfft(own.phone * np.repeat([1, 10, 0.02], 3)[:, None]).swapaxes(1, 2) / 50
    np.testing.assert_allclose(x.spectra[..., 0] + 1j * x.spectra[..., 1], expected, atol=1e-5)
    assert x.weight.all()  # The filter holds this car still, and the network is not told.
    params = jax.eval_shape(lambda: tracker.init(0, x))["params"]
    found = [leaf.shape for leaf in jax.tree.leaves(params)]
    assert [shape[-1] for shape in found if len(shape) == 3] == [64] * (3 * 3 + 3)
    assert found.count((120, 3 * 120)) == 3


def test_the_papers_car_has_the_smoothers_own_variance(monkeypatch):
    predicted = np.float32([[[3, 4], [0, 0]]])
    monkeypatch.setattr(car.Tracker, "displacements", lambda *_: (predicted, {}))
    x = car.CarInputs(*[None] * 5, mask=np.float32([[1, 0]]))
    task = x, np.float32([[[5, 0], [0, 0]]]), np.float32([[0.25, 0]]), 0
    penalty = 5 * (np.cos(np.radians(15)) - 0.6)
    for tracker, variance in (
        (car_tracking.networks(PAPER)[0].tracker, 0.25),
        (car.Tracker(), 1.25),
    ):
        expected = penalty - multivariate_normal([5, 0], variance).logpdf([3, 4])
        assert tracker.task_loss({}, task)[0] == pytest.approx(expected, rel=1e-3)


def test_the_papers_car_takes_a_finite_step_on_a_padded_journey():
    tracker = car.Tracker(head="paper", filters=2, hidden=2, tasks=1, variant="no_individual")
    own = journey(2, 10, samples=1)
    x, truth, variance = car._padded((tracker.inputs(own, 0.0), own.truth, own.variance), 3)
    variables = jax.eval_shape(lambda: tracker.init(0, x))
    variables = jax.tree.map(lambda leaf: np.full(leaf.shape, 0.1, leaf.dtype), variables)
    tasks = *jax.tree.map(lambda leaf: leaf[None, None], (x, truth, variance)), np.zeros(1, int)
    state = TrainState(variables, tracker.optimiser().init(variables["params"]))
    assert 0 < jax.jit(tracker.train_step)(state, tasks)[1]["gradient_norm"] < np.inf


def test_journeys_are_grouped_in_steps_of_200_metres():
    report, test = StudyReport(), [journey(1, metres) for metres in (60, 190, 210, 1990)]
    errors = {"final_error_m": {"deepsense": np.array([1.0, 3, 5, 7])}}
    car_trials._report_by_distance(report, "drives", test, errors)
    assert [(row["method"], row["value"]) for row in report.rows()] == [
        *[("0 to 200 m", 2)] * 2,
        *[("200 to 400 m", value) for value in (1, 5)],
        *[("1800 to 2000 m", value) for value in (1, 7)],
    ]


def test_armtroi_trains_on_70_percent_of_five_people_and_has_six_combinations():
    takes = [(f"gesture {g}", p) for p in range(1, 8) for g in range(17) for _ in range(30)]
    clips = [Clip(*take, None, None) for take in takes]
    is_train = gesture_trials.five_peoples_first_takes(clips).reshape(7, 17, 30)
    assert (is_train.sum(axis=2).T == [21] * 5 + [0] * 2).all()
    combinations = {"+".join(sorted(parts)) for parts in gesture_trials.CASES.values()}
    pairs = {"left+right", "left+torso", "right+torso"}
    assert combinations == {"left+right+torso", "left", "right", *pairs}


def test_a_search_each_second_knows_nothing_later():
    body = ms.Body()
    world = motion.facing_forward(motion.in_world(simulate_arm(body, 6, 1).watch), "left", 0)
    seen = motion.observe(world, body, 3 + 0.2 * np.arange(13))
    other = seen._replace(bend=np.vstack([seen.bend[:10], seen.bend[10:] + 0.3]))
    search = Search(points=100, regions=25)
    live, changed = (arm_searches.each_second(search, body, own) for own in (seen, other))
    whole = arm_searches.in_hindsight(search, body, other)
    np.testing.assert_array_equal(live[:10], changed[:10])
    np.testing.assert_array_equal(changed[10:], whole[10:])
    assert live.shape == (13, 3) and not np.array_equal(changed[:10], whole[:10])
    assert np.isfinite(search.spread(body, arm_searches.PRIORS["uniform"], seen, live)).all()
