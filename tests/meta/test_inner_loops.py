"""Each inner loop on problems with a closed form. One weight starts at 0, with a rate of 0.25."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import metasense_jax as ms
from metasense_jax import meta

SUPPORT, QUERY = jnp.array([2.0]), jnp.array([3.0])


def squared(w, target):
    return (w - target) ** 2


@pytest.mark.parametrize(("first_order", "expected"), [(False, (-0.75, -12)), (True, (-3, -18))])
def test_learned_rates_get_their_gradient_in_first_order_too(first_order, expected):
    def outer(w, rate):
        return meta.meta_loss(
            squared, w, SUPPORT, QUERY, steps=2, rate=rate, first_order=first_order
        )

    assert jax.grad(outer, (0, 1))(0.0, 0.25) == expected


@pytest.mark.parametrize(("first_order", "expected"), [(False, (-3.5, -0.5)), (True, (-2.5, -1))])
def test_a_frozen_body_stays_in_the_outer_gradient(first_order, expected):
    def outer(w):
        return meta.meta_loss(
            lambda w, target: squared(w[0] * w[1], target), w, 2 * SUPPORT, QUERY,
            steps=1, rate=(0.0, 0.25), first_order=first_order,
        )  # fmt: skip

    assert jax.grad(outer)((1.0, 1.0)) == expected


@pytest.mark.parametrize("compiled", [lambda function: function, jax.jit])
def test_a_rate_of_zero_freezes_a_part_whose_gradient_is_nan(compiled):
    def fit(rate):
        loss = lambda w, _: squared(w["h"], 2) + jnp.linalg.norm(w["b"])  # noqa: E731
        return meta.adapt(loss, {"h": 0.0, "b": jnp.zeros(2)}, None, steps=1, rate=rate)

    found = compiled(fit)({"h": 0.25, "b": 0.0})
    assert found["h"] == 1 and found["b"].tolist() == [0, 0]


def test_an_optimiser_a_key_and_a_batch_for_each_step_are_a_plain_loop():
    def noisy(w, target, key):
        return squared(w, target + jax.random.normal(key))

    adam, key, targets = optax.adam(0.3), jax.random.key(0), jnp.array([2.0, -1, 5])
    w = jnp.zeros(())
    found = meta.adapt(noisy, w, targets, steps=3, optimiser=adam, key=key, batch_per_step=True)
    state = adam.init(w)
    for target, own in zip(targets, jax.random.split(key, 3), strict=True):
        update, state = adam.update(jax.grad(noisy)(w, target, own), state)
        w += update
    assert found == pytest.approx(w)
    assert meta.adapt(squared, 0.0, 2.0, steps=2, rate=lambda i: 0.25 / (1 + i)) == 1.25
    with pytest.raises(ms.InputError, match="either `rate`"):
        meta.adapt(squared, 0.0, 2.0, steps=2)


def test_reptile_moves_toward_the_tasks_mean():
    targets = jnp.array([1.0, 3.0])
    assert meta.reptile_step(squared, 0.0, targets, step_size=0.5, steps=2, rate=0.25) == 0.75


def implicit(loss, query):
    def outer(w):
        return squared(meta.implicit_adapt(loss, w, 2.0, steps=30, rate=0.1, strength=6.0), query)

    return float(jax.grad(outer)(0.0))


def test_the_implicit_gradient_by_hand_and_where_its_system_fails():
    assert implicit(squared, 3.0) == pytest.approx(-3.75)
    assert implicit(squared, 0.5) == pytest.approx(0, abs=1e-6)
    assert (
        implicit(
            squared, float(meta.implicit_adapt(squared, 0.0, 2.0, steps=30, rate=0.1, strength=6.0))
        )
        == 0
    )
    assert implicit(lambda w, _: -3 * w**2, 3.0) == -6  # That of first order, as documented.


def test_the_implicit_jacobian_of_ridge_regression():
    x, y = np.random.default_rng(0).normal(size=(2, 6, 3)).astype(np.float32)

    def fit(w, y):
        loss = lambda w, y: jnp.square(x @ w - y).sum() / 2  # noqa: E731
        return meta.implicit_adapt(loss, w, y, steps=200, rate=0.05, strength=2.0)

    inverse = np.linalg.inv(x.T @ x + 2 * np.eye(3))
    np.testing.assert_allclose(fit(jnp.ones(3), y[:, 0]), inverse @ (x.T @ y[:, 0] + 2), atol=1e-5)
    by_start, by_targets = jax.jit(jax.jacrev(fit, (0, 1)))(jnp.ones(3), y[:, 0])
    np.testing.assert_allclose(by_start, 2 * inverse, atol=1e-5)
    np.testing.assert_allclose(by_targets, inverse @ x.T, atol=1e-5)


def test_the_multi_step_loss_weighs_the_steps_after_each_update():
    def outer(w):
        return meta.multi_step_loss(squared, w, 2.0, 3.0, weights=[0.25, 0.75], rate=0.25)

    assert jax.value_and_grad(outer)(0.0) == (2.6875, -1.0625)
