import itertools

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy import optimize, special, stats

import metasense_jax as ms
from metasense_jax.baselines.layerwise import free_energy
from metasense_jax.datasets import uci_har
from metasense_jax.features.spectra import fourier_magnitudes
from metasense_jax.features.statistics import waveform_shape
from metasense_jax.losses import sparsity_penalty
from metasense_jax.training.scg import scaled_conjugate_gradient
from tests import simulate

RANDOM = np.random.default_rng(0)


def minimise(loss, params, steps):
    optimiser = scaled_conjugate_gradient()

    def step(carry, _):
        params, state = carry
        value, grad = optax.value_and_grad_from_state(loss)(params, state=state)
        updates, state = optimiser.update(grad, state, params, value=value, value_fn=loss)
        return (optax.apply_updates(params, updates), state), value

    (params, _), values = jax.lax.scan(step, (params, optimiser.init(params)), length=steps)
    assert (np.diff(values) <= 0).all()
    return params


def test_a_quadratic_in_a_pytree_is_solved_in_as_many_steps_as_it_has_unknowns():
    root, right = RANDOM.normal(size=(6, 6)), RANDOM.normal(size=6)
    matrix = root @ root.T + np.eye(6)

    def loss(tree):
        x = jnp.concatenate([tree["a"], tree["b"][0]])
        return x @ matrix @ x / 2 - right @ x

    found = minimise(loss, {"a": jnp.zeros(2), "b": (jnp.zeros(4),)}, 6)
    np.testing.assert_allclose(
        np.r_[found["a"], found["b"][0]], np.linalg.solve(matrix, right), atol=2e-3
    )


@pytest.mark.parametrize("start", [[-1.2, 1], [0, 3], [2, -1, 0.5, 2]])
def test_rosenbrock_beside_scipy(start):
    theirs = optimize.minimize(optimize.rosen, start, jac=optimize.rosen_der, method="CG")
    with jax.enable_x64():
        ours = minimise(
            lambda x: jnp.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2),
            jnp.array(start, float),
            300,
        )
    np.testing.assert_allclose(ours, theirs.x, atol=1e-3)


def test_the_penalty_the_magnitudes_and_the_free_energy_against_scipy_and_enumeration():
    assert sparsity_penalty(np.array([0.05, 0.4]), 0.05) == pytest.approx(
        stats.entropy([0.05, 0.95], [0.4, 0.6]), abs=1e-6
    )
    x = RANDOM.random((2, 16)).astype(np.float32)
    np.testing.assert_allclose(fourier_magnitudes(x), np.abs(np.fft.rfft(x)) / 16, atol=1e-5)
    params = {
        "kernel": RANDOM.normal(size=(16, 3)),
        "bias": RANDOM.normal(size=3),
        "visible": RANDOM.normal(size=16),
    }
    hidden = np.array(list(itertools.product((0, 1), repeat=3)))
    joint = (x @ params["visible"])[:, None] + (x @ params["kernel"] + params["bias"]) @ hidden.T
    np.testing.assert_allclose(free_energy(params, x), -special.logsumexp(joint, axis=1), atol=1e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"model": "sae"},
        {"model": "sae_paper", "activation": "relu", "decoder": "logsig"},
        {"model": "sae_by_sensor", "method": "dbn"},
    ],
)
@pytest.mark.slow
def test_layerwise_training_recognises_a_new_person(options, tmp_path):
    with pytest.warns(ms.InputWarning, match="No source person"):
        ms.train(
            simulate.windows(),
            steps=25,
            pretrain_steps=15,
            validation_folds=0,
            out=tmp_path / "m",
            **options,
        )
    model, queries = ms.load(tmp_path / "m"), simulate.windows([9])
    assert model.method == options.get("method", "sae")
    assert np.mean(ms.predict(model, queries).probabilities.argmax(axis=1) == queries.labels) > 0.9
    kernel = model.trained.variables["params"]["kernel_0"]
    assert np.mean(kernel == 0) == (0.5 if "method" in options else 0)


def test_the_shape_features_against_numpy_and_a_known_lead():
    phase = 2 * np.pi * np.arange(64) / 8
    x = np.float32([[3 * np.sin(phase) + 1, np.cos(phase)]])
    found, levels = waveform_shape(x)[0], [5, 25, 50, 75, 95]
    np.testing.assert_allclose(found[:5], np.percentile(x[0, 0], levels), atol=1e-4)
    np.testing.assert_allclose(found[5:10], np.percentile(stats.zscore(x[0, 0]), levels), atol=1e-4)
    np.testing.assert_allclose(found[20:], [0, 2], atol=0.07)  # The cosine is a quarter turn ahead.


def test_uci_har(public_data):
    windows = uci_har.load(root := public_data("uci_har"))
    ((train, test),) = uci_har.official(windows)
    assert (train.sum(), test.sum()) == (7352, 2947) and not set(windows.users[train]) & set(
        windows.users[test]
    )
    np.testing.assert_array_equal(windows.signals[0, 64:], windows.signals[1, :64])
    gravity_x = uci_har.with_features(windows, root).signals[:, 0, 40]
    assert np.corrcoef(gravity_x, windows.signals[..., 0].mean(axis=1))[0, 1] > 0.99
