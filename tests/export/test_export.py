import dataclasses
import functools
import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import metasense_jax as ms
from metasense_jax import InputError
from metasense_jax.core.skeleton import SKELETON_CHANNELS
from metasense_jax.export import c_header, flatbuffer, micro, runner, signatures
from metasense_jax.export.convert import convert
from metasense_jax.export.file_model import open_file
from metasense_jax.models import backbone
from tests import simulate
from tests.export.runtimes import assert_same_on_the_oldest_runtime, elsewhere, need
from tests.lifts import as_a_file_answers

Interpreter = pytest.importorskip("ai_edge_litert.interpreter").Interpreter
SHOTS, QUERIES = simulate.windows([9], each=3), simulate.windows([9], each=5, seed=1)


@pytest.fixture(scope="module")
def exported(trained, tmp_path_factory):
    @functools.cache
    def file(method, **options):
        path = tmp_path_factory.mktemp("export") / "m.tflite"
        return path, ms.export_tflite(trained(method), path, **options)

    return file


def assert_same(lite, model, windows=QUERIES, **options):
    ours, theirs = lite.predict(windows.signals), ms.predict(model, windows, **options)
    np.testing.assert_allclose(ours, theirs.probabilities, atol=1e-4)
    # The simulation is easy, so that probabilities near 0 would hide an error but for this.
    np.testing.assert_allclose(
        np.log(ours + 1e-20), np.log(theirs.probabilities + 1e-20), atol=0.02
    )
    assert lite.label_sets(ours) == theirs.label_sets
    if "false_alarms" in lite.metadata:
        again, scores, limits = lite.recognise(windows.signals)
        np.testing.assert_allclose(again, ours, atol=1e-5)
        np.testing.assert_allclose(scores - limits[0], theirs.unfamiliar_score, atol=5e-3)


@pytest.mark.parametrize("name", backbone.ARCHITECTURES)
@pytest.mark.slow
def test_every_network_converts_and_agrees_with_jax(name):
    layout = ms.Layout(
        SKELETON_CHANNELS if name == "armtroi" else simulate.CHANNELS,
        (2100 if "deep" in name else 600) if "speech" in name else 44,
        50,
    )
    module, width = backbone.build(name, 3, layout), len(layout.channels) * 4 // 3
    x = np.random.default_rng(0).normal(size=(1, layout.samples, width)).astype(np.float32)
    variables = jax.jit(lambda key: backbone.init(module, key, x, 3))(jax.random.key(0))

    def predict(window):
        return {"logits": backbone.infer(module, **variables, x=window).logits}

    content = convert({"predict": signatures.Signature(predict, {"window": jax.typeof(x)})})
    found = Interpreter(model_content=content).get_signature_runner("predict")(window=x)
    np.testing.assert_allclose(found["logits"], jax.jit(predict)(x)["logits"], atol=1e-5)


@pytest.mark.parametrize("method", ["fusion", "metasense", "src", "stats"])
def test_a_plain_file_takes_a_raw_window(exported, trained, method):
    path, report = exported(method)
    interpreter = Interpreter(model_path=str(path))
    assert interpreter.get_signature_list() == {
        "predict": {"inputs": ["window"], "outputs": ["probabilities"]}
    }
    assert interpreter.get_signature_runner("predict")(window=QUERIES.signals[:1])[
        "probabilities"
    ].shape == (1, 3)
    assert not any(
        op.startswith(("STABLEHLO", "CUSTOM")) for op in flatbuffer.operators(path.read_bytes())
    )
    lite = ms.LiteModel(path)
    assert_same(lite, trained(method))
    assert lite.metadata == json.loads(path.with_suffix(".json").read_text())
    assert (
        lite.metadata["units"] == ["m/s^2"] * 3 + ["rad/s"] * 3 and lite.metadata["rate_hz"] == 25
    )
    assert report.size_bytes == path.stat().st_size


