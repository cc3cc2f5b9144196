"""`cycles.fit` finds the ring that `teach` does, in JAX and in a TFLite file."""

import subprocess
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import metasense_jax as ms
from metasense_jax import cycles
from metasense_jax.core.windows import Layout
from metasense_jax.cycles import padded
from metasense_jax.export import flatbuffer
from metasense_jax.export.convert import convert
from metasense_jax.export.plan import Signature
from metasense_jax.personal import ring_teaching
from metasense_jax.recognition.counting.exercises import Exercises
from metasense_jax.recognition.counting.ticks import Ticker
from metasense_jax.training.devices import exact_jit
from tests.export.runtimes import BUILD, need
from tests.lifts import moves, recording, rest

SIZE = 2048
_fit = exact_jit(cycles.fit, static_argnums=())


def ticks_of(*parts):
    return recording(*parts).signals.astype(np.float32)


def inputs(ticks, count, padding=7.0):
    samples = np.pad(ticks, ((0, SIZE - len(ticks)), (0, 0)), constant_values=padding)
    own = {"samples": samples, "length": len(ticks), "count": count}
    return {name: np.asarray(value, np.float32) for name, value in own.items()}


def fit(ticks, count, **how):
    found = jax.device_get(_fit(**inputs(ticks, count, **how)))
    assert all(own.dtype == np.float32 and np.isfinite(own).all() for own in jax.tree.leaves(found))
    return found


def assert_as_taught(ticks, count):
    take = ring_teaching.TaughtTake("lift", "", ticks[:, None], None if count < 0 else count)
    with warnings.catch_warnings(action="ignore", category=ms.InputWarning):
        (example,) = ring_teaching.learned(Exercises(), [take]).examples
    found = fit(ticks, count)
    assert found.repetitions == example.repetitions
    for name, own, taught in zip(cycles.Ring._fields, found.ring, example.ring, strict=True):
        np.testing.assert_allclose(own, taught[0], atol=1e-3 * abs(taught).max(), err_msg=name)


CURLS = ticks_of(rest(2), moves("curl", 6), rest(3))
ONE = ticks_of(rest(2), moves("curl", 1), rest(2))
TAKES = {
    "between rests": (CURLS, 6),
    "quick": (ticks_of(moves("twist", 30, seconds=0.6)), 30),
    "slow": (ticks_of(rest(1, "raise"), moves("raise", 4, seconds=12)), 4),
    "with a pause": (ticks_of(moves("curl", 5), rest(2), moves("curl", 4)), 9),
    "without a gyroscope": (CURLS * np.float32([1, 1, 1, 0, 0, 0]), 6),
    "that fills its array": (ticks_of(moves("curl", 32, seconds=2.56)), 32),
}
NO_RING = {
    "empty": (CURLS[:0], -1),
    "empty with a count": (CURLS[:0], 5),
    "one tick": (CURLS[:1], 1),
    "zeros": (0 * CURLS, -1),
    "zeros with a count": (0 * CURLS, 6),
    "still": (ticks_of(rest(20)), 6),
    "timed": (CURLS, 0),
    "too many": (CURLS, 100),
    "too slow": (ticks_of(moves("curl", 1, seconds=40)), 1),
    "noise": (np.random.default_rng(0).normal(size=(700, 6)).astype(np.float32), -1),
    "one motion": (ONE, -1),
    "not numbers": (np.nan * CURLS, 6),
}


@pytest.mark.parametrize("is_given", [True, False])
@pytest.mark.parametrize("name", TAKES)
def test_a_take_gives_its_count_and_the_ring_of_teach(name, is_given):
    ticks, count = TAKES[name]
    found = fit(ticks, count if is_given else -1)
    assert found.repetitions == count and abs(found.seen - count) < 0.5
    assert_as_taught(ticks, count if is_given else -1)


def test_the_ring_covers_the_set_and_not_the_rests():
    found = fit(CURLS, 6)
    np.testing.assert_allclose([found.start, found.stop], [50, 410], atol=15)
    assert found.ring.ticks == pytest.approx(60, rel=0.1)


def test_one_marked_repetition_gives_the_ring_of_teach():
    assert_as_taught(ONE, 1)
    assert_as_taught(ticks_of(rest(77), moves("curl", 1), rest(1)), 1)  # With no room to spare.


