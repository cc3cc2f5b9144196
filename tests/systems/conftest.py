import pytest

import metasense_jax as ms
from tests import simulate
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