@pytest.mark.filterwarnings("ignore:There are no shots of")
@pytest.mark.parametrize("method", ["fusion", "metasense", "stats"])
def test_adapting_inside_litert_equals_adapting_in_jax(exported, trained, method):
    lite = ms.LiteModel(exported(method, adaptable=True)[0])
    for shots in (SHOTS.first(1), SHOTS[:5], SHOTS):
        lite.adapt(shots)
        assert_same(lite, ms.adapt(trained(method), shots))
    lite.reset()
    assert_same(lite, trained(method))


def test_masked_slots_may_hold_anything(exported):
    adapt = Interpreter(model_path=str(exported("fusion", adaptable=True)[0])).get_signature_runner(
        "adapt"
    )
    mask = np.float32(np.arange(15) < 9)
    states = [
        adapt(
            windows=np.pad(SHOTS.signals, ((0, 6), (0, 0), (0, 0)), constant_values=filler),
            labels=np.pad(SHOTS.labels, (0, 6), constant_values=label),
            mask=mask,
        )["state"]
        for filler, label in ((0, 0), (np.nan, 2))
    ]
    np.testing.assert_array_equal(*states)


@pytest.mark.filterwarnings("ignore::metasense_jax.InputWarning")
def test_a_personal_model_keeps_its_shots_and_its_new_class(cli, trained, tmp_path):
    shots = simulate.windows([9], 2, (*simulate.CLASSES, "wave"))
    model = ms.adapt(trained("fusion"), shots, out=tmp_path / "own")
    out, _ = cli(
        "export",
        "--checkpoint",
        tmp_path / "own",
        "--out",
        tmp_path / "m.tflite",
        "--adaptable",
        "--max_shots",
        9,
    )
    assert all(word in out for word in ("size", "ms to adapt", "largest difference"))
    assert_same(ms.LiteModel(tmp_path / "m.tflite"), model)


@pytest.mark.parametrize(("kind", "size"), [("float16", 0.75), ("int8", 0.6)])
def test_quantising_shrinks_the_file_and_keeps_the_labels(exported, kind, size):
    (whole, before), (small, after) = exported("fusion"), exported("fusion", quantize=kind)
    assert (
        after.size_bytes < size * before.size_bytes
        and after.largest_difference > before.largest_difference
    )
    np.testing.assert_allclose(
        *(ms.LiteModel(p).predict(QUERIES.signals) for p in (whole, small)), atol=0.02
    )


def test_a_quantised_file_adapts_too(exported, trained):
    lite = ms.LiteModel(exported("fusion", adaptable=True, quantize="int8")[0])
    lite.adapt(SHOTS.signals, SHOTS.labels)
    expected = ms.predict(ms.adapt(trained("fusion"), SHOTS), QUERIES).probabilities
    np.testing.assert_allclose(lite.predict(QUERIES.signals), expected, atol=0.02)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        *((method, {}) for method in ("fusion", "metasense", "src", "stats")),
        *((method, {"adaptable": True}) for method in ("fusion", "metasense", "stats")),
        *(("fusion", {"quantize": kind}) for kind in ("float16", "int8")),
        ("fusion", {"adaptable": True, "quantize": "int8"}),
    ],
    ids=str,
)
def test_the_oldest_runtime_gives_the_same_answers(exported, method, options):
    assert_same_on_the_oldest_runtime(exported(method, **options)[0])


@pytest.mark.parametrize("kind", ["float16", "int8"])
@pytest.mark.parametrize("method", ["fusion", "metasense"])
def test_the_oldest_runtime_bears_every_constant_narrowed(exported, tmp_path, method, kind):
    content = exported(method, adaptable=True)[0].read_bytes()
    types = dict.fromkeys(flatbuffer.large_constants(content), kind)
    (tmp_path / "m.tflite").write_bytes(flatbuffer.with_narrow_constants(content, types))
    assert_same_on_the_oldest_runtime(tmp_path / "m.tflite")


@pytest.mark.parametrize("method", ["fusion", "metasense", "stats"])
def test_a_plain_file_runs_on_micro(exported, trained, method):
    path = exported(method)[0]
    assert flatbuffer.operators(path.read_bytes()) <= micro.OPERATORS
    found = elsewhere("micro", path)
    expected = ms.LiteModel(path).predict(found["window"])
    np.testing.assert_allclose(found["output 0"], expected, rtol=1e-2, atol=1e-7)


