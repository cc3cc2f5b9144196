"""A board's live file, on TFLite Micro's interpreter and against the library's step."""

import json
import shutil
import subprocess
from pathlib import Path

import jax
import numpy as np
import pytest

import metasense_jax as ms
from experiments.lib.gym_trials import first_sets
from experiments.lib.workout_data import Workouts, on_grid
from metasense_jax.export import flatbuffer, micro
from metasense_jax.export.convert import convert
from metasense_jax.export.live_plan import step_of
from metasense_jax.export.plan import ExportOptions, Signature
from metasense_jax.export.runner import open_signatures
from metasense_jax.live.knowledge import Knowledge, rings_of
from tests import lifts, strokes
from tests.export.runtimes import BUILD, assert_same_on_the_oldest_runtime, need

pytest.importorskip("ai_edge_litert")
pytestmark = pytest.mark.filterwarnings("ignore::metasense_jax.InputWarning")
HERE = Path(__file__).parent
EXAMPLES = HERE.parents[1] / "examples"
SKETCH = EXAMPLES / "arduino" / "count_repetitions"


def workout(rate_hz):
    parts = [("curl", 0, 4), ("curl", 7), ("raise", 0, 16), ("raise", 4), ("raise", 0, 16)]
    return lifts.recording(*(lifts.moves(*own, rate_hz=rate_hz) for own in parts)).signals


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    """Eight exercises with a gyroscope at 50 Hz, which is the largest file of that many."""
    takes = [lifts.take(name, rate_hz=50) for name in lifts.EXERCISES]
    for i, turn in enumerate([(90, 0, 0), (0, 90, 0), (0, 0, 90), (0, 180, 0), (0, 0, -90)]):
        signals = lifts.turned(takes[i % 3].signals, *turn)
        takes.append(lifts.recording(signals, label=f"turned {i}", rate_hz=50))
    path = tmp_path_factory.mktemp("board") / "model.tflite"
    return path, ms.export_tflite(ms.teach(takes), path, live=True, c_array=True)


def run_on_micro(source, folder, text):
    compiler, python = need(shutil.which("c++"), "a C++ compiler"), BUILD / "old/bin/python"
    need(python.exists(), "the other runtimes: make tools")
    includes = [f"-I{own}" for own in (folder, SKETCH, HERE / "stand_ins")]
    flags = ["-std=c++17", "-Wall", "-Werror", "-x", "c++", source, "-o", folder / "program"]
    subprocess.run([compiler, *includes, *flags], check=True)
    command = [python, "-I", HERE / "serve_micro.py", folder / "program"]
    return subprocess.run(command, input=text, capture_output=True, text=True, check=False)


def assert_the_vector_passes_on_micro(path):
    """Only Micro follows the file's plan of memory, which differs with the number of rings."""
    assert (
        run_on_micro(EXAMPLES / "cpp/count.cc", path.parent, "").stdout
        == "The test vector passes.\n"
    )
    (path.parent / "program").unlink()


def as_text(signals, separator):
    return "".join(separator.join(f"{x:.5f}" for x in row) + "\n" for row in signals)


def test_eight_exercises_fit_a_small_board(board):
    path, report = board
    assert len(ms.LiteStream(path).metadata["ring_labels"]) == 8
    assert report.size_bytes == path.stat().st_size <= 128_000 and report.arena_bytes <= 64 * 1024
    assert any("the search for the wearing" in note for note in report.notes)
    assert_same_on_the_oldest_runtime(path)


def test_the_program_passes_the_vector_and_counts_on_micro_in_the_arena_that_was_printed(board):
    done = run_on_micro(EXAMPLES / "cpp/count.cc", board[0].parent, as_text(workout(50), ","))
    assert done.stdout == "The test vector passes.\nA set of 7 curl\nA set of 4 raise\n", (
        done.stderr
    )
    vector = json.loads(board[0].with_suffix(".test.json").read_text())
    assert np.count_nonzero(np.array(vector["outputs"]["set"])[:, 0]) == 2


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("model.h", "model_arena_bytes = ", "model_arena_bytes = -1024 + ", "did not start"),
        ("model.test.h", "_tolerance = 0.05", "_tolerance = 0", "vector fails at step"),
    ],
)
def test_a_smaller_arena_or_a_stricter_vector_fails(board, tmp_path, name, old, new, message):
    shutil.copytree(board[0].parent, folder := tmp_path / "copy")
    (folder / name).write_text((folder / name).read_text().replace(old, new))
    assert message in run_on_micro(EXAMPLES / "cpp/count.cc", folder, "").stderr


@pytest.mark.parametrize("lost", [0, 1])
def test_a_step_with_one_of_its_samples_keeps_the_stretch_going(board, lost):
    lite = ms.LiteStream(board[0])
    steps = [lite.step(own, np.arange(2) != lost) for own in workout(50).reshape(-1, 2, 6)]
    assert [step["set"][0] for step in steps if step["set"][0]] == [7, 4]


