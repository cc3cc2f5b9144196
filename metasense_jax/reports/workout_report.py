"""The report of `count`, for a therapist to hand to a patient."""

import collections
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from metasense_jax.core.files import PathLike
from metasense_jax.core.ring_settings import FormLimits
from metasense_jax.core.workout import ExerciseSet, Workout
from metasense_jax.recognition.counting.exercises import Exercises
from metasense_jax.recognition.counting.ticks import Stretch
from metasense_jax.reports import html, workout_figures
from metasense_jax.reports.workout_figures import Trace

_MOST_DRAWN = 24  # Sets that get a figure: the latest ones.
CAVEAT = (
    "Form means likeness to your own example, as one sensor saw it. It is no medical judgement."
)


class Report:
    """Gathers the sets' signals, one recording at a time, and then writes the page."""

    def __init__(self, exercises: Exercises, limits: FormLimits) -> None:
        self._exercises, self._limits = exercises, limits
        self.traces: list[Trace] = []

    def add(self, sets: Sequence[ExerciseSet], stretches: Sequence[Stretch]) -> None:
        counted = [one for one in sets if one.each]
        self.traces += [workout_figures.trace(self._exercises, one, stretches) for one in counted]
        self.traces.sort(key=lambda own: np.nan_to_num(own.set.unix_s))
        del self.traces[:-_MOST_DRAWN]

    def write(self, path: PathLike, workout: Workout) -> None:
        lines = "".join(f"<li>{escape(line)}</li>" for line in workout.summary())
        parts = [f"<ul>{lines}</ul>" if lines else html.paragraph("No exercise was found.")]
        if len(workout.sets):
            parts += [html.paragraph(self._meaning()), html.table(_rows(workout))]
        if trend := workout_figures.trend(workout):
            caption = "The repetitions of each exercise, and their median range, from day to day."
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


def _rows(workout: Workout) -> list[list[str]]:
    sets, each = workout.sets, workout.repetitions
    forms: dict[Any, list[str]] = collections.defaultdict(list)
    for recording, number, form in each[["recording", "set", "form"]].itertuples(index=False):
        forms[recording, number].append(form)

    def shown(values: Any, form: Any) -> list[str]:
        return ["" if lacks else form(v) for v, lacks in zip(values, values.isna(), strict=True)]

    counts = (
        collections.Counter(forms[key]) for key in zip(sets["recording"], sets["set"], strict=True)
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
