"""Collects the rows, notes and figures of an experiment, and writes them as its report."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from experiments.lib.charts import bars
from metasense_jax.core.results import Results, Row, row
from metasense_jax.reports.html import write_report


class StudyReport:
    """What an experiment has measured so far.

    Attributes:
        config: what was run, for `results.json`.
        figures: each figure under its caption. A report without any gets a bar for each row.
    """

    def __init__(self) -> None:
        self.config: dict[str, Any] = {}
        self.notes: list[str] = []
        self.figures: dict[str, Figure] = {}
        self._rows: dict[tuple, Row] = {}
        self._values: dict[tuple, list[float]] = {}

    def add(
        self, dataset: str, method: str, metrics: Mapping[str, Any], shots: int | None = None
    ) -> None:
        """Adds one value, or several independent ones, to the row of each metric.

        A row shows the mean and the 95% interval of all the values that it has been given.

        >>> report = StudyReport()
        >>> report.add("watch", "fusion", {"accuracy": [0.5, 0.75]})
        >>> report.add("watch", "fusion", {"accuracy": 1.0})
        >>> [row["value"] for row in report.rows()]
        [0.75]
        """
        for metric, values in metrics.items():
            pooled = self._values.setdefault((dataset, method, metric, shots), [])
            pooled.extend(np.atleast_1d(values))
            self.extend([row(dataset, method, metric, pooled, shots)])

    def extend(self, rows: Iterable[Row]) -> None:
        """Adds finished rows."""
        self._rows |= {(r["dataset"], r["method"], r["metric"], r["shots"]): r for r in rows}

    def rows(self, prefix: str = "") -> list[Row]:
        """Returns the rows whose metric begins with `prefix`, in the order in which they came."""
        return [own for own in self._rows.values() if own["metric"].startswith(prefix)]

    def write(self, out: str, title: str) -> Results:
        """Returns the results, after writing `results.json` and `report.html` to `out`."""
        results = Results(self.config, self.rows(), self.notes)
        figures = self.figures or {"The results below, drawn.": bars(results.rows)}
        write_report(out, title, results, figures.items())
        return results
