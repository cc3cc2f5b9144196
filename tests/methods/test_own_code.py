"""A user's own method, loss, task generator and NNX network."""

import dataclasses
import json

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import nnx

import metasense_jax as ms
from metasense_jax import InputError, registry
from metasense_jax.methods import Adapted, Method, NetworkMethod
from metasense_jax.methods.inputs import table_of
from metasense_jax.models import backbone
from tests import simulate

SOURCES = simulate.windows(each=4)
X = np.random.default_rng(0).normal(1, 2, (5, 32, 6)).astype(np.float32)


class Nearest(Method):
    needs_shots = True

    def adapt(self, variables, support):
        return Adapted(variables, {"sums": support.targets.T @ self.rows(variables, support[0])})

    def predict(self, adapted, signals):
        return self.rows(adapted.variables, signals) @ adapted.personal["sums"].T

    def rows(self, variables, signals):
        rows = self.embed(variables, signals)
        return rows / jnp.sqrt(jnp.square(rows).sum(axis=1, keepdims=True) + 1e-6)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Cosine(Nearest, NetworkMethod):
    sharpness: float = 10.0

    def predict(self, adapted, signals):
        return self.sharpness * super().predict(adapted, signals)


class Net(nnx.Module):
    def __init__(self, features=6, width=8, seed=0):
        rngs = nnx.Rngs(seed)
        self.layers = nnx.List([nnx.Linear(features, width, rngs=rngs)])
        self.norm, self.drop = nnx.BatchNorm(width, rngs=rngs), nnx.Dropout(0.3, rngs=rngs)
        self.head = nnx.Linear(width, 3, rngs=rngs)

    def __call__(self, x):
        embedding = self.drop(nnx.relu(self.norm(self.layers[0](x))).mean(axis=1))
        return self.head(embedding), embedding


def first_person(key, has, tasks, slots):
    return jnp.zeros((1, 1, 1), int)


def built(method, model="cnn_small", **options):
    method = registry.build(method, SOURCES.layout, 3, model, options)
    registry.check(method, model, SOURCES)
    return method


def test_an_nnx_instance_answers_as_it_does_itself_and_is_left_alone():
    own = Net()
    module = backbone.build(own, 3)
    params, stats = map(
        backbone.init(module, jax.random.key(0), X, 3).get, ("params", "batch_stats")
    )
    a, b = (backbone.train(module, params, stats, X, jax.random.key(i)) for i in range(2))
    assert not np.allclose(a.logits, b.logits)  # Dropout follows the key.
    hidden = np.asarray(own.layers[0](X))
    np.testing.assert_allclose(a.batch_stats["norm"]["mean"], hidden.mean((0, 1)) / 100, atol=1e-6)
    measured = backbone.measure(module, params, stats, X, jnp.array([0.5, 0.5, 0, 0, 0]))
    np.testing.assert_allclose(measured.batch_stats["norm"]["var"], hidden[:2].var((0, 1)), 1e-4)
    assert not own.norm.mean[...].any() and not own.drop.deterministic
    own.eval()
    np.testing.assert_allclose(backbone.infer(module, params, stats, X).logits, own(X)[0], 1e-6)
    assert backbone.build(Net(), 3) == module != backbone.build(Net(seed=1), 3)


@pytest.mark.parametrize("features", [6, 8])
def test_an_nnx_instance_may_take_the_channels_with_or_without_magnitudes(features):
    assert built("metasense", Net(features), adapt_params="head").network.features == features


def test_own_code_is_stored_by_name_and_is_not_needed_again():
    method = built("protonet", task_kinds=["random", first_person], loss=by_window)
    stored = json.loads(json.dumps(registry.settings(method)))
    assert stored["task_kinds"] == ["random", {"code": "first_person"}]
    facts = {"method": "protonet", "architecture": "cnn", "source_classes": 3, "options": stored}
    again = registry.rebuild(facts, SOURCES.layout, None, None)
    assert registry.settings(again) == registry.settings(method)
    assert "loss" not in registry.settings(built("protonet"))


def by_window(logits, targets):
    return optax.softmax_cross_entropy(logits, targets)


def test_a_loss_by_window_is_balanced_and_leaves_padding_out():
    logits, targets = X[:, 0, :3], np.eye(4, 3, dtype=np.float32)[[0, 0, 1, 3, 2]]
    plain, own = (dataclasses.replace(built("protonet"), loss=f) for f in (None, by_window))
    assert own.objective(logits, targets) == pytest.approx(plain.objective(logits, targets))


