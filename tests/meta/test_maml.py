import functools
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.extend.core import Jaxpr
from jax.test_util import check_grads

from metasense_jax.meta import maml, parallel

RANDOM = np.random.default_rng(0)
X, Y = RANDOM.normal(size=(2, 5, 6, 3)), RANDOM.normal(size=(2, 5, 6))
SUPPORT, QUERY, W = (X[0], Y[0]), (X[1], Y[1]), RANDOM.normal(size=3)


@pytest.fixture(autouse=True)
def exact():
    with jax.enable_x64():
        yield


def squares(w, batch):
    return jnp.square(batch[0] @ w - batch[1]).mean() / 2


def by_hand(steps, rate, first_order):
    """Least squares: each step multiplies a change of the start by I - rate * X'X / n."""
    values, gradients = [], []
    for x, y, query_x, query_y in zip(*SUPPORT, *QUERY, strict=True):
        w, through = W, np.eye(3)
        for _ in range(steps):
            w = w - rate * (x.T @ (x @ w - y)) / len(x)
            through = (np.eye(3) - np.reshape(rate, (-1, 1)) * (x.T @ x) / len(x)) @ through
        errors = query_x @ w - query_y
        values.append(np.mean(errors**2) / 2)
        gradients.append(errors @ query_x / len(x) @ (np.eye(3) if first_order else through))
    return np.mean(values), np.mean(gradients, axis=0)


def assert_by_hand(function, steps=2, rate=0.3, first_order=False):
    options = {"steps": steps, "rate": rate, "first_order": first_order}
    found = function(lambda w: maml.meta_loss(squares, w, SUPPORT, QUERY, **options))(W)
    for ours, expected in zip(found, by_hand(**options), strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-10)


@pytest.mark.parametrize(
    "case", [(0, 0.3, False), (3, 0.3, False), (3, 0.3, True), (2, np.array([0.1, 0, 0.4]), False)]
)
def test_the_meta_gradient_of_least_squares(case):
    assert_by_hand(jax.value_and_grad, *case)


def test_it_composes_with_jit_vmap_and_a_mesh_that_does_not_divide_the_tasks():
    assert_by_hand(lambda f: jax.value_and_grad(jax.jit(f)))

    def mapped(f):
        return lambda w: [x[1] for x in jax.vmap(jax.value_and_grad(f))(jnp.stack([0 * w, w]))]

    assert_by_hand(mapped)
    with jax.set_mesh(parallel.task_mesh()):
        assert_by_hand(lambda f: jax.jit(jax.value_and_grad(f)))
        assert_by_hand(lambda f: jax.jit(mapped(f)))
        text = jax.make_jaxpr(lambda w: parallel.mean_loss(jnp.multiply, w, jnp.ones(4)))(1.0)
    assert "shard_map" in str(text)


@pytest.mark.parametrize("data_too", [False, True])
def test_rates_closures_and_data_have_derivatives_in_both_modes(data_too):
    @jax.jit
    def outer(count, w, rate, scale, x=X[0]):
        def loss(params, batch):
            return count * squares(scale * jnp.tanh(params["w"]), batch)

        return maml.meta_loss(loss, {"w": w}, (x, Y[0]), QUERY, steps=2, rate={"w": rate})

    point = (W, 0.2, 1.5, X[0])[: 3 + data_too]
    check_grads(functools.partial(outer, 2), point, order=1, eps=1e-6)


def test_the_meta_gradient_needs_no_form_that_jax_marks_for_removal(monkeypatch):
    if not hasattr(Jaxpr, "with_consts"):
        pytest.skip("this JAX has only the older form; .ci/newest runs the test")
    asked, legacy = [], getattr(Jaxpr, "jaxpr", None)

    def noting(self):
        asked.append(sys._getframe(1).f_globals["__name__"])
        return legacy.fget(self)

    if legacy:
        monkeypatch.setattr(Jaxpr, "jaxpr", property(noting))
    assert jax.grad(parallel.mean_loss, 1)(lambda w, x: w * x, 1.0, jnp.arange(4.0)) == 1.5
    assert not [name for name in asked if name.startswith("metasense_jax")]


def test_tasks_may_hold_keys_and_whole_numbers():
    def loss(w, batch):
        return (w * batch["count"] - jax.random.uniform(batch["key"])) ** 2

    tasks = {"key": jax.random.split(jax.random.key(0), 3), "count": np.arange(3)}

    def looped(w):
        each = [jax.tree.map(lambda x, i=i: x[i], tasks) for i in range(3)]
        return sum(loss(w - 0.1 * jax.grad(loss)(w, task), task) for task in each) / 3

    ours = jax.grad(maml.meta_loss, 1)(loss, 1.0, tasks, tasks, steps=1, rate=0.1)
    assert ours == pytest.approx(jax.grad(looped)(1.0))


def test_wrong_shapes_are_named():
    with pytest.raises(AssertionError, match="same number of tasks"):
        maml.meta_loss(squares, W, SUPPORT, (X[1, :4], Y[1, :4]), steps=1, rate=0.1)
    with pytest.raises(AssertionError, match="one number"):
        maml.adapt(lambda w, _: w, W, None, steps=1, rate=0.1)


@pytest.mark.parametrize(("count", "chunk"), [(1, None), (5, 1), (8, 3)])
def test_the_mean_over_devices_is_the_plain_mean(count, chunk):
    tasks = np.arange(count * 2.0).reshape(count, 2)
    mean = functools.partial(parallel.mean_over_tasks, lambda scale, task: scale * task**2, 3.0)
    found = jax.jit(lambda tasks: mean(tasks, chunk, parallel.task_mesh()))(tasks)
    np.testing.assert_allclose(found, (3 * tasks**2).mean(axis=0))
