"""Whatever a network normalises by must follow the data, under every way of training it."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import metasense_jax as ms
from metasense_jax import registry
from metasense_jax.meta.tasks import Shots, Task
from metasense_jax.methods.method import NetworkMethod
from metasense_jax.models import backbone
from metasense_jax.models.gru import FOLLOWS, Gru
from tests import simulate
from tests.tracing import reads

KEY = jax.random.key(0)
MOTION, SOUND = ms.Layout(simulate.CHANNELS, 64, 25.0), ms.Layout(("audio",), 8000, 8000.0)
# Names that differ in widths alone share their code, and methods share a `task_loss`.
NETWORKS = {type(backbone.build(name, 3)): name for name in reversed(backbone.ARCHITECTURES)}
METHODS = {
    kind.task_loss: name
    for name, kind in reversed(registry.METHODS.items())
    if issubclass(kind, NetworkMethod)
}
CONSTANT = (FOLLOWS, "low", "span")  # The last two are a range that only `sae` and `dbn` fit.
RANDOM = np.random.default_rng(0)
X, STATE = (RANDOM.normal(size=shape).astype(np.float32) for shape in ((5, 3, 4), (5, 2)))


@pytest.mark.parametrize("name", METHODS.values())
@pytest.mark.parametrize("model", [name for name in NETWORKS.values() if name != "armtroi"])
def test_training_updates_every_statistic_from_the_windows(name, model):
    layout = SOUND if "speech" in model else MOTION
    method = registry.build(name, layout, 3, model, {})
    if hasattr(method, "first_order"):
        method = dataclasses.replace(method, first_order=True, inner_steps=1)
    signals = RANDOM.normal(size=(6, *layout.shape)).astype(np.float32)
    targets = np.eye(3, dtype=np.float32)[np.arange(6) % 3]
    plain = registry.build(name, layout, 3, "cnn_small", {})
    start = _start(plain)
    variables = start | jax.eval_shape(method.init_trainable, KEY, start["normalisation"])

    def statistics(signals, variables):
        shots = Shots(signals, jnp.asarray(targets))
        return method.task_loss(variables, Task(shots, shots, KEY))[1][1]

    found = reads(statistics, signals, variables)
    assert len(found) == len(jax.tree.leaves(variables["batch_stats"]))
    stuck = [path for path, (from_windows, _) in found.items() if not from_windows]
    assert not [path for path in stuck if not path.strip("']").endswith(CONSTANT)]


@functools.cache
def _start(method):
    signals = RANDOM.normal(size=(6, *method.layout.shape))
    layout = method.layout
    windows = ms.Windows.from_arrays(
        signals, np.arange(6) % 3, rate_hz=layout.rate_hz, channels=layout.channels
    )
    return method.init(KEY, windows)


def test_the_gesture_network_keeps_no_statistics():
    module = backbone.ARCHITECTURES["armtroi"](3)
    assert list(jax.eval_shape(module.init, KEY, jnp.zeros((1, 4, 24)))) in (
        ["params"],
        ["intermediates", "params"],
    )


def measured(variables, weights):
    given = X, np.ones((5, 3), np.float32), STATE, 0, False, np.float32(weights)
    return Gru(2).apply(variables, *given, mutable="batch_stats")[1]["batch_stats"]


def test_a_gru_measures_weighted_shots_and_one_of_the_first_release_does_not():
    variables = Gru(2).init(KEY, X, np.ones((5, 3)), STATE, 0, False)
    product, found = (
        STATE[:4] @ variables["params"]["recurrent"],
        measured(variables, [0.25] * 4 + [0]),
    )
    np.testing.assert_allclose(found["state_mean"][0], 0.75 * product.mean(axis=0), atol=1e-6)
    np.testing.assert_allclose(found["state_var"][0], 0.75 * product.var(axis=0) + 0.25, atol=1e-6)
    same = jax.tree.map(np.array_equal, measured(variables, [0] * 5), variables["batch_stats"])
    assert jax.tree.all(same)
    del variables["batch_stats"][FOLLOWS]
    assert not measured(variables, [0.2] * 5)["state_mean"].any()


@pytest.mark.parametrize("name", METHODS.values())
def test_every_network_is_trained_on_windows_that_vary(name):
    method = registry.build(name, MOTION, 3, "cnn_small", {})
    assert method.rotation_degrees and method.gain_spread and method.warp_spread
    shots = Shots(jnp.ones((6, *MOTION.shape)), jnp.eye(3)[np.arange(6) % 3])
    variables = _start(method)  # This network has no dropout, so nothing else uses the key.
    found = reads(lambda key: method.task_loss(variables, Task(shots, shots, key))[0], KEY)
    assert found == {"": [True]}
