"""Trains, and is killed at a random moment, again and again. Run by `test_faults.py`.

Each attempt is forked from a process that has imported everything and computed nothing.
"""

import os
import random
import signal
import sys
import threading
import time
import warnings
from pathlib import Path

import orbax.checkpoint  # noqa: F401

import metasense_jax as ms
from metasense_jax.api import train as training_call  # noqa: F401
from metasense_jax.training import run
from tests import simulate

SOURCES = simulate.windows([0], each=4)
OPTIONS = {"method": "src", "model": "cnn_small", "steps": 400, "checkpoint_seconds": 0}


def train(out, **changes):
    with warnings.catch_warnings(action="ignore"):
        return ms.train(SOURCES, out=out, **OPTIONS | changes)


def attempt(out, seed):
    """The timer starts at the first save. With an odd seed, death comes halfway through one."""
    save, draw, saves = run.np.savez, random.Random(seed), []

    def die():
        os.kill(os.getpid(), signal.SIGKILL)

    def watched(file, *arrays, **named):
        save(file, *arrays, **named)
        saves.append(file)
        if seed % 2 and len(saves) > draw.randint(1, 8):
            os.truncate(file, file.stat().st_size // 2)
            die()
        if len(saves) == 1 and not seed % 2:
            threading.Timer(draw.uniform(0, 0.05), die).start()
        time.sleep(0.005)  # However quick the machine, twenty attempts do not reach the end.

    run.np.savez = watched
    train(out)


if __name__ == "__main__":
    for seed in range(20):
        if not (child := os.fork()):
            try:
                attempt(Path(sys.argv[1]), seed)
            finally:
                os._exit(1)
        assert os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == -signal.SIGKILL
