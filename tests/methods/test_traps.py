"""What a method's author would expect either works, or is refused before training."""

import dataclasses
import warnings

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import nnx

import metasense_jax as ms
from metasense_jax import registry
from metasense_jax.meta import maml
from metasense_jax.methods import episodes
from metasense_jax.methods.inputs import table_of
from metasense_jax.methods.learn import learn
from metasense_jax.models import backbone, with_dropout
from metasense_jax.models.dropout import has_dropout
from metasense_jax.models.gru import Gru
from metasense_jax.personal.model import logits
from metasense_jax.training import learner
from metasense_jax.uncertainty import fit_temperature
from tests import simulate
from tests.methods.test_own_code import Nearest, Net, X, built, changed

SOURCES, KEY = simulate.windows(each=6), jax.random.key(0)
PERSON = simulate.windows([9], each=6)
SWAPPED = dataclasses.replace(PERSON, labels=2 - PERSON.labels)


class Small(nn.Module):
    classes: int = 3
    rate: float = 0.0

    @nn.compact
    def __call__(self, x, train=False):
        x = nn.BatchNorm(not train)(nn.Dense(16)(jnp.concatenate([x.mean(1), x.std(1)], axis=1)))
        x = nn.Dropout(self.rate, deterministic=False)(x) if train else x
        return nn.Dense(self.classes)(x), x


@dataclasses.dataclass(frozen=True, kw_only=True)
class Descent(ms.NetworkMethod):
    """Returns its weights among the variables, as a Reptile written from its paper would."""

    steps: int = 5
    validation_folds: int = 1

    def rates(self, variables):
        return 0.05

    def adapt(self, variables, support):
        def loss(params, shots):
            logits = self.predict(ms.Adapted({**variables, "params": params}, {}), shots.signals)
            return ms.losses.cross_entropy(logits, shots.targets)

        params = maml.adapt(
            loss,
            variables["params"],
            support,
            steps=20,
            rate=self.rates(variables),
            first_order=True,
        )
        return ms.Adapted({**variables, "params": params}, {})

    def predict(self, adapted, signals):
        own = adapted.variables
        x = self.frames(own, signals)
        return backbone.infer(self.network, own["params"], own["batch_stats"], x).logits


class WithRates(Descent):
    def init(self, key, sources):
        return {**super().init(key, sources), "rates": jnp.array(0.01)}

    def rates(self, variables):
        return variables["rates"]


def test_weights_that_adapt_returns_are_used_stored_and_exported(tmp_path):
    model = ms.train(SOURCES, method=Descent, model=Small())
    personal = ms.adapt(model, SWAPPED.first(1), out=tmp_path / "m")
    assert set(personal.personal[episodes.CHANGED]) == {"params"}
    found = ms.predict(personal, SWAPPED, wearing="as_is").probabilities
    assert (found.argmax(axis=1) == SWAPPED.labels).all()
    again = ms.load(tmp_path / "m", method=Descent, model=Small())
    np.testing.assert_array_equal(ms.predict(again, SWAPPED, wearing="as_is").probabilities, found)
    ms.export_tflite(model, tmp_path / "m.tflite", adaptable=True)
    lite, shots = ms.LiteModel(tmp_path / "m.tflite"), SWAPPED.first(1)
    lite.adapt(shots.signals, shots.labels)
    np.testing.assert_allclose(lite.predict(SWAPPED.signals), found, atol=2e-3)


def test_an_adapt_that_writes_into_its_variables_changes_no_one_elses():
    def adapt(self, variables, support):
        variables["normalisation"]["mean"] = variables["normalisation"]["mean"] + 1
        return Nearest.adapt(self, variables, support)

    method = built(changed(adapt=adapt, traceable=False))
    variables = method.init(KEY, SOURCES)
    before = np.array(variables["normalisation"]["mean"])
    adapted = episodes.adapt(method, variables, PERSON.first(1))
    np.testing.assert_array_equal(variables["normalisation"]["mean"], before)
    np.testing.assert_allclose(adapted.variables["normalisation"]["mean"], before + 1)


@pytest.mark.parametrize("name", ["metasense", "protonet", Descent])
def test_dropout_is_on_in_meta_training_and_off_afterwards(name):
    brief = {"inner_steps": 1} if name == "metasense" else {}
    methods = [
        registry.build(name, SOURCES.layout, 3, Small(rate=r), brief) for r in (0, 1e-9, 0.9)
    ]
    variables, tasks = methods[0].init(KEY, SOURCES), methods[0].sample(KEY, table_of(SOURCES))
    none, almost_none, most = (float(jax.jit(m.gradient)(variables, tasks)[0][0]) for m in methods)
    assert almost_none == pytest.approx(none, rel=1e-4)  # So batch normalisation is as it was.
    assert most > 1.5 * none
    adapted = [episodes.adapt(method, variables, PERSON.first(1)) for method in methods[::2]]
    answers = [
        episodes.logits(*own, PERSON.signals) for own in zip(methods[::2], adapted, strict=True)
    ]
    np.testing.assert_array_equal(*answers)