def test_a_wrong_count_is_kept_and_can_be_questioned():
    found = fit(CURLS, 9)
    assert found.repetitions == 9 and abs(found.seen - 6) < 0.5


@pytest.mark.parametrize("name", NO_RING)
def test_a_take_without_a_ring_says_so(name):
    ticks, count = NO_RING[name]
    found = fit(ticks, count)
    assert (found.repetitions, found.start, found.stop) == (0, 0, len(ticks))
    assert not found.ring.vectors.any()


@pytest.mark.parametrize("count", [-1, 1, 6])
def test_the_padding_makes_no_difference(count):
    one, other = (fit(CURLS, count, padding=own) for own in (0, -3e38))
    jax.tree.map(np.testing.assert_array_equal, one, other)


def test_real_sets_give_the_rings_of_teach(public_data):
    folder = public_data("workouts") / "workouts"
    table, sets = pd.read_parquet(folder / "ulift_dev.parquet"), folder / "ulift_dev.sets.csv"
    channels = ("acc_x", "acc_y", "acc_z")
    for one in pd.read_csv(sets)[::45].itertuples():
        own = table[table["recording"] == one.recording]
        own = own[own["time"].between(one.start_s, one.end_s)]
        layout = Layout(channels, 64, 1 / own["time"].diff().median())
        assert_as_taught(Ticker(layout).push(own[list(channels)].to_numpy())[:, 0], one.repetitions)


@pytest.mark.parametrize("reverse", [False, True])
def test_a_scan_in_blocks_is_a_scan_of_the_blocks_that_are_needed(reverse):
    def add(total, x):
        return total + x, total

    steps = np.arange(4 * padded.BLOCK)
    total, outputs = padded.scan_until(padded.BLOCK + 1, add, 0, steps, reverse)
    expected = jax.lax.scan(add, 0, steps[: 2 * padded.BLOCK], reverse=reverse)
    assert total == expected[0]
    np.testing.assert_array_equal(outputs, np.pad(expected[1], (0, 2 * padded.BLOCK)), strict=True)


def named(found):
    return {name: getattr(found, name) for name in found._fields[1:]} | found.ring._asdict()


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    pytest.importorskip("tensorflow")
    shapes = jax.eval_shape(lambda: inputs(CURLS, 6))
    content = convert({"fit": Signature(lambda **own: named(cycles.fit(**own)), shapes)})
    path = tmp_path_factory.mktemp("fit") / "fit.tflite"
    path.write_bytes(flatbuffer.with_metadata(flatbuffer.with_broadcasts(content), {}))
    return path


_RUN = """
import numpy as np
try:
    from ai_edge_litert.interpreter import Interpreter
except ImportError:
    from tflite_runtime.interpreter import Interpreter
interpreter = Interpreter("fit.tflite")
interpreter.allocate_tensors()
run, given = interpreter.get_signature_runner("fit"), dict(np.load("given.npz"))
found = [run(**{k: np.array(v[i]) for k, v in given.items()}) for i in range(len(given["count"]))]
np.savez("found.npz", **{name: [own[name] for own in found] for name in found[0]})
"""


@pytest.mark.parametrize(
    "python", [Path(sys.executable), BUILD / "old" / "bin" / "python"], ids=["new", "oldest"]
)
def test_a_small_file_answers_as_jax_does(file, python):
    need(python.exists(), "the other runtimes: make tools")
    assert file.stat().st_size < 350_000
    cases = [*TAKES.values(), *NO_RING.values(), (CURLS, -1), (ONE, 1)]
    given = jax.tree.map(lambda *own: np.stack(own), *(inputs(*case) for case in cases))
    np.savez(file.with_name("given.npz"), **given)
    subprocess.run([python, "-I", "-c", _RUN], cwd=file.parent, check=True)
    found = dict(np.load(file.with_name("found.npz")))
    assert all(np.isfinite(own).all() for own in found.values())
    for i, expected in enumerate(named(fit(*case)) for case in cases):
        for name in expected if expected["repetitions"] else ["repetitions", "start", "stop"]:
            atol = 1e-3 * abs(expected[name]).max()
            np.testing.assert_allclose(found[name][i], expected[name], atol=atol, err_msg=name)
