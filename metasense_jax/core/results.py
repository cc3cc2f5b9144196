"""`Results`: the one format in which every evaluation and experiment reports."""

import dataclasses
import importlib.metadata
import json
import os
import platform
import timeit
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from metasense_jax import __version__
from metasense_jax.core import paired, typeset
from metasense_jax.core.errors import InputError, columns, listing, unknown
from metasense_jax.core.files import PathLike, located

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 2
Row = dict[str, Any]
SCORE_KEYS = ("method", "seed", "person", "device", "shots")
_ROW_KEYS = ("dataset", "method", "shots", "metric", "value", "ci95")
_METRICS = ("accuracy", "macro_f1", "nll", "brier", "ece")
_LOWER_IS_BETTER = ("nll", "brier", "ece", "set_size", "interval_width")
_RATES = ("accuracy", "f1", "coverage", "single_label", "lead_of_")  # Typeset in percent.


@dataclasses.dataclass(frozen=True)
class Results:
    """What was run, and what was measured.

    Attributes:
        rows: each has `dataset`, `method`, `shots`, `metric`, `value` and `ci95`, the half width
            of a 95% interval. `shots` and `ci95` are None where they do not apply.
        notes: what a reader must know, such as conditions that were left out.
        scores: the rows of `by_person`. Only `evaluate` gives any, and not before release 0.3.0.
        transductive: the methods that saw all of a condition's queries together.
        versions: those of the software that gave the results.
        study: what `evaluate` needs in order to add to these results.
    """

    config: dict[str, Any]
    rows: list[Row]
    notes: list[str] = dataclasses.field(default_factory=list)
    scores: list[Row] = dataclasses.field(default_factory=list, repr=False)
    transductive: list[str] = dataclasses.field(default_factory=list)
    versions: dict[str, str] = dataclasses.field(
        default_factory=lambda: versions(), repr=False, compare=False
    )
    study: dict[str, Any] = dataclasses.field(default_factory=dict, repr=False)

    @classmethod
    def load(cls, folder: PathLike) -> Self:
        """Returns the results that any release wrote to a folder, or to this `results.json`."""
        file = located(folder)
        file = file if file.is_file() else file / "results.json"
        if not file.is_file():
            raise InputError(f"{folder} has no results.json. Give the `out` of a finished study.")
        try:
            saved = json.loads(file.read_bytes())
            if saved["format_version"] > FORMAT_VERSION:
                raise InputError(f"{file} is of a later release. Upgrade metasense_jax.")
            known = {f.name: saved[f.name] for f in dataclasses.fields(cls) if f.name in saved}
            results = cls(**known)
            results.table(), results.by_person()  # Damage shows now.
        except InputError:
            raise
        except (AttributeError, LookupError, OSError, TypeError, ValueError) as error:
            raise InputError(
                f"{file} is damaged, or holds no results of this library ({error!r:.200})."
            ) from error
        return results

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

        return pd.DataFrame(self.rows, columns=list(_ROW_KEYS))

    def by_person(self) -> "pd.DataFrame":
        """Returns a row for each `method`, `seed`, `person`, `device` and number of `shots`.

        Its `accuracy`, `macro_f1`, `nll`, `brier` and `ece` are over all queries of all episodes.
        A study that measures more, such as one with `holdout_classes`, has further columns.
        """
        import pandas as pd

        names = dict.fromkeys([*SCORE_KEYS, *_METRICS, *(n for own in self.scores for n in own)])
        frame = pd.DataFrame(self.scores, columns=list(names))
        return frame.astype(dict.fromkeys(list(names)[len(SCORE_KEYS) :], float))

    def differences(self, a: str, b: str, metric: str = "accuracy") -> "pd.Series":
        """Returns how far `a` is above `b`, for each number of `shots` and each `person`.

        It is the mean over the person's devices, and over the seeds that both methods ran.
        """
        frame = self.by_person()
        if frame.empty:
            raise InputError(
                "These results hold no scores by person. Run the study again with `evaluate`."
            )
        if metric not in (known := frame.columns[len(SCORE_KEYS) :]):
            raise unknown("`metric`", metric, known)
        for name in {a, b} - set(frame["method"]):
            raise unknown("method", str(name), frame["method"].unique())
        by_method = frame.set_index(list(SCORE_KEYS))[metric]
        found = (by_method[a] - by_method[b]).dropna()
        if found.empty:
            raise InputError(
                f"{a!r} and {b!r} have {metric} for no common seed and number of shots. Run both "
                "with the same `seeds`."
            )
        return found.groupby(["shots", "person"], sort=False).mean().sort_index(level=0)

    def compare(
        self,
        a: str,
        b: str | Sequence[str] | None = None,
        *,
        shots: int | Sequence[int] | None = None,
        metric: str = "accuracy",
        test: str = "permutation",
    ) -> "pd.DataFrame":
        """Returns how far `a` is above `b`, paired by person, in a row for each number of shots.

        `difference` is the mean over people, and `low` to `high` is its 95% interval. `p_value` is
        two-sided, and `p_holm` is corrected for all rows of the frame together. `a_wins`, `b_wins`
        and `ties` count people; the lower value wins for losses, errors and sizes.

        Args:
            b: one rival or several. By default, every other method that has the metric.
            shots: the numbers of shots to compare; all by default.
            test: `permutation` flips the sign of each person's difference, and `wilcoxon` is the
                signed-rank test.
        """
        import pandas as pd

        others = [
            s["method"] for s in self.scores if s["method"] != a and s.get(metric) is not None
        ]
        rivals = [b] if isinstance(b, str) else list(dict.fromkeys(b or others)) or [a]
        rows, sign = [], -1 if metric in _LOWER_IS_BETTER or "error" in metric else 1
        for rival in rivals:
            for count, own in self.differences(a, rival, metric).groupby("shots"):
                if shots is None or count in np.atleast_1d(shots):
                    signs = sign * np.sign(own.to_numpy().round(12))
                    names = {"a": a, "b": rival, "shots": count, "metric": metric}
                    wins = {"a_wins": sum(signs > 0), "b_wins": sum(signs < 0)}
                    found = paired.paired(own.to_numpy(), test)
                    rows.append(
                        names | found | wins | {"ties": sum(signs == 0), "people": len(own)}
                    )
        if not rows:
            known = listing(sorted({own["shots"] for own in self.scores}))
            raise InputError(f"`shots` must be among those that both methods ran, of {known}.")
        frame = pd.DataFrame(rows)
        frame.insert(8, "p_holm", paired.holm(frame["p_value"]))
        return frame

    def to_latex(self, metric: str | None = None) -> str:
        """Returns a `tabular` of one metric, by default the first. Accuracies are in percent."""
        return typeset.latex(*self._typeset(metric))

    def to_markdown(self, metric: str | None = None) -> str:
        """Returns the table of `to_latex` in Markdown."""
        return typeset.markdown(*self._typeset(metric))

    def to_json(self) -> str:
        first = {"format_version": FORMAT_VERSION, "config": self.config, "versions": self.versions}
        return json.dumps(first | vars(self), indent=1, default=str)

    def table(self) -> list[list[str]]:
        """Returns cells for display: a line per data set, metric and method, a column per shots."""
        return self._cells(self.rows, _figure, " (transductive)")

    def __str__(self) -> str:
        return "\n".join([columns(self.table()), *self.notes])

    def _typeset(self, metric: str | None) -> tuple[list[list[str]], int, str]:
        """Returns one metric's cells, how many columns hold names, and a footnote."""
        metrics = list(dict.fromkeys(row["metric"] for row in self.rows))
        if (metric := metric or next(iter(metrics), "")) not in metrics:
            raise unknown("`metric`", metric, metrics)
        rows = [row for row in self.rows if row["metric"] == metric]
        is_rate = any(word in metric for word in _RATES) and all(abs(r["value"]) <= 1 for r in rows)
        is_rate &= not (metric.startswith("lead_of_") and "error" in metrics[0])
        cells = self._cells(rows, (lambda own: f"{100 * own:.1f}") if is_rate else _figure, " †")
        first = int(len({row["dataset"] for row in rows}) > 1)
        cells = [[*line[:first], *line[2:]] for line in cells]
        cells[0][first] = f"method ({metric}{', %' * is_rate})"
        return cells, first + 1, "† Transductive." * any(line[first][-1:] == "†" for line in cells)

    def _cells(self, rows: list[Row], show: Callable[[float], str], mark: str) -> list[list[str]]:
        shots = sorted({row["shots"] for row in rows if row["shots"] is not None})
        keys = shots + [None] * any(row["shots"] is None for row in rows)
        lines: dict[tuple[str, str, str], dict[int | None, str]] = {}
        metrics = list(dict.fromkeys(row["metric"] for row in rows))
        for row in sorted(rows, key=lambda row: metrics.index(row["metric"])):
            interval = "" if row["ci95"] is None else f" ± {show(row['ci95'])}"
            method = row["method"] + mark * (row["method"] in self.transductive)
            cells = lines.setdefault((row["dataset"], row["metric"], method), {})
            cells[row["shots"]] = show(row["value"]) + interval
        titles = ["value" if k is None else f"{k} shot{'s' * (k != 1)}" for k in keys]
        body = [[*names, *(cells.get(k, "") for k in keys)] for names, cells in lines.items()]
        return [["data", "metric", "method", *titles], *body]


def row(
    dataset: str,
    method: str,
    metric: str,
    values: ArrayLike,
    shots: int | None = None,
) -> Row:
    """Returns a row with the mean of independent `values`, and Student's interval if it can."""
    names = {"dataset": dataset, "method": method, "shots": shots, "metric": metric}
    return {
        **names,
        "value": float(np.asarray(values, np.float64).mean()),
        "ci95": paired.half_width(values),
    }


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
