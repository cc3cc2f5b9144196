"""A study's independent jobs. Each result is saved, so a study can be resumed and sharded."""

import dataclasses
import hashlib
import json
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from metasense_jax import __version__
from metasense_jax.core.errors import InputError, Unfinished
from metasense_jax.core.files import PathLike, located, write_text
from metasense_jax.core.remote import Remote
from metasense_jax.training.devices import from_chief, is_chief
from metasense_jax.training.run import Run

FORMAT_VERSION = 1


class Job(NamedTuple):
    """A piece of work that depends on no other.

    Attributes:
        settings: everything that decides the result, as plain values; or None if the result also
            depends on a user's code.
        work: a function that returns plain values or arrays. They come back as read from JSON.
    """

    name: str
    settings: Any
    work: Callable[[Run], Any]


@dataclasses.dataclass
class Jobs:
    """Runs jobs, and keeps their results in `<out>/jobs` under a hash of their settings.

    Attributes:
        shard: `i/n` runs every n-th job, from the i-th, counted from 0.
        reused: how many results were found there.
    """

    out: PathLike | None = None
    shard: str | None = None
    run: Run = dataclasses.field(default_factory=Run)
    reused: int = 0

    def __post_init__(self) -> None:
        match = re.fullmatch(r"(\d+)/(\d+)", "0/1" if self.shard is None else self.shard)
        if not match or int(match[1]) >= int(match[2]):
            raise InputError(f"`shard` must be i/n with i from 0 to n - 1, not {self.shard!r}.")
        if self.shard and self.out is None:
            raise InputError("`shard` needs `out`, the folder that all shards share.")
        self._index, self._count = int(match[1]), int(match[2])

    def results(self, jobs: Sequence[Job]) -> list[Any]:
        """Returns each job's result. Raises `Unfinished` while some are left to other shards."""
        if self.shard and any(job.settings is None for job in jobs):
            raise InputError(
                "`shard` needs a built-in `model`, method and loss, since code cannot be compared."
            )
        found = self._found(jobs, [None] * len(jobs))
        self.reused += sum(result is not None for result in found)
        for i, job in list(enumerate(jobs))[self._index :: self._count]:
            if found[i] is None:
                result = job.work(self.run.stage(job.name))
                text = json.dumps(
                    {"format_version": FORMAT_VERSION, "result": result},
                    default=lambda array: np.asarray(array).tolist(),
                )
                if (file := self._file(job)) and is_chief():
                    write_text(file, text)
                found[i] = json.loads(text)["result"]
        found = self._found(jobs, found)
        if left := sum(result is None for result in found):
            raise Unfinished(
                f"Shard {self.shard} is done, and {left} of {len(jobs)} jobs are left to others. "
                "The last shard to end writes the report, as does a run without `shard`."
            )
        return found

    def notes(self) -> list[str]:
        said = f"{self.reused} finished jobs were taken from the folder jobs, beside this report."
        return [said] if self.reused else []

    def _found(self, jobs: Sequence[Job], known: list[Any]) -> list[Any]:
        """Returns `known` with the saved results filled in.

        Only the first process reads the disk, so that all processes run the same jobs.
        """

        def look() -> bytes:
            pairs = zip(jobs, known, strict=True)
            return json.dumps([self._saved(j) if r is None else r for j, r in pairs]).encode()

        return json.loads(from_chief(look))

    def _file(self, job: Job) -> Path | Remote | None:
        if self.out is None or job.settings is None:
            return None
        key = json.dumps([__version__, job.name, job.settings], sort_keys=True, default=str)
        name = re.sub(r"\W+", "_", job.name, flags=re.ASCII)[:80]
        digest = hashlib.sha256(key.encode()).hexdigest()[:12]
        return located(self.out) / "jobs" / f"{name}.{digest}.json"

    def _saved(self, job: Job) -> Any:
        """Returns a job's saved result, or None if it is missing or damaged."""
        file = self._file(job)
        try:
            return json.loads(file.read_bytes())["result"] if file else None
        except (KeyError, OSError, TypeError, ValueError):
            return None
