"""The code that a GPU or a TPU would run, as far as a CPU can check it."""

import dataclasses
import functools
import os
import re
import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

from experiments.lib import limbs
from experiments.lib.arm_training import ArmLearner, Take
from experiments.lib.pretraining import LONG, Pretraining, draw_episodes
from metasense_jax import registry
from metasense_jax.baselines import layerwise
from metasense_jax.core.skeleton import SKELETON_CHANNELS
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.datasets.tagged import Tagged
from metasense_jax.meta.tasks import Shots
from metasense_jax.methods import episodes
from metasense_jax.methods.fusion import Fusion
from metasense_jax.methods.inputs import table_of
from metasense_jax.methods.learn import learn
from metasense_jax.methods.method import NetworkMethod
from metasense_jax.models.cnn import Cnn
from metasense_jax.systems.arm.body import Body
from metasense_jax.systems.arm.motion import facing_forward, in_world
from metasense_jax.systems.arm.simulate import simulate as simulate_arm
from metasense_jax.systems.car import journeys
from metasense_jax.systems.car.network import Tracker
from metasense_jax.systems.car.simulate import simulate as simulate_drive
from metasense_jax.systems.context.trainer import Context
from metasense_jax.training import learner
from metasense_jax.training.loop import TrainState
from metasense_jax.training.run import QUIET
from tests import simulate

SOURCES = simulate.windows(each=4)
KEY, JIT = jax.random.key(0), jax.jit


@pytest.fixture
def as_on_a_gpu(monkeypatch):
    """The library asks for the back end as it traces. JAX itself does not use this name."""
    return lambda: monkeypatch.setattr(jax, "default_backend", lambda: "gpu")


def test_the_accelerators_path_gives_the_cpus_gradient(as_on_a_gpu):
    options = {"inner_steps": 1, "rotation_degrees": 0, "gain_spread": 0, "warp_spread": 0}
    method = registry.build("metasense", SOURCES.layout, 3, Cnn(3, (4,)), options)
    problem = method.init(KEY, SOURCES), method.sample(KEY, table_of(SOURCES))

    def gradient(**changes):
        lowered = jax.jit(dataclasses.replace(method, **changes).gradient).lower(*problem)
        compiled = lowered.compile({"xla_backend_optimization_level": 0})
        return ravel_pytree(compiled(*problem)[1])[0], lowered.as_text()

    plain, on_cpu = gradient()
    as_on_a_gpu()
    native, on_gpu = gradient()
    narrow, in_bfloat16 = gradient(bfloat16=True)
    assert "convolution" not in on_cpu
    # `vmap` over the tasks' own kernels makes a group of each, if a device has several tasks.
    assert f"feature_group_count = {-(-4 // jax.device_count())} " in on_gpu
    assert re.search("convolution.*bf16", in_bfloat16)
    np.testing.assert_allclose(native, plain, atol=1e-5)
    assert 0 < np.linalg.norm(narrow - plain) < 0.1 * np.linalg.norm(plain)


class Lowered(Exception):
    """Holds a training step's text, and ends the training."""


@pytest.fixture
def lower(monkeypatch):
    """Lowers the first step that some training would take, for both kinds of accelerator."""

    def export(own, variables, tasks_at, *_, **__):
        optimiser = jax.eval_shape(own.optimiser().init, own.trainable(variables))
        state = TrainState(variables, optimiser)
        step = JIT(functools.partial(learner._brief_step, own))
        with monkeypatch.context() as patch:
            patch.setattr(jax, "default_backend", lambda: "gpu")
            exported = jax.export.export(step, platforms=["cuda", "tpu"])(state, tasks_at(0))
        raise Lowered(exported.mlir_module())

    def run(training):
        monkeypatch.setattr(learner.Learner, "descend", export)
        with pytest.raises(Lowered) as caught:
            training()
        assert_exact(caught.value.args[0])

    return run


def assert_exact(text):
    products = re.findall(r"stablehlo\.(?:dot_general|convolution).*", text)
    assert products and all("HIGHEST" in line for line in products)


def sources_for(name):
    layouts = dict.fromkeys(("armtroi", "templates"), Layout(SKELETON_CHANNELS, 8, 25))
    layout = {**layouts, "words": Layout(("audio",), 2000, 8000)}.get(name, SOURCES.layout)
    layout = Layout(layout.channels, 64, 25) if name in ("activities", "gestures") else layout
    signals = np.resize(SOURCES.signals, (len(SOURCES), *layout.shape))
    return Windows.from_arrays(
        signals, SOURCES.labels, rate_hz=layout.rate_hz, channels=layout.channels
    )


LAYERWISE = ["sae", "dbn"]
BY_GRADIENT = [name for name, kind in registry.METHODS.items() if issubclass(kind, NetworkMethod)]