def test_sign_select_and_clip_are_respelled_exactly():
    x = np.float32([-3, -1e-30, 0, 1e-30, 2])

    def both(x):
        return {"y": jnp.sign(x) + jnp.where(x > 1, 10 * x, jnp.exp(x)) + jnp.clip(x / 3, 0, 1)}

    before = convert({"f": signatures.Signature(both, {"x": jax.typeof(x)})})
    after = micro.with_common_operators(before)
    assert flatbuffer.operators(before) - flatbuffer.operators(after) == {
        "RELU_0_TO_1",
        "SELECT",
        "SIGN",
    }
    np.testing.assert_allclose(runner.open_signatures(after)["f"](x=x)["y"], both(x)["y"], 1e-6)
    with pytest.raises(
        InputError, match="Micro lacks operators of this model: RELU_0_TO_1, SELECT, SIGN"
    ):
        c_header.header(before, {}, "m")


@pytest.mark.filterwarnings("ignore::metasense_jax.InputWarning")
def test_the_header_compiles_and_holds_the_file_and_any_label(cli, trained, tmp_path):
    odd = 'w"};\\ é??/'
    wave = simulate.windows([9], 2, (*simulate.CLASSES, "wave"))
    shots = dataclasses.replace(wave, classes=(*simulate.CLASSES, odd))
    ms.adapt(trained("stats"), shots, out=tmp_path / "own")
    path = tmp_path / "1 a.tflite"
    assert "1 a.h" in cli("export", "--checkpoint", tmp_path / "own", "--out", path, "--c_array")[0]
    (tmp_path / "main.cc").write_text(
        '#include <stdio.h>\n#include "1 a.h"\nint main() {\n'
        "  fputs(model_1_a_classes[model_1_a_class_count - 1], stdout);\n"
        "  fwrite(model_1_a_tflite, 1, model_1_a_tflite_len, stdout);\n}\n"
    )
    compiler = need(shutil.which("c++"), "a C++ compiler")
    subprocess.run([compiler, "-std=c++11", "-Werror", "main.cc"], cwd=tmp_path, check=True)
    assert subprocess.check_output([tmp_path / "a.out"]) == odd.encode() + path.read_bytes()


def test_a_broadcast_constant_is_stored_once():
    x = np.random.default_rng(0).normal(size=(200, 2, 100)).astype(np.float32)

    def padded(x):
        return {"y": jax.vmap(lambda rows: jnp.concatenate([rows, jnp.full((1, 100), 7.0)]))(x)}

    before = convert({"f": signatures.Signature(padded, {"x": jax.typeof(x)})})
    after = flatbuffer.with_broadcasts(before)
    assert len(after) < 5000 < 80_000 < len(before)
    np.testing.assert_array_equal(runner.open_signatures(after)["f"](x=x)["y"], padded(x)["y"])


def test_with_a_header_micro_gives_the_unfamiliar_score_too(exported):
    path = exported("fusion", c_array=True, unfamiliar=True)[0]
    found = elsewhere("micro", path)
    expected = ms.LiteModel(path).recognise(found["window"])
    numbers = dict(re.findall(r"int m_output_(\w+) = (\d)", path.with_suffix(".h").read_text()))
    for name, values in zip(("probabilities", "unfamiliar", "limits"), expected, strict=True):
        np.testing.assert_allclose(found[f"output {numbers[name]}"], values, rtol=1e-2, atol=1e-7)
    assert_same_on_the_oldest_runtime(path)


