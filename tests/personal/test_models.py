"""Training, adapting and predicting through the Python API."""

import dataclasses

import flax.linen as nn
import numpy as np
import pytest

import metasense_jax as ms
from metasense_jax import InputError, InputWarning
from tests import simulate

ADAPTING = ["fusion", "metasense", "stats"]
METHODS = [*ADAPTING, "src", "forest"]
SHOTS, QUERIES = simulate.windows([9], each=2), simulate.windows([9], each=30, seed=1)
TRUTH = np.array(QUERIES.classes)[QUERIES.labels]


def personal(trained, method):
    return trained(method) if method not in ADAPTING else ms.adapt(trained(method), SHOTS, shots=1)


@pytest.mark.parametrize("method", METHODS)
def test_a_new_person_is_recognised(trained, method):
    assert np.mean(ms.predict(personal(trained, method), QUERIES).labels == TRUTH) > 0.9


@pytest.mark.parametrize("method", METHODS)
def test_a_windows_prediction_is_the_same_alone_and_in_any_batch(trained, method):
    model = personal(trained, method)
    together = ms.predict(model, QUERIES).probabilities
    for rows in ([70], np.arange(30), np.random.default_rng(0).permutation(90)):
        np.testing.assert_allclose(
            ms.predict(model, QUERIES[rows]).probabilities, together[rows], atol=1e-5
        )


def test_a_seed_repeats_a_run(trained):
    models = [trained("metasense")] + [
        ms.train(simulate.windows(), method="metasense", steps=40, seed=seed) for seed in (0, 1)
    ]
    first, again, other = (ms.predict(model, QUERIES).probabilities for model in models)
    np.testing.assert_array_equal(first, again)
    assert not np.array_equal(first, other)


def test_plain_arrays_work_from_end_to_end():
    sources = simulate.windows()
    arrays = sources.signals, sources.labels * 10.0, sources.users
    with pytest.raises(InputError, match="rate_hz"):
        ms.train(arrays, method="stats")
    model = ms.adapt(
        ms.train(arrays, method="stats", rate_hz=25), (SHOTS.signals, SHOTS.labels * 10)
    )
    assert model.classes == ("0", "10", "20")
    cut, continuous = (
        ms.predict(model, x) for x in (QUERIES.signals, QUERIES.signals.reshape(-1, 6))
    )
    np.testing.assert_array_equal(cut.labels.astype(int), QUERIES.labels * 10)
    np.testing.assert_array_equal(cut.probabilities, continuous.probabilities)
    with pytest.raises(InputError, match=r"shape \(count, 32, 6\)"):
        ms.predict(model, QUERIES.signals.swapaxes(1, 2))
    with pytest.raises(InputError, match="NaN"):
        ms.predict(model, QUERIES.signals * np.nan)


class Own(nn.Module):
    classes: int

    @nn.compact
    def __call__(self, x, train):
        x = nn.BatchNorm(use_running_average=not train)(nn.Dense(16)(x))
        x = nn.Dropout(0.1, deterministic=not train)(nn.relu(x))
        return nn.Dense(self.classes)(x.mean(axis=1))


@pytest.mark.parametrize("method", ["fusion", "metasense", "src"])
@pytest.mark.slow
def test_any_flax_module_is_a_backbone_and_its_code_is_not_stored(method, tmp_path):
    model = ms.train(
        simulate.windows(),
        method=method,
        model=Own,
        steps=150,
        learning_rate=0.03,
        out=tmp_path / "m",
    )
    assert model.validation_accuracy[max(model.validation_accuracy)] > 0.8
    with pytest.raises(InputError, match="your own Flax module"):
        ms.load(tmp_path / "m")
    loaded = ms.load(tmp_path / "m", model=Own)
    np.testing.assert_array_equal(*(ms.predict(m, QUERIES).probabilities for m in (model, loaded)))


@pytest.mark.parametrize("method", ADAPTING[:2])
def test_ragged_sources_train(method):
    windows = simulate.windows(range(5))
    lacks = (windows.users == "p1") & (windows.labels == 0)
    has_one = (windows.users == "p2") & (windows.labels == 1) & (windows.start_s > 0)
    model = ms.train(windows[~lacks & ~has_one], method=method, steps=40)
    assert np.mean(ms.predict(ms.adapt(model, SHOTS, shots=1), QUERIES).labels == TRUTH) > 0.9


def test_divergence_stops_training_and_saves_nothing(tmp_path):
    with pytest.raises(InputError, match=r"diverged.*step \d+.*`learning_rate"):
        ms.train(
            simulate.windows(), method="src", model=Own, learning_rate=1e30, out=tmp_path / "m"
        )
    assert not list(tmp_path.iterdir())


def test_one_source_person_trains_with_a_warning_and_one_class_does_not():
    with pytest.warns(InputWarning, match="No source person was held out"):
        assert ms.train(simulate.windows([0]), method="stats").validation_accuracy == {}
    with pytest.raises(InputError, match="two classes"):
        ms.train(simulate.windows(classes=["sit"]), method="stats")


@pytest.mark.parametrize("method", ADAPTING)
def test_a_class_without_shots_is_still_predicted(trained, method):
    with pytest.warns(InputWarning, match="no shots of walk"):
        model = ms.adapt(trained(method), SHOTS[SHOTS.labels < 2], shots=1)
    assert np.mean(ms.predict(model, QUERIES).labels[TRUTH == "walk"] == "walk") > 0.5


@pytest.mark.parametrize("method", ADAPTING)
def test_adding_shots_later_equals_giving_them_at_once(trained, method):
    later = ms.adapt(ms.adapt(trained(method), SHOTS, shots=1), SHOTS[[1, 3, 0]])  # Window 0 again.
    at_once = ms.adapt(trained(method), SHOTS[:5])
    assert len(later.shots) == 5
    np.testing.assert_allclose(
        *(ms.predict(m, QUERIES).probabilities for m in (later, at_once)), atol=1e-4
    )


@pytest.mark.filterwarnings("ignore:Many windows are unlike")
def test_an_unknown_label_is_a_new_class_or_an_error(trained):
    classes = (*simulate.CLASSES, "wave")
    shots, queries = simulate.windows([9], 1, classes), simulate.windows([9], 10, classes, seed=1)
    with pytest.raises(InputError, match="does not know the label 'wave'"):
        ms.adapt(trained("metasense"), shots)
    for method in set(ADAPTING) - {"metasense"}:
        with pytest.warns(InputWarning, match="new class"):
            model = ms.adapt(trained(method), shots)
        assert np.mean(ms.predict(model, queries).labels == np.array(classes)[queries.labels]) > 0.9


def test_labels_match_in_any_letter_case(trained):
    model = ms.adapt(trained("stats"), dataclasses.replace(SHOTS, classes=("JUMP", "Sit", "walk")))
    assert (
        model.classes == simulate.CLASSES and model.shots.labels.tolist() == SHOTS.labels.tolist()
    )


def test_shots_are_one_persons_and_a_shortfall_is_reported(trained):
    with pytest.raises(InputError, match="one person's"):
        ms.adapt(trained("stats"), simulate.windows([8, 9]))
    with pytest.warns(InputWarning, match=r"Fewer than 3 windows of jump \(2\)"):
        ms.adapt(trained("stats"), SHOTS, shots=3)
    with pytest.warns(InputWarning, match="does not use shots"):
        ms.adapt(trained("src"), SHOTS)
