"""Kills, rivals, full disks and a service's errors, while results are written and read."""

import os
import resource
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

import fsspec
import numpy as np
import pytest
from fsspec.implementations.memory import MemoryFileSystem

import metasense_jax as ms
from metasense_jax import InputError
from metasense_jax.app import site
from metasense_jax.core import asides
from metasense_jax.core.files import check_replaceable, fetched, located, staged, write_text
from metasense_jax.training import devices
from metasense_jax.training.checkpoints import load_arrays, save_arrays
from tests import simulate

STORED = Path(__file__).parents[1] / "released" / "format_1" / "model"
KILLED = """
import os, pathlib, sys
from metasense_jax.core.files import staged
pathlib.Path.replace = lambda *_: os._exit(9)
with staged(sys.argv[1]) as new:
    new.mkdir()
"""


def killed_while_writing(path):
    assert subprocess.run([sys.executable, "-c", KILLED, path]).returncode == 9


def test_a_model_is_put_back_after_a_kill_between_the_two_renames(tmp_path):
    killed_while_writing(shutil.copytree(STORED, tmp_path / "m"))
    assert not (tmp_path / "m").exists()
    assert ms.load(tmp_path / "m").classes and os.listdir(tmp_path) == ["m"]


def test_what_a_kill_left_is_cleared_but_not_a_live_runs_folder_or_a_users(tmp_path, monkeypatch):
    (tmp_path / ".notes.20250301" / "new").mkdir(parents=True)
    (tmp_path / ".notes.20250301" / "new" / "mine.txt").touch()
    os.utime(tmp_path / ".notes.20250301", (0, 0))
    with staged(tmp_path / "live") as live:
        live.write_text("whole")
        killed_while_writing(tmp_path / "dead")
        with monkeypatch.context() as patch:  # Another host cannot see the locks.
            patch.setattr(asides.platform, "node", lambda: "another")
            asides.clear_abandoned(tmp_path)
        assert len(os.listdir(tmp_path)) == 3
        write_text(tmp_path / "next", "")
    assert sorted(os.listdir(tmp_path)) == [".notes.20250301", "live", "next"]


@pytest.mark.parametrize("name", ["result", "result/inside"])
def test_of_two_runs_to_one_path_the_second_fails(tmp_path, name):
    def write(place, text):
        (place.parent / name).parent.mkdir(exist_ok=True)
        (place.parent / name).write_text(text)

    with pytest.raises(InputError, match="Another run"), staged(tmp_path / "result", False) as late:
        write(late, "late")
        with staged(tmp_path / "result", False) as early:
            write(early, "early")
    assert (tmp_path / name).read_text() == "early" and os.listdir(tmp_path) == ["result"]


def test_two_spellings_of_one_output_and_a_bad_one_are_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match="two files"):
        ms.predict(STORED, "unread", out="p.csv", events=tmp_path / "p.csv")
    Path("file").touch()
    for argument, path in [("events", "."), ("events", "file/e.csv"), ("plot", "file/p.png")]:
        with pytest.raises(InputError, match=f"`{argument}`"):
            ms.predict(STORED, "unread", **{argument: path})


def test_a_file_managers_clutter_does_not_block_a_site(tmp_path):
    (tmp_path / "runtime").mkdir()
    for name, content in site.with_page({}, []).items():
        (tmp_path / name).write_bytes(content)
    for name in (".DS_Store", "runtime/Thumbs.db"):
        (tmp_path / name).touch()
    with pytest.raises(InputError, match="already holds a site"):
        ms.build_app(tmp_path)


def test_a_full_disk_is_named_without_tracebacks(tmp_path, capfd):
    usual, arrays = (
        resource.getrlimit(resource.RLIMIT_FSIZE),
        np.random.default_rng(0).random((9, 9999)),
    )
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, usual[1]))
    try:
        with pytest.raises(InputError, match="m: File too large"), staged(tmp_path / "m") as new:
            new.mkdir()
            save_arrays(new / "arrays", dict(enumerate(arrays)))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert not capfd.readouterr().err and not os.listdir(tmp_path)


@pytest.mark.parametrize("name", ["study [2024]", "a**b", "a\\b"])
def test_arrays_are_whole_under_a_name_that_looks_like_a_pattern(tmp_path, name):
    (tmp_path / name).mkdir()
    path, tree = tmp_path / name / "arrays", {"w": np.arange(3.0)}
    assert load_arrays(path, save_arrays(path, tree))["w"].tolist() == [0, 1, 2]
    assert os.listdir(tmp_path) == [name]


def test_a_cut_off_entry_leaves_the_compilation_cache(tmp_path):
    from jax._src.compilation_cache import compress_executable

    (cache := tmp_path / "compiled").mkdir()
    whole = compress_executable(zlib.compress(bytes(range(256)) * 99))
    for _ in range(2):
        (cache / "whole-cache").write_bytes(whole)
        (cache / "cut-cache").write_bytes(whole[:99])
        devices._remove_cut_off(cache)
        assert os.listdir(cache) == ["whole-cache"]


def test_replacing_a_remote_folder_leaves_one_that_its_name_would_match(tmp_path):
    bucket = f"memory://{tmp_path.name}"
    write_text(f"{bucket}/m1/keep", "mine")
    for name in ("first", "second"):
        with staged(f"{bucket}/m[1]") as new:
            (new / "inner").mkdir(parents=True)
            (new / "inner" / name).touch()
    found = fsspec.filesystem("memory").find(tmp_path.name)
    assert [own.split("/", 2)[2] for own in found] == ["m1/keep", "m[1]/inner/second"]


def test_a_remote_model_is_read_from_its_copy_after_a_kill(tmp_path):
    located(f"memory://{tmp_path.name}/m").aside.upload(STORED)
    assert ms.load(f"memory://{tmp_path.name}/m").classes


def test_training_into_a_buckets_root_is_refused_at_the_start(tmp_path):
    with pytest.raises(InputError, match="Name a folder inside it"):
        ms.train(simulate.windows(), method="stats", out=f"memory://{tmp_path.name}")


class Flaky(MemoryFileSystem):
    protocol = "flaky"

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(path.removeprefix("flaky://"))

    def info(self, path, **options):
        if path.endswith("second"):
            raise TimeoutError("no answer")
        return super().info(path, **options)


def test_a_services_error_is_not_taken_for_a_missing_file(tmp_path):
    fsspec.register_implementation("flaky", Flaky, clobber=True)
    for name in ("first", "second"):
        write_text(f"memory://{tmp_path.name}/m/{name}", "mine")
    with pytest.raises(InputError, match="no answer"), fetched(f"flaky://{tmp_path.name}/m"):
        pass
    with pytest.raises(InputError, match="no answer"):
        check_replaceable(f"flaky://{tmp_path.name}/m/second", "ours")
