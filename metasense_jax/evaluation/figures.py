"""The figures of a few-shot study."""

from collections.abc import Iterator, Sequence

from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from metasense_jax.core.results import Row
from metasense_jax.evaluation.study import Study
from metasense_jax.evaluation.tally import Tally
from metasense_jax.reports.confusion import confusion
from metasense_jax.reports.style import styled


def figures_of(study: Study, rows: Sequence[Row]) -> Iterator[tuple[str, Figure]]:
    """Yields each figure with its caption."""
    pooled = {key: Tally.pooled(list(t.values())) for key, t in study.tallies.items() if t}
    caption = "Accuracy against shots. Any bars are 95% intervals over conditions."
    yield caption, accuracy_by_shots(rows)
    levels = sorted({shots for _, shots in pooled})
    fewest = next((shots for shots in levels if shots), 0)
    calibrated = {m: t for (m, k), t in pooled.items() if k == fewest and m in study.calibrated}
    if calibrated:
        yield (
            f"Uncertainty at {_shots(fewest)}. Left: on the diagonal, confidence equals accuracy. "
            "Right: accuracy when the least confident windows are set aside.",
            uncertainty(calibrated),
        )
    for method in dict.fromkeys(method for method, _ in pooled):
        shown = {
            _shots(k): pooled[method, k].confusion for k in levels[:2] if (method, k) in pooled
        }
        caption = f"Confusion of {method}, in percent of each true class."
        yield caption, confusion(shown, study.classes)


@styled()
def accuracy_by_shots(rows: Sequence[Row]) -> Figure:
    figure = Figure(figsize=(7, 3.8))
    axes = figure.subplots()
    rows = [row for row in rows if row["metric"] == "accuracy"]
    shots = sorted({row["shots"] for row in rows})
    methods = list(dict.fromkeys(row["method"] for row in rows))
    for i, method in enumerate(methods):
        own = [row for row in rows if row["method"] == method]
        offset = min(0.04, 0.3 / len(methods)) * (i - (len(methods) - 1) / 2)
        places = [shots.index(row["shots"]) + offset for row in own]
        values, errors = [row["value"] for row in own], [row["ci95"] or 0 for row in own]
        marker = "osD"[i // 10 % 3]  # There are ten colours.
        axes.errorbar(places, values, errors, marker=marker, elinewidth=0.8, label=method)
    axes.set(xlabel="Shots for each class", ylabel="Accuracy", xlim=(-0.4, len(shots) - 0.6))
    axes.set_ylim(max(axes.get_ylim()[0], 0), min(axes.get_ylim()[1], 1.005))
    axes.set_xticks(range(len(shots)), map(str, shots))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.grid(axis="y", alpha=0.3)
    figure.legend(loc="outside right center")
    return figure


@styled()
def uncertainty(tallies: dict[str, Tally]) -> Figure:
    figure = Figure(figsize=(9, 3.8))
    reliability, selective = figure.subplots(1, 2)
    reliability.plot([0, 1], [0, 1], color="0.7", linestyle="--")
    for method, tally in tallies.items():
        reliability.plot(*tally.reliability(), marker="o", markersize=4, label=method)
        kept, accuracy = tally.selective()
        selective.plot([0, *kept], [accuracy[0], *accuracy])
    reliability.set(xlabel="Confidence", ylabel="Accuracy", title="Reliability")
    selective.set(xlabel="Share of windows kept", ylabel="Accuracy", title="Keeping the confident")
    for axis in (reliability.xaxis, reliability.yaxis, selective.xaxis, selective.yaxis):
        axis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside right center")
    return figure


def _shots(count: int) -> str:
    return f"{count} shot{'s' * (count != 1)}"
