"""Starts an experiment: parses its flags, runs its jobs, handles errors and writes its report."""

import dataclasses
import os
import sys
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from absl import app, flags, logging

from experiments.lib.study_report import StudyReport
from metasense_jax.cli.flags import WHOLES
from metasense_jax.cli.method_flags import HOSTS
from metasense_jax.cli.wording import for_terminal
from metasense_jax.core.errors import InputError, InputWarning, Unfinished
from metasense_jax.core.results import Results
from metasense_jax.evaluation.jobs import Job, Jobs
from metasense_jax.reports.html import check_report
from metasense_jax.training.devices import configure, join
from metasense_jax.training.run import Run

T = TypeVar("T")
Key = TypeVar("Key", bound=tuple)
Work = Callable[[Run], Any]
Options = Callable[..., object] | None


@dataclasses.dataclass(frozen=True)
class Setup:
    """The flags that every experiment has, the store of its jobs, and the report that it fills."""

    preset: str
    data_dir: str | None = None
    seed: int = 0
    jobs: Jobs = dataclasses.field(default_factory=Jobs)
    report: StudyReport = dataclasses.field(default_factory=StudyReport)

    @property
    def quick(self) -> bool:
        return self.preset == "quick"

    def pick(self, quick: T, standard: T, paper: T) -> T:
        """Returns the value that belongs to this run's preset."""
        return {"quick": quick, "standard": standard, "paper": paper}[self.preset]

    def study(self, seeds: list[int] | None, folder: str = "") -> dict[str, Any]:
        """Returns the arguments of `evaluate` that these flags decide."""
        out = os.path.join(self.jobs.out or "", folder) if folder else self.jobs.out
        given = {"out": out, "shard": self.jobs.shard, "data_dir": self.data_dir}
        return given | {"seeds": seeds or [self.seed], "overwrite": not seeds}

    def run(self, title: str, works: Mapping[Key, Work], options: Options = None) -> dict[Key, Any]:
        """Returns the result of each work. Each is a job, which is stored and not run twice."""
        return dict(zip(works, self.jobs.results(self.jobs_of(title, works, options)), strict=True))

    def jobs_of(self, title: str, works: Mapping[Key, Work], options: Options = None) -> list[Job]:
        """Returns a job for each work.

        Args:
            title: a format that names a job from the parts of its key, such as "{}, fold {}".
            options: takes the parts of a key, and returns all that decides that job's result
                apart from its name, the preset and the seed.
        """
        return [
            Job(title.format(*key), [self.preset, self.seed, options and options(*key)], work)
            for key, work in works.items()
        ]


def quietly(function: Callable[..., Any], *arguments: Any) -> Work:
    """Returns a work that calls `function` and hides the warnings about its input."""

    def work(_: Run) -> Any:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return function(*arguments)

    return work


def dataset_flag(default: str) -> flags.FlagHolder:
    return flags.DEFINE_string("dataset", default, "A data set's name, or anything for --data.")


def methods_flag() -> flags.FlagHolder:
    return flags.DEFINE_list("methods", [], "The methods to run, by name. Default: all.")


def seeds_flag() -> flags.FlagHolder:
    return WHOLES("seeds", None, "Repeat the study with each of these seeds, and add to --out.")


def launch(
    name: str, title: str, experiment: Callable[..., Results | None], *own: flags.FlagHolder
) -> None:
    """Calls `experiment` with a `Setup`, and with the value of each of its `own` flags by name.

    An experiment either fills the setup's report, or returns results that `evaluate` has written.
    """
    preset = flags.DEFINE_enum("preset", "standard", ["quick", "standard", "paper"], "The size.")
    out = flags.DEFINE_string("out", f"results/{name}", "A folder for the report and its jobs.")
    data_dir = flags.DEFINE_string("data_dir", None, "The folder that holds the public data sets.")
    seed = flags.DEFINE_integer("seed", 0, "The same seed repeats a run.", 0, 2**30)
    shard = flags.DEFINE_string("shard", None, "i/n runs every n-th job, from the i-th.")
    hosts = [definer(flag, None, text) for flag, (definer, text) in HOSTS.items()]
    flags.adopt_module_key_flags(sys.modules[__name__])

    def parse(arguments: list[str]) -> list[str]:
        try:
            return flags.FLAGS(arguments)
        except flags.Error as error:
            raise InputError(f"{error}. --help lists the flags.") from None

    def main(_: list[str]) -> None:
        logging.set_verbosity(logging.WARNING)
        warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
        join(*(flag.value for flag in hosts))
        check_report(out.value)
        configure()
        jobs = Jobs(out.value, shard.value, Run(progress=True))
        setup = Setup(preset.value, data_dir.value, seed.value, jobs)
        if (results := experiment(setup, **{flag.name: flag.value for flag in own})) is None:
            setup.report.config.update(preset=preset.value, seed=seed.value)
            setup.report.notes.extend(jobs.notes())
            results = setup.report.write(out.value, title)
        print(f"{results}\nReport: {Path(out.value) / 'report.html'}")

    try:
        app.run(main, flags_parser=parse)
    except Unfinished as note:
        print(for_terminal(note, set(flags.FLAGS), ()))
    except InputError as error:
        print(f"error: {for_terminal(error, set(flags.FLAGS), ())}", file=sys.stderr)
        sys.exit(2)
    except KeyboardInterrupt:
        print("Interrupted. The same command goes on after the last finished job.", file=sys.stderr)
        sys.exit(130)
