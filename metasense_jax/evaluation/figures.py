"""The figures that every study has, whatever its kind of model."""

import collections
import contextlib
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, PercentFormatter

from metasense_jax.core.errors import InputError
from metasense_jax.core.results import Results, Row
from metasense_jax.reports.style import short, styled

_MOST_LINES = 14  # With more methods, each gets a row of the figure in place of a line.
Sweep = dict[str, list[tuple[float, str]]]  # For each line, its values and their variants.


def figures_of(
    results: Results, definitions: Mapping[str, Mapping[str, Any]] | None = None
) -> Iterator[tuple[str, str, Figure]]:
    """Yields the figures of the results' first metric, each after its file name and caption.

    Args:
        definitions: each variant's method and options, from which the sweeps are recognised.
    """
    metric = results.rows[0]["metric"]
    rows = [row for row in results.rows if row["metric"] == metric]
    title, levels = metric.replace("_", " ").capitalize(), sorted({row["shots"] for row in rows})
    bars, fewest = "Any bars are 95% intervals over people.", next((k for k in levels if k), 0)
    methods = list(dict.fromkeys(row["method"] for row in rows))
    names = {m: short(m, 40) + " (transductive)" * (m in results.transductive) for m in methods}
    draw = by_shots if len(levels) > 1 and len(methods) <= _MOST_LINES else by_method
    yield "shots", f"{title} by method and shots. {bars}", draw(rows, names, title)
    differences = {}
    for rival in methods[1:]:
        with contextlib.suppress(InputError, KeyError):  # They share no seed, or not these shots.
            differences[rival] = results.differences(methods[0], rival, metric)[fewest].to_numpy()
    if differences:
        caption = (
            f"The lead of {methods[0]} over each other method at {shots_in_words(fewest)}. A dot "
            "is one person, and the black mark is their mean with its 95% interval."
        )
        compared = results.compare(methods[0], list(differences), shots=fewest, metric=metric)
        label = f"{title} of {short(methods[0])}, less that of the other"
        yield "people", caption, by_person(differences, compared.to_dict("records"), names, label)
    at_fewest = {row["method"]: row for row in rows if row["shots"] == fewest}
    for option, lines in sweeps({n: d for n, d in (definitions or {}).items() if n in at_fewest}):
        caption = f"{title} at {shots_in_words(fewest)} against {option}. {bars}"
        yield f"sweep_{option}", caption, by_option(lines, at_fewest, option, title)


def sweeps(definitions: Mapping[str, Mapping[str, Any]]) -> Iterator[tuple[str, Sweep]]:
    """Yields each option in whose number alone some variants differ, with those variants."""
    groups: dict[str, dict[str, list]] = collections.defaultdict(dict)
    for name, own in definitions.items():
        for option, value in own.items():
            if isinstance(value, int | float) and not isinstance(value, bool):
                rest = {n: v for n, v in own.items() if n not in (option, "seeds")}
                same = groups[option].setdefault(json.dumps(rest, sort_keys=True), [])
                same.append((value, name))
    for option, by_rest in groups.items():
        lines = {rest: sorted(own) for rest, own in by_rest.items() if len(dict(own)) > 1}
        rests = [json.loads(rest) for rest in lines]
        labels = [
            ", ".join(
                [own["method"], *(f"{n}={v}" for n, v in own.items() if _tells(n, own, rests))]
            )
            for own in rests
        ]
        if lines:
            yield option, dict(zip(labels, lines.values(), strict=True))


@styled()
def by_shots(rows: Sequence[Row], names: Mapping[str, str], title: str) -> Figure:
    figure = Figure(figsize=(7.5, 3.8))
    axes, shots, lines = figure.subplots(), sorted({row["shots"] for row in rows}), list[Any]()
    for i, method in enumerate(names):
        own = [row for row in rows if row["method"] == method]
        offset = min(0.04, 0.3 / len(names)) * (i - (len(names) - 1) / 2)
        places = [shots.index(row["shots"]) + offset for row in own]
        lines.append(axes.errorbar(places, *_values(own), elinewidth=0.8, **line_style(i)))
    axes.set(xlabel="Shots for each class", ylabel=title, xlim=(-0.4, len(shots) - 0.6))
    axes.set_xticks(range(len(shots)), map(str, shots))
    _as_rate(axes.yaxis)
    figure.legend(lines, list(names.values()), loc="outside right center")
    return figure