@pytest.mark.filterwarnings("ignore::metasense_jax.InputWarning")
def test_shots_of_anything_else_guesses_and_false_alarms_reach_the_file(trained, tmp_path):
    waves = simulate.windows([9], 2, ("wave",))
    waves = dataclasses.replace(waves, classes=("anything else",))
    shots = ms.Windows.concatenate([SHOTS.first(1), waves])
    model = ms.adapt(trained("stats"), shots, unlabelled=simulate.windows([9], 6, seed=2))
    assert len(model.others) and len(model.guesses)
    ms.export_tflite(model, tmp_path / "m.tflite", adaptable=True, false_alarms=0.3)
    lite = ms.LiteModel(tmp_path / "m.tflite")
    # A shot's distance to itself is all rounding, so its own score is compared in sign alone.
    _, scores, limits = lite.recognise(waves.signals)
    assert (scores > limits[0]).all()
    queries = ms.Windows.concatenate([QUERIES, simulate.windows([9], 2, ("wave",), seed=3)])
    assert_same(lite, model, queries, false_alarms=0.3)
    lite.adapt(shots)
    assert_same(lite, ms.adapt(trained("stats"), shots), queries, false_alarms=0.3)


@pytest.mark.filterwarnings("ignore::metasense_jax.InputWarning")
@pytest.mark.parametrize("kind", ["activities", "gestures"])
def test_a_taught_model_runs_on_micro_and_stands_in_for_itself(kind, tmp_path):
    def take(label, seed):
        if kind == "activities":
            return simulate.noisy(label, 256, 9, seed)
        motion = simulate.noisy(label, 40, 9, seed)
        rest = np.tile(motion.mean(axis=0) * [1, 1, 1, 0, 0, 0], (50, 1))
        return np.r_[rest, motion, rest]

    for label in ("jump", "walk"):
        simulate.write(tmp_path / "shots" / label / "a.csv", simulate.frame(take(label, 0)))
    model = ms.teach(tmp_path / "shots", kind=kind)
    use = np.concatenate(
        [take("walk", 1), take("wave", 1)[:, [2, 0, 1, 5, 3, 4]] * 3, take("jump", 1)]
    )
    theirs = ms.predict(as_a_file_answers(model), use)
    assert theirs.unfamiliar.any() and len(set(theirs.labels)) == 2
    for name, options in (("plain", {}), ("judging", {"unfamiliar": True})):
        ms.export_tflite(model, path := tmp_path / f"{name}.tflite", c_array=True, **options)
        assert kind == "gestures" or not micro.recent_needs(path.read_bytes())
        found = elsewhere("micro", path)
        expected = model.read(found["window"])[0]
        np.testing.assert_allclose(found["output 0"], expected, atol=1e-4)
        assert_same_on_the_oldest_runtime(path)
    ours = ms.predict(path, use)
    np.testing.assert_allclose(ours.probabilities, theirs.probabilities, atol=1e-4)
    np.testing.assert_allclose(ours.unfamiliar_score, theirs.unfamiliar_score, atol=5e-3)
    assert [b[:4] for b in ms.find_bouts(ours)] == [b[:4] for b in ms.find_bouts(theirs)]


def test_a_model_of_format_1_exports_as_it_did(tmp_path):
    (tmp_path / "m.h").write_text(f"// {runner.FORMAT}: the header of an earlier export.")
    ms.export_tflite(Path(__file__).parents[1] / "released/format_1/model", tmp_path / "m.tflite")
    assert not (tmp_path / "m.h").exists()
    assert list(runner.open_signatures((tmp_path / "m.tflite").read_bytes())) == ["predict"]
    file = open_file(tmp_path / "m.tflite")
    assert not file.habits.searches and not file.read(np.ones((1, *file.layout.shape)))[1].any()


@pytest.mark.parametrize(
    "options", [{"unfamiliar": True}, {"adaptable": True}], ids=["plain", "adaptable"]
)
def test_a_file_stands_in_for_its_model_on_a_turned_recording(exported, trained, options):
    parts = [simulate.noisy(label, 256, 1, seed=3) for label in ("walk", "jump", "wave")]
    signals = np.concatenate(parts) * [1, -1, -1, 1, -1, -1]
    ours = ms.predict(exported("fusion", **options)[0], signals)
    theirs = ms.predict(trained("fusion"), signals)
    assert theirs.unfamiliar.any() and "as_is" not in theirs.wearing[:16]
    np.testing.assert_allclose(ours.probabilities, theirs.probabilities, atol=1e-4)
    for name in ("labels", "unfamiliar", "wearing", "in_set", "start_s"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))


