"""Scores `teach` and its baselines on gestures: whole takes, spliced takes, and other motion."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

import metasense_jax as ms
from experiments.lib.corpora import motion_set
from experiments.lib.grouping import grouped
from experiments.lib.launch import Setup
from experiments.lib.recording_scores import area_under_curve
from experiments.lib.teach_activities import SHOTS, Scores, Trials, mean_scores, minirocket
from metasense_jax.core.files import natural_key
from metasense_jax.core.recording import select
from metasense_jax.core.resample import resample
from metasense_jax.datasets import utd_mhad
from metasense_jax.methods import episodes
from metasense_jax.methods.gestures import Warping
from metasense_jax.recognition.gesture_segmenter import as_window

Takes = list[ms.Recording]


def trials(setup: Setup, name: str) -> Trials:
    """Returns the trials on one set. Each gives its metrics with a value for each person."""

    def trial(score: Callable[..., Scores], count: int, shots: int) -> Scores:
        people = people_of(name, setup.data_dir)[: setup.pick(2, None, None)]
        return mean_scores(score, (draws(takes, shots, count, setup.seed) for takes in people))

    count = setup.pick(1, 5, 10)
    parts: list[tuple[str, str, Callable[..., Scores], int]] = [
        ("teach", "whole", _whole, count),
        ("warping, nearest shot", "whole", _nearest_shot, count),
        ("minirocket", "whole", lambda s, q: minirocket(_stretched(s), _stretched(q)), count),
        ("teach", "spliced", functools.partial(_spliced, setup), count),
        ("teach", "other motion", lambda shots, _: _false_alarms(setup, shots), 1),
        ("teach", "untaught", _untaught, count),
    ]
    return {
        (method, part, shots): functools.partial(trial, score, draw_count, shots)
        for method, part, score, draw_count in parts
        for shots in SHOTS
    }


def draws(takes: Takes, shots: int, count: int, seed: int) -> Iterator[tuple[Takes, Takes]]:
    """Yields shots from the early half of each class's takes, with all of the late half."""
    classes = grouped((_label(take), take) for take in takes).values()
    pools = [own[: len(own) // 2] for own in classes]
    queries = [take for own in classes for take in own[len(own) // 2 :]]
    random = np.random.default_rng([seed, shots])
    for _ in range(count if min(map(len, pools)) >= shots else 0):
        yield [p[i] for p in pools for i in random.permutation(len(p))[:shots]], queries


def splice(takes: Takes, others: Takes, random: np.random.Generator) -> ms.Recording:
    """Returns one recording of the takes in a random order, each between rests of 1 to 2 s.

    From one rest to the next, the device is brought to the next take's posture. Half of the time,
    2 to 8 s of other motion lie in between.
    """
    rate_hz, channels = round(takes[0].rate_hz), takes[0].channels
    parts: list[np.ndarray] = []
    intervals = []

    def still(at: np.ndarray) -> np.ndarray:
        noise = random.normal(size=(round(rate_hz * random.uniform(1, 2)), len(channels)))
        return np.r_[at[:3], np.zeros(len(at) - 3)] + noise * np.repeat([0.08, 0.03], 3)[: len(at)]

    def add(signals: np.ndarray) -> None:
        parts.extend([np.linspace(parts[-1][-1], signals[0], rate_hz // 2)] if parts else [])
        parts.append(signals)

    for take in (takes[i] for i in random.permutation(len(takes))):
        if random.random() < 0.5:
            other = select(others[random.integers(len(others))], channels)
            signals = resample(other.time, other.signals, other.rate_hz, rate_hz)
            add(signals[random.integers(len(signals) // 2) :][: rate_hz * random.integers(2, 9)])
        add(still(take.signals[0]))
        start_s = sum(map(len, parts)) / rate_hz
        intervals.append(ms.Interval(start_s, start_s + take.duration_s, _label(take)))
        parts += [take.signals, still(take.signals[-1])]
    signals = np.concatenate(parts)
    time = np.arange(len(signals)) / rate_hz
    return ms.Recording(time, signals, channels, "spliced", intervals=tuple(intervals))


@functools.cache
def people_of(name: str, data_dir: str | None) -> list[Takes]:
    """Returns each person's takes, in the order of their names."""
    if name == "utd_mhad":
        takes = []
        for clip in utd_mhad.clips(data_dir):
            whole = (ms.Interval(0, math.inf, clip.action),)
            takes.append(dataclasses.replace(clip.wrist, user=f"p{clip.person}", intervals=whole))
    else:
        takes = ms.read_recordings(motion_set(name, data_dir))
    takes.sort(key=lambda take: natural_key(take.name))
    return [[t for t in takes if t.user == user] for user in sorted({t.user for t in takes})]


@functools.cache
def _other_motion(data_dir: str | None) -> Takes:
    """Returns recordings of walking, typing and eating, at the wrist."""
    takes = ms.read_recordings(motion_set("wisdm2019", data_dir))
    kinds = ("walking", "typing", "eating")
    return [take for take in takes if take.device == "wrist" and _label(take).startswith(kinds)]


def _whole(shots: Takes, queries: Takes) -> Scores:
    """Returns the accuracy of each take's longest motion. A take without any counts as wrong."""
    model = ms.teach(shots)
    found = ms.predict(model, queries, progress=False)
    order = np.argsort(found.end_s - found.start_s)
    answers = dict(zip(found.recordings[order], found.labels[order], strict=True))
    right = [answers.get(take.name) == _label(take) for take in queries]
    return {"accuracy": np.mean(right), "kind_right": model.method == "gestures"}


def _nearest_shot(shots: Takes, queries: Takes) -> Scores:
    """Returns the accuracy of the nearest shot by warping alone, after cutting and scaling."""
    support, query = _padded(shots), _padded(queries)
    shape_only = {"duration_weight": 0, "size_weight": 0, "posture_weight": 0}
    method = Warping(layout=support.layout, classes=0, share=0.98, band=8, **shape_only)
    rows = (episodes.embed(method, {}, own.signals) for own in (query, support))
    best = episodes.distances(method, {}, *rows).argmin(axis=1)
    return {"accuracy": np.mean(support.labels[best] == query.labels)}


def _spliced(setup: Setup, shots: Takes, queries: Takes) -> Scores:
    """Returns the share of gestures that one rightly named event overlaps, and the extra events."""
    recording = splice(queries, _other_motion(setup.data_dir), np.random.default_rng(setup.seed))
    events = ms.find_bouts(ms.predict(ms.teach(shots), recording, progress=False))
    right, extra = [], set(events)
    for start_s, end_s, label in recording.intervals:
        overlapping = [e for e in events if e.start_s < end_s and start_s < e.end_s]
        right.append([event.label for event in overlapping] == [label])
        extra -= set(overlapping)
    return {"spliced_right": np.mean(right), "spliced_extra": len(extra) / len(right)}


def _false_alarms(setup: Setup, shots: Takes) -> Scores:
    """Returns the rate of events in about an hour of other motion, drawn anew for each person."""
    random = np.random.default_rng([setup.seed, *shots[0].user.encode()])
    every = _other_motion(setup.data_dir)
    others = [every[i] for i in random.permutation(len(every))[: setup.pick(2, 28, None)]]
    events = ms.find_bouts(ms.predict(ms.teach(shots), others, progress=False))
    return {"false_alarms_an_hour": 3600 * len(events) / sum(r.duration_s for r in others)}


def untaught_scores(shots: Takes, queries: Takes) -> tuple[np.ndarray, np.ndarray]:
    """Returns the open-set scores of three gestures that are taught at random, and the others'."""
    random = np.random.default_rng([*"".join(take.name for take in shots).encode()])
    taught = random.permutation(sorted({_label(take) for take in shots}))[:3]
    model = ms.teach([take for take in shots if _label(take) in taught], kind="gestures")
    found = ms.predict(model, queries, progress=False)
    order = np.argsort(found.end_s - found.start_s)
    longest = dict(zip(found.recordings[order], found.unfamiliar_score[order], strict=True))
    scores = np.array([longest.get(take.name, np.inf) for take in queries])
    is_taught = np.isin([_label(take) for take in queries], taught)
    return scores[is_taught], scores[~is_taught]


def _untaught(shots: Takes, queries: Takes) -> Scores:
    taught, untaught = untaught_scores(shots, queries)
    return {
        "untaught_flagged": np.mean(untaught > 0),
        "taught_flagged": np.mean(taught > 0),
        "untaught_auc": area_under_curve(taught, untaught),
    }


def _label(take: ms.Recording) -> str:
    return take.intervals[0].label


def _stretched(takes: Takes) -> ms.Windows:
    return _windows(takes, [as_window(take.signals.repeat(8, axis=0), 64) for take in takes])


def _padded(takes: Takes) -> ms.Windows:
    return _windows(takes, [as_window(take.signals, round(6.6 * take.rate_hz)) for take in takes])


def _windows(takes: Takes, signals: list[np.ndarray]) -> ms.Windows:
    labels, rate_hz = [_label(take) for take in takes], round(takes[0].rate_hz)
    return ms.Windows.from_arrays(signals, labels, rate_hz=rate_hz, channels=takes[0].channels)