@styled()
def by_method(rows: Sequence[Row], names: Mapping[str, str], title: str) -> Figure:
    figure = Figure(figsize=(7.5, 1.2 + 0.26 * len(names)))
    axes, levels = figure.subplots(), sorted({row["shots"] for row in rows})
    for i, shots in enumerate(levels):
        own = [row for row in rows if row["shots"] == shots]
        offset = 0.6 / len(levels) * (i - (len(levels) - 1) / 2)
        places = [list(names).index(row["method"]) + offset for row in own]
        values, errors = _values(own)
        style: dict[str, Any] = line_style(i) | {"linestyle": "", "label": shots_in_words(shots)}
        axes.errorbar(values, places, xerr=errors, elinewidth=0.8, markersize=4, **style)
    axes.set(xlabel=title, ylim=(len(names) - 0.5, -0.5))
    axes.set_yticks(range(len(names)), names.values())
    _as_rate(axes.xaxis)
    figure.legend(loc="outside right center")
    return figure


@styled()
def by_person(
    differences: Mapping[str, np.ndarray],
    means: Sequence[Any],
    names: Mapping[str, str],
    label: str,
) -> Figure:
    figure = Figure(figsize=(7.5, 1.2 + 0.34 * len(differences)))
    axes = figure.subplots()
    axes.axvline(0, color="0.6", linewidth=0.8)
    for i, (own, mean) in enumerate(zip(differences.values(), means, strict=True)):
        axes.scatter(own, i + np.linspace(-0.25, 0.25, len(own) + 2)[1:-1], 16, "C0", alpha=0.6)
        half = np.nan_to_num(mean["high"] - mean["difference"])
        axes.errorbar(mean["difference"], i, xerr=half, color="black", marker="|", markersize=10)
    axes.set(xlabel=label, ylim=(len(differences) - 0.5, -0.5))
    axes.set_yticks(range(len(differences)), [names[rival] for rival in differences])
    if not _in_own_unit(label):
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure


@styled()
def by_option(lines: Sweep, rows: Mapping[str, Row], option: str, title: str) -> Figure:
    figure = Figure(figsize=(7.5, 3.8))
    axes, drawn = figure.subplots(), list[Any]()
    for i, line in enumerate(lines.values()):
        values = _values([rows[name] for _, name in line])
        drawn.append(axes.errorbar([x for x, _ in line], *values, elinewidth=0.8, **line_style(i)))
    ticks = sorted({x for line in lines.values() for x, _ in line})
    axes.set(
        xlabel=option, ylabel=title, xscale="log" if 0 < 8 * ticks[0] < ticks[-1] else "linear"
    )
    axes.set_xticks(ticks, [f"{x:.3g}" for x in ticks])
    axes.xaxis.set_minor_formatter(NullFormatter())
    _as_rate(axes.yaxis)
    figure.legend(drawn, [short(name, 40) for name in lines], loc="outside right center")
    return figure


def line_style(number: int) -> dict[str, Any]:
    """Returns a line's colour and marker. There are ten colours."""
    return {"color": f"C{number % 10}", "marker": "osD"[number // 10 % 3]}


def shots_in_words(count: int) -> str:
    return f"{count} shot{'s' * (count != 1)}"


def _tells(option: str, own: Mapping[str, Any], every: Sequence[Mapping[str, Any]]) -> bool:
    """Returns whether the option tells this line of a sweep from another of the same method."""
    return any(o["method"] == own["method"] and o.get(option) != own[option] for o in every)


def _values(rows: Sequence[Row]) -> tuple[list[float], list[float]]:
    return [row["value"] for row in rows], [row["ci95"] or 0 for row in rows]


def _in_own_unit(title: str) -> bool:
    return title.startswith("Absolute error")


def _as_rate(axis: Axis) -> None:
    axis.grid(alpha=0.3)
    if _in_own_unit(axis.get_label_text()):
        return
    low, high = axis.get_view_interval()
    axis.set_view_interval(max(low, 0), min(high, 1.005), ignore=True)
    getattr(axis.axes, f"set_autoscale{axis.axis_name}_on")(False)  # type: ignore[attr-defined]
    axis.set_major_formatter(PercentFormatter(1))
