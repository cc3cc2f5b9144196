"""The trials of everyday repeated actions, of form in therapy, and of gestures without rests."""

import dataclasses

import numpy as np
import pandas as pd
from scipy import signal

import metasense_jax as ms
from experiments.lib.launch import Setup, quietly
from experiments.lib.workout_data import (
    Tallies,
    Workouts,
    cut,
    report,
    share,
    spans,
    streamed,
)
from metasense_jax.evaluation.span_matching import matched

_FORMS = {"correct": "good", "fast": "fast", "low_amplitude": "shallow"}
_FROZEN_S = 260.0  # The sensor of `actrectut` freezes before this.


def cara(setup: Setup, validation: bool) -> None:
    """Reports the mean error of a query's count, from its person's one example of that action."""
    data = Workouts("cara", setup.data_dir)
    sets = data.marks().assign(person=lambda own: own["recording"].str.split("_").str[0])
    sets = sets[sets["label"].isin(sorted(set(sets["label"]))[int(not validation) :: 2])]

    def person(own: pd.DataFrame) -> Tallies:
        errors: dict[str, list[float]] = {"count": [], "peaks": [], "by length": []}
        for _, action in own.groupby("label"):
            example, queries = (action[action["role"] == role] for role in ("example", "query"))
            if not len(example):
                continue
            model, first = data.teach(example[:1]), example.iloc[0]
            period = (first.end_s - first.start_s) / first.repetitions
            for query in queries.itertuples():
                recording = data.recordings[query.recording]
                counted = len(ms.count(model, recording, progress=False).repetitions)
                counts = counted, _peaks(recording, period), recording.duration_s / period
                for errors_so_far, count in zip(errors.values(), counts, strict=True):
                    errors_so_far.append(abs(round(count) - query.repetitions))
        return {name: {"mean_error": share(own)} for name, own in errors.items()}

    works = {(name, validation): quietly(person, own) for name, own in sets.groupby("person")}
    report(setup, data.name, setup.run("cara, {}, validation {}", works))


def physio_form(setup: Setup, validation: bool) -> None:
    """Reports the sets and the form in whole runs, from one correct repetition of each exercise."""
    data = Workouts("physio_form", setup.data_dir)
    people = ("s1", "s2") if validation else ("s3", "s4", "s5")
    works = {(person,): quietly(_patient, data, person) for person in people}
    report(setup, data.name, setup.run("physio_form, {}", works))
    setup.report.notes.append(
        "The relation network was trained on physio_form; rings do not use it."
    )


def _patient(data: Workouts, person: str) -> Tallies:
    sets, marks = data.marks(), data.marks("repetitions")
    sets = sets[sets["recording"].str.startswith(f"{person}_")]
    examples = sets[sets["recording"].str.endswith("template_correct")]
    model, periods = (
        data.teach(examples),
        dict(zip(examples["label"], examples["end_s"], strict=True)),
    )
    exact, peaks, right, live_right, in_time, extra = [], [], [], [], [], 0
    for name, truth in sets[sets["recording"].str.endswith("_test")].groupby("recording"):
        recording, label = data.recordings[name], truth["label"].iloc[0]
        log = ms.count(model, recording, progress=False)
        pairs = matched(spans(log.sets), spans(truth))
        for i, one in enumerate(truth.itertuples()):
            exact.append(i in pairs and log.sets["repetitions"][pairs[i]] == one.repetitions)
            block = cut(recording, one.start_s, one.end_s)
            peaks.append(_peaks(block, periods[label] / 2) == one.repetitions)
        if not len(each := marks[marks["recording"] == name].assign(label=label)):
            continue
        forms = list(each["form"].map(_FORMS))
        pairs = matched(spans(log.repetitions), spans(each), 0.3)
        right += [
            i in pairs and log.repetitions["form"][pairs[i]] == f for i, f in enumerate(forms)
        ]
        extra += len(log.repetitions) - len(pairs)
        told = [
            (at, own)
            for at, update in streamed(model, recording, 0.2)
            for own in update.repetitions
        ]
        pairs = matched([own[2:5] for _, own in told], spans(each), 0.3)
        live_right += [
            i in pairs and told[pairs[i]][1].form == form for i, form in enumerate(forms)
        ]
        in_time += [told[j][0] <= each["end_s"].iloc[i] + 1 for i, j in pairs.items()]
    return {
        "count": {
            "sets_exact": share(exact),
            "exercise_and_form": share(right),
            "extra_repetitions": (extra, len(right)),
        },
        "live": {"exercise_and_form": share(live_right), "within_a_second": share(in_time)},
        "peaks, on marked sets": {"sets_exact": share(peaks)},
    }


def actrectut(setup: Setup, validation: bool) -> None:
    """Reports the F1 of `find_bouts` after the first example of each gesture, which is taught."""
    data, person = Workouts("actrectut", setup.data_dir), "s2" if validation else "s1"

    def scores() -> Tallies:
        sets = data.marks()
        sets = sets[(sets["recording"] == person) & (sets["start_s"] > _FROZEN_S)]
        model = data.teach(examples := sets.groupby("label").head(1), with_counts=False)
        truth = spans(sets[sets["start_s"] > examples["end_s"].max()])
        rest = cut(data.recordings[person], examples["end_s"].max(), np.inf)
        found = {}
        for name, own in {
            "events": model,
            "between rests": dataclasses.replace(model, exercises=None),
        }.items():
            events = [bout[1:4] for bout in ms.find_bouts(ms.predict(own, rest, progress=False))]
            found[name] = {
                "f1": (2.0 * len(matched(events, truth, 0.3)), len(events) + len(truth) + 0.0)
            }
        return found

    report(setup, data.name, setup.run("actrectut, {}", {(person,): quietly(scores)}))


def _peaks(recording: ms.Recording, period_s: float) -> int:
    """Returns the prominent peaks of the smoothed acceleration, along its main direction."""
    smooth = signal.butter(2, min(1.5 / period_s, 10), fs=recording.rate_hz, output="sos")
    motion = signal.sosfiltfilt(smooth, recording.signals[:, :3], axis=0)
    motion -= motion.mean(axis=0)
    main = motion @ np.linalg.svd(motion, full_matrices=False)[2][0]
    main *= np.sign(-main[0]) or 1  # A repetition leaves the posture at the start, and comes back.
    apart = max(0.6 * period_s * recording.rate_hz, 1)
    return len(signal.find_peaks(main, prominence=main.std(), distance=apart)[0])