@pytest.mark.parametrize("name", BY_GRADIENT)
def test_a_methods_step_lowers_for_cuda_and_tpu(name, lower):
    layout = (sources := sources_for(name)).layout
    method = registry.build(name, layout, 3, None, {"bfloat16": True})
    tasks = jax.eval_shape(method.sample, KEY, table_of(sources))
    if isinstance(method, Fusion):  # Its whitening is fitted in NumPy.
        variables = method.init(KEY, sources)
    else:
        scale = dict.fromkeys(("mean", "std"), jnp.ones(len(layout.channels) + len(layout.triads)))
        variables = {"normalisation": scale, **jax.eval_shape(method.init_trainable, KEY, scale)}
    lower(lambda: method.descend(variables, lambda _: tasks))


@pytest.mark.parametrize("name", sorted(registry.METHODS.keys() - {*BY_GRADIENT, *LAYERWISE}))
def test_a_method_without_steps_adapts_and_predicts_for_cuda_and_tpu(name, as_on_a_gpu):
    sources = sources_for(name)
    if not registry.METHODS[name].traceable:
        assert name in ("forest", "minirocket")  # They run in other libraries, on the host.
        return
    method = registry.build(name, sources.layout, 3, None, {})
    variables, _ = learn(method, sources, 0)
    as_on_a_gpu()

    def answer(variables, shots):
        return method.predict(method.adapt(variables, shots), shots.signals)

    exported = jax.export.export(JIT(answer), platforms=["cuda", "tpu"])
    assert exported(variables, episodes.padded(sources.first(1))).out_avals[0].shape == (15, 3)


def test_the_steps_of_the_arm_and_of_the_relation_network_lower_for_cuda_and_tpu(lower):
    made = simulate_arm(Body(), 8, 0)
    take = Take(facing_forward(in_world(made.watch, True), "left", 0), made.joints[::2], "left")
    lower(lambda: ArmLearner(examples=4, batch=1).train([take]))
    distances = draw_episodes("", limbs.activities(2, LONG, seed=0), 2, seed=0)
    lower(lambda: Pretraining().learn([distances], 0, QUIET))


def test_the_steps_of_cruft_and_of_the_car_lower_for_cuda_and_tpu(lower, monkeypatch):
    def described(_, windows):
        return np.ones((len(windows), 5), np.float32), np.ones((len(windows), 50, 1), np.float32)

    monkeypatch.setattr(Context, "described", described)
    monkeypatch.setattr(jax, "jit", lambda init: functools.partial(jax.eval_shape, init))
    data = Tagged.of(simulate.windows([0], each=10))
    lower(lambda: Context(layout=SOURCES.layout, labels=3, step=32, batch=1).train(data, 0))
    drives = journeys.of_drives([simulate_drive(0, 10)], 1)
    lower(lambda: Tracker(batch=1, seconds=8).train(drives, 0.0, 0, QUIET))


@pytest.mark.parametrize("name", LAYERWISE)
def test_the_steps_of_layerwise_training_lower_for_cuda_and_tpu(name, monkeypatch):
    texts = []

    def export(step, state, batch_at, *_, **__):
        exported = jax.export.export(jax.jit(step), platforms=["cuda", "tpu"])(state, batch_at(0))
        texts.append(exported.mlir_module())
        return state, [{"step": 0}]

    monkeypatch.setattr(layerwise, "fit", export)
    registry.build(name, SOURCES.layout, 3, None, {}).train(KEY, SOURCES, lambda _: {}, QUIET)
    assert len(texts) >= 3 and all("dot_general" in text for text in texts)


def test_a_person_is_fitted_and_answered_in_full_precision():
    method = registry.build("stats", SOURCES.layout, 3, None, {})
    variables, shots = method.init(KEY, SOURCES), Shots(SOURCES.signals[:3], np.eye(3))
    assert_exact(episodes.compiled.lower(episodes._personal, method, variables, shots).as_text())
    adapted = jax.eval_shape(method.adapt, variables, shots)
    assert_exact(
        episodes.compiled.lower(type(method).predict, method, adapted, shots.signals).as_text()
    )


@pytest.mark.parametrize("own_limit", [{}, {"JAX_COMPILATION_CACHE_MAX_SIZE": "1000000"}])
def test_a_full_cache_loses_its_least_recent_entries_and_takes_new_ones(tmp_path, own_limit):
    (cache := tmp_path / "metasense_jax" / "compiled").mkdir(parents=True)
    for age, (name, size) in enumerate(
        {"recent-cache": 9, "old-cache": 1 << 30, "mine": 9}.items()
    ):
        with (cache / name).open("wb") as file:
            file.truncate(size)  # Sparse.
        os.utime(cache / name, (1e9 - age, 1e9))
    cache.with_name("checked").touch()  # Or these would be removed as entries that were cut off.
    script = (
        "import jax; from metasense_jax.training.devices import configure; configure();"
        "jax.config.update('jax_persistent_cache_min_compile_time_secs', 0); jax.jit(abs)(1)"
    )
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), **own_limit}
    subprocess.run([sys.executable, "-W", "error", "-c", script], env=environment, check=True)
    assert not (cache / "old-cache").exists() and list(cache.glob("jit_*-cache"))
    assert (cache / "recent-cache").exists() and (cache / "mine").exists()
