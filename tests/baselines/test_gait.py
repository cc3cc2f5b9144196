"""The walker's frame, the spectra of steps, and those who tell people apart by them."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy import signal
from scipy.spatial.transform import Rotation

import metasense_jax as ms
from experiments.lib.classical import CLASSICAL
from experiments.lib.gait import POINTS, cycles
from metasense_jax.features.walker import gait_spectra, in_walker_frame
from tests import simulate

TRIADS, RATE, SAMPLES = [[0, 1, 2], [3, 4, 5]], 25.0, 100
to_walker = jax.jit(lambda x: in_walker_frame(x, TRIADS, TRIADS[0], RATE))


def walk(person, start=0.0):
    """Forward, left and up, at two steps a second. People differ in sway and in how they turn."""
    phase = 4 * np.pi * (start + np.arange(SAMPLES) / RATE)
    sway = np.sin(phase / 2)
    acc = [1.5 * np.cos(phase), (0.3 + person) * sway, 9.8 + 2 * np.sin(phase)]
    return np.float32([*acc, 0.2 * sway, 0.3 * np.sin(phase + 2 * person), 0.1 * sway]).T


def worn(x, seed):
    return np.float32(x.reshape(-1, 3) @ Rotation.random(rng=seed).as_matrix()).reshape(x.shape)


def people(seed):
    """Three walkers, whose devices sit in a way that depends on the seed."""
    random, labels = np.random.default_rng(seed), np.arange(36) // 12
    x = [worn(walk(p, random.random()), 3 * seed + p) for p in labels]
    x += random.normal(0, 0.05, np.shape(x))
    return ms.Windows.from_arrays(x, labels, rate_hz=RATE, channels=simulate.CHANNELS)


@pytest.mark.parametrize("seed", range(5))
def test_the_walkers_frame_is_found_however_the_device_is_worn(seed):
    truth = np.c_[walk(0, seed / 7), np.arange(SAMPLES)]
    found = to_walker(np.c_[worn(truth[:, :6], seed), truth[:, 6]].astype(np.float32))
    np.testing.assert_allclose(found, truth, atol=0.03)  # A degree of the forward acceleration.


def test_a_device_at_rest_or_without_gravity_gives_finite_values():
    for level in (0, 9.8):
        assert np.isfinite(to_walker(np.full((SAMPLES, 7), level, np.float32))).all()


def test_the_lowest_band_of_the_gait_spectra_is_scipys_coherency():
    x = np.random.default_rng(0).normal(size=(2, 16)).astype(np.float32)
    given = {"window": np.hanning(18)[1:-1], "return_onesided": False}
    cross, first, second = (
        signal.csd(x[a], x[b], **given)[1][1] for a, b in ((0, 1), (0, 0), (1, 1))
    )
    found = gait_spectra(x, reference=0)[0]  # With so few bins, this band holds the first alone.
    assert complex(*found[1, 1:]) == pytest.approx(cross / np.sqrt(first * second), abs=5e-3)
    assert found[1, 0] - found[0, 0] == pytest.approx(np.log(second.real / first.real), abs=5e-3)


def test_a_cycle_is_two_steps_from_a_peak():
    windows = ms.Windows.from_arrays(walk(0)[None], rate_hz=RATE, channels=simulate.CHANNELS)
    found, owners = cycles(windows)
    assert 5 <= len(found) <= 6 and not owners.any()  # Eight steps, less the last two.
    expected = 9.8 + 2 * np.cos(4 * np.pi * np.arange(POINTS) / POINTS)
    assert np.abs(found.signals[..., 2] - expected).max() < 2 * np.sin(
        2 * np.pi / 12.5
    )  # A sample.


@pytest.mark.parametrize(
    ("name", "options", "seed"),
    [("gait_id", {}, 0), ("walker_lda", {}, 1), ("id_net", {"steps": 30}, 1)],
)
def test_each_rival_knows_the_walkers_and_two_of_them_under_a_new_wearing(name, options, seed):
    later = people(seed)
    later = dataclasses.replace(later, signals=np.roll(later.signals, 7, axis=1))
    assert (CLASSICAL[name](people(0), 0, **options)(later) == later.labels).all()


@pytest.mark.slow
def test_deepsense_in_the_walkers_frame_is_stored_and_exported(tmp_path):
    given = {"method": "deepsense_walker", "steps": 60, "validation_folds": 0}
    with pytest.warns(ms.InputWarning):  # One recording of each class, and nobody held out.
        ms.train(people(0), out=tmp_path / "m", **given)
    later = dataclasses.replace(people(0), signals=worn(people(0).signals, 99))
    found = ms.predict(tmp_path / "m", later).probabilities  # It would warn of unfamiliar motion.
    assert (found.argmax(axis=1) == later.labels).all()
    pytest.importorskip("ai_edge_litert")
    ms.export_tflite(tmp_path / "m", tmp_path / "m.tflite")
    lite = ms.LiteModel(tmp_path / "m.tflite")
    np.testing.assert_allclose(lite.predict(later.signals), found, atol=1e-4)
    assert (lite.predict(people(1).signals).argmax(axis=1) == later.labels).all()


def test_the_walkers_frame_needs_an_accelerometer():
    windows = people(0)
    with pytest.raises(ms.InputError, match="acc_x"):
        ms.train(
            (windows.signals[..., :2], windows.labels, np.arange(36) % 2),
            rate_hz=RATE,
            method="deepsense_walker",
        )
