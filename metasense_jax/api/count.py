"""`count`: from recordings to a log of sets and repetitions."""

import dataclasses
from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, NamedTuple

from metasense_jax.core.any_model import AnyModel
from metasense_jax.core.bout import ACTIVITY
from metasense_jax.core.clock import Clock
from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.files import PathLike, check_writable, located
from metasense_jax.core.local_time import check_time_options
from metasense_jax.core.orientations import takes_any_angle
from metasense_jax.core.predictions import Predictions
from metasense_jax.core.ring_settings import FormLimits
from metasense_jax.core.windows import Windows
from metasense_jax.core.workout import ExerciseSet, Logged, Workout, check_tables
from metasense_jax.datasets.sources import Data
from metasense_jax.export.file_model import is_file, open_file
from metasense_jax.export.live_file import LiveFile, Seen
from metasense_jax.export.runner import LiteModel
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition import batch
from metasense_jax.recognition.bouts import find_bouts
from metasense_jax.recognition.counting.ticks import warn_of_frozen_sensor
from metasense_jax.recognition.pipeline import PredictOptions
from metasense_jax.recognition.recordings import Segmented, joined_up

_TEMPOS = 0.4, 2.5  # Beyond these, a ring may take two repetitions for one, or lose them.

if TYPE_CHECKING:
    from metasense_jax.recognition.counting.exercises import Exercises
    from metasense_jax.reports.workout_figures import Trace


def count(
    checkpoint: AnyModel | PathLike,
    data: Data,
    out: PathLike | None = None,
    *,
    fast: float | None = None,
    slow: float | None = None,
    shallow: float | None = None,
    different: float | None = None,
    wearing: str | None = None,
    timezone: str | None = None,
    read: ReadOptions | None = None,
    progress: bool = True,
) -> Workout:
    """Returns the sets in the recordings, and each repetition with its form.

    Form is likeness to the person's own example, and is no medical judgement. A class without a
    cycle, such as a plank, is timed and not counted. Any labels in the data have no effect.

    Args:
        checkpoint: a model from `teach`, or a `fusion` model that was adapted to the person. Its
            live file counts too, without JAX, and as a stream does: with no second look.
        data, wearing: as for `predict`.
        out: a folder for `sets.csv`, `repetitions.csv` and `report.html`.
        fast, slow: a repetition is fast above this tempo, and slow below that: by default 1.5 and
            0.6. Its tempo is the example's duration over its own.
        shallow: it is shallow below this share of the example's range; by default 0.8.
        different: it is different below this likeness; by default 0.5.
        timezone: such as `Europe/Paris`, for the dates of recordings that are stamped in UTC.
    """
    given = {"fast": fast, "slow": slow, "shallow": shallow, "different": different}
    form = {name: value for name, value in given.items() if value is not None}
    options = PredictOptions(wearing=wearing, progress=progress)
    return logged(checkpoint, data, out, options, form, read, timezone)[0]


def logged(
    checkpoint: AnyModel | PathLike,
    data: Data,
    out: PathLike | None,
    options: PredictOptions,
    form: Mapping[str, float],
    read: ReadOptions | None = None,
    timezone: str | None = None,
) -> tuple[Workout, list["Trace"]]:
    """Returns what `count` does, and the signals of the sets that its report drew."""
    check_time_options(timezone, None)
    counter = _of_file(checkpoint) if is_file(checkpoint) else _of_model(checkpoint)
    limits = dataclasses.replace(counter.form, **form)
    if out is not None:
        from metasense_jax.reports import html, workout_report  # Matplotlib is slow to import.

        check_writable(out, folder=True)
        check_tables(out)
        html.check_page(page := located(out) / "report.html")
        report = workout_report.Report(counter.exercises, limits)
    logs: list[Logged] = []

    def seen(found: Predictions, recording: Segmented) -> None:
        clock = recording.clock or Clock()
        local_s = clock.local(float(clock.readings(recording.clock_s)), timezone)
        sets = sorted([*found.sets, *_timed(counter.timed, found)], key=lambda one: one.start_s)
        logs.append(Logged(recording.name, local_s, sets))
        warn_of_frozen_sensor(recording.stretches)
        if out is not None:
            report.add(logs[-1], recording.stretches)

    found = counter.predict(data, options, read, limits, seen)
    workout = dataclasses.replace(Workout.of(logs), unanswered=found.unanswered)
    _warn_of_limits(workout)
    if out is None:
        return workout, []
    workout.to_csv(out)
    report.write(page)
    return workout, report.traces


class _Counter(NamedTuple):
    """A model or a live file. `predict` is as `LiveFile.predict`, and `timed` names classes."""

    predict: Callable[[Data, PredictOptions, ReadOptions | None, FormLimits, Seen], Predictions]
    form: FormLimits
    timed: Collection[str]
    exercises: "Exercises | None" = None


def _of_file(path: PathLike | LiteModel | LiveFile) -> _Counter:
    if not isinstance(file := open_file(path), LiveFile):
        raise InputError(
            "This file does not count. Give `checkpoint` the model's folder, or export the model "
            "with `live`."
        )
    if not file.metadata["counted"]:
        raise InputError(
            "This file has no rings to count by. Teach the model from a whole set of each "
            "exercise, and export it again."
        )
    return _Counter(file.predict, file.form, file.metadata["timed"])


def _of_model(checkpoint: AnyModel | PathLike) -> _Counter:
    from metasense_jax.personal.entry import as_model  # These import JAX.
    from metasense_jax.personal.ring_teaching import exercises_of
    from metasense_jax.recognition.counting.log import SetFinder

    exercises = exercises_of(model := as_model(checkpoint))
    if model.exercises is not exercises:
        model = dataclasses.replace(model, exercises=exercises)

    def predict(
        data: Data,
        options: PredictOptions,
        read: ReadOptions | None,
        limits: FormLimits,
        seen: Seen,
    ) -> Predictions:
        if isinstance(data, Windows | tuple) or getattr(data, "ndim", 0) == 3:
            data = joined_up(data, model.layout, read)
        # Only the search at any angle tells a workout's rests from its sets, so old models get it.
        if options.wearing != "as_is" and model.settings.wearing and takes_any_angle(model.layout):
            options = dataclasses.replace(options, wearing="any_angle")
        finder = SetFinder(exercises, limits, options.progress, seen)
        return batch.predict(model, data, options, read, find_sets=finder)

    timed = set(model.shots.present_classes) - set(exercises.counted)
    return _Counter(predict, exercises.settings.form, timed, exercises)


def _warn_of_limits(workout: Workout) -> None:
    if not len(sets := workout.sets):
        warn(
            "No exercise was found. If there was some, check that the sensor was on the same part "
            "of the body as when you taught the model, and that the pace was like the example's."
        )
    if len(odd := sets[(sets["tempo"] < _TEMPOS[0]) | (sets["tempo"] > _TEMPOS[1])]):
        places = (f"{one.label} at {one.start_s:.0f} s" for one in odd.itertuples())
        warn(
            f"The pace is far from the example's in {listing(places, 3)}, so those counts may be "
            "wrong. To count that pace surely, give `adapt` a take of it."
        )


def _timed(timed: Collection[str], found: Predictions) -> list[ExerciseSet]:
    """Returns the bouts of the person's classes that have no cycle."""
    return [
        ExerciseSet(*bout[:4], None, bout.confidence, bout.unix_s)
        for bout in (find_bouts(found) if timed else ())
        if bout.kind == ACTIVITY and bout.label in timed
    ]
