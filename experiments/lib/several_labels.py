"""Takes whole recordings through CRUFT's `train`, `predict`, `find_bouts` and `Stream`."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

import metasense_jax as ms
from experiments.lib.grouping import grouped
from experiments.lib.launch import Setup
from experiments.lib.recording_scores import area_under_curve
from experiments.lib.single_label import Score, mean_f1, split, streamed
from metasense_jax.datasets import extrasensory, hapt
from metasense_jax.datasets.archives import data_root
from metasense_jax.datasets.tagged import Tagged, labels_in
from metasense_jax.systems.context.scoring import balanced_accuracies, counts


def on_hapt(setup: Setup, _: str, fold: int, folds: int) -> Iterator[Score]:
    """Yields scores for six activities, of which the three kinds of walking are also `moving`."""

    def joined(own: ms.Interval) -> ms.Interval:
        return own._replace(label=own.label + "+moving" * own.label.startswith("walking"))

    recordings = [
        dataclasses.replace(own, intervals=tuple(map(joined, own.intervals)))
        for own in hapt.load(setup.data_dir, transitions=True)
    ]
    yield from _scores(setup, *split(recordings, fold, folds), hapt.TRANSITIONS)


def on_selfback(setup: Setup, _: str, fold: int, folds: int) -> Iterator[Score]:
    """Yields scores for activity and placement. A person's takes are joined in a random order."""
    yield from _scores(setup, *split(selfback(setup), fold, folds), ("jogging", "lying"))


def on_extrasensory(setup: Setup, _: str, fold: int, folds: int) -> Iterator[Score]:
    """Yields the scores of one official fold, whose rows are given as a user's frame."""
    data, read = extrasensory.load(setup.data_dir), ms.ReadOptions(rows_are_windows=True)
    train, test = map(data.take, extrasensory.official(data.windows, setup.data_dir)[fold])
    model = ms.train(frame_of(train), model="cruft", read=read, **_options(setup))
    found = ms.predict(model, frame_of(test))
    in_bouts = np.zeros(found.in_set.shape)
    for bout in (bouts := [bout for bout in ms.find_bouts(found) if bout.label]):
        inside = (found.start_s >= bout.start_s) & (found.start_s < bout.end_s)
        in_bouts[inside & (found.recordings == bout.recording), found.classes.index(bout.label)] = 1
    tags = test.tags[:, list(map(test.names.index, found.classes))]
    days = len(found) / 1440
    for method, said, own in (("cruft", in_bouts, bouts), ("runs", found.in_set, runs_of(found))):
        accuracy = balanced_accuracies(counts(tags, said)).mean()
        yield method, {"balanced_accuracy": accuracy, "bouts_a_day": len(own) / days}
    yield "cruft", {"taught_flagged": found.unfamiliar.mean()}


def selfback(setup: Setup) -> list[ms.Recording]:
    takes = ms.read_recordings(data_root(setup.data_dir) / "motion" / "selfback.parquet")
    random, joined = np.random.default_rng(setup.seed), []
    for user, own in grouped((take.user, take) for take in takes).items():
        order = sorted((own[i] for i in random.permutation(len(own))), key=lambda take: take.device)
        edges = np.cumsum([0, *(len(take.time) / 25 for take in order)]).tolist()
        labels = (f"{take.intervals[0].label}+{take.device}" for take in order)
        signals = np.concatenate([take.signals for take in order])
        time, intervals = np.arange(len(signals)) / 25, map(ms.Interval, edges, edges[1:], labels)
        joined.append(ms.Recording(time, signals, own[0].channels, user, user, "", (*intervals,)))
    return joined


