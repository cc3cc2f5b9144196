"""Live files in LiteRT, through the public calls and against the models that they came from."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import metasense_jax as ms
from metasense_jax import InputError
from metasense_jax.export import flatbuffer, live_plan
from metasense_jax.export.board.board_step import program
from metasense_jax.personal.model import personalise
from tests import lifts, simulate, strokes
from tests.export.runtimes import assert_same_on_the_oldest_runtime

Interpreter = pytest.importorskip("ai_edge_litert.interpreter").Interpreter
pytestmark = pytest.mark.filterwarnings("ignore::metasense_jax.InputWarning")
EXAMPLES = Path(__file__).parents[2] / "examples"
WORKOUT = lifts.recording(*lifts.WORKOUT, lifts.rest(20, "twist"), lifts.moves("raise", 4)[:-27])
LOG = [*lifts.LOG, ("raise", 4)]


@pytest.fixture(scope="module")
def model():
    """Two exercises, a posture that is timed, and a motion that is "anything else"."""
    plank = lifts.recording(lifts.rest(12, "twist"), label="plank", seed=3)
    other = lifts.recording(lifts.moves("twist", 6), label="anything else", seed=4)
    takes = [lifts.take("curl"), lifts.take("raise"), plank, other]
    return ms.teach(takes, repetitions={"curl": 6, "raise": 6})


@pytest.fixture(scope="module")
def path(model, tmp_path_factory):
    pytest.importorskip("tensorflow")
    ms.export_tflite(model, own := tmp_path_factory.mktemp("live") / "m.tflite", live=True)
    return own


def streamed(source, signals, size=10_000, valid=None):
    stream, starts = ms.Stream(source, name="a", clock_s=1e9), range(0, len(signals), size)
    flags = (None if valid is None else valid[at : at + size] for at in starts)
    updates = [
        stream.push(signals[at : at + size], own) for at, own in zip(starts, flags, strict=True)
    ]
    updates.append(stream.finish())
    found = {
        n: [x for own in updates for x in getattr(own, n)] for n in ("sets", "repetitions", "bouts")
    }
    return found | {"windows": ms.Predictions.concatenate([own.windows for own in updates])}


def assert_same_events(ours, theirs, names=("sets", "repetitions", "bouts")):
    for name in names:
        a, b = (
            pd.DataFrame(own[name]).drop(columns="each", errors="ignore") for own in (ours, theirs)
        )
        pd.testing.assert_frame_equal(a, b, check_exact=False, rtol=0, atol=0.05)


@pytest.mark.parametrize("turn", [(0, 0, 0), (0, 180, 0), (50, 50, 50)])
def test_a_stream_of_the_file_is_that_of_the_model(model, path, turn):
    signals = lifts.turned(WORKOUT.signals, *turn)
    ours, theirs = streamed(path, signals), streamed(model, signals)
    assert [one[3:5] for one in ours["sets"]][-2:] == LOG[-2:]
    assert "plank" in [bout.label for bout in ours["bouts"]]
    assert_same_events(ours, theirs)
    for name in ("start_s", "unix_s", "probabilities", "rotation"):
        found, expected = (getattr(own["windows"], name) for own in (ours, theirs))
        np.testing.assert_allclose(found, expected, rtol=0, atol=2e-3)
    assert ours["windows"].wearing.tolist() == theirs["windows"].wearing.tolist()
    assert ours["windows"].label_sets == theirs["windows"].label_sets


def test_the_sizes_of_pushes_change_nothing_and_lost_samples_are_bridged(model, path):
    valid = np.ones(len(WORKOUT.signals), bool)
    valid[200:210] = valid[700:900] = False
    whole = streamed(path, WORKOUT.signals, valid=valid)
    assert [one[3:5] for one in whole["sets"]] == LOG
    assert [(own.start_s, own.end_s) for own in whole["windows"].unanswered] == [(29, 36)]
    assert_same_events(whole, streamed(model, WORKOUT.signals, valid=valid), ["sets"])
    pieces = streamed(path, WORKOUT.signals, 7, valid)
    assert_same_events(whole, pieces)
    np.testing.assert_allclose(*(own["windows"].unfamiliar_score for own in (whole, pieces)))


def test_anything_else_is_no_set_and_a_sample_that_is_no_number_is_lost(path):
    signals = lifts.recording(
        lifts.moves("twist", 8), lifts.rest(5), lifts.moves("curl", 5)
    ).signals
    signals[650], signals[700, 4] = np.nan, np.inf
    lite = ms.LiteStream(path)
    steps = [lite.step(own) for own in signals[:905].reshape(-1, 5, 6)] + lite.end()
    assert [step["set"][:2].tolist() for step in steps if step["set"][0]] == [
        [5, lite.classes.index("curl")]
    ]
    assert np.isfinite(lite.state).all() and not any(step["count"][0] for step in steps[:110])


def test_count_and_predict_take_the_file_without_jax(model, path, tmp_path):
    table = simulate.frame(WORKOUT.signals).drop(range(750, 850))
    day = simulate.write(tmp_path / "day.csv", table.assign(time=table.time + 1.7e9))
    script = (
        "import sys; from metasense_jax.cli.main import run\n"
        "given = ['--checkpoint', sys.argv[1], '--data', 'day.csv']\n"
        "assert run(['count', *given, '--out', 'log', '--timezone=UTC', '--shallow=2']) == 0\n"
        "assert run(['predict', *given, '--events', 'events.csv']) == 0\n"
        "assert not {'jax', 'tensorflow'} & set(sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, path],
        cwd=tmp_path,
        check=True,
        capture_output=True,
        text=True,
    )
    assert "curl, 2 sets: 8 and 6" in done.stdout and "INFO" not in done.stderr
    sets, expected = pd.read_csv(tmp_path / "log/sets.csv"), ms.count(model, day).sets
    assert sets.label.tolist() == expected.label.tolist() and "plank" in set(sets.label)
    assert (
        list(sets.dropna(subset="repetitions")[["label", "repetitions"]].itertuples(False)) == LOG
    )
    np.testing.assert_allclose(sets.start_s, expected.start_s, atol=1.5)
    assert sets.start_time[0].startswith("2023-11-14T22:13:2") and not sets.good.any()
    events = pd.read_csv(tmp_path / "events.csv").query("kind == 'activity'")
    assert events.label.tolist() == sets.label.tolist()
    assert "shallow" in (tmp_path / "log/report.html").read_text()


def test_the_test_vector_holds_on_every_runtime_and_has_every_event(path):
    vector, lite = json.loads(path.with_suffix(".test.json").read_text()), ms.LiteStream(path)
    steps = [lite.step(*own) for own in zip(vector["samples"], vector["valid"], strict=True)]
    assert (
        vector["checksum"] == lite.metadata["checksum"]
        and vector["outputs"].keys() == steps[0].keys()
    )
    for name, expected in vector["outputs"].items():
        np.testing.assert_allclose([own[name] for own in steps], expected, atol=1e-3)
    assert all(np.any(vector["outputs"][name]) for name in ("repetition", "set", "window"))
    assert not [
        op for op in flatbuffer.operators(path.read_bytes()) if op.startswith(("STABLE", "CUSTOM"))
    ]
    assert_same_on_the_oldest_runtime(path)


def test_a_damaged_file_is_refused_wherever_the_damage_is(path, tmp_path):
    content, copy = path.read_bytes(), tmp_path / "m.tflite"
    blocks = [at for at in range(0, len(content), 4096) if any(content[at : at + 4096])]
    cases = [content[:at] + bytes(4096) + content[at + 4096 :] for at in blocks]
    cases += [content[:-1], content + b"\0", content.replace(b'"checksum"', b'"checksun"')]
    for own in [*cases, content.replace(b'"curl"', b'"cuRl"')]:
        copy.write_bytes(own)
        with pytest.raises(InputError, match=r"is damaged|was not written by"):
            ms.Stream(copy)


def test_the_python_example_counts_its_input(path):
    lines = simulate.frame(WORKOUT.signals[:1700]).iloc[:, 1:].to_csv(index=False)
    command = [sys.executable, EXAMPLES / "live_loop.py", path]
    found = subprocess.run(command, input=lines, check=True, capture_output=True, text=True).stdout
    assert "curl 8 good\nA set of 8 curl, from 5 s\n" in found and "A set of 5 raise" in found
    timed = simulate.frame(WORKOUT.signals[:99]).to_csv(index=False)
    done = subprocess.run(command, input=timed, check=False, capture_output=True, text=True)
    assert done.returncode and "Each line must be acc_x," in done.stderr


def test_a_state_carries_on_in_its_own_file_alone_and_may_begin_with_lost_samples(path):
    first, second = ms.LiteStream(path), ms.LiteStream(path)
    pieces = WORKOUT.signals[:500].reshape(-1, 5, 6)
    first.step(pieces[0], 0)
    assert [first.step(own)["window"][0] for own in pieces[:14]] == [0] * 13 + [1]
    second.state = first.state.tolist()
    for own in pieces[14:]:
        np.testing.assert_equal(first.step(own), outputs := second.step(own))
    assert outputs["count"] == [6]
    second.state = np.r_[first.state, 0]
    with pytest.raises(ValueError, match="another file's"):
        second.step(pieces[0])


def test_the_export_fails_if_the_file_counts_otherwise(model, tmp_path, monkeypatch):
    def wrong(step, rings):
        return program(step, rings._replace(ticks=rings.ticks * 1.3))

    monkeypatch.setattr(live_plan, "program", wrong)
    with pytest.raises(InputError, match="differs from JAX"):
        ms.export_tflite(model, tmp_path / "m.tflite", live=True, c_array=True)
    assert not list(tmp_path.iterdir())


def test_a_file_of_gestures_gives_the_streams_gestures(strokes_model, tmp_path):
    ms.export_tflite(strokes_model, own := tmp_path / "g.tflite", live=True)
    signals = strokes.joined(strokes.stroke("up"), strokes.shaking(2), strokes.stroke("left", 0.8))
    signals = np.r_[signals, strokes.stroke("right"), strokes.rest(0.28)]
    ours, theirs = streamed(own, signals), streamed(strokes_model, signals)
    assert [bout.label for bout in ours["bouts"]] == ["up", "left", "right"]
    assert ours["windows"].unfamiliar.tolist() == theirs["windows"].unfamiliar.tolist()
    assert_same_events(ours, theirs, ["bouts"])
    lite = ms.LiteStream(own)
    steps = [lite.step(x) for x in signals[: len(signals) // 5 * 5].reshape(-1, 5, 6)] + lite.end()
    found = [lite.classes[int(step["gesture"][1])] for step in steps if step["gesture"][0]]
    assert found == ["up", "left", "right"]
    assert_same_on_the_oldest_runtime(own)


def test_an_adaptable_file_learns_an_exercise_as_the_library_does(tmp_path):
    takes = {name: lifts.take(name, rate_hz=50) for name in ("curl", "raise")}
    first = ms.teach([takes["curl"]], repetitions={"curl": 6})
    shots = first.shots.with_classes(("curl", "raise"))
    named = ms.Model(**vars(personalise(first.trained, shots)) | {"exercises": first.exercises})
    ms.export_tflite(named, own := tmp_path / "a.tflite", live=True, adaptable=True, max_shots=6)
    for run in map(Interpreter(model_path=str(own)).get_signature_runner, ("step", "learn")):
        tensors = [details["index"] for details in run.get_output_details().values()]
        assert len(set(tensors)) == len(tensors)
    parts = lifts.rest(4, rate_hz=50), *(lifts.moves(n, 5, rate_hz=50) for n in ("raise", "curl"))
    lite, signals = ms.LiteStream(own), lifts.recording(*parts, rate_hz=50).signals

    def sets():
        steps = [lite.step(x) for x in signals[:1392].reshape(-1, 16, 6)] + lite.end()
        return [(lite.classes[int(s["set"][1])], s["set"][0]) for s in steps if s["set"][0]]

    assert "raise" not in dict(sets())
    example = lite.learn(takes["raise"].signals)
    assert example["repetitions"] == [6] and example["mask"].all()
    assert lite.learn(takes["raise"].signals, 0)["repetitions"] == [0]
    np.testing.assert_allclose(example["span"], [2, 16.4], atol=0.6)  # A quarter of a turn.
    lite.adapt([example], ["raise"])
    expected = streamed(ms.adapt(first, [takes["raise"]]), signals)["sets"]
    assert sets() == [one[3:5] for one in expected] == [("raise", 5), ("curl", 5)]
    with pytest.raises(ValueError, match="room for 6 new windows"):
        lite.adapt([example] * 3, ["raise"] * 3)
    for count, message in ((500, "repeats 500 times"), (2.5, "a whole number")):
        with pytest.raises(ValueError, match=message):
            lite.learn(takes["raise"].signals, count)
    with pytest.raises(ValueError, match="shorter than a window"):
        lite.learn(signals[:50])
    assert_same_on_the_oldest_runtime(own)


def test_what_a_live_file_cannot_do_is_refused_by_name(path, trained, tmp_path):
    for call, message in (
        (lambda: ms.Stream(path, wearing="as_is"), "`wearing` is fixed"),
        (lambda: ms.Stream(path, false_alarms=0.2), "`false_alarms` is fixed"),
        (lambda: ms.predict(path, WORKOUT, smooth_seconds=5), "`smooth_seconds` is fixed"),
        (lambda: ms.Stream(path).push(np.zeros((5, 3))), r"shape \(count, 6\)"),
        (lambda: ms.score(path, WORKOUT), "live file cannot be scored"),
        (lambda: ms.health(WORKOUT, checkpoint=path), "is a live file"),
    ):
        with pytest.raises(InputError, match=message):
            call()
    for runner in (ms.LiteModel, ms.LiteTracker):
        with pytest.raises(ValueError, match="This is a live file"):
            runner(path)
    for checkpoint, options, message in (
        (trained("stats"), {"quantize": "int8"}, "Drop `quantize`"),
        (trained("stats"), {"c_array": True}, "counts nothing"),
        (trained("stats"), {"c_array": True, "adaptable": True}, "cannot adapt"),
        (trained("stats"), {"adaptable": True, "max_shots": 1}, "`max_shots` must be from 3"),
        ("arm", {}, "`live` is for a model of activities"),
    ):
        with pytest.raises(InputError, match=message):
            ms.export_tflite(checkpoint, tmp_path / "m.tflite", live=True, **options)
    assert not list(tmp_path.iterdir()) and "live file" in ms.inspect(path)["notes"][0]
