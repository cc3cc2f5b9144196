import jax
import numpy as np
import pytest
from scipy.signal import correlate
from sklearn.linear_model import Ridge
from sklearn.preprocessing import StandardScaler

import metasense_jax as ms
from metasense_jax.baselines import filterbank
from metasense_jax.features import filter_energies, random_filters
from metasense_jax.methods.method import Adapted
from tests import simulate


@pytest.mark.parametrize("dilation", [1, 3])
def test_energies_are_those_of_scipys_correlation_whatever_the_level(dilation):
    filters = np.asarray(random_filters(jax.random.key(0), 40, 5, 6))
    assert set((filters != 0).any(axis=0).sum(axis=0)) == {1, 2, 3, 4}
    x = np.random.default_rng(0).normal(size=(30, 6)).astype(np.float32)
    spread = np.zeros((4 * dilation + 1, 6, 40))
    spread[::dilation] = filters
    y = np.hstack([correlate(x, spread[..., k], "valid") for k in range(40)])
    expected = np.r_[y.clip(0).mean(axis=0), (-y).clip(0).mean(axis=0), (y**2).mean(axis=0)]
    found = np.exp(filter_energies(x[None] + 9.81, filters, dilation))[0]
    np.testing.assert_allclose(found, expected, atol=2e-4)


def test_the_solve_in_parts_is_scikit_learns_ridge(monkeypatch):
    monkeypatch.setattr(filterbank, "_ROWS", 50)
    windows = simulate.windows()
    method = filterbank.FilterBank(
        layout=windows.layout, classes=len(windows.classes), filters=4, ridge=1e-3
    )
    variables = method.init(jax.random.key(0), windows)
    blocks = jax.jit(method.features)(variables, windows.signals)
    x = np.hstack(
        [
            StandardScaler().fit_transform(np.float64(block)) * np.sqrt(share / block.shape[1])
            for block, share in zip(blocks, (0.2, 0.2, 0.6), strict=True)
        ]
    )
    targets = np.eye(method.classes)[windows.labels]
    expected = Ridge(1e-3 * len(x)).fit(x, targets).predict(x)
    found = jax.jit(method.predict)(Adapted(variables, {}), windows.signals)
    np.testing.assert_allclose(found / 10, expected, atol=2e-3)


def test_it_recognises_a_new_person_from_its_folder_and_its_file(tmp_path):
    windows = simulate.windows()
    is_new = windows.users == windows.people[-1]
    ms.train(windows[~is_new], method="filterbank", filters=16, out=tmp_path / "m")
    found = ms.predict(tmp_path / "m", windows[is_new]).probabilities
    assert np.mean(found.argmax(axis=1) == windows.labels[is_new]) > 0.9
    pytest.importorskip("ai_edge_litert")
    ms.export_tflite(tmp_path / "m", tmp_path / "m.tflite")
    lite = ms.LiteModel(tmp_path / "m.tflite").predict(windows.signals[is_new])
    np.testing.assert_allclose(lite, found, atol=1e-4)


def test_windows_shorter_than_a_filter_are_refused():
    x = np.random.default_rng(0).normal(size=(24, 8, 2))
    with pytest.raises(ms.InputError, match="9 steps"):
        ms.train((x, np.arange(24) % 2, np.arange(24) // 8), rate_hz=10, method="filterbank")
