"""Measures what a model's limit on shots saves after long takes, and what it costs in accuracy."""

import dataclasses
import functools
import re
import time
from collections.abc import Callable
from typing import Any

import numpy as np

import metasense_jax as ms
from experiments.lib.launch import Setup, quietly
from metasense_jax.datasets.archives import data_root

_ALL = 10_000  # As `shots`, this keeps every window.
_TAKE_S, _CLASSES, _FEW = 300, 20, 15
_GYM, _WORKOUTS = "motion/gym_watch", "workouts/ulift_test"
Scores = dict[str, dict[str, Any]]  # By method and metric.


def long_takes(setup: Setup) -> None:
    """Reports the cost and the accuracy of `predict`, with the limit and without it."""
    minutes, people = setup.pick(5, 20, 60), setup.pick(2, None, None)
    works = {
        ("cost",): quietly(_costs, setup.data_dir, minutes),
        ("gym_watch",): quietly(_on_other_days, setup.data_dir, _GYM, people),
        ("ulift_test",): quietly(_on_other_days, setup.data_dir, _WORKOUTS, people),
    }
    for (name,), scores in setup.run("long takes, {}", works).items():
        for method, metrics in scores.items():
            setup.report.add(f"long takes, {name}", method, metrics)
    setup.report.notes.append(
        f"Long takes: the cost is the process time of predict on {minutes} minutes, once compiled. "
        f"Its ratio is to a model of {_FEW} shots, one of each of {_FEW} classes. Classes of "
        "gym_watch with under five minutes are repeated for the cost, and not for the accuracy."
    )


def _costs(data_dir: str | None, minutes: int) -> Scores:
    """Returns the times of `teach` and `predict` after five minutes of each of 20 classes."""
    windows = _windows(data_dir, _GYM)
    largest = np.argsort(-np.bincount(windows.labels), kind="stable")[:_CLASSES]
    takes = [_joined(windows[windows.labels == c], _TAKE_S, windows.classes[c]) for c in largest]
    teach = functools.partial(ms.teach, kind="activities")
    ways: dict[str, Callable[[], ms.Model]] = {
        "few shots": lambda: teach(takes[:_FEW], shots=1),
        "limited": lambda: teach(takes),
        "all shots": lambda: teach(takes, shots=_ALL),
    }
    day = _joined(windows[::2], 60 * minutes)
    inputs = {"": day, "_of_windows": windows[::2][: round(60 * minutes / windows.layout.seconds)]}
    scores: Scores = {}
    for name, way in ways.items():
        model, own = way(), scores.setdefault(name, {})
        for suffix, data in inputs.items():
            seconds = _seconds(functools.partial(ms.predict, model, data, progress=False))
            own[f"seconds_an_hour{suffix}"] = seconds * 60 / minutes
            usual = scores["few shots"][f"seconds_an_hour{suffix}"]
            own[f"cost_ratio{suffix}"] = own[f"seconds_an_hour{suffix}"] / usual
        own["kept_shots"] = len(model.shots)
    return scores


def _on_other_days(data_dir: str | None, name: str, people: int | None) -> Scores:
    """Returns each person's scores on every third day, from their last, after teaching the rest."""
    windows, scores = _windows(data_dir, name), dict[str, dict[str, Any]]()
    dates = np.array([re.findall(r"20\d\d\W?_?\d\d\W?\d\d", own)[0] for own in windows.recordings])
    several = [p for p in windows.people if len(set(dates[windows.users == p])) > 1]
    for person in several[:people]:
        mine = windows.users == person
        is_later = np.isin(dates, np.unique(dates[mine])[::-3])
        shots = windows[mine & ~is_later]
        queries = windows[mine & is_later & np.isin(windows.labels, shots.labels)]
        truth = np.array(queries.classes)[queries.labels]
        for method, most in (("limited", None), ("all shots", _ALL)):
            model = ms.teach(shots, kind="activities", shots=most)
            found = ms.predict(model, queries, progress=False)
            metrics = {
                "accuracy": np.mean(found.labels == truth),
                "taught_flagged": found.unfamiliar.mean(),
                "kept_shots": len(model.shots),
            }
            for metric, value in metrics.items():
                scores.setdefault(method, {}).setdefault(metric, []).append(float(value))
    gains = np.subtract(*(scores[method]["accuracy"] for method in ("limited", "all shots")))
    scores["all shots"]["lead_of_limited"] = gains.tolist()
    return scores


def _windows(data_dir: str | None, name: str) -> ms.Windows:
    if not (path := data_root(data_dir) / f"{name}.parquet").is_file():
        raise ms.InputError(f"{path} is missing. data/README.md says where it comes from.")
    return ms.load_windows(path)


def _joined(windows: ms.Windows, seconds: float, label: str = "") -> ms.Recording:
    """Returns the windows as one recording of that length, repeated if they are too few."""
    layout, samples = windows.layout, np.concatenate(windows.signals)[:-1]
    signals = np.resize(samples, (round(seconds * layout.rate_hz), len(layout.channels)))
    whole = ms.Recording(np.arange(len(signals)) / layout.rate_hz, signals, layout.channels, label)
    return dataclasses.replace(whole, intervals=(ms.Interval(0, seconds, label),) * bool(label))


def _seconds(call: Callable[[], object]) -> float:
    """Returns the process time of a call, after one that compiles."""
    call()
    start = time.process_time()
    call()
    return time.process_time() - start
