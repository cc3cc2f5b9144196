"""The trials of whole gym workouts on another day, of days without exercise, and of speed."""

import dataclasses
import tempfile
import time
import tracemalloc
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

import metasense_jax as ms
from experiments.lib.launch import Setup, quietly
from experiments.lib.workout_data import (
    Tallies,
    Workouts,
    report,
    share,
    spans,
    streamed,
)
from metasense_jax.core.results import median_ms
from metasense_jax.evaluation.span_matching import Span, matched, overlap


def ulift(setup: Setup, validation: bool) -> None:
    data = _gym(setup, validation)
    works = {
        (person,): quietly(_person, data, *pair) for person, pair in _pairs(setup, data).items()
    }
    report(setup, data.name, setup.run(data.name + ", {}", works))


def free_living(setup: Setup, validation: bool) -> None:
    """Reports the sets that each person's model finds in the hours of another without exercise."""
    data, days = _gym(setup, validation), Workouts("free_living", setup.data_dir)

    def false_sets(first: str) -> Tallies:
        model, recordings = data.teach(_first_sets(data, first)), list(days.recordings.values())
        hours = sum(own.duration_s for own in recordings) / 3600
        found = {
            "count": len(ms.count(model, recordings, progress=False).sets),
            "windows": len(_events(_without_rings(model), recordings)),
        }
        return {name: {"false_sets_an_hour": (count, hours)} for name, count in found.items()}

    works = {(who,): quietly(false_sets, pair[0]) for who, pair in _pairs(setup, data).items()}
    report(setup, days.name, setup.run(f"{days.name} by {data.name}, {{}}", works))


def speed(setup: Setup, validation: bool) -> None:
    """Reports how fast `count` goes from a CSV file at 50 Hz to its frames, once it is compiled."""
    data = _gym(setup, validation=True)
    first, last = next(iter(_pairs(setup, data).values()))
    quick = {name: _at_50_hz(data.recordings[name]) for name in (first, last)}
    data.recordings.update(quick)
    model = data.teach(_first_sets(data, first))
    with tempfile.TemporaryDirectory() as home:
        for hours in setup.pick([0.1, 1], [1, 10], [1, 10]):
            signals = np.resize(quick[last].signals, (round(hours * 3600 * 50), 3))
            table = pd.DataFrame(signals, columns=quick[last].channels)
            table.insert(0, "time", np.arange(len(table)) / 50)
            table.to_csv(path := Path(home) / "day.csv", index=False, float_format="%.2f")

            def count(path: Path = path) -> ms.Workout:
                return ms.count(model, path, progress=False)

            began, sets = time.perf_counter(), len(count().sets)
            scores = {"first_call_s": time.perf_counter() - began, "sets": sets}
            scores["times_real_time"] = hours * 3.6e6 / median_ms(count, 3 if hours < 5 else 1)
            tracemalloc.start()
            count()
            scores["peak_mb"], scores["samples_mb"] = (
                tracemalloc.get_traced_memory()[1] / 1e6,
                signals.nbytes / 1e6,
            )
            tracemalloc.stop()
            setup.report.add("speed", f"{hours:g} h", scores)


def _gym(setup: Setup, validation: bool) -> Workouts:
    return Workouts("ulift_dev" if validation else "ulift_test", setup.data_dir)


def _pairs(setup: Setup, data: Workouts) -> dict[str, tuple[str, str]]:
    """Returns the first and the last workout of each person who came on more than one day."""
    pairs = {}
    for person in dict.fromkeys(own.user for own in data.recordings.values()):
        names = sorted(name for name, own in data.recordings.items() if own.user == person)
        if names[0].rsplit("_", 1)[0] != names[-1].rsplit("_", 1)[0]:
            pairs[person] = names[0], names[-1]
    return dict(list(pairs.items())[: setup.pick(1, None, None)])


def _first_sets(data: Workouts, name: str) -> pd.DataFrame:
    return (sets := data.marks())[sets["recording"] == name].groupby("label").head(1)


def _person(data: Workouts, first: str, last: str) -> Tallies:
    model, workout = data.teach(_first_sets(data, first)), data.recordings[last]
    truth, void = (own[own["recording"] == last] for own in (data.marks(), data.marks("void")))

    def scores(found: Sequence[Span], counts: Sequence[int] = ()) -> dict[str, tuple[float, float]]:
        pairs = matched(found, spans(truth))
        judged = sum(
            j in pairs.values() or not any(overlap(own, left_out) for left_out in spans(void))
            for j, own in enumerate(found)
        )
        own = {"f1": (2.0 * len(pairs), float(judged + len(truth)))}
        if len(counts):
            true = truth["repetitions"].to_numpy()[list(pairs)]
            errors = np.abs(np.array(counts)[list(pairs.values())] - true)
            own |= {"exact": share(errors == 0), "within_one": share(errors <= 1)}
            own["exact_not_10"] = share(errors[true != 10] == 0)
            own["within_one_not_10"] = share(errors[true != 10] <= 1)
        return own

    def counted(model: ms.Model) -> tuple[list[Span], list[int]]:
        sets = ms.count(model, workout, progress=False).sets
        return spans(sets), list(sets["repetitions"].fillna(-9))

    found, counts = counted(model)
    updates = [update for _, update in streamed(model, workout, 2.56)]
    live = [one for update in updates for one in update.sets]
    told = [each for update in updates for each in update.repetitions]
    in_rests = [
        not any(overlap(each[2:4], true) for true in spans(truth) + spans(void)) for each in told
    ]
    return {
        "count": scores(found, counts),
        "live": scores([one[1:4] for one in live], [one.repetitions for one in live])
        | {"repetitions_in_rests": share(in_rests)},
        "without taught counts": scores(*counted(data.teach(_first_sets(data, first), False))),
        "always 10": scores(found, [10] * len(found)),
        "events": scores(_events(model, [workout])),
        "windows": scores(_events(_without_rings(model), [workout])),
    }


def _events(model: ms.Model, recordings: list[ms.Recording]) -> list[Span]:
    bouts = ms.find_bouts(ms.predict(model, recordings, progress=False))
    return [bout[1:4] for bout in bouts if bout.kind == "activity"]


def _without_rings(model: ms.Model) -> ms.Model:
    """Returns the model with the window decoder alone, as a model without rings has."""
    return dataclasses.replace(model, exercises=None)


def _at_50_hz(recording: ms.Recording) -> ms.Recording:
    times = np.arange(0, recording.time[-1], 0.02)
    signals = np.stack([np.interp(times, recording.time, own) for own in recording.signals.T], 1)
    return dataclasses.replace(recording, time=times, signals=signals)
