import numpy as np
import pytest

import metasense_jax as ms
from tests import simulate
from tests.systems import wrist
from tests.systems.test_context import day


@pytest.fixture(scope="session")
def cruft(tmp_path_factory):
    """The folder of a CRUFT model of three activities and two placements."""
    folder = tmp_path_factory.mktemp("cruft")
    for person in range(4):
        simulate.write(folder / "people" / f"p{person}" / "day.csv", day(person))
    ms.train(folder / "people", model="cruft", steps=50, batch=2, out=folder / "model")
    return folder / "model"


@pytest.fixture(scope="session")
def cruft_file(cruft):
    pytest.importorskip("ai_edge_litert")
    ms.export_tflite(cruft, cruft.with_suffix(".tflite"))
    return cruft.with_suffix(".tflite")


@pytest.fixture(scope="session")
def wrist_model():
    """A model of an accelerometer alone, which knows the bouts of `wrist.py`."""
    sources = simulate.windows(classes=("sit", "walk"))
    labels, channels = np.array(sources.classes)[sources.labels], simulate.CHANNELS[:3]
    arrays = sources.signals[..., :3], labels, sources.users
    sources = ms.Windows.from_arrays(*arrays, rate_hz=simulate.RATE, channels=channels)
    shots = (wrist.bouts("sit", "walk")[::4] * 9.80665).reshape(60, -1, 3)
    return ms.adapt(ms.train(sources, method="stats"), (shots, np.repeat(["sit", "walk"], 30)))
