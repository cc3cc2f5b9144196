"""`Scorecard`: the `Results` of one model on labelled recordings."""

import dataclasses
from typing import TYPE_CHECKING, Any

from metasense_jax.core.errors import columns
from metasense_jax.core.results import Results

if TYPE_CHECKING:
    import pandas as pd

_COUNTS = ("windows", "sets", "sets_found", "false_sets", "untaught_windows", "counted_sets")
_MOST_PRINTED = 5  # Mistakes.


@dataclasses.dataclass(frozen=True)
class Scorecard(Results):
    """What `score` found. A row of one class has that class after its metric, as in `f1:walk`.

    Attributes:
        classes: the model's. They are none for a model that gives no single label to a window.
        confusion: how many windows of each class, in rows, got each label, in columns.
        mistakes: the worst first. Each has its `kind`, `recording`, `start_s`, `end_s`, true
            `label`, the model's `answer`, and a `description`.
    """

    classes: list[str] = dataclasses.field(default_factory=list)
    confusion: list[list[int]] = dataclasses.field(default_factory=list, repr=False)
    mistakes: list[dict[str, Any]] = dataclasses.field(default_factory=list, repr=False)

    @property
    def overall(self) -> dict[str, float]:
        """The value of each metric that is of all classes together, such as `accuracy`."""
        return {row["metric"]: row["value"] for row in self.rows if ":" not in row["metric"]}

    def by_class(self) -> "pd.DataFrame":
        """Returns a row for each class, and a column for each metric. What is undefined is NaN."""
        import pandas as pd

        return pd.DataFrame(self._by_metric(), index=pd.Index(self.classes, name="label"))

    def confusion_frame(self) -> "pd.DataFrame":
        """Returns `confusion`, with the true classes as its index and the answers as columns."""
        import pandas as pd

        return pd.DataFrame(self.confusion, self.classes, self.classes)

    def overall_cells(self) -> list[list[str]]:
        return [[metric, _cell(metric, value)] for metric, value in self.overall.items()]

    def class_cells(self) -> list[list[str]]:
        found = self._by_metric()
        rows = [[c, *(_cell(m, own.get(c)) for m, own in found.items())] for c in self.classes]
        return [["class", *found], *rows]

    def __str__(self) -> str:
        parts = [columns(self.overall_cells())]
        if self.classes:
            numbers = [str(i + 1) for i in range(len(self.classes))]
            rows = [
                [f"{number} {name}", *(str(count or ".") for count in own)]
                for number, name, own in zip(numbers, self.classes, self.confusion, strict=True)
            ]
            parts += [columns(self.class_cells()), columns([["true \\ answer", *numbers], *rows])]
        if worst := [own["description"] for own in self.mistakes[:_MOST_PRINTED]]:
            parts.append("\n  ".join(["The worst mistakes:", *worst]))
        return "\n\n".join(parts + ["\n".join(self.notes)] * bool(self.notes))

    def _by_metric(self) -> dict[str, dict[str, float]]:
        found: dict[str, dict[str, float]] = {}
        for row in self.rows:
            metric, has_class, name = row["metric"].partition(":")
            if has_class:
                found.setdefault(metric, {})[name] = row["value"]
        return found


def _cell(metric: str, value: float | None) -> str:
    if value is None:
        return ""
    if metric in _COUNTS:
        return f"{value:.0f}"
    return f"{value:.3g}" if "error" in metric else f"{value:.1%}"
