"""Figures of a workout: one set with its repetitions, and the trend over several days."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from scipy import ndimage

from metasense_jax.core.clock import DAY_S
from metasense_jax.core.ring_settings import FORMS, PHASES, RATE_HZ
from metasense_jax.core.workout import ExerciseSet, Logged, Repetition
from metasense_jax.recognition.counting.ticks import Stretch
from metasense_jax.reports.style import short, styled

if TYPE_CHECKING:
    from metasense_jax.recognition.counting.exercises import Exercises

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = dict(zip(FORMS, ("#009E73", "#D55E00", "#0072B2", "#E69F00", "#CC79A7"), strict=True))
_MARGIN_S = 3.0
_MOST_NUMBERED, _MOST_EXERCISES, _MOST_NAMED = 30, 16, 8


class Trace(NamedTuple):
    """A set's movement, and one turn of the example's, along the example's main direction."""

    set: ExerciseSet
    time: np.ndarray
    movement: np.ndarray
    example: np.ndarray


def trace(exercises: "Exercises", one: ExerciseSet, stretches: Sequence[Stretch]) -> Trace:
    taught = exercises.examples[one.example]
    stretch = next(own for own in stretches[::-1] if own.start_s <= one.start_s + 1e-6)
    span = np.array([one.start_s - _MARGIN_S, one.end_s + _MARGIN_S]) - stretch.start_s
    rows = np.arange(*(span * RATE_HZ).clip(0, len(stretch.ticks)).astype(int))
    ring, ticks = taught.on_best_device(stretch.ticks[rows])
    postures = np.asarray(ring.postures).T
    direction = np.linalg.svd(postures - postures.mean(axis=0))[2][0]
    late = 2**-0.5 / ring.gains[6] / ring.ticks  # The turns by which the ring's filter lags.
    phases = np.arange(PHASES + 1) / PHASES
    example = np.interp(phases + late, phases[:-1], postures @ direction, period=1)
    sign = np.sign(example.mean() - example[0]) or 1  # So that a repetition goes up and comes down.
    movement = ndimage.gaussian_filter1d(ticks[:, :3] @ direction, ring.ticks / PHASES)
    time = stretch.start_s + rows / RATE_HZ
    return Trace(one, time, sign * (movement - example[0]), sign * (example - example[0]))


@styled()
def one_set(own: Trace) -> Figure:
    figure = Figure((10, 2.6))
    along, over = figure.subplots(1, 2, sharey=True, width_ratios=(3, 1))
    along.plot(own.time, own.movement, color="0.15", linewidth=1)
    for each in own.set.each:
        colour = _COLOURS[each.form]
        along.axvspan(
            each.start_s, each.end_s, facecolor=colour, alpha=0.25, edgecolor="white", linewidth=2
        )
        if len(own.set.each) <= _MOST_NUMBERED:
            middle, where = (each.start_s + each.end_s) / 2, along.get_xaxis_transform()
            along.text(middle, 0.98, str(each.number), transform=where, ha="center", va="top")
        times = np.linspace(each.start_s, each.end_s, 50)
        over.plot(
            np.linspace(0, 100, 50), np.interp(times, own.time, own.movement), colour, alpha=0.6
        )
    over.plot(np.linspace(0, 100, len(own.example)), own.example, "black", linewidth=2.5)
    count = len(own.set.each)
    along.set_title(f"{short(own.set.label)}: {count} repetition{'s' * (count > 1)}", loc="left")
    along.set(xlabel="seconds", ylabel="movement, m/s²", ymargin=0.18, xmargin=0)
    over.set(xlabel="percent of a repetition", xmargin=0, ymargin=0.18)
    forms = [form for form in FORMS if any(each.form == form for each in own.set.each)]
    marks = [Patch(color=_COLOURS[form], alpha=0.6, label=form) for form in forms]
    figure.legend(handles=marks, loc="outside right upper")
    return figure


@styled()
def trend(logs: Sequence[Logged]) -> Figure | None:
    """Returns each exercise's count and range by date, or by recording if any lacks a date.

    It is None if there is only one of those.
    """
    is_dated = all(np.isfinite(own.local_s) for own in logs)
    occasions: dict[float, list[Repetition]] = {}
    for i, own in enumerate(logs):
        done = occasions.setdefault(own.local_s // DAY_S if is_dated else i, [])
        done += [each for one in own.sets for each in one.each]
    labels = list({each.label: 0 for own in occasions.values() for each in own})[:_MOST_EXERCISES]
    if len(occasions) < 2 or not labels:
        return None
    figure, at = Figure((10, 0.8 + 1.4 * len(labels))), list(occasions)
    rows = figure.subplots(len(labels), 2, sharex=True, squeeze=False)
    for label, (counts, ranges) in zip(labels, rows, strict=True):
        each = [[r.range for r in own if r.label == label] for own in occasions.values()]
        means = [100 * np.nanmean(own) if np.isfinite(own).any() else np.nan for own in each]
        counts.plot(at, list(map(len, each)), "o-", color="#0072B2", clip_on=False)
        counts.set(ylabel="repetitions", ylim=(0, 1.2 * max(map(len, each))))
        counts.set_title(short(label), loc="left")
        ranges.plot(at, means, "o-", color="#009E73")
        ranges.axhline(100, color="0.6", linestyle=":")
        ranges.set(ylabel="range, %", ylim=(0, 1.2 * np.nanmax([*means, 100])))
    named = [int(own) for own in at[:: 1 + (len(at) - 1) // _MOST_NAMED]]
    names = [str(np.datetime64(i, "D")) if is_dated else short(logs[i][0], 18) for i in named]
    for axes in rows[-1]:
        axes.set_xticks(named, names, rotation=30, ha="right")
    return figure
