"""The rows, notes and figures of a study of classifiers, from the tallies in its records."""

import collections
import dataclasses
import functools
import operator
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from metasense_jax.core.errors import listing
from metasense_jax.core.results import Row, row
from metasense_jax.evaluation.figures import line_style, shots_in_words
from metasense_jax.evaluation.protocol import Record
from metasense_jax.evaluation.score_rows import Condition, mean_rows, row_over_people, scores_of
from metasense_jax.evaluation.tally import Tally
from metasense_jax.reports.confusion import confusion
from metasense_jax.reports.style import short, styled
from metasense_jax.uncertainty.adaptive import worst_coverage

Tallies = dict[tuple[str, int], dict[Condition, Tally]]  # By method and number of shots.
_OF_PROBABILITIES = ("nll", "brier", "ece")
_MOST_METHODS = 12  # So many get a line in the reliability diagram, and a confusion matrix.


def rows(dataset: str, records: Sequence[Record]) -> list[Row]:
    """Returns the rows of results. Those about probabilities are for calibrated methods alone.

    The calibration error is that of all conditions' windows together, since a mean of errors from
    few windows each would be too high.
    """
    scores = scores_of(records)
    plain = [{n: v for n, v in own.items() if n not in _OF_PROBABILITIES} for own in scores]
    found = mean_rows(dataset, plain)
    for (method, shots), own in _tallies(records, calibrated=True).items():
        for metric in ("ece", "nll", "brier", "coverage", "set_size", "single_label", "risk_area"):
            of_all = functools.partial(_of_all, metric)
            found.append(row_over_people((dataset, method, shots, metric), own, of_all))
            if metric == "coverage":
                covered, people = [t.coverage for t in own.values()], [who for who, _ in own]
                worst = worst_coverage(np.array(covered), np.array(people))
                found.append(row(dataset, method, "worst_tenth_coverage", worst, shots))
    return found


def notes(records: Sequence[Record]) -> list[str]:
    found = list(dict.fromkeys(note for record in records for note in record["notes"]))
    every = dict.fromkeys(tuple(own) for record in records for own in record["conditions"])
    for shots in sorted({shots for record in records for shots in record["shots"]} - {0}):
        tested = {(s["person"], s["device"]) for s in scores_of(records) if s["shots"] == shots}
        if absent := ["/".join(own).rstrip("/") for own in every if own not in tested]:
            found.append(
                f"At {shots} shots, {len(absent)} of {len(every)} conditions are left out, because "
                f"a class has too few windows: {listing(absent)}."
            )
    return found


def figures(records: Sequence[Record], classes: Sequence[str]) -> Iterator[tuple[str, str, Figure]]:
    """Yields the reliability diagram, and then each method's confusion matrices."""
    pooled = {key: Tally.pooled(list(own.values())) for key, own in _tallies(records).items()}
    methods = list(dict.fromkeys(method for method, _ in pooled))[:_MOST_METHODS]
    levels, calibrated = sorted({k for _, k in pooled}), _tallies(records, calibrated=True)
    fewest = next((shots for shots in levels if shots), 0)
    names = {m: short(m) + ", uncalibrated" * ((m, fewest) not in calibrated) for m in methods}
    yield (
        "reliability",
        f"Uncertainty at {shots_in_words(fewest)}. Left: on the diagonal, confidence equals "
        "accuracy. Right: accuracy when the least confident windows are set aside.",
        uncertainty([(names[m], pooled[m, fewest]) for m in methods if (m, fewest) in pooled]),
    )
    for method in methods:
        own = {shots_in_words(k): pooled[m, k].confusion for m, k in pooled if m == method}
        shown = dict(list(own.items())[:2])
        yield (
            "",
            f"Confusion of {method}, in percent of each true class.",
            confusion(shown, classes),
        )


@styled()
def uncertainty(tallies: Sequence[tuple[str, Tally]]) -> Figure:
    figure = Figure(figsize=(10.5, 3.8))
    reliability, selective = figure.subplots(1, 2)
    reliability.plot([0, 1], [0, 1], color="0.7", linestyle="--")
    lines = []
    for i, (_, tally) in enumerate(tallies):
        lines += reliability.plot(*tally.reliability(), markersize=4, **line_style(i))
        kept, accuracy = tally.selective()
        selective.plot([0, *kept], [accuracy[0], *accuracy], **line_style(i) | {"marker": ""})
    reliability.set(xlabel="Confidence", ylabel="Accuracy", title="Reliability")
    selective.set(xlabel="Share of windows kept", ylabel="Accuracy", title="Keeping the confident")
    for axis in (reliability.xaxis, reliability.yaxis, selective.xaxis, selective.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    figure.legend(lines, [name for name, _ in tallies], loc="outside right center")
    return figure


def _tallies(records: Sequence[Record], calibrated: bool = False) -> Tallies:
    """Returns each condition's tally, summed over the seeds."""
    parts: dict[tuple[str, int], dict[Condition, list[Tally]]] = collections.defaultdict(dict)
    for own in (tally for record in records for tally in record["tallies"]):
        if own["calibrated"] or not calibrated:
            tally = Tally(*(np.asarray(own[field.name]) for field in dataclasses.fields(Tally)))
            by_condition = parts[own["method"], own["shots"]]
            by_condition.setdefault((own["person"], own["device"]), []).append(tally)
    return {
        key: {condition: functools.reduce(operator.add, seeds) for condition, seeds in own.items()}
        for key, own in parts.items()
    }


def _of_all(metric: str, tallies: list[Tally]) -> float:
    if metric in ("ece", "risk_area"):
        return getattr(Tally.pooled(tallies), metric)
    return float(np.mean([getattr(tally, metric) for tally in tallies]))