def test_the_sketch_counts_a_sensors_readings(board):
    readings = workout(119) / np.repeat([9.80665, np.pi / 180], 3)
    done = run_on_micro(SKETCH / "count_repetitions.ino", board[0].parent, as_text(readings, " "))
    assert "7 good\nA set of 7 curl\n" in done.stdout and done.stdout.endswith("A set of 4 raise\n")


def test_every_output_is_the_librarys_on_a_real_workout_with_holes(public_data, tmp_path):
    data = Workouts("ulift_dev", str(public_data("workouts")))
    first, later = sorted(data.recordings)[:2]
    sets = first_sets(data, first)[:9]
    model = data.teach(sets.assign(label=[*sets.label[:8], "anything else"]))
    ms.export_tflite(model, path := tmp_path / "model.tflite", live=True, c_array=True)
    assert_the_vector_passes_on_micro(path)
    samples = np.float32(on_grid(model, data.recordings[later]))[:15_000, None]
    valid = np.ones_like(samples)
    valid[2500:2510] = valid[4800:4840] = 0
    valid[3400:3402] = valid[-2:] = -1
    step, lite = step_of(model, ExportOptions(live=True, c_array=True)), ms.LiteStream(path)
    known = Knowledge(None, rings_of(model.exercises, model.classes), ())
    expected = jax.lax.scan(lambda s, x: step(known, s, *x), step.start(known), (samples, valid))[1]
    steps = list(map(lite.step, samples, valid))
    assert np.count_nonzero(expected["set"][:, 0]) >= 8 and steps[0].keys() == expected.keys()
    for name, values in expected.items():
        found = np.array([own[name] for own in steps])
        if name == "repetition":  # The range has an approximate angle, and a form may rest on it.
            np.testing.assert_allclose(found[:, 5], values[:, 5], rtol=0.04)
            found, values = (np.delete(own, [5, 7], axis=1) for own in (found, np.array(values)))
        np.testing.assert_allclose(found, values, atol=1e-3, err_msg=name)


def test_another_rate_becomes_25_hz_and_the_command_says_what_it_needs(cli, tmp_path):
    takes = [lifts.take(name, rate_hz=32, channels=3) for name in ("curl", "raise")]
    ms.teach(takes, tmp_path / "mine")
    given = (
        "export",
        "--checkpoint",
        tmp_path / "mine",
        "--out",
        (path := tmp_path / "model.tflite"),
    )
    out = cli(*given, "--live", "--c_array")[0]
    assert f"{path.stat().st_size:,} bytes" in out and "arena" in out
    assert "1 sample at 25 Hz" in out and "It leaves out the labels of windows" in out
    day = lifts.recording(workout(32), rate_hz=32, channels=3)
    assert lifts.log_of(path, day) == [("curl", 7), ("raise", 4)]
    with pytest.warns(ms.InputWarning, match="answers no windows"):
        assert [bout.label for bout in ms.find_bouts(ms.predict(path, day))] == ["curl", "raise"]
    assert_the_vector_passes_on_micro(path)
    cli(*given, "--overwrite")
    assert {own.name for own in tmp_path.iterdir()} == {"mine", "model.tflite", "model.json"}
    # These are named as a test vector would be, but belong to a model that is called model.test.
    shutil.copy(tmp_path / "model.json", tmp_path / "model.test.json")
    assert "model.test.json would be replaced" in cli(*given, "--overwrite", "--live", status=2)[1]
    cli(*given, "--overwrite")
    assert (tmp_path / "model.test.json").exists()


def test_a_boards_gestures_are_its_sets(strokes_model, tmp_path):
    ms.export_tflite(strokes_model, path := tmp_path / "model.tflite", live=True, c_array=True)
    assert_the_vector_passes_on_micro(path)
    signals = strokes.joined(*map(strokes.stroke, ("up", "left", "right")), pause=3)
    assert lifts.log_of(path, strokes.recording(signals)) == [("up", 1), ("left", 1), ("right", 1)]


def test_operators_that_arduino_lacks_are_written_out():
    x = np.random.default_rng(0).normal(size=(2, 3, 4, 5)).astype(np.float32)

    def both(x):
        return {"y": (gram := x @ x.swapaxes(2, 3)) @ x, "z": gram.min(axis=2)}

    before = convert({"f": Signature(both, {"x": jax.typeof(x)})})
    after = micro.for_older_libraries(before)
    assert "BATCH_MATMUL, REDUCE_MIN" in micro.recent_needs(before) and not micro.recent_needs(
        after
    )
    assert flatbuffer.operators(after) <= micro.OPERATORS
    for name, values in open_signatures(after)["f"](x=x).items():
        np.testing.assert_allclose(values, both(x)[name], atol=1e-4)
