"""The parts of `fusion` against scikit-learn and SciPy, and the cases that it must handle."""

import dataclasses

import jax
import numpy as np
import pytest
import soundfile
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation
from sklearn.ensemble import RandomForestClassifier
from sklearn.kernel_ridge import KernelRidge

import metasense_jax as ms
from metasense_jax import InputError, InputWarning
from metasense_jax.baselines.forest import Forest
from metasense_jax.features.upright import along_gravity
from metasense_jax.meta import kernel
from metasense_jax.methods import episodes, fusion
from metasense_jax.methods.inputs import describe_all
from metasense_jax.methods.method import ValidationRun
from metasense_jax.methods.stacking import fit_weights
from tests import simulate

RANDOM = np.random.default_rng(0)
QUERIES = simulate.windows([9], each=20, seed=1)


def accuracy(model, windows=QUERIES):
    return np.mean(ms.predict(model, windows).labels == np.array(windows.classes)[windows.labels])


@pytest.mark.parametrize("shots", [12, kernel.MAX_ELIMINATION + 1])
def test_the_head_is_scikit_learns_kernel_ridge_and_ignores_padding(shots):
    x = RANDOM.normal(size=(shots, 5)).astype(np.float32)
    targets = np.eye(3, dtype=np.float32)[np.arange(shots) % 3]
    targets[-2:] = 0
    gram = kernel.similarity(x, x, 2.0)
    np.testing.assert_allclose(gram, np.exp(-np.hypot(cdist(x, x), 0.1) / 2), atol=1e-4)
    expected = (
        KernelRidge(alpha=0.05, kernel="precomputed").fit(gram[:-2, :-2], targets[:-2]).dual_coef_
    )
    np.testing.assert_allclose(
        kernel.ridge_weights(gram, targets, 0.05), np.pad(expected, ((0, 2), (0, 0))), atol=1e-3
    )


def test_stacking_recovers_the_weights_that_made_the_labels():
    evidence = RANDOM.normal(size=(20_000, 4, 3))
    labels = (evidence @ [2, 0.5, 0] + RANDOM.gumbel(size=(20_000, 4))).argmax(axis=1)
    np.testing.assert_allclose(
        fit_weights(evidence, labels, np.ones(3), 1e-6), [2, 0.5, 0], atol=0.05
    )


def test_upright_motion_is_the_same_however_the_device_is_turned():
    x = QUERIES.signals[:3]
    turned = (
        (x.reshape(3, -1, 3) @ Rotation.random(rng=1).as_matrix())
        .reshape(x.shape)
        .astype(np.float32)
    )
    first, second = (along_gravity(s, [[0, 1, 2], [3, 4, 5]], [0, 1, 2]) for s in (x, turned))
    np.testing.assert_allclose(first, second, atol=1e-4)
    np.testing.assert_allclose(
        np.hypot(first[..., 1], first[..., 3]), np.linalg.norm(x[..., 3:], axis=-1), atol=1e-4
    )


def test_the_sources_count_for_less_when_held_out_people_differ_from_them(trained):
    """A vote that is always wrong must end at its floor where it is the only evidence. Beside a
    shot, which wins anyway, the fit can only be asked to move it the right way from the prior."""
    base = trained("fusion").trained
    alike = simulate.windows([7, 8], each=40)
    swapped = dataclasses.replace(alike, labels=(alike.labels + 1) % 3)
    right, wrong = (
        base.method.tune([ValidationRun(base.variables, w)], 0)["weights"] for w in (alike, swapped)
    )
    prior = fusion._PRIOR_WEIGHTS
    assert wrong[2] == pytest.approx(0.05) and right[2] > prior[2]
    assert wrong[1] / wrong[0] < prior[1] / prior[0] < right[1] / right[0]


def test_it_predicts_with_no_shots_and_with_unequal_shots(trained):
    shots = simulate.windows([9], each=15)
    assert accuracy(trained("fusion")) > 0.9
    assert accuracy(ms.adapt(trained("fusion"), shots[[*range(15), 15, 30, 31]])) > 0.95


def test_shots_outvote_the_sources(trained):
    shots, queries = (
        dataclasses.replace(w, labels=(w.labels + 1) % 3)
        for w in (simulate.windows([9], 5), QUERIES)
    )
    assert accuracy(ms.adapt(trained("fusion"), shots), queries) > 0.9


@pytest.mark.slow
def test_two_source_people_and_unknown_channels():
    sources, shots, queries = simulate.windows([0, 1]), simulate.windows([9], 1), QUERIES
    model = ms.train(
        (sources.signals[..., 2:4], sources.labels, sources.users), rate_hz=25, steps=40
    )
    model = ms.adapt(model, (shots.signals[..., 2:4], shots.labels))
    assert (
        np.mean(ms.predict(model, queries.signals[..., 2:4]).labels.astype(int) == queries.labels)
        > 0.9
    )


@pytest.mark.slow
def test_a_folder_of_sounds(tmp_path):
    for speaker, word, take in np.ndindex(4, 2, 6):
        time = np.arange(RANDOM.integers(1500, 1900)) / 8000
        pitch = (300 + 25 * speaker + 5 * take) * (1 + 2 * word)
        sound = np.sin(2 * np.pi * pitch * time) * np.hanning(len(time)) * RANDOM.uniform(0.1, 0.9)
        folder = (
            tmp_path / ("new" if speaker == 3 else f"people/s{speaker}") / ("low", "high")[word]
        )
        folder.mkdir(parents=True, exist_ok=True)
        soundfile.write(folder / f"{take}.wav", sound + RANDOM.normal(0, 0.003, len(time)), 8000)
    model = ms.adapt(
        ms.train(tmp_path / "people", window_seconds=0.25, steps=30), tmp_path / "new", shots=1
    )
    assert ms.predict(model, tmp_path / "new").labels.tolist() == ["high"] * 6 + ["low"] * 6


def test_the_stored_forest_votes_as_scikit_learns():
    sources = simulate.windows()
    sources = dataclasses.replace(sources, labels=RANDOM.permutation(sources.labels))  # Deep trees.
    method, key = Forest(layout=sources.layout, classes=3, trees=20), jax.random.key(0)
    variables = method.init(key, sources)
    peer = RandomForestClassifier(20, random_state=int(jax.random.randint(key, (), 0, 2**31 - 1)))
    peer.fit(describe_all(sources, variables["normalisation"]), sources.labels)
    logits = episodes.logits(
        method, episodes.adapt(method, variables, sources[:0]), QUERIES.signals
    )
    expected = peer.predict_proba(describe_all(QUERIES, variables["normalisation"]))
    np.testing.assert_allclose((np.exp(logits) - 0.5) / 20, expected, atol=1e-4)


def test_minirocket_needs_shots_and_survives_saving(trained, tmp_path):
    pytest.importorskip("aeon")
    with pytest.raises(InputError, match="Adapt it first"):
        ms.predict(trained("minirocket"), QUERIES)
    shots = simulate.windows([9], each=2)
    ms.adapt(trained("minirocket"), shots, out=tmp_path / "m")
    assert accuracy(ms.load(tmp_path / "m")) > 0.9
    with pytest.warns(InputWarning, match="no shots of walk"):
        assert accuracy(ms.adapt(trained("minirocket"), shots[:4])) == pytest.approx(2 / 3)
