"""A study's independent jobs. Each result is saved, so a study can be resumed and sharded."""

import dataclasses
import hashlib
import json
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from metasense_jax import __version__
from metasense_jax.core.errors import InputError, Unfinished
from metasense_jax.core.files import PathLike, located, write_text
from metasense_jax.training.devices import from_chief, is_chief
from metasense_jax.training.run import Run

FORMAT_VERSION = 1


class Job(NamedTuple):
    """A piece of work that depends on no other.

    Attributes:
        settings: everything that decides the result, as plain values.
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
        names = [file_name(job) for job in jobs]
        found = self.saved(names)
        self.reused += sum(result is not None for result in found)
        for i, job in list(enumerate(jobs))[self._index :: self._count]:
            if found[i] is None:
                result = job.work(self.run.stage(job.name))
                text = json.dumps(
                    {"format_version": FORMAT_VERSION, "result": result},
                    default=lambda array: np.asarray(array).tolist(),
                )
                if self.out is not None and is_chief():
                    write_text(located(self.out) / "jobs" / names[i], text)
                found[i] = json.loads(text)["result"]
        if missing := [i for i, result in enumerate(found) if result is None]:
            for i, result in zip(missing, self.saved([names[i] for i in missing]), strict=True):
                found[i] = result
        if left := sum(result is None for result in found):
            raise Unfinished(
                f"Shard {self.shard} is done, and {left} of {len(jobs)} jobs are left to others. "
                "The last shard to end writes the report, as does a run without `shard`."
            )
        return found

    def notes(self) -> list[str]:
        said = f"{self.reused} finished jobs were taken from the folder jobs, beside this report."
        return [said] if self.reused else []

    def saved(self, names: Sequence[str]) -> list[Any]:
        """Returns the result in each of these files, or None if that is missing or damaged.

        Only the first process reads the disk, so that all processes run the same jobs.
        """
        return json.loads(from_chief(lambda: json.dumps(list(map(self._read, names))).encode()))

    def _read(self, name: str) -> Any:
        if self.out is None:
            return None
        try:
            return json.loads((located(self.out) / "jobs" / name).read_bytes())["result"]
        except (KeyError, OSError, TypeError, ValueError):
            return None


def file_name(job: Job) -> str:
    name = re.sub(r"\W+", "_", job.name, flags=re.ASCII)[:80]
    return f"{name}.{checksum([__version__, job.name, job.settings])}.json"


def checksum(settings: Any) -> str:
    text = json.dumps(settings, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:12]