class Recurrent(nn.Module):
    @nn.compact
    def __call__(self, x, train=False):
        x = Gru(4)(x, jnp.ones(x.shape[:2]), jnp.zeros((len(x), 4)), 0, train)[:, -1]
        return nn.Dense(3)(nn.Dropout(0.3, deterministic=not train)(x)), x


@pytest.mark.parametrize("own", [Net(), Small(rate=0.3), Recurrent()])
def test_dropout_leaves_the_statistics_and_a_nested_jit_alone(own):
    module = backbone.build(own, 3)
    params, stats = map(backbone.init(module, KEY, X, 3).get, ("params", "batch_stats"))
    infer = jax.jit(lambda x: backbone.infer(module, params, stats, x).logits)
    plain, others = infer(X), np.concatenate([X[:1], 5 * X[1:]])
    with with_dropout(KEY):
        dropped, again = infer(X), backbone.infer(module, params, stats, X).logits
    with with_dropout(KEY):
        np.testing.assert_allclose(infer(others)[0], dropped[0], atol=1e-5)
    assert has_dropout(module, X) and not np.allclose(dropped, plain)
    assert not np.allclose(dropped, again) and (infer(X) == plain).all()
    assert not has_dropout(backbone.build(nnx.Linear(6, 3, rngs=nnx.Rngs(0)), 3), X)


def test_further_variables_train_if_declared_and_are_named_if_not():
    with pytest.warns(ms.InputWarning, match=r"also_trains = \('rates',\)"):
        built(WithRates, Small())
    with pytest.raises(ms.InputError, match="also_trains must be a tuple of names"):
        built(type("Mine", (WithRates,), {"also_trains": ("rate",)}), Small())
    for promise, moves in (("keeps_fixed", False), ("also_trains", True)):
        method = built(type("Mine", (WithRates,), {promise: ("rates",)}), Small())
        variables, _ = learn(method, SOURCES, 0)
        assert (variables["rates"] > 0.015) == moves and "variables/rates" not in variables[
            "params"
        ]


@pytest.mark.parametrize(("clip_norm", "norm"), [(1.0, 1.0), (2.0, 2.0), (0, 5.0)])
def test_the_gradient_is_clipped_as_asked(clip_norm, norm):
    optimiser = built("src", clip_norm=clip_norm, schedule="constant").optimiser()
    _, state = optimiser.update(jnp.array([3.0, 4.0]), optimiser.init(jnp.zeros(2)), jnp.zeros(2))
    assert np.linalg.norm(optax.tree.get(state, "mu")) == pytest.approx(0.1 * norm)


def centred(self, adapted, signals):
    rows = self.rows(adapted.variables, signals)
    return (rows - rows.mean(axis=0)) @ adapted.personal["sums"].T


def by_position(self, adapted, signals):
    return (
        Nearest.predict(self, adapted, signals) + jnp.arange(len(signals))[:, None] * jnp.eye(3)[0]
    )


@pytest.mark.parametrize("predict", [centred, by_position])
def test_a_predict_that_mixes_its_batch_is_refused(predict):
    with pytest.raises(ms.InputError, match="set transductive = True"):
        built(changed(predict=predict))


def test_mixing_that_begins_only_with_training_is_refused_too():
    class Late(Nearest):
        def init(self, key, sources):
            return {**super().init(key, sources), "gate": jnp.zeros(())}

        def train(self, key, sources, validate, run):
            return {**self.init(key, sources), "gate": jnp.ones(())}, []

        def predict(self, adapted, signals):
            mixed = adapted.variables["gate"] * centred(self, adapted, signals)
            return super().predict(adapted, signals) + mixed

    method = built(Late)
    with pytest.raises(ms.InputError, match="transductive"):
        learn(method, SOURCES, 0)


