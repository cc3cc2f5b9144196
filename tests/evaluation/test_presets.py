"""The `paper` presets have the sizes that the papers and their authors' code give."""

import jax
import numpy as np
import pytest

import metasense_jax as ms
from experiments import deepsense_har, few_shot, gestures, meta_ablation
from experiments.lib.choosing import chosen
from experiments.lib.launch import Setup
from metasense_jax.core.skeleton import SKELETON_CHANNELS
from metasense_jax.methods.inputs import table_of
from tests import simulate

PAPER = Setup("paper")
MOTION, SPEECH = ms.Layout(simulate.CHANNELS, 128, 50), ms.Layout(("audio",), 8000, 8000)
# Six channels and two magnitudes. Unpadded, 128 samples become 122, 61, 57, 28, 24 and 12.
CONVOLUTIONS = [(3, 8, 32), (3, 32, 64), (3, 64, 128), (3, 128, 256), (3, 256, 512)]
FIVE_AND_THREE = [*CONVOLUTIONS, (28 * 512, 1024), (1024, 256), (256, 3)]
SEVEN_AND_FOUR = [
    *CONVOLUTIONS,
    *[(3, 512, 512)] * 2,
    *[(12 * 512, 1024), (1024, 512), (512, 256), (256, 3)],
]


def four_people(layout):
    return ms.Windows.from_arrays(
        np.zeros((4, *layout.shape)), 0, range(4), rate_hz=layout.rate_hz, channels=layout.channels
    )


def traced(layout, variants, name, classes=3):
    """The shapes of the matrices' gradients, in order of name; and those of an update's tasks."""
    signals = np.random.default_rng(0).normal(size=(2 * classes, *layout.shape))
    windows = ms.Windows.from_arrays(
        signals, np.arange(2 * classes) // 2, rate_hz=layout.rate_hz, channels=layout.channels
    )
    method, table = chosen(variants, [name])[0].build(windows), table_of(windows)
    scale = {"mean": 0.0, "std": 1.0}
    scale = scale if classes == 3 else dict.fromkeys(scale, np.full(32, 0.5))

    def update(key):
        variables = {"normalisation": scale, **method.init_trainable(key, scale)}
        tasks = method.sample(key, table)
        return method.gradient(variables, tasks)[1], tasks

    gradient, tasks = jax.eval_shape(update, jax.random.key(0))
    return [leaf.shape for leaf in jax.tree.leaves(gradient) if leaf.ndim > 1], tasks


@pytest.mark.parametrize(
    ("study", "name"),
    [(few_shot, "src"), (few_shot, "metasense"), (meta_ablation, "metasense_first_order")],
)
def test_five_convolutions_and_five_shots_in_two_tasks_for_each_condition(study, name):
    variants = study.variants(PAPER, four_people(MOTION))
    method = chosen(variants, [name])[0].build(simulate.windows([0], each=1))
    assert (method.schedule, method.clip_norm, method.rotation_degrees) == ("constant", 0, 0)
    shapes, tasks = traced(MOTION, variants, name)
    assert shapes == FIVE_AND_THREE
    assert tasks.support.signals.shape == tasks.query.signals.shape == (6, 5 * 3, 128, 6)


def test_the_deep_network_has_seven_convolutions_and_four_dense_layers():
    variants = meta_ablation.variants(PAPER, four_people(MOTION))
    assert traced(MOTION, variants, "metasense_paper_deep")[0] == SEVEN_AND_FOUR


def test_speech_is_raw_under_kernels_of_six():
    shapes = traced(SPEECH, few_shot.variants(PAPER, four_people(SPEECH)), "metasense")[0]
    assert [shape[-1] for shape in shapes[:5]] == [8, 16, 32, 64, 128]
    assert [np.prod(shape[:-1]) for shape in shapes[:5]] == [6 * n for n in (1, 8, 16, 32, 64)]


@pytest.mark.parametrize(
    ("depth", "layers"), [("_shallow", [3, 2]), ("", [5, 3]), ("_deep", [7, 4])]
)
def test_speech_has_three_depths_for_the_baselines_too(depth, layers):
    variants = meta_ablation.variants(PAPER, four_people(SPEECH))
    ranks = [len(shape) for shape in traced(SPEECH, variants, f"src_paper_speech{depth}")[0]]
    assert [ranks.count(3), ranks.count(2)] == layers


def test_deepsense_has_64_filters_and_two_grus_of_120():
    shapes = traced(MOTION, deepsense_har.networks(PAPER), "deepsense")[0]
    assert [shape[-1] for shape in shapes if len(shape) == 3] == [64] * 9
    assert shapes.count((120, 3 * 120)) == 3  # Two recurrent products, and the second's input.


def test_armtroi_has_lstms_of_256():
    layout = ms.Layout(SKELETON_CHANNELS, 24, 8)
    shapes = traced(layout, gestures.variants(PAPER), "armtroi", classes=21)[0]
    assert shapes.count((256, 4 * 256)) == 7 + 2  # Seven LSTMs; level two's inputs are as wide.
