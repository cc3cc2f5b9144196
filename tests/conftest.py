import functools
import gc
import os
import tarfile
from pathlib import Path

import jax
import pytest
from hypothesis import settings

import metasense_jax as ms
from metasense_jax.cli.main import run
from metasense_jax.training.devices import configure, quick_compiling_on_cpu
from tests import lifts, simulate, strokes

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None)
settings.load_profile("repeatable")


def pytest_configure(config):
    # Workers and subprocesses share compiles, but leave the user's own cache alone.
    os.environ["XDG_CACHE_HOME"] = str(config.rootpath / ".pytest_cache" / "compiled")
    # The workers fill the cores, and a BLAS thread that waits for one spins.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(1_000_000)  # With JAX and TensorFlow loaded, a full collection takes seconds.
    # Most of the suite is compiling, which these halve. The library picks them for brief work too.
    flags = [f"--{name}={value}".lower() for name, value in quick_compiling_on_cpu().items()]
    os.environ.setdefault("XLA_FLAGS", " ".join(flags))
    configure()


@pytest.fixture(scope="module", autouse=True)
def room_to_compile():
    """Every compiled function takes memory maps, and XLA crashes at Linux's limit of 65,530."""
    if (maps := Path("/proc/self/maps")).exists() and maps.read_bytes().count(b"\n") > 35_000:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def trained():
    """A model of each method on four simulated people, trained when first asked for."""

    @functools.cache
    def model(method):
        steps = {"fusion": 40, "metasense": 40, "src": 200}
        options = {"steps": steps[method]} if method in steps else {}
        return ms.train(simulate.windows(), method=method, **options)

    return model


@pytest.fixture(scope="session")
def strokes_model():
    """A model of three simulated gestures, taught from one take of each."""
    names = "left", "right", "up"
    return ms.teach([strokes.recording(strokes.joined(strokes.stroke(n)), n) for n in names])


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    """The folder of all that a release stored, unpacked when first asked for."""

    @functools.cache
    def folder(commit):
        root = tmp_path_factory.mktemp(commit)
        for path in (Path(__file__).parent / "released" / commit).glob("*.tar.xz"):
            with tarfile.open(path) as archive:
                archive.extractall(root, filter="data")
        return root

    return folder


@pytest.fixture
def public_data():
    """The folder of public data sets; skips the test unless the named one is in it."""

    def folder(name):
        root = Path(os.environ.get("METASENSE_DATA", "data"))
        if not (root / name).is_dir():
            pytest.skip(f"{name} is not in $METASENSE_DATA; see data/README.md")
        return root

    return folder


@pytest.fixture
def cli(capsys):
    """Runs a command line, checks its exit status, and gives its output and its errors."""

    def call(*arguments, status=0):
        found = run([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert found == status, err
        return out, err

    return call


@pytest.fixture(scope="session")
def lifter():
    """A model of three simulated exercises, taught with their counts."""
    counts = dict.fromkeys(lifts.EXERCISES, 6)
    return ms.teach([lifts.take(name) for name in counts], repetitions=counts)
