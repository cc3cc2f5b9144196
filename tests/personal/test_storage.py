import csv
import dataclasses
import json
import subprocess
import sys

import jax
import numpy as np
import pytest

import metasense_jax as ms
from metasense_jax import InputError
from metasense_jax.training import checkpoints, folder
from tests import simulate

SHOTS, QUERIES = simulate.windows([9], each=1), simulate.windows([9], each=4, seed=1)


@pytest.fixture
def saved(trained, tmp_path):
    trained("stats").save(tmp_path / "model")
    return tmp_path / "model"


def contents(path):
    return {str(p.relative_to(path)): p.read_bytes() for p in path.rglob("*") if p.is_file()}


def test_a_saved_model_predicts_the_same_in_a_new_process_on_other_devices(trained, tmp_path):
    model = ms.adapt(trained("metasense"), SHOTS, out=tmp_path / "first")
    (tmp_path / "first").rename(tmp_path / "moved")
    np.save(tmp_path / "x.npy", QUERIES.signals)
    script = (
        "import jax, numpy as np, metasense_jax as ms; jax.config.update('jax_num_cpu_devices', 3);"
        "np.save('p.npy', ms.predict('moved', np.load('x.npy')).probabilities)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)
    np.testing.assert_allclose(
        np.load(tmp_path / "p.npy"), ms.predict(model, QUERIES).probabilities, atol=1e-6
    )


def test_the_folder_describes_the_model_and_logs_validation(trained, tmp_path):
    trained("metasense").save(tmp_path / "m")
    description = json.loads((tmp_path / "m" / "model.json").read_text())
    assert description["format_version"] == 3 and description["architecture"] == "cnn"
    assert (description["rate_hz"], description["window_samples"]) == (25, 32)
    mean = simulate.windows().signals.mean(axis=(0, 1), dtype=np.float64)
    np.testing.assert_allclose(description["normalisation"]["mean"][:6], mean, atol=1e-5)
    log = [json.loads(line) for line in (tmp_path / "m" / "metrics.jsonl").read_text().splitlines()]
    assert log[-1]["step"] == 40 and log[-1]["loss"] < log[0]["loss"]
    assert sum("validation_accuracy" in row for row in log) == 4


def test_a_model_is_replaced_only_on_request_and_other_files_never(trained, saved):
    before = contents(saved)
    with pytest.raises(InputError, match="`overwrite"):
        ms.adapt(saved, SHOTS, out=saved)
    assert contents(saved) == before
    ms.adapt(saved, SHOTS, out=saved, overwrite=True)
    assert len(ms.load(saved).shots) == 3
    (saved / "thesis.tex").write_text("precious")
    with pytest.raises(InputError, match="not part of a model"):
        trained("stats").save(saved, overwrite=True)


def test_a_failed_save_leaves_the_old_model_and_nothing_else(trained, saved, monkeypatch):
    def full_disk(path, tree):
        path.mkdir()
        raise OSError(28, "No space left on device")

    before = contents(saved.parent)
    monkeypatch.setattr(folder, "save_arrays", full_disk)
    with pytest.raises(InputError, match="No space left"):
        trained("stats").save(saved, overwrite=True)
    assert contents(saved.parent) == before and list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("damage", ["json", "arrays", "field", "newer"])
def test_a_damaged_or_newer_model_is_refused(saved, damage):
    description = saved / "model.json"
    text = description.read_text()
    changed = {
        "json": text[:100],
        "field": text.replace('"channels"', '"x"'),
        "newer": text.replace('_version": 3', '_version": 4'),
    }
    description.write_text(changed.get(damage, text))
    if damage == "arrays":
        largest = max(
            (p for p in (saved / "arrays").rglob("*") if p.is_file()),
            key=lambda p: p.stat().st_size,
        )
        largest.write_bytes(largest.read_bytes()[:1000])
    with pytest.raises(InputError, match="Upgrade" if damage == "newer" else "damaged"):
        ms.load(saved)


def test_labels_stay_text_in_csv(tmp_path):
    sources = dataclasses.replace(simulate.windows(), classes=("-1", "=1+1", 'a|b,"c"'))
    ms.predict(ms.train(sources, method="stats"), QUERIES, out=tmp_path / "p.csv", coverage=0.5)
    rows = list(csv.DictReader((tmp_path / "p.csv").open(newline="")))
    assert {row["label"] for row in rows} == {"-1", "'=1+1", 'a|b,"c"'}
    assert rows[-1]["label_set"] == 'a\\|b,"c"'


def test_a_model_folder_does_not_tell_where_it_was_saved(saved):
    assert not any(saved.parent.name.encode() in content for content in contents(saved).values())


@pytest.mark.parametrize("description", ['{"format": "layers-model"}', "", "[]"])
def test_another_tools_folder_with_the_same_names_is_never_replaced(trained, tmp_path, description):
    (tmp_path / "arrays").mkdir()
    (tmp_path / "arrays" / "weights.bin").write_text("precious")
    (tmp_path / "model.json").write_text(description)
    before = contents(tmp_path)
    with pytest.raises(InputError, match="not part of a model"):
        trained("stats").save(tmp_path, overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["settings.json", ".git/HEAD", "weights.npz"])
def test_another_tools_folder_is_never_taken_for_checkpoints(tmp_path, name):
    path = tmp_path / "model.unfinished" / name
    path.parent.mkdir(parents=True)
    path.write_text('{"precious": true}')
    with pytest.raises(InputError, match="in the way"):
        ms.train(simulate.windows(), method="stats", out=tmp_path / "model")
    assert path.read_text() == '{"precious": true}'


def test_a_damaged_model_of_ours_can_be_replaced(trained, saved):
    (saved / "model.json").write_text((saved / "model.json").read_text()[:100])
    trained("stats").save(saved, overwrite=True)
    assert ms.load(saved).method == "stats"


def test_plain_orbax_opens_the_arrays_under_their_own_names(trained, tmp_path):
    import orbax.checkpoint as ocp

    model = ms.adapt(trained("fusion"), SHOTS, out=tmp_path / "m")
    tree = ocp.StandardCheckpointer().restore(tmp_path / "m" / "arrays")
    jax.tree.map(
        np.testing.assert_array_equal,
        tree["variables"]["params"],
        model.trained.variables["params"],
    )
    np.testing.assert_array_equal(tree["shots"]["signals"], SHOTS.signals)


def test_arrays_keep_any_name_and_shape(tmp_path):
    tree = {
        "a.b": np.float32(1),
        "a": {"b": np.arange(2), "c/d": np.ones((2, 0)), "../é %": np.ones(3, bool), "e": {}},
        "0": {"": np.int32([4])},
    }
    manifest = json.loads(json.dumps(checkpoints.save_arrays(tmp_path / "a", tree)))
    np.testing.assert_equal(checkpoints.load_arrays(tmp_path / "a", manifest), tree)


@pytest.mark.parametrize("layout", [{"use_zarr3": True}, {"use_ocdbt": False}])
def test_orbax_itself_reads_a_layout_that_is_not_the_usual_one(tmp_path, layout):
    import orbax.checkpoint as ocp

    tree = {"params": {"kernel": np.arange(6.0).reshape(2, 3)}}
    ocp.Checkpointer(ocp.PyTreeCheckpointHandler(**layout)).save(tmp_path / "a", tree)
    manifest = {"tree": {"params": {"kernel": [[2, 3], "float64"]}}, "sha256": {}}
    np.testing.assert_equal(checkpoints.load_arrays(tmp_path / "a", manifest), tree)
