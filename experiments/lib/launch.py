"""What every experiment shares: its flags, its error handling and its report."""

import multiprocessing
import resource
import sys
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from absl import app, flags, logging
from matplotlib.figure import Figure

from experiments.lib.bars import bars
from metasense_jax.cli.wording import for_terminal
from metasense_jax.core.errors import InputError, Unfinished
from metasense_jax.core.results import Results
from metasense_jax.evaluation.jobs import Jobs
from metasense_jax.reports.html import check_report, write_report
from metasense_jax.training.devices import configure
from metasense_jax.training.run import Run

T = TypeVar("T")
Figures = Iterable[tuple[str, Figure]]


class Settings(NamedTuple):
    preset: str
    data_dir: str | None
    seed: int
    jobs: Jobs

    def pick(self, quick: T, standard: T, paper: T) -> T:
        return {"quick": quick, "standard": standard, "paper": paper}[self.preset]


def launch(
    name: str, title: str, experiment: Callable[[Settings], tuple[Results, Figures]]
) -> None:
    """Runs an experiment. One that draws no figures gets a bar for each of its rows."""
    preset = flags.DEFINE_enum("preset", "standard", ["quick", "standard", "paper"], "The size.")
    out = flags.DEFINE_string("out", f"results/{name}", "A folder for the report and its jobs.")
    data_dir = flags.DEFINE_string("data_dir", None, "Where public data sets lie.")
    seed = flags.DEFINE_integer("seed", 0, "The same seed repeats a run.", 0, 2**30)
    shard = flags.DEFINE_string("shard", None, "i/n runs every n-th job, from the i-th.")
    flags.adopt_module_key_flags(sys.modules[__name__])

    def parse(arguments: list[str]) -> list[str]:
        try:
            return flags.FLAGS(arguments)
        except flags.Error as error:
            raise InputError(f"{error}. --help lists the flags.") from None

    def main(_: list[str]) -> None:
        logging.set_verbosity(logging.WARNING)
        warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
        check_report(out.value)
        configure()
        jobs = Jobs(out.value, shard.value, Run(progress=True))
        results, figures = experiment(Settings(preset.value, data_dir.value, seed.value, jobs))
        results.config.update(preset=preset.value, seed=seed.value)
        results.notes.extend(jobs.notes())
        drawn = list(figures) or [("The results below, drawn.", bars(results.rows))]
        write_report(out.value, title, results, drawn)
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


def alone(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Calls `function` in a new process, and gives its result with that process's peak MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, *arguments).result()


def _with_peak(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    result = function(*arguments)
    status = Path("/proc/self/status")
    if status.exists():  # On Linux, getrusage would count the parent's peak too.
        return result, int(status.read_text().split("VmHWM:")[1].split()[0]) / 1024
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
