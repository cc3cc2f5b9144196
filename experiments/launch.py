"""What every experiment shares: its flags, its error handling and its report."""

import multiprocessing
import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from absl import app, flags

from metasense_jax.errors import InputError
from metasense_jax.evaluation.results import Results
from metasense_jax.files import check_writable
from metasense_jax.reports.bars import bars
from metasense_jax.reports.html import write_report


class Settings(NamedTuple):
    preset: str
    data_dir: str | None
    seed: int


def launch(name: str, title: str, experiment: Callable[[Settings], Results]) -> None:
    preset = flags.DEFINE_enum("preset", "standard", ["quick", "standard", "paper"], "The size.")
    out = flags.DEFINE_string("out", f"results/{name}", "A folder for the report.")
    data_dir = flags.DEFINE_string("data_dir", None, "Where public data sets lie.")
    seed = flags.DEFINE_integer("seed", 0, "The same seed repeats a run.", lower_bound=0)
    flags.FLAGS.set_default("verbosity", -1)
    flags.adopt_module_key_flags(sys.modules[__name__])

    def parse(arguments: list[str]) -> list[str]:
        try:
            return flags.FLAGS(arguments)
        except flags.Error as error:
            raise InputError(f"{error}. --help lists the flags.") from None

    def main(_: list[str]) -> None:
        check_writable(out.value, folder=True)
        settings = Settings(preset.value, data_dir.value, seed.value)
        results = experiment(settings)
        results.config.update(preset=settings.preset, seed=settings.seed)
        write_report(out.value, title, results, [("The results below, drawn.", bars(results.rows))])
        print(f"{results}\nReport: {Path(out.value) / 'report.html'}")

    try:
        app.run(main, flags_parser=parse)
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)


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