@pytest.mark.parametrize("name", ["metasense", "protonet", Cosine])
def test_training_minimises_the_given_loss(name):
    method = built(name, Net(), loss=lambda logits, targets: 7 + 0 * logits.sum())
    task = jax.tree.map(lambda x: x[0], method.sample(jax.random.key(0), table_of(SOURCES)))
    assert jax.jit(method.task_loss)(method.init(jax.random.key(0), SOURCES), task)[0] == 7


def test_own_methods_meet_the_same_episodes_as_the_built_in_ones(tmp_path):
    twin = type("Twin", (registry.METHODS["stats"],), {})
    results = ms.evaluate(
        SOURCES, methods=["stats", twin, Cosine], shots=[1], folds=[0], episodes=2, out=tmp_path,
        model=Net(), steps=30, sharpness=5.0, task_kinds=first_person, validation_folds=1,
    )  # fmt: skip
    assert results.value("Twin", 1, "ece") == results.value("stats", 1, "ece")
    assert results.value("Cosine", 1) > 0.5
    config = json.loads((tmp_path / "results.json").read_text())["config"]
    assert config["methods"] == ["stats", "Twin", "Cosine"]
    assert config["task_kinds"] == {"code": "first_person"}
    assert config["variants"]["Cosine"]["method"] == f"{__name__}:Cosine"


def test_a_model_of_own_code_opens_with_that_code_alone(tmp_path):
    options = {"steps": 30, "sharpness": 5.0, "task_kinds": first_person, "validation_folds": 1}
    model = ms.train(SOURCES, method=Cosine, model=Net(), **options)
    shots = simulate.windows([9], each=1)
    personal = ms.adapt(model, shots, out=tmp_path / "m")
    again = ms.load(tmp_path / "m", method=Cosine, model=Net(seed=1))
    assert again.method == "Cosine" and again.trained.method.sharpness == 5
    for ask in (ms.embed, lambda *given: ms.predict(*given).probabilities):
        np.testing.assert_array_equal(ask(again, shots), ask(personal, shots))
    for code, message in [
        ({"model": Net()}, "method=Cosine"),
        ({"method": Cosine}, "model=YourModule"),
        ({"method": Nearest, "model": Net()}, "is Cosine, not Nearest"),
        ({"method": Cosine, "model": Net(width=4)}, "not what this model was trained with"),
    ]:
        with pytest.raises(InputError, match=message):
            ms.load(tmp_path / "m", **code)


def changed(**members):
    return type("Mine", (Nearest,), members)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (len, {}, "subclass of"),
        (type("Mine", (Method,), {}), {}, "Mine must define adapt, predict"),
        (type("stats", (Nearest,), {}), {}, "built-in"),
        (changed(validation_folds=2), {}, "decorator"),
        (changed(init=lambda *_: {}), {}, "Mine.init must"),
        (changed(adapt=lambda _, v, s: s.targets), {}, "Mine.adapt must return Adapted"),
        (changed(predict=lambda _, a, x: x[:, 0, :3].T), {}, r"3 classes it returns .*\(3, 5\)"),
        (changed(predict=lambda _, a, x: np.asarray(x)), {}, "Mine.predict must work under"),
        (changed(predict=lambda _, a, x: x @ x), {}, "Mine.predict fails"),
        ("protonet", {"loss": "focal"}, "`loss` must be a function"),
        ("protonet", {"loss": lambda logits: 0.0}, "`loss` must take"),
        ("protonet", {"loss": optax.l2_loss}, r"`loss` must return .* shape \(9, 3\)"),
        ("protonet", {"task_kinds": lambda k, h, t, s: jnp.zeros(t, int)}, "tasks, slots, classes"),
        ("protonet", {"task_kinds": lambda key: 0}, "`task_kinds` fails"),
        ("protonet", {"model": Net(5)}, r"Net must take .* \(2, 32, 8\)"),
        ("protonet", {"model": nnx.Linear}, "NNX instance"),
        ("protonet", {"model": 3}, "NNX instance"),
        ("stats", {"loss": by_window}, "no option `loss`"),
    ],
)
def test_a_mistake_in_own_code_gets_a_message(method, options, message):
    with pytest.raises(InputError, match=message):
        built(method, **options)
