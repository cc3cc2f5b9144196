"""The option `uncertainty`: ensembles, Monte Carlo dropout and the last layer's posterior."""

import functools

import jax
import numpy as np
import pandas as pd
import pytest
from jax.flatten_util import ravel_pytree
from scipy.special import softmax
from scipy.stats import entropy

import metasense_jax as ms
from metasense_jax import registry
from metasense_jax.methods import episodes
from metasense_jax.methods.learn import learn
from metasense_jax.methods.members import pooled
from metasense_jax.uncertainty import fit_laplace, posterior_samples
from tests import simulate

KINDS = ["ensemble", "mc_dropout", "laplace"]
SOURCES, SHOTS = simulate.windows(each=6), simulate.windows([9], each=1)
QUERIES = simulate.windows([9], each=4, seed=1, classes=(*simulate.CLASSES, "wave"))


@functools.cache
def personal(kind):
    options = {"uncertainty": kind, "members": 2 if kind == "ensemble" else 4, "steps": 10}
    return ms.adapt(ms.train(SOURCES, use_network=False, **options), SHOTS)


def test_members_are_averaged_as_probabilities():
    assert softmax(pooled(np.array([[[10.0, 0], [0, 2]]])))[0, 0] == pytest.approx(0.5596, abs=1e-4)
    assert np.isfinite(pooled(np.array([[[0, -np.inf], [0, -np.inf]]]))).all()


@pytest.mark.parametrize("kind", KINDS)
def test_the_two_parts_are_scipys_and_add_up_to_the_entropy(kind):
    model = personal(kind)
    found = ms.predict(model, QUERIES)
    logits = episodes.member_logits(model.trained.method, model.adapted, QUERIES.signals)
    members = softmax(logits.astype(float), axis=2)
    whole = entropy(found.probabilities, axis=1)
    information = entropy(members.mean(axis=1), axis=1) - entropy(members, axis=2).mean(axis=1)
    np.testing.assert_allclose(found.aleatoric + found.epistemic, whole, atol=1e-6)
    share = information / entropy(members.mean(axis=1), axis=1)
    np.testing.assert_allclose(found.epistemic, share * whole, atol=1e-5)
    assert (found.epistemic > 0).all() and (found.aleatoric > 0).all()
    alone = ms.predict(model, QUERIES[13:14])
    np.testing.assert_allclose(alone.epistemic, found.epistemic[13:14], atol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_a_stored_model_gives_the_parts_in_its_details_alone(kind, tmp_path, cli):
    personal(kind).save(tmp_path / "m")
    day = simulate.write(tmp_path / "day.csv", simulate.frame(simulate.noisy("walk", 128, 9)))
    for flag, last in (("--nodetails", "label_set"), ("--details", "epistemic")):
        cli(
            "predict",
            "--checkpoint",
            tmp_path / "m",
            "--data",
            day,
            "--out",
            tmp_path / "o.csv",
            flag,
        )
        table = pd.read_csv(tmp_path / "o.csv")
        assert table.columns[-1] == last
    expected = ms.predict(personal(kind), day)
    np.testing.assert_allclose(
        table[["aleatoric", "epistemic"]].T, [expected.aleatoric, expected.epistemic], atol=1e-6
    )
    live = ms.Stream(personal(kind)).push(simulate.noisy("walk", 128, 9)).windows
    np.testing.assert_allclose(live.epistemic, expected.epistemic, atol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_a_person_may_add_a_class_and_drop_another(kind):
    model = personal(kind)
    own = simulate.windows([9], each=1, classes=("sit", "wave"))
    fresh = ms.Model(model.shots[:0], model.trained, {}, model.others, model.guesses)
    with pytest.warns(ms.InputWarning, match="new class"):
        found = ms.predict(ms.adapt(fresh, own, keep_source_classes=False), own)
    assert found.labels.tolist() == ["sit", "wave"] and np.isfinite(found.epistemic).all()


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_the_exported_file_gives_both_parts(kind, tmp_path):
    pytest.importorskip("ai_edge_litert")
    ms.export_tflite(personal(kind), tmp_path / "m.tflite", adaptable=True)
    found, expected = (ms.predict(own, QUERIES) for own in (tmp_path / "m.tflite", personal(kind)))
    np.testing.assert_allclose(found.epistemic, expected.epistemic, atol=1e-4)
    np.testing.assert_allclose(found.aleatoric, expected.aleatoric, atol=1e-4)


def test_an_accelerator_trains_the_same_members_in_one_step(monkeypatch):
    options = {"steps": 3, "uncertainty": "ensemble", "members": 2, "rotation_degrees": 0}
    method = registry.build("src", SOURCES.layout, 3, ms.models.Cnn(3, (4,)), options)
    apart, _ = learn(method, SOURCES, 0)
    alone, _ = learn(method.base, SOURCES, 0)
    first, second = apart["members"]["params"]["head"]["kernel"]
    np.testing.assert_array_equal(first, alone["params"]["head"]["kernel"])
    assert np.abs(first - second).max() > 0.1
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(type(method.base), "descend", None)
    together, _ = learn(method, SOURCES, 0)
    np.testing.assert_allclose(ravel_pytree(together)[0], ravel_pytree(apart)[0], atol=1e-4)


def test_posterior_samples_have_the_covariance_of_the_laplace_approximation():
    features, logits = np.random.default_rng(0).normal(size=(2, 20, 3))
    samples = posterior_samples(features, logits, [0.5], 40_000)[0].reshape(40_000, -1)
    root = fit_laplace(features, logits, 0.5).reshape(9, -1)
    np.testing.assert_allclose(np.cov(samples.T), root @ root.T, atol=0.01)
    np.testing.assert_allclose(samples.mean(axis=0), 0, atol=1e-12)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "metasense", "uncertainty": "mc_dropout"}, "needs a network with dropout"),
        ({"method": "stats", "uncertainty": "laplace"}, "needs a method with a network"),
        ({"method": "laplacian_shot", "uncertainty": "ensemble"}, "each window alone"),
        ({"uncertainty": "bayes"}, "mc_dropout"),
        ({"uncertainty": "ensemble", "members": 1}, "`members`"),
        ({"members": 3}, "goes with `uncertainty`"),
    ],
)
def test_what_does_not_apply_is_refused_before_training(options, message):
    with pytest.raises(ms.InputError, match=message):
        ms.train(SOURCES, **options)


def test_a_study_scores_the_epistemic_part_on_untaught_classes():
    data = simulate.windows(each=6, classes=(*simulate.CLASSES, "wave"))
    options = {"use_network": False, "steps": 10, "uncertainty": "laplace", "members": 4}
    found = ms.evaluate(
        data,
        methods=["fusion", "stats"],
        shots=[1],
        folds=[0],
        episodes=2,
        holdout_classes=["wave"],
        **options,
    )
    assert found.value("fusion", 1, "epistemic_auroc") > 0.5
    assert found.value("stats", 1, "worst_tenth_coverage") == found.value("stats", 1, "coverage")
    assert found.by_person().groupby("method")["epistemic_auroc"].count().tolist() == [1, 0]
