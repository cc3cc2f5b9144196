"""The report of `count`, for a therapist to hand to a patient."""

import collections
from collections.abc import Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from metasense_jax.core.files import PathLike
from metasense_jax.core.ring_settings import FormLimits
from metasense_jax.core.workout import Logged, Workout
from metasense_jax.recognition.counting.ticks import Stretch
from metasense_jax.reports import html, workout_figures
from metasense_jax.reports.workout_figures import Trace

if TYPE_CHECKING:
    from metasense_jax.recognition.counting.exercises import Exercises

_MOST_DRAWN = 24  # Sets that get a figure: the latest ones.
CAVEAT = (
    "Form means likeness to your own example, as one sensor saw it. It is no medical judgement."
)


class Report:
    """Gathers the sets' signals, one recording at a time, and then writes the page.

    A live file has no `exercises` to lay the repetitions over, so its sets get no figures.
    """

    def __init__(self, exercises: "Exercises | None", limits: FormLimits) -> None:
        self._exercises, self._limits = exercises, limits
        self.traces: list[Trace] = []
        self._logs: list[Logged] = []

    def add(self, logged: Logged, stretches: Sequence[Stretch]) -> None:
        self._logs = sorted([*self._logs, logged], key=lambda own: np.nan_to_num(own.local_s))
        if not self._exercises:
            return
        counted = [one for one in logged.sets if one.each]
        self.traces += [workout_figures.trace(self._exercises, one, stretches) for one in counted]
        self.traces.sort(key=lambda own: np.nan_to_num(own.set.unix_s))
        del self.traces[:-_MOST_DRAWN]

    def write(self, path: PathLike) -> None:
        """Writes the page, in the order of the dates."""
        workout = Workout.of(self._logs)
        lines = "".join(f"<li>{escape(line)}</li>" for line in workout.summary())
        parts = [f"<ul>{lines}</ul>" if lines else html.paragraph("No exercise was found.")]
        if len(workout.sets):
            parts += [html.paragraph(self._meaning()), html.table(_rows(workout, self._logs))]
        if trend := workout_figures.trend(self._logs):
            caption = "The repetitions of each exercise, and their mean range, from day to day."
            parts += ["<h2>Trend</h2>", html.picture(caption, trend)]
        if self.traces:
            is_cut = len(self.traces) < workout.sets["repetitions"].count()
            parts.append(f"<h2>{f'The last {_MOST_DRAWN} sets' if is_cut else 'Each set'}</h2>")
            parts.append(html.paragraph(
                "On the left is the movement, with each repetition marked. On the right, each is "
                "laid over your example, which is the thick black line."
            ))  # fmt: skip
        for trace in self.traces:
            one = trace.set
            caption = f"{one.label}, {_clock(one.start_s)} into {one.recording or 'the recording'}"
            parts.append(html.picture(caption, workout_figures.one_set(trace)))
        html.write_page(path, "Exercise log", parts)

    def _meaning(self) -> str:
        limits = self._limits
        return (
            f"A repetition is fast above {limits.fast:.0%} of your example's speed, and slow below "
            f"{limits.slow:.0%}. It is shallow below {limits.shallow:.0%} of your example's range, "
            f"and different if the movement had another shape. {CAVEAT}"
        )


def _rows(workout: Workout, logs: Sequence[Logged]) -> list[list[str]]:
    sets = workout.sets

    def shown(values: Any, form: Any) -> list[str]:
        return ["" if lacks else form(v) for v, lacks in zip(values, values.isna(), strict=True)]

    every = (one for logged in logs for one in logged.sets)
    counts = (
        collections.Counter(each.form or "not measured" for each in one.each) for one in every
    )
    columns = {
        "Recording": list(sets["recording"]) * (sets["recording"].nunique() > 1),
        "Date": shown(sets["start_time"], "{:%Y-%m-%d %H:%M}".format),
        "From": shown(sets["start_s"], _clock),
        "Exercise": list(sets["label"]),
        "Repetitions": shown(sets["repetitions"], str),
        "Duration": shown(sets["end_s"] - sets["start_s"], "{:.0f} s".format),
        "Form": [", ".join(f"{n} {form}" for form, n in own.most_common()) for own in counts],
        "Speed": shown(sets["tempo"], "{:.0%}".format),
        "Range": shown(sets["range"], "{:.0%}".format),
        "Rest before": shown(sets["rest_s"], "{:.0f} s".format),
    }
    columns = {name: cells for name, cells in columns.items() if any(cells)}
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def _clock(seconds: float) -> str:
    return "{}:{:02}".format(*divmod(round(seconds), 60))