def test_a_transductive_method_gets_all_queries_shuffled_and_is_marked(tmp_path):
    seen = []

    def predict(self, adapted, signals):
        seen.append(np.asarray(signals))
        return centred(self, adapted, signals)

    own = changed(predict=predict, transductive=True, traceable=False)
    results = ms.evaluate(SOURCES, methods=[own], folds=[0], shots=[1], episodes=1, calibrate=False)
    method = built(own)
    targets = SOURCES[SOURCES.users == "p0"]
    _, support, query = next(episodes.episodes(targets, 1, 1, 0))
    (given,) = [batch for batch in seen if len(batch) == len(query)]
    assert sorted(given[:, 0, 0]) == sorted(targets.signals[query, 0, 0])
    assert not np.array_equal(given, targets.signals[query])
    variables = method.init(KEY, SOURCES[SOURCES.users != "p0"])
    adapted = episodes.adapt(method, variables, targets[support])
    by_hand = np.asarray(centred(method, adapted, targets.signals[query]), np.float64)
    true = jax.nn.log_softmax(by_hand)[np.arange(len(query)), targets.labels[query]]
    assert results.by_person()["nll"].item() == pytest.approx(-float(true.mean()), rel=1e-4)
    assert results.transductive == ["Mine"] and "Mine (transductive)" in str(results)
    assert r"Mine \dag{}" in results.to_latex()
    model = ms.adapt(ms.train(SOURCES, method=own, validation_folds=1), PERSON.first(1))
    for call in (ms.Stream, lambda model: ms.export_tflite(model, tmp_path / "m.tflite")):
        with pytest.raises(ms.InputError, match="is transductive"):
            call(model)


def test_rates_share_a_compilation_and_give_what_constants_give(monkeypatch):
    traces, usual = [], learner.Learner.train_step
    monkeypatch.setattr(learner.Learner, "train_step", lambda *a: traces.append(1) or usual(*a))
    options = {"steps": 3, "inner_steps": 1}
    runs = [
        learn(built("metasense", Small(), inner_rate=a, learning_rate=b, **options), SOURCES, 0)[1]
        for a, b in [(0.1, 0.01), (1, 0.01), (0.1, 0.1)]
    ]
    assert len(traces) == 1 and len({log[-1]["loss"] for log in runs}) == 3
    heir = type("Heir", (registry.METHODS["metasense"],), {})  # It inherits no such promise.
    _, log = learn(built(heir, Small(), inner_rate=0.1, learning_rate=0.1, **options), SOURCES, 0)
    assert log[-1]["loss"] == pytest.approx(runs[2][-1]["loss"], rel=1e-3)


def test_a_continuous_option_in_a_condition_is_refused():
    @dataclasses.dataclass(frozen=True, kw_only=True)
    class Mine(Nearest):
        continuous = ("gain",)
        gain: float = 2.0

        def predict(self, adapted, signals):
            return super().predict(adapted, signals) * (self.gain if self.gain > 0 else 1)

    with pytest.raises(ms.InputError, match=r"Mine\.predict uses one of gain in a condition"):
        built(Mine)


@pytest.mark.parametrize("labels", [[1, 2, 3], [-1, 1, 2], ["a", "b", "c"], [0, 1, 1.5]])
def test_fit_temperature_refuses_labels_that_are_no_columns(labels):
    with pytest.raises(ms.InputError, match="Labels must be whole numbers from 0 to 2"):
        fit_temperature(2 * np.eye(3), np.array(labels))


@pytest.mark.parametrize("call", [ms.train, ms.evaluate])
def test_real_valued_targets_are_not_taken_for_classes(call):
    speeds = np.random.default_rng(0).normal(size=len(SOURCES)).round(2)
    with pytest.raises(ms.InputError, match="look like measurements"):
        call((SOURCES.signals, speeds, SOURCES.users), rate_hz=25)


@pytest.mark.parametrize("names", [("wave", "sit"), ("wave", "walk", "sit"), ("sit", "walk")])
def test_the_sources_classes_can_be_dropped(trained, names, tmp_path):
    person = simulate.windows([9], each=6, classes=names)
    with warnings.catch_warnings(action="ignore"):
        whole = ms.adapt(trained("fusion"), person.first(2))
        model = ms.adapt(whole, keep_source_classes=False, out=tmp_path / "m")
    assert set(model.classes) == set(names)
    found = ms.predict(tmp_path / "m", person, wearing="as_is")
    assert list(found.labels) == [person.classes[i] for i in person.labels]
    columns = [whole.classes.index(name) for name in model.classes]
    np.testing.assert_allclose(
        logits(model, person.signals), logits(whole, person.signals)[:, columns], atol=1e-4
    )
    jumps = simulate.windows([0], classes=["jump"]).signals
    assert model.misfit(jumps).min() > 1 > np.median(whole.misfit(jumps))
    if len(names) == 3:
        ms.export_tflite(tmp_path / "m", tmp_path / "m.tflite", adaptable=True)
        lite = ms.LiteModel(tmp_path / "m.tflite")
        np.testing.assert_allclose(lite.predict(person.signals), found.probabilities, atol=1e-3)
