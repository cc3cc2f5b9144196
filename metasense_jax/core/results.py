"""`Results`: the one format in which every evaluation and experiment reports."""

import dataclasses
import importlib.metadata
import json
import math
import os
import platform
import timeit
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from metasense_jax import __version__
from metasense_jax.core.errors import columns

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
Row = dict[str, Any]


@dataclasses.dataclass(frozen=True)
class Results:
    """What was run, and what was measured.

    Attributes:
        rows: each has `dataset`, `method`, `shots`, `metric`, `value` and `ci95`, the half width
            of a 95% interval. `shots` and `ci95` are None where they do not apply.
        notes: what a reader must know, such as conditions that were left out.
    """

    config: dict[str, Any]
    rows: list[Row]
    notes: list[str] = dataclasses.field(default_factory=list)

    def value(self, method: str, shots: int | None = None, metric: str = "accuracy") -> float:
        """Returns the value of the one row with this method, number of shots and metric."""
        wanted = (method, shots, metric)
        found = [r["value"] for r in self.rows if (r["method"], r["shots"], r["metric"]) == wanted]
        if len(found) != 1:
            raise KeyError(f"{len(found)} rows match {wanted}.")
        return found[0]

    def to_frame(self) -> "pd.DataFrame":
        """Returns the rows, with their six keys as columns."""
        import pandas as pd

        return pd.DataFrame(
            self.rows, columns=["dataset", "method", "shots", "metric", "value", "ci95"]
        )

    def to_json(self) -> str:
        content = {"format_version": FORMAT_VERSION, "config": self.config, "versions": versions()}
        return json.dumps(
            {**content, "rows": self.rows, "notes": self.notes}, indent=1, default=str
        )

    def table(self) -> list[list[str]]:
        """Returns cells for display: a line per data set, metric and method, a column per shots."""
        shots = sorted({row["shots"] for row in self.rows if row["shots"] is not None})
        keys = shots + [None] * any(row["shots"] is None for row in self.rows)
        lines: dict[tuple[str, str, str], dict[int | None, str]] = {}
        metrics = list(dict.fromkeys(row["metric"] for row in self.rows))
        for row in sorted(self.rows, key=lambda row: metrics.index(row["metric"])):
            interval = "" if row["ci95"] is None else f" ± {_figure(row['ci95'])}"
            cells = lines.setdefault((row["dataset"], row["metric"], row["method"]), {})
            cells[row["shots"]] = _figure(row["value"]) + interval
        titles = ["value" if k is None else f"{k} shot{'s' * (k != 1)}" for k in keys]
        body = [[*names, *(cells.get(k, "") for k in keys)] for names, cells in lines.items()]
        return [["data", "metric", "method", *titles], *body]

    def __str__(self) -> str:
        return "\n".join([columns(self.table()), *self.notes])


def row(
    dataset: str,
    method: str,
    metric: str,
    values: ArrayLike,
    shots: int | None = None,
) -> Row:
    """Returns a row with the mean of independent `values`, and Student's interval if it can."""
    from scipy.special import stdtrit

    array = np.atleast_1d(np.asarray(values, np.float64))
    n = len(array)
    half = float(stdtrit(n - 1, 0.975) * array.std(ddof=1) / math.sqrt(n)) if n > 1 else None
    names = {"dataset": dataset, "method": method, "shots": shots, "metric": metric}
    return {**names, "value": float(array.mean()), "ci95": half}


def median_ms(call: Callable[[], object], rounds: int) -> float:
    """Returns the median time of a call, after one call that warms it up."""
    call()
    return 1000 * float(np.median(timeit.repeat(call, number=1, repeat=rounds)))


def versions() -> dict[str, str]:
    packages = ("jax", "flax", "optax", "numpy")
    return {
        "metasense_jax": __version__,
        "python": platform.python_version(),
        **{package: importlib.metadata.version(package) for package in packages},
        "machine": f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores",
    }


def _figure(value: float) -> str:
    if value and abs(value) < 5e-4:
        return f"{value:.1e}"
    return f"{value:.3f}" if abs(value) < 10 else f"{value:.1f}"
