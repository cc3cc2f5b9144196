"""`Study`: aggregates the records of a few-shot protocol into rows of results."""

import collections
from collections.abc import Iterable
from typing import Any

import numpy as np

from metasense_jax.core.errors import listing
from metasense_jax.core.results import Row, row
from metasense_jax.evaluation.tally import Tally


class Study:
    """Holds one tally for each method, number of shots and target condition.

    Attributes:
        calibrated: the methods whose confidences and label sets mean something.
    """

    def __init__(
        self, dataset: str, classes: tuple[str, ...], folds: Iterable[list[dict[str, Any]]]
    ) -> None:
        self.dataset, self.classes = dataset, classes
        self.tallies: dict[tuple[str, int], dict[str, Tally]] = collections.defaultdict(dict)
        self.calibrated: set[str] = set()
        self._times: dict[tuple[str, str, int | None], list[float]] = collections.defaultdict(list)
        self._conditions: dict[str, None] = {}
        self._lacking: dict[int, list[str]] = {}
        for records in folds:
            for record in records:
                self._add(record)

    def rows(self) -> list[Row]:
        """Returns the rows of results, with the first method's paired lead over each other one."""
        rows = []
        leader = next(iter(self.tallies))[0]
        for (method, shots), by_condition in self.tallies.items():
            if not (tallies := list(by_condition.values())):
                continue
            values = {"accuracy": [tally.accuracy for tally in tallies]}
            if method in self.calibrated:
                values["ece"] = _jackknife_ece(tallies)
                for metric in ("coverage", "set_size", "single_label"):
                    values[metric] = [getattr(tally, metric) for tally in tallies]
            if method != leader and (ahead := self.tallies.get((leader, shots))):
                leads = [ahead[c].accuracy - t.accuracy for c, t in by_condition.items()]
                values[f"lead_of_{leader}"] = leads
            rows += [row(self.dataset, method, metric, v, shots) for metric, v in values.items()]
        times = self._times.items()
        return rows + [row(self.dataset, m, metric, v, shots) for (m, metric, shots), v in times]

    def notes(self) -> list[str]:
        notes = [
            f"Fold {fold} is scored without {listing(classes)}: no source has it."
            for fold, classes in self._lacking.items()
        ]
        for shots in sorted({shots for _, shots in self.tallies} - {0}):
            tested = {c for (_, k), tallies in self.tallies.items() if k == shots for c in tallies}
            if absent := [name for name in self._conditions if name not in tested]:
                notes.append(
                    f"At {shots} shots, {len(absent)} of {len(self._conditions)} conditions are "
                    f"left out, because a class has too few windows: {listing(absent)}."
                )
        return notes

    def _add(self, record: dict[str, Any]) -> None:
        name = record["name"]
        if "seconds" in record:
            self._times[name, "train_seconds", None].append(record["seconds"])
            self._lacking |= {record["fold"]: record["lacking"]} if record["lacking"] else {}
            return
        self.calibrated |= {name} if record["calibrated"] else set()
        self._conditions |= dict.fromkeys(record["conditions"])
        self.tallies[name, record["shots"]] |= {
            condition: Tally(**{part: np.asarray(a) for part, a in tally.items()})
            for condition, tally in record["tallies"].items()
        }
        if "adapt_ms" in record:
            self._times[name, "adapt_ms", record["shots"]].append(record["adapt_ms"])


def _jackknife_ece(tallies: list[Tally]) -> list[float]:
    """Returns values whose mean is the pooled ECE, and whose spread gives its jackknife error."""
    whole = Tally.pooled(tallies)
    if len(tallies) == 1:
        return [whole.ece]
    others = (tallies[:i] + tallies[i + 1 :] for i in range(len(tallies)))
    without = np.array([Tally.pooled(rest).ece for rest in others])
    return (whole.ece + (len(tallies) - 1) * (without.mean() - without)).tolist()
