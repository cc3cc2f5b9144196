import dataclasses

import flax.linen as nn
import jax
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from metasense_jax import InputError
from metasense_jax.meta.tasks import Shots
from metasense_jax.methods.inputs import table_of
from metasense_jax.methods.metasense import MetaSense
from metasense_jax.models.cnn import Cnn
from tests import simulate

SOURCES = simulate.windows(each=4)
METHOD = MetaSense(
    layout=SOURCES.layout,
    classes=3,
    network=Cnn(3, (16, 4)),
    tasks=3,
    inner_steps=2,
    inner_rate=0.3,
)


class Linear(nn.Module):
    @nn.compact
    def __call__(self, x):
        return nn.Dense(3)(x.mean(axis=1))


@pytest.fixture(scope="module")
def problem():
    variables = METHOD.init(jax.random.key(0), SOURCES)
    return variables, METHOD.sample(jax.random.key(1), table_of(SOURCES))


def gradient(problem, **changes):
    return ravel_pytree(jax.jit(dataclasses.replace(METHOD, **changes).gradient)(*problem)[1])[0]


def support(problem):
    return Shots(*(np.asarray(part[0]) for part in problem[1].support))


def test_the_meta_gradient_equals_finite_differences_and_the_first_order_one_does_not(problem):
    with jax.enable_x64():
        variables, tasks = jax.tree.map(
            lambda x: x.astype(float) if x.dtype == "float32" else x, problem
        )
        flat, unflatten = ravel_pytree(variables["params"])

        @jax.jit
        def loss(flat):
            moved = {**variables, "params": unflatten(flat)}
            return jax.vmap(lambda task: METHOD.task_loss(moved, task)[0])(tasks).mean()

        directions = np.random.default_rng(0).normal(size=(5, len(flat)))
        differences = np.array(
            [(loss(flat + 1e-8 * d) - loss(flat - 1e-8 * d)) / 2e-8 for d in directions]
        )
        np.testing.assert_allclose(
            directions @ gradient((variables, tasks)), differences, rtol=1e-5
        )
        first = directions @ gradient((variables, tasks), first_order=True)
        assert np.linalg.norm(first - differences) > 0.05 * np.linalg.norm(differences)


@pytest.mark.parametrize(
    "change", [{"remat": False}, {"task_chunk": 2}, {"network": Cnn(3, (16, 4), lowering="native")}]
)
@pytest.mark.slow
def test_how_it_is_computed_does_not_change_the_gradient(problem, change):
    np.testing.assert_allclose(gradient(problem, **change), gradient(problem), atol=2e-5)


def test_an_inner_step_worked_by_hand(problem):
    method = dataclasses.replace(METHOD, network=Linear(), adapt_steps=1)
    variables, shots = method.init(jax.random.key(0), SOURCES), support(problem)
    x = np.asarray(method.frames(variables, shots.signals)).mean(axis=1)
    kernel = np.asarray(variables["params"]["Dense_0"]["kernel"])
    odds = np.exp(x @ kernel)
    expected = kernel - 0.3 * x.T @ (odds / odds.sum(axis=1, keepdims=True) - shots.targets) / len(
        x
    )
    np.testing.assert_allclose(
        method.adapt(variables, shots).personal["params"]["Dense_0"]["kernel"], expected, atol=1e-6
    )


def test_padding_changes_nothing_and_padding_alone_leaves_the_model_as_it_was(problem):
    variables, shots = problem[0], support(problem)
    adapt = jax.jit(lambda shots: ravel_pytree(METHOD.adapt(variables, shots).personal)[0])
    padded = Shots(
        np.concatenate([shots.signals, 9 * shots.signals]), np.pad(shots.targets, ((0, 3), (0, 0)))
    )
    np.testing.assert_allclose(adapt(padded), adapt(shots), atol=1e-5)
    untouched = ravel_pytree({name: variables[name] for name in ("params", "batch_stats")})[0]
    np.testing.assert_array_equal(adapt(Shots(shots.signals, 0 * shots.targets)), untouched)


def test_only_the_chosen_layers_adapt(problem):
    method = dataclasses.replace(METHOD, adapt_params=("head",))
    assert list(jax.jit(method.adapt)(problem[0], support(problem)).personal["params"]) == ["head"]
    partial = gradient(problem, adapt_params=("head",))
    assert np.count_nonzero(partial) > 0.9 * len(partial)  # The others are still meta-trained.
    with pytest.raises(InputError, match="block_0"):
        dataclasses.replace(METHOD, adapt_params=("tail",)).adapt(problem[0], support(problem))
