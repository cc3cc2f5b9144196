"""Measures calls of the library, each in a new process with an empty compilation cache."""

import dataclasses
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

import metasense_jax as ms
from experiments.lib.measuring import Measured, alone, timed
from metasense_jax import registry
from metasense_jax.core.results import median_ms
from metasense_jax.methods.inputs import table_of
from metasense_jax.training.devices import configure, replicate


def measure(work: Callable[..., Measured], *arguments: Any) -> Measured:
    """Returns what `work` measured, its peak memory, and its seconds from the process's start."""
    with tempfile.TemporaryDirectory() as cache:
        (found, peak), seconds = timed(alone, _with_cache, cache, work, *arguments)
    return found | {"seconds": seconds, "peak_memory_mb": peak}


def demo(folder: Path, steps: int | None) -> Measured:
    ms.demo(folder, steps=steps, progress=False)
    return {}


def train_tenfold(what: str) -> Measured:
    """Returns the number of windows, after training on ten times the "windows" or "people"."""
    windows, random = ms.load_windows("watch"), np.random.default_rng(0)
    copies = [windows]
    for i in range(1, 10):
        noise = random.normal(0, 0.05, windows.signals.shape).astype(np.float32)
        names: dict[str, Any] = {"recordings": np.char.add(windows.recordings, f"_{i}")}
        if what == "people":
            names["users"] = np.char.add(windows.users, f"_{i}")
        copies.append(dataclasses.replace(windows, signals=windows.signals + noise, **names))
    windows = ms.Windows.concatenate(copies)
    del copies  # They would count toward the peak memory.
    ms.train(windows, progress=False)
    return {"windows": len(windows)}


def update(name: str) -> Measured:
    """Returns the time of one update of a method, and the bytes that devices would exchange."""
    configure()
    windows, key = ms.load_windows("watch"), jax.random.key(0)
    method: Any = registry.build(name, windows.layout, len(windows.classes), None, {})
    variables = replicate(method.init(key, windows))
    tasks = jax.jit(method.sample)(key, table_of(windows))
    gradient, seconds = timed(lambda: jax.jit(method.gradient).lower(variables, tasks).compile())
    return {
        "compile_seconds": seconds,
        "step_ms": median_ms(lambda: jax.block_until_ready(gradient(variables, tasks)), 21),
        "gradient_kb": sum(leaf.nbytes for leaf in jax.tree.leaves(variables["params"])) / 1000,
    }


def _with_cache(cache: str, work: Callable[..., Measured], *arguments: Any) -> Measured:
    os.environ["XDG_CACHE_HOME"] = cache
    return work(*arguments)
