import jax
import jax.numpy as jnp
import numpy as np
import pytest
from sklearn.metrics import confusion_matrix, f1_score

import metasense_jax as ms
from experiments.lib.classifiers import rows_of
from metasense_jax.features.spectra import interval_spectra
from metasense_jax.models import backbone
from metasense_jax.models.deepsense import DeepSense
from metasense_jax.models.gru import Gru
from tests import simulate

RANDOM = np.random.default_rng(0)
KEY = jax.random.key(0)
LAYOUT = ms.Layout(("acc_x", "acc_y", "acc_z", "light"), 40, 32.0)
X = RANDOM.normal(size=(9, 40, 5)).astype(np.float32)


@pytest.fixture(scope="module")
def network():
    """With statistics that have left their starting values."""
    module = backbone.build("deepsense", 3, LAYOUT)

    @jax.jit
    def start():
        variables = backbone.init(module, KEY, X, 3)
        return {
            **variables,
            "batch_stats": backbone.train(module, **variables, x=X, key=KEY).batch_stats,
        }

    return module, start()


@pytest.mark.parametrize("samples", [1, 7, 12])
def test_the_spectra_are_numpys(samples):
    x = RANDOM.normal(size=(2, 3, 4, samples)).astype(np.float32)
    z = np.fft.rfft(x).swapaxes(2, 3) / samples
    np.testing.assert_allclose(
        interval_spectra(x), np.stack([z.real, z.imag, abs(z)], -1), atol=2e-4
    )


def test_sensors_may_have_any_dimension(network):
    assert network[0].trunk.sensors == ((0, 1, 2, 4), (3,)) and network[0].seconds == 0.25


def test_streaming_and_masking_equal_the_batch(network):
    module, variables = network
    step = jax.jit(lambda stream, x: module.apply(variables, stream, x, method=DeepSense.step))
    masked = jax.jit(lambda mask: module.apply(variables, X, mask=mask)[0])
    stream = None
    for i in range(5):
        stream, logits = step(stream, X[:, 8 * i : 8 * i + 8])
        np.testing.assert_allclose(
            logits, masked(np.float32(np.tile(np.arange(5) <= i, (9, 1)))), atol=1e-5
        )
    np.testing.assert_allclose(logits, jax.jit(module.apply)(variables, X)[0], atol=1e-5)


def test_the_gru_by_hand_with_each_steps_own_statistics():
    x, mask, state = (
        X[:, :3],
        np.ones((9, 3), np.float32),
        RANDOM.normal(size=(9, 2)).astype(np.float32),
    )
    variables = Gru(2).init(KEY, x, mask, state, 0, False)
    found, _ = Gru(2).apply(variables, x, mask, state, 0, True, mutable="batch_stats")
    params = variables["params"]
    inputs = x @ params["input"]["kernel"]
    inputs = (inputs - inputs.mean((0, 1))) / np.sqrt(inputs.var((0, 1)) + 1e-3)
    for t in range(3):
        product = state @ params["recurrent"]
        a, b = inputs[:, t], 0.3 * (product - product.mean(0)) / np.sqrt(product.var(0) + 1e-2)
        reset, update = jax.nn.sigmoid((a + b)[:, :2]), jax.nn.sigmoid((a + b)[:, 2:4] - 1)
        state = (1 - update) * state + update * np.tanh(a[:, 4:] + reset * b[:, 4:])
        np.testing.assert_allclose(found[:, t], state, atol=1e-4)


def test_the_variants_drop_their_part_and_one_gru_has_as_many_parameters_as_two():
    def sizes(name):
        shapes = jax.eval_shape(backbone.build(name, 3, LAYOUT).init, KEY, jnp.asarray(X))[
            "params"
        ]["trunk"]
        return {
            part: sum(
                x.size for n in shapes if n.startswith(part) for x in jax.tree.leaves(shapes[n])
            )
            for part in ("sensor", "merge", "gru")
        }

    assert sizes("deepsense_single_gru")["gru"] == pytest.approx(
        sizes("deepsense")["gru"], rel=0.01
    )
    assert sizes("deepsense_no_individual")["sensor"] == sizes("deepsense_no_merge")["merge"] == 0


@pytest.mark.parametrize(
    ("method", "options"),
    [("deepsense", {}), ("metasense", {"inner_steps": 1, "first_order": True})],
)
@pytest.mark.slow
def test_it_trains_on_its_own_and_as_a_backbone(method, options, tmp_path):
    ms.train(
        simulate.windows(),
        method=method,
        model="deepsense",
        steps=60,
        out=tmp_path / "m",
        **options,
    )
    assert max(ms.load(tmp_path / "m").validation_accuracy.values()) > 0.85
    stats = ms.load(tmp_path / "m").trained.variables["batch_stats"]["trunk"]
    assert all(np.abs(stats[gru]["state_mean"][1:]).min() > 0 for gru in ("gru_0", "gru_1"))


def test_the_f1_scores_are_scikit_learns():
    true, said = RANDOM.integers(4, size=(2, 60))
    found = {
        r["metric"]: r["value"]
        for r in rows_of("", {"": confusion_matrix(true, said, labels=range(5))[None]})
    }
    for kind in ("macro", "micro"):
        assert found[f"{kind}_f1"] == pytest.approx(f1_score(true, said, average=kind))