def runs_of(found: ms.Predictions) -> list[ms.Bout]:
    """Returns a bout for each run of windows in which a label holds: the simplest rival."""
    bouts, anew = [], found.starts_anew()
    for label, holds in zip(found.classes, found.in_set.T, strict=True):
        edges = [*np.flatnonzero(anew | np.diff(holds, prepend=False)), len(holds)]
        spans = [(a, found.end_s[b - 1]) for a, b in itertools.pairwise(edges) if holds[a]]
        bouts += [
            ms.Bout(found.recordings[a], found.start_s[a], end, label, 1, "activity", np.nan)
            for a, end in spans
        ]
    return bouts


def taught(recording: ms.Recording, untaught: Sequence[str]) -> ms.Recording:
    intervals = (own for own in recording.intervals if labels_in(own.label).isdisjoint(untaught))
    return dataclasses.replace(recording, intervals=tuple(intervals))


def by_label(recording: ms.Recording, untaught: Sequence[str]) -> ms.Recording:
    """Returns the recording with an interval for each run of each taught label."""
    runs: list[ms.Interval] = []
    parts = [(name, own) for own in recording.intervals for name in labels_in(own.label)]
    for name, own in sorted(part for part in parts if part[0] not in untaught):
        continues = runs and runs[-1].label == name and own.start_s - runs[-1].end_s < 0.1
        runs.append(ms.Interval(runs.pop().start_s if continues else own.start_s, own.end_s, name))
    return dataclasses.replace(recording, intervals=tuple(runs))


def frame_of(data: Tagged) -> pd.DataFrame:
    columns = [*data.windows.layout.channels, *(f"label:{name}" for name in data.names)]
    frame = pd.DataFrame(np.c_[data.windows.signals[:, 0], data.tags], columns=columns)
    return frame.assign(user=data.windows.users, timestamp=data.windows.start_s)


def _options(setup: Setup) -> dict:
    size = {"steps": 40} if setup.quick else {}
    return {"seed": setup.seed, "progress": False, "validation_folds": 0, **size}


def _scores(
    setup: Setup,
    sources: Sequence[ms.Recording],
    people: Sequence[list[ms.Recording]],
    untaught: Sequence[str],
) -> Iterator[Score]:
    model = ms.train([taught(r, untaught) for r in sources], model="cruft", **_options(setup))
    for own in people[: setup.pick(2, None, None)]:
        found, truth = ms.predict(model, own), [by_label(r, untaught) for r in own]
        assert isinstance(found, ms.ContextPredictions)
        labels = _labels_at_middles(found, own)
        is_untaught = np.array([not names.isdisjoint(untaught) for names in labels])
        is_taught = np.array(list(map(bool, labels))) & ~is_untaught
        tags = np.array([[name in names for name in found.classes] for names in labels])
        accuracy = balanced_accuracies(counts(tags[is_taught], found.probabilities[is_taught]))
        metrics = {
            "balanced_accuracy": accuracy.mean(),
            "bout_f1": mean_f1(ms.find_bouts(found), truth),
            "bout_f1_live": mean_f1(streamed(model, own), truth),
            "taught_flagged": found.unfamiliar[is_taught].mean(),
        }
        yield "cruft", metrics
        yield "runs", {"bout_f1": mean_f1(runs_of(found), truth)}
        if is_untaught.any():
            yield "cruft", {"untaught_flagged": found.unfamiliar[is_untaught].mean()}
            doubt = (found.probabilities * (1 - found.probabilities)).mean(axis=1)
            scores = {"cruft": found.unfamiliar_score, "variance": found.variances.mean(axis=1)}
            scores["scores_near_one_half"] = doubt
            for method, score in scores.items():
                yield method, {"auc": area_under_curve(score[is_taught], score[is_untaught])}


def _labels_at_middles(found: ms.Predictions, recordings: Sequence[ms.Recording]) -> list[set[str]]:
    intervals = {recording.name: recording.intervals for recording in recordings}
    return [
        labels_in(next((label for a, b, label in intervals[name] if a <= middle < b), ""))
        for name, middle in zip(found.recordings, (found.start_s + found.end_s) / 2, strict=True)
    ]
