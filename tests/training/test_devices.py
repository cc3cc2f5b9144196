"""One device, four devices and two processes take the same steps."""

import os
import signal
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest

import metasense_jax as ms
from metasense_jax.evaluation.variant import Variant
from metasense_jax.methods.learn import learn
from metasense_jax.training.devices import join
from tests import simulate


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    folder = tmp_path_factory.mktemp("devices")
    for person in range(2):
        simulate.write_person(folder / "people" / f"p{person}", person)

    def launch(out, devices, *flags):
        line = (
            f"train --data people --out {out} --window_seconds 1.28 --method metasense --model "
            "cnn_small --steps 3 --tasks 6 --inner_steps 1 --validation_folds 0 "
            "--checkpoint_seconds 0"
        )
        command = [sys.executable, "-m", "metasense_jax", *line.split(), *flags]
        return subprocess.Popen(
            command, cwd=folder, env=os.environ | {"JAX_NUM_CPU_DEVICES": str(devices)}
        )

    assert launch("one", 1).wait() == 0
    return folder, launch


def assert_close(folder, name):
    one, other = (ms.load(folder / own).trained for own in ("one", name))
    jax.tree.map(
        lambda a, b: np.testing.assert_allclose(a, b, atol=1e-4), one.variables, other.variables
    )
    np.testing.assert_allclose(
        *([row["gradient_norm"] for row in m.log] for m in (one, other)), rtol=1e-3
    )


@pytest.mark.slow
def test_four_devices_with_tasks_that_do_not_divide_evenly(start):
    folder, launch = start
    assert launch("four", 4).wait() == 0
    assert_close(folder, "four")


def free_address():
    with socket.create_server(("127.0.0.1", 0)) as free:
        return f"127.0.0.1:{free.getsockname()[1]}"


def alone(code):
    """Runs code that has `devices` and a free `address`, in a process of its own."""
    start = f"from metasense_jax.training import devices; address = {free_address()!r}; "
    command = [sys.executable, "-c", start + code]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)


def test_a_host_that_never_joins_ends_the_first_with_a_message():
    ended = alone("devices._JOIN_S = 1; devices.join(address, 2, 0)")
    assert ended.returncode == 2 and "did not all join at 127.0.0.1:" in ended.stderr


def test_sigterm_ends_a_process_that_has_joined():
    ended = alone("import signal; devices.join(address, 1, 0); signal.raise_signal(signal.SIGTERM)")
    assert ended.returncode == -signal.SIGTERM


@pytest.mark.parametrize("chosen", ["", "127.0.0.2:1"])
def test_the_first_host_listens_where_it_is_dialled_unless_told_otherwise(monkeypatch, chosen):
    given = {}
    monkeypatch.setattr(jax.distributed, "initialize", lambda *_, **named: given.update(named))
    monkeypatch.setenv("JAX_COORDINATOR_BIND_ADDRESS", chosen)
    join("127.0.0.1:1", 2, 0)
    assert given["coordinator_bind_address"] == (chosen or "127.0.0.1:1")


def together(launch):
    """Runs `launch(address, number)` as two processes on this machine."""
    address = free_address()
    both = [launch(address, number) for number in "01"]
    try:
        assert [process.wait(300) for process in both] == [0, 0]
    finally:
        for process in both:
            process.kill()


def test_hosts_without_a_shared_folder_resume_from_the_first_ones(tmp_path):
    host = [sys.executable, "-m", "tests.training.host"]
    root = Path(__file__).parents[2]
    together(lambda address, i: subprocess.Popen([*host, address, i, tmp_path / i], cwd=root))


def test_two_processes_of_which_the_first_writes(start):
    folder, launch = start
    outs = {"0": "two", "1": "other"}
    together(
        lambda at, i: launch(outs[i], 1, "--coordinator", at, "--processes", "2", "--process", i)
    )
    assert_close(folder, "two")
    assert not list(folder.glob("other*"))


def test_bfloat16_changes_the_loss_a_little_and_keeps_float32_weights():
    sources = simulate.windows()
    runs = [
        learn(Variant("src", "src", "cnn_small", steps=2, bfloat16=b).build(sources), sources, 0)
        for b in (False, True)
    ]
    exact, narrow = (log[0]["loss"] for _, log in runs)
    assert exact != narrow == pytest.approx(exact, rel=0.02)
    assert {leaf.dtype.name for leaf in jax.tree.leaves(runs[1][0])} == {"float32"}
