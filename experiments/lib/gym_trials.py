"""The trials of whole gym workouts on another day, of days without exercise, and of speed."""

import ctypes
import dataclasses
import functools
import tempfile
import time
import warnings
from collections.abc import Callable, Sequence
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
    data = gym(setup, validation)
    works = {
        (person,): quietly(_person, data, *pair) for person, pair in pairs(setup, data).items()
    }
    report(setup, data.name, setup.run(data.name + ", {}", works))


def free_living(setup: Setup, validation: bool) -> None:
    """Reports the sets that each person's model finds in the hours of another without exercise."""
    if validation:
        raise ms.InputError("free_living is test data alone. Leave it out of `parts`.")
    data, days = gym(setup, validation), Workouts("free_living", setup.data_dir)

    def false_sets(first: str) -> Tallies:
        model, recordings = data.teach(first_sets(data, first)), list(days.recordings.values())
        hours = sum(own.duration_s for own in recordings) / 3600
        found = {
            "count": len(ms.count(model, recordings, progress=False).sets),
            "windows": len(_events(_without_rings(model), recordings)),
        }
        return {name: {"false_sets_an_hour": (count, hours)} for name, count in found.items()}

    works = {(who,): quietly(false_sets, pair[0]) for who, pair in pairs(setup, data).items()}
    report(setup, days.name, setup.run(f"{days.name} by {data.name}, {{}}", works))


def speed(setup: Setup, validation: bool) -> None:
    """Reports how fast `count` goes from a CSV file at 50 Hz to its frames, once it is compiled."""
    data = gym(setup, validation=True)
    first, last = next(iter(pairs(setup, data).values()))
    quick = {name: _at_50_hz(data.recordings[name]) for name in (first, last)}
    data.recordings.update(quick)
    model = data.teach(first_sets(data, first))
    with tempfile.TemporaryDirectory() as home:
        for hours in setup.pick([0.1, 1.0], [1.0, 10.0], [1.0, 10.0]):
            signals = np.resize(quick[last].signals, (round(hours * 3600 * 50), 3))
            table = pd.DataFrame(signals, columns=quick[last].channels)
            table.insert(0, "time", np.arange(len(table)) / 50)
            table.to_csv(path := Path(home) / "day.csv", index=False, float_format="%.2f")

            def count(path: Path = path) -> ms.Workout:
                with warnings.catch_warnings(action="ignore", category=ms.InputWarning):
                    return ms.count(model, path, progress=False)

            began, sets = time.perf_counter(), len(count().sets)
            figures = {"first_call_s": time.perf_counter() - began, "sets": sets}
            figures["times_real_time"] = hours * 3.6e6 / median_ms(count, 3 if hours < 5 else 1)
            figures["further_memory_mb"] = _further_mb(count)
            figures["samples_mb"] = signals.nbytes / 1e6
            setup.report.add("speed", f"{hours:g} h", figures)


def _further_mb(work: Callable[[], object]) -> float:
    """Returns by how much the work raises this process's resident memory at most, on Linux."""
    if not (status := Path("/proc/self/status")).exists():
        return np.nan

    def megabytes(key: str) -> float:
        return int(status.read_text().split(f"{key}:")[1].split()[0]) / 1e3

    ctypes.CDLL(None).malloc_trim(0)  # Memory that was freed earlier must not hide the need.
    status.with_name("clear_refs").write_text("5")  # This resets the peak.
    before = megabytes("VmRSS")
    work()
    return megabytes("VmHWM") - before


def gym(setup: Setup, validation: bool) -> Workouts:
    return Workouts("ulift_dev" if validation else "ulift_test", setup.data_dir)


def pairs(setup: Setup, data: Workouts) -> dict[str, tuple[str, str]]:
    """Returns the first and the last workout of each person who came on more than one day."""
    pairs = {}
    for person in dict.fromkeys(own.user for own in data.recordings.values()):
        names = sorted(name for name, own in data.recordings.items() if own.user == person)
        if names[0].rsplit("_", 1)[0] != names[-1].rsplit("_", 1)[0]:
            pairs[person] = names[0], names[-1]
    return dict(list(pairs.items())[: setup.pick(1, None, None)])


def first_sets(data: Workouts, name: str) -> pd.DataFrame:
    return (sets := data.marks())[sets["recording"] == name].groupby("label").head(1)


def scores(
    data: Workouts, name: str, found: Sequence[Span], counts: Sequence[int] = ()
) -> dict[str, tuple[float, float]]:
    """Returns the F1 of a workout's sets, and how many of those that were found are counted well.

    A set that lies mostly in a take which the authors left out is neither right nor wrong.
    """
    truth, void = (own[own["recording"] == name] for own in map(data.marks, ("sets", "void")))
    hits = matched(found, spans(truth))
    judged = sum(
        j in hits.values() or all(min(b, d) - max(a, c) < (b - a) / 2 for c, d, _ in spans(void))
        for j, (a, b, _) in enumerate(found)
    )
    own = {"f1": (2.0 * len(hits), float(judged + len(truth)))}
    if len(counts):
        true = truth["repetitions"].to_numpy()[list(hits)]
        errors = np.abs(np.array(counts)[list(hits.values())] - true)
        own |= {"exact": share(errors == 0), "within_one": share(errors <= 1)}
        own["exact_not_10"] = share(errors[true != 10] == 0)
        own["within_one_not_10"] = share(errors[true != 10] <= 1)
    return own


def _person(data: Workouts, first: str, last: str) -> Tallies:
    model, workout = data.teach(first_sets(data, first)), data.recordings[last]
    truth, void = (own[own["recording"] == last] for own in (data.marks(), data.marks("void")))
    scored = functools.partial(scores, data, last)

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
        "count": scored(found, counts),
        "live": scored([one[1:4] for one in live], [one.repetitions for one in live])
        | {"repetitions_in_rests": share(in_rests)},
        "without taught counts": scored(*counted(data.teach(first_sets(data, first), False))),
        "always 10": scored(found, [10] * len(found)),
        "events": scored(_events(model, [workout])),
        "windows": scored(_events(_without_rings(model), [workout])),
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