def test_the_command_runs_a_file_without_jax_or_tensorflow(exported, cli, tmp_path):
    simulate.write_person(tmp_path / "new", 1)
    script = (
        "import sys; from metasense_jax.cli.main import run\n"
        "assert run(sys.argv[1:]) == 0 and not {'jax', 'tensorflow'} & set(sys.modules)"
    )
    line = ["predict", "--data", tmp_path / "new", "--out", tmp_path / "p.csv", "--checkpoint"]
    path, events = exported("fusion", unfamiliar=True)[0], tmp_path / "e.csv"
    command = [sys.executable, "-c", script, *line, path, "--events", events]
    assert "INFO" not in subprocess.run(command, check=True, capture_output=True, text=True).stderr
    assert all(label in events.read_text() for label in simulate.CLASSES)
    assert "fixed in an exported file" in cli(*line, path, "--coverage", 0.5, status=2)[1]
    for content in (b"", path.read_bytes()[:-5000], b"text"):
        (tmp_path / "bad.tflite").write_bytes(content)
        assert "Cannot run" in cli(*line, tmp_path / "bad.tflite", status=2)[1]


def test_java_gets_the_initial_state_from_a_signature_with_an_input(exported):
    run = runner.open_signatures(exported("fusion", adaptable=True)[0].read_bytes())
    np.testing.assert_equal(run["start"](unused=np.float32([np.nan])), run["initial_state"]())


@pytest.mark.filterwarnings("ignore:There are no shots of")
def test_shots_that_lack_a_class_are_not_scrambled(exported, trained):
    lite = ms.LiteModel(exported("stats", adaptable=True)[0])
    shots = ms.load_windows(SHOTS[SHOTS.labels != 0])
    assert shots.classes == ("sit", "walk")
    lite.adapt(shots)
    assert_same(lite, ms.adapt(trained("stats"), shots))
    with pytest.warns(UserWarning, match="takes 0 as 'jump', 1 as 'sit'"):
        lite.adapt(shots.signals, shots.labels)
    slower = dataclasses.replace(shots.layout, rate_hz=10.0)
    with pytest.raises(ValueError, match="at 25 Hz"):
        lite.adapt(dataclasses.replace(shots, layout=slower))


def test_a_person_fitted_with_coarser_products_exports(trained, tmp_path):
    exact = ms.adapt(trained("stats"), SHOTS)
    coarse = jax.tree.map(lambda x: x * 1.5, exact.personal)
    model = dataclasses.replace(exact, personal=coarse)
    gap = ms.predict(model, QUERIES).probabilities - ms.predict(exact, QUERIES).probabilities
    assert np.abs(gap).max() > 1e-4
    ms.export_tflite(model, tmp_path / "m.tflite", adaptable=True)
    assert_same(ms.LiteModel(tmp_path / "m.tflite"), exact)


def test_a_mismatch_leaves_no_file(trained, tmp_path, monkeypatch):
    fit = signatures.fit_person
    monkeypatch.setattr(signatures, "fit_person", lambda *a: fit(*a)._replace(temperature=123.0))
    with pytest.raises(InputError, match="differs from JAX"):
        ms.export_tflite(trained("stats"), tmp_path / "m.tflite")
    assert not list(tmp_path.iterdir())


def test_an_operator_that_tflite_lacks_is_named():
    def pooled(window):
        return {"out": jnp.sort(nn.max_pool(window, (2,), (2,)), axis=1)}

    with pytest.raises(InputError, match=r"TFLite.*docs/export\.md"):
        convert(
            {"predict": signatures.Signature(pooled, {"window": jax.typeof(QUERIES.signals[:1])})}
        )


