"""The standard meta-learning methods, each against its equation, and from training to a file."""

import functools

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from sklearn.linear_model import Ridge

import metasense_jax as ms
from metasense_jax import losses, meta, registry
from metasense_jax.export import signatures
from metasense_jax.methods import episodes
from metasense_jax.methods.inputs import table_of
from metasense_jax.personal.person import slots_of
from metasense_jax.training.loop import TrainState
from tests import simulate
from tests.tracing import reads

KEY, SOURCES = jax.random.key(0), simulate.windows(each=6)
SHOTS, QUERIES = simulate.windows([9], each=1), simulate.windows([9], each=6, seed=1)
PLAIN = {"rotation_degrees": 0, "gain_spread": 0, "warp_spread": 0, "tasks": 2}
NAMES = ["anil", "meta_sgd", "reptile", "imaml", "maml_plus_plus", "protomaml", "r2d2"]


class Small(nn.Module):
    """Two smooth layers without normalisation, so that finite differences hold."""

    classes: int

    @nn.compact
    def __call__(self, x):
        embedding = jnp.tanh(nn.Dense(4, name="body")(x.std(axis=1)))
        return nn.Dense(self.classes, name="head")(embedding), embedding


def problem(name, **options):
    method = registry.build(name, SOURCES.layout, 3, Small, PLAIN | options)
    return method, method.init(KEY, SOURCES), method.sample(KEY, table_of(SOURCES))


def plain_loss(method, variables):
    def loss(params, shots):
        x = method.frames(variables, shots.signals)
        logits = method.network.apply({"params": params}, x)[0]
        return losses.cross_entropy(logits, shots.targets)

    return loss


def assert_close(a, b, atol=1e-5):
    np.testing.assert_allclose(ravel_pytree(a)[0], ravel_pytree(b)[0], atol=atol)


@pytest.mark.parametrize("name", ["metasense", "anil"])
def test_training_takes_the_gradient_of_the_public_meta_loss(name):
    method, variables, tasks = problem(name)
    rate = {"body": method.inner_rate * (name != "anil"), "head": method.inner_rate}
    expected = jax.grad(meta.meta_loss, argnums=1)(
        plain_loss(method, variables), variables["params"], *tasks[:2], steps=5, rate=rate
    )
    assert_close(jax.jit(method.gradient)(variables, tasks)[1], expected)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in ("meta_sgd", "maml_plus_plus", "protomaml", "r2d2")),
        ("imaml", {"inner_steps": 200, "solver_steps": 30}),
    ],
)
def test_the_gradient_agrees_with_finite_differences(name, options):
    method, variables, tasks = problem(name, **options)
    start, unravel = ravel_pytree(method.trainable(variables))
    step = jax.jit(lambda w: method.gradient(method.with_trainable(variables, unravel(w)), tasks))
    gradient = ravel_pytree(step(start)[1])[0]
    for direction in np.random.default_rng(0).normal(size=(3, len(start))).astype(np.float32):
        up, down = (step(start + h * direction)[0][0] for h in (1e-3, -1e-3))
        np.testing.assert_allclose((up - down) / 2e-3, gradient @ direction, rtol=0.02, atol=1e-3)


def test_meta_sgd_learns_a_rate_for_every_weight():
    method, variables, tasks = problem("meta_sgd")
    gradient = jax.jit(method.gradient)(variables, tasks)[1]
    rates = gradient.pop("log_inner_rates")
    assert jax.tree.map(np.shape, rates) == jax.tree.map(np.shape, gradient)
    assert len(set(rates["body"]["kernel"].ravel().tolist())) == rates["body"]["kernel"].size


def test_reptile_steps_toward_the_fitted_weights_by_ever_less():
    method, variables, tasks = problem("reptile", steps=4)
    shots = jax.tree.map(lambda *both: jnp.concatenate(both, axis=1), *tasks[:2])
    state, step = (
        TrainState(variables, method.optimiser().init(variables["params"])),
        jax.jit(method.train_step),
    )
    expected = jax.jit(
        functools.partial(meta.reptile_step, plain_loss(method, variables), steps=5, rate=0.1)
    )
    for size in (1, 0.75, 0.5, 0.25):
        params, (state, _) = state.variables["params"], step(state, tasks)
        assert_close(state.variables["params"], expected(params, shots, step_size=size))


def test_maml_plus_plus_takes_its_last_rates_for_the_steps_beyond_training():
    method, variables, _ = problem("maml_plus_plus", inner_steps=2, adapt_steps=4)
    params = variables["params"]
    logs = jax.tree.map(lambda _: jnp.log(jnp.array([2, 0.5])) / 5, params.pop("log_inner_rates"))
    shots, loss = episodes.padded(SHOTS), plain_loss(method, variables)
    found = method.adapt(variables | {"params": params | {"log_inner_rates": logs}}, shots)
    for rate in (0.2, 0.05, 0.05, 0.05):
        params = jax.tree.map(lambda w, g, r=rate: w - r * g, params, jax.grad(loss)(params, shots))
    assert_close(found.personal["params"], params)


