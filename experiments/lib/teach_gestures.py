"""The gestures' half of the teaching protocol: whole takes, spliced takes, and other motion."""

import collections
import dataclasses
import math
import warnings
from collections.abc import Callable, Iterator, Sequence

import numpy as np

import metasense_jax as ms
from experiments.pretrain import motion_set
from metasense_jax.core.files import natural_key
from metasense_jax.core.recording import select
from metasense_jax.core.resample import resample
from metasense_jax.datasets import utd_mhad
from metasense_jax.methods import episodes
from metasense_jax.methods.gestures import Warping
from metasense_jax.recognition.gesture_segmenter import as_window

SETS = ("utd_mhad", "air_digits", "air_letters")
Takes = list[ms.Recording]
Scores = dict[str, float]


def people(name: str, data_dir: str | None) -> list[Takes]:
    """Each person's takes, in the order of their names."""
    if name == "utd_mhad":
        takes = [
            dataclasses.replace(
                c.wrist, user=f"p{c.person}", intervals=(ms.Interval(0, math.inf, c.action),)
            )
            for c in utd_mhad.clips(data_dir)
        ]
    else:
        takes = ms.read_recordings(motion_set(name, data_dir))
    takes.sort(key=lambda take: natural_key(take.name))
    return [[t for t in takes if t.user == user] for user in sorted({t.user for t in takes})]


def everyday(data_dir: str | None) -> Takes:
    """Walking, typing and eating, at the wrist."""
    return [
        take
        for take in ms.read_recordings(motion_set("wisdm2019", data_dir))
        if take.device == "wrist" and label(take).startswith(("walking", "typing", "eating"))
    ]


def label(take: ms.Recording) -> str:
    return take.intervals[0].label


def draws(takes: Takes, shots: int, count: int, seed: int) -> Iterator[tuple[Takes, Takes]]:
    """Shots from the early half of each class's takes, with all of the late half."""
    grouped = collections.defaultdict(list)
    for take in takes:
        grouped[label(take)].append(take)
    pools = [own[: len(own) // 2] for own in grouped.values()]
    queries = [take for own in grouped.values() for take in own[len(own) // 2 :]]
    random = np.random.default_rng([seed, shots])
    for _ in range(count if min(map(len, pools)) >= shots else 0):
        yield [p[i] for p in pools for i in random.permutation(len(p))[:shots]], queries


def taught(shots: Takes) -> ms.Model:
    with warnings.catch_warnings(action="ignore", category=ms.InputWarning):
        return ms.teach(shots)


def whole(shots: Takes, queries: Takes) -> Scores:
    """A take's answer is that of its longest motion. One in which none is found is wrong."""
    model = taught(shots)
    found = ms.predict(model, queries, progress=False)
    order = np.argsort(found.end_s - found.start_s)
    answers = dict(zip(found.recordings[order], found.labels[order], strict=True))
    right = [answers.get(take.name) == label(take) for take in queries]
    return {"accuracy": float(np.mean(right)), "kind_right": model.method == "gestures"}


def nearest(shots: Takes, queries: Takes) -> Scores:
    """The rival: the nearest shot by warping alone, after cutting, centring and scaling."""
    support, query = (_windows(takes, _padded) for takes in (shots, queries))
    method = Warping(
        layout=support.layout, classes=0, share=0.98, band=8,
        duration_weight=0, size_weight=0, posture_weight=0,
    )  # fmt: skip
    rows = (episodes.embed(method, {}, own.signals) for own in (query, support))
    best = episodes.distances(method, {}, *rows).argmin(axis=1)
    return {"accuracy": float(np.mean(support.labels[best] == query.labels))}


def stretched(takes: Takes) -> ms.Windows:
    """For a rival that needs one length."""
    return _windows(takes, lambda take: as_window(take.signals.repeat(8, axis=0), 64))


def spliced(shots: Takes, queries: Takes, others: Takes, seed: int) -> Scores:
    """A gesture counts if exactly one event overlaps it, and that has its label."""
    recording = splice(queries, others, np.random.default_rng(seed))
    events = ms.find_bouts(ms.predict(taught(shots), recording, progress=False))
    hits = [
        [event for event in events if event.start_s < own.end_s and own.start_s < event.end_s]
        for own in recording.intervals
    ]
    right = [
        [e.label for e in h] == [i.label] for h, i in zip(hits, recording.intervals, strict=True)
    ]
    extra = len(events) - len({event for own in hits for event in own})
    return {"spliced_right": float(np.mean(right)), "spliced_extra": extra / len(right)}


def false_alarms(shots: Takes, others: Takes) -> Scores:
    events = ms.find_bouts(ms.predict(taught(shots), others, progress=False))
    return {"false_alarms_an_hour": 3600 * len(events) / sum(r.duration_s for r in others)}


def splice(takes: Takes, others: Takes, random: np.random.Generator) -> ms.Recording:
    """The takes in a random order, each between rests of 1 to 2 s.

    From one rest to the next, the device is brought to the next take's posture. Half of the times,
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
        intervals.append(ms.Interval(start_s, start_s + take.duration_s, label(take)))
        parts += [take.signals, still(take.signals[-1])]
    signals = np.concatenate(parts)
    time = np.arange(len(signals)) / rate_hz
    return ms.Recording(time, signals, channels, "spliced", intervals=tuple(intervals))


def _padded(take: ms.Recording) -> np.ndarray:
    return as_window(take.signals, round(6.6 * take.rate_hz))


def _windows(takes: Sequence[ms.Recording], shape: Callable[..., np.ndarray]) -> ms.Windows:
    first, labels = takes[0], [label(take) for take in takes]
    rate_hz, signals = round(first.rate_hz), [shape(take) for take in takes]
    return ms.Windows.from_arrays(signals, labels, rate_hz=rate_hz, channels=first.channels)