@pytest.mark.parametrize(
    ("method", "out", "options", "cause"),
    [
        ("forest", "m.tflite", {}, "cannot be exported"),
        ("src", "m.tflite", {"adaptable": True}, "does not use shots"),
        ("stats", "m.tflite", {"adaptable": True, "max_shots": 999}, "`max_shots"),
        ("stats", "m.tflite", {"quantize": "int4"}, "`quantize"),
        ("stats", "m.tflite", {"c_array": True, "adaptable": True}, "cannot adapt"),
        ("stats", "m.tflite", {"c_array": True, "quantize": "int8"}, "Drop `quantize"),
        ("stats", "sketch.tflite", {"c_array": True}, "not from an export"),
        ("stats", "m.tflite", {"false_alarms": 0}, "`false_alarms"),
        ("stats", "m.bin", {}, ".tflite"),
        ("stats", "old.tflite", {}, "`overwrite"),
        ("stats", "mine.tflite", {"overwrite": True}, "not from an export"),
    ],
)
def test_mistakes(trained, tmp_path, method, out, options, cause):
    for name in ("old.tflite", "mine.json", "sketch.h"):
        (tmp_path / name).write_text("keep")
    with pytest.raises(InputError, match=cause):
        ms.export_tflite(trained(method), tmp_path / out, **options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["keep"] * 3


def test_the_runner_stands_alone_and_refuses_bad_input(exported, tmp_path):
    path = exported("fusion", adaptable=True)[0]
    shutil.copy(runner.__file__, tmp_path)
    script = (
        "import sys; sys.modules.update(jax=None, tensorflow=None, metasense_jax=None, "
        "pandas=None)\nimport numpy as np, runner; model = "
        "runner.LiteModel(sys.argv[1])\nmodel.adapt(np.ones((1, 32, 6)), ['sit']); assert "
        "model.predict(np.ones((32, 6))).shape == (1, 3)"
    )
    subprocess.run([sys.executable, "-c", script, path], cwd=tmp_path, check=True)
    lite = ms.LiteModel(path)
    for windows, labels in (
        (SHOTS.signals[:1], ["fly"]),
        (SHOTS.signals[:1, :5], [0]),
        (np.zeros((16, 32, 6)), [0] * 16),
    ):
        with pytest.raises(ValueError, match=r"Unknown label|shape|up to 15"):
            lite.adapt(windows, labels)


def test_the_core_runs_without_tensorflow_and_export_says_how_to_get_it(trained, tmp_path):
    trained("stats").save(tmp_path / "m")
    simulate.write_person(tmp_path / "new", 9)
    script = (
        "import sys; sys.modules.update(tensorflow=None, ai_edge_litert=None)\n"
        "from metasense_jax.cli.main import run\n"
        "assert run('predict --checkpoint m --data new --out p.csv'.split()) == 0\n"
        "assert run('export --checkpoint m --out m.tflite'.split()) == 2"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, check=True, capture_output=True, text=True
    )
    assert 'pip install ".[tflite]"' in done.stderr


def test_equal_tables_are_stored_once_and_read_back_as_they_were():
    def chain(lengths):
        schema = flatbuffer.schema()
        model, graph = schema.ModelT(), schema.SubGraphT()
        model.buffers, model.operatorCodes, model.subgraphs = [schema.BufferT()], [], [graph]
        graph.tensors = [schema.TensorT([2, length]) for length in lengths]
        graph.operators = [flatbuffer.operator(model, "ADD", [0, 1], 2) for _ in range(3)]
        for op, activation in zip(graph.operators, (0, 1, 0), strict=True):
            op.builtinOptionsType = schema.BuiltinOptions.AddOptions
            op.builtinOptions = schema.AddOptionsT(activation)
        return flatbuffer.serialise(model)

    repeated, distinct = chain([3, 5] * 50), chain(range(100))
    assert len(repeated) < len(distinct) / 2
    [graph] = flatbuffer.parse(repeated).subgraphs
    assert [list(tensor.shape) for tensor in graph.tensors] == [[2, 3], [2, 5]] * 50
    assert [op.builtinOptions.fusedActivationFunction for op in graph.operators] == [0, 1, 0]