def test_a_class_without_shots_cannot_win_in_protomaml():
    method = problem("protomaml")[0]
    head = method._first_head(jnp.array([[4.0], [-6.0]]), jnp.eye(3)[np.array([0, 2])])
    assert (jnp.ones((1, 1)) @ head["kernel"] + head["bias"]).tolist() == [[-8, -1e4, -48]]


def test_r2d2_is_ridge_regression_on_the_embedding():
    method, variables, _ = problem("r2d2")
    shots = SOURCES.first(2)
    x, queries = (np.asarray(method.embed(variables, own.signals)) for own in (shots, QUERIES))
    ridge = Ridge(0.1, fit_intercept=False).fit(x, np.eye(3)[shots.labels])
    found = method.predict(method.adapt(variables, episodes.padded(shots)), QUERIES.signals)
    np.testing.assert_allclose(found, 10 * ridge.predict(queries), atol=2e-3)


def test_laplacian_logits_are_the_fixed_point_of_a_plain_loop():
    logits, places = np.random.default_rng(0).normal(size=(2, 9, 3)).astype(np.float32)
    nearest = np.linalg.norm(places - places[:, None], axis=2).argsort(axis=1)[:, 1:3]
    found = np.asarray(meta.laplacian_logits(logits, places, 2, 0.5, iterations=60))
    shares = np.exp(found) / np.exp(found).sum(axis=1, keepdims=True)
    for query, own in enumerate(nearest):
        np.testing.assert_allclose(found[query], logits[query] + 0.5 * sum(shares[own]), atol=1e-5)
    np.testing.assert_array_equal(meta.laplacian_logits(logits[:1], places[:1], 2, 0.5), logits[:1])


@pytest.mark.parametrize(
    ("name", "option"),
    [("reptile", "learn_rates"), ("imaml", "first_order"), ("imaml", "learn_rates")],
)
def test_an_option_without_effect_is_refused(name, option):
    with pytest.raises(ms.InputError, match=option):
        problem(name, **{option: True})


@functools.cache
def personal(name):
    with pytest.warns(ms.InputWarning, match="No source person"):
        model = ms.train(SOURCES, method=name, model=Small, steps=300, validation_folds=0)
    return ms.adapt(model, SHOTS)


@pytest.mark.parametrize("name", [*NAMES, "laplacian_shot"])
def test_a_method_fits_a_person_and_is_stored(name, tmp_path):
    personal(name).save(tmp_path / "m")
    found = ms.predict(ms.load(tmp_path / "m", model=Small), QUERIES)
    assert np.mean(found.labels == np.array(QUERIES.classes)[QUERIES.labels]) > 0.9
    np.testing.assert_array_equal(
        found.probabilities, ms.predict(personal(name), QUERIES).probabilities
    )
    if name != "laplacian_shot":
        alone = ms.predict(personal(name), QUERIES[7:8]).probabilities
        np.testing.assert_allclose(
            np.log(alone + 1e-30), np.log(found.probabilities[7:8] + 1e-30), atol=0.01
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_methods_file_adapts_as_jax_does(name, tmp_path):
    pytest.importorskip("ai_edge_litert")
    ms.export_tflite(personal(name), tmp_path / "m.tflite", adaptable=True)
    lite, other = ms.LiteModel(tmp_path / "m.tflite"), simulate.windows([9], each=1, seed=2)
    lite.adapt(other)
    model = ms.Model(SHOTS[:0], personal(name).trained, {}, SHOTS[:0], SHOTS[:0])
    expected = ms.predict(ms.adapt(model, other), QUERIES).probabilities
    np.testing.assert_allclose(
        np.log(lite.predict(QUERIES.signals) + 1e-20), np.log(expected + 1e-20), atol=0.05
    )


def test_a_transductive_method_says_why_it_has_no_file(tmp_path):
    pytest.importorskip("ai_edge_litert")
    with pytest.raises(ms.InputError, match="transductive"):
        ms.export_tflite(personal("laplacian_shot"), tmp_path / "m.tflite")


class Elsewhere(ms.NetworkMethod):
    """Keeps its adapted last layer under a name of its own."""

    def adapt(self, variables, support):
        x = self.embed(variables, support.signals)
        loss = lambda w, y: losses.cross_entropy(x @ w["kernel"] + w["bias"], y)  # noqa: E731
        last = meta.adapt(loss, variables["params"]["head"], support.targets, steps=1, rate=0.5)
        return ms.Adapted(variables, {"last": last})

    def predict(self, adapted, signals):
        last = adapted.personal["last"]
        return self.embed(adapted.variables, signals) @ last["kernel"] + last["bias"]


def test_the_export_guards_adapted_weights_under_any_name():
    with pytest.warns(ms.InputWarning, match="No source person"):
        model = ms.train(SOURCES, method=Elsewhere, model=Small, steps=1, validation_folds=0)
    slots = slots_of(SHOTS, SHOTS[:0], SHOTS[:0], 3)

    def guarded(targets):
        return signatures.convertible(model.trained, slots._replace(targets=targets)).variables[
            "params"
        ]

    computed = {path for path, (from_input,) in reads(guarded, slots.targets).items() if from_input}
    assert computed == {"['head']['kernel']", "['head']['bias']"}
