"""`Run`: progress bars, logs and checkpoints of a training. None of them changes the result."""

import contextlib
import dataclasses
import io
import json
import re
import time
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

import jax
import numpy as np

from metasense_jax.core import defaults
from metasense_jax.core.errors import InputError, require
from metasense_jax.core.files import located, staged
from metasense_jax.training.devices import from_chief, is_chief

Metrics = dict[str, float]


@dataclasses.dataclass(frozen=True)
class Run:
    """Where a training reports its progress and keeps its checkpoints.

    Each call of `fit` needs a `stage` of its own, which names its progress bar, checkpoint and log.

    Attributes:
        checkpoints: a folder from `resumable`, or None to keep nothing.
        logdir: a folder for TensorBoard's event files.
    """

    stages: tuple[str, ...] = ()
    progress: bool = False
    checkpoints: Path | None = None
    checkpoint_seconds: float = defaults.CHECKPOINT_SECONDS
    logdir: Path | None = None

    def __post_init__(self) -> None:
        if self.logdir is not None:
            located(self.logdir)  # Refuses an address that nothing serves, before any work.

    def stage(self, name: str) -> Self:
        return dataclasses.replace(self, stages=(*self.stages, name))

    @property
    def title(self) -> str:
        return ", ".join(self.stages)

    def save(self, state: Any, step: int, log: list[Metrics], recent: list[Metrics]) -> None:
        """Writes a checkpoint atomically, so that a kill at any moment leaves a whole one."""
        if self.checkpoints is not None and is_chief():
            with staged(self.checkpoints / f"{self._name}.npz") as aside:
                leaves = jax.device_get(jax.tree.leaves(state))
                np.savez(aside, *leaves, position=json.dumps([step, log, recent]))

    def restore(self, state: Any) -> tuple[Any, int, list[Metrics], list[Metrics]]:
        """Returns what the first process last gave to `save`, or else `state` at step 0."""
        if self.checkpoints is None:
            return state, 0, [], []
        file = located(self.checkpoints / f"{self._name}.npz")
        if not (content := from_chief(lambda: b"+" + file.read_bytes() if file.exists() else b"")):
            return state, 0, [], []
        leaves, structure = jax.tree.flatten(state)
        try:
            with np.load(io.BytesIO(content[1:]), allow_pickle=False) as saved:
                arrays = [saved[f"arr_{i}"].reshape(np.shape(x)) for i, x in enumerate(leaves)]
                step, log, recent = json.loads(str(saved["position"]))
        except (EOFError, KeyError, OSError, ValueError, zipfile.BadZipFile) as error:
            raise InputError(
                f"The checkpoint {file} is damaged ({error}). Delete it, and run again."
            ) from error
        return jax.tree.unflatten(structure, arrays), step, log, recent

    @contextlib.contextmanager
    def board(self) -> Iterator[Callable[[int, Metrics], None]]:
        """Yields a function that shows one step's metrics to TensorBoard."""
        if self.logdir is None or not is_chief():
            yield lambda step, metrics: None
            return
        writers = require("tensorboard.summary.writer.event_file_writer", "tensorboard")
        writer = writers.EventFileWriter(str(located(self.logdir / self._name)))

        def show(step: int, metrics: Metrics) -> None:
            event = writers.event_pb2.Event(wall_time=time.time(), step=step)
            for name, value in metrics.items():
                event.summary.value.add(tag=name, simple_value=value)
            writer.add_event(event)
            writer.flush()

        with contextlib.closing(writer):
            yield show

    @property
    def _name(self) -> str:
        return re.sub(r"\W+", "_", self.title) or "training"


QUIET = Run()
