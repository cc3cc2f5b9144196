"""The teaching protocol: no source people, and one or five shots a class.

    python -m experiments.teach --preset standard --out results/teach

`teach` goes through the public calls, and is not told the kind of motion. Its rivals meet the same
episodes, with the same two sensors. `docs/teach.md` has the run time and scores.
"""

import collections
import dataclasses
import functools
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import numpy as np
from absl import flags

import metasense_jax as ms
from experiments.lib import teach_gestures as gestures
from experiments.lib.launch import Figures, Settings, launch
from experiments.lib.teach_gestures import Scores
from experiments.pretrain import motion_set
from metasense_jax.baselines.minirocket import MiniRocket
from metasense_jax.core.channels import axes
from metasense_jax.core.errors import unknown
from metasense_jax.core.results import Results, Row, row
from metasense_jax.core.splits import halves
from metasense_jax.datasets.sources import DATASETS
from metasense_jax.evaluation.jobs import Job
from metasense_jax.features.whitening import group_means
from metasense_jax.methods import episodes, pretrained
from metasense_jax.methods.inputs import describe_all, fit_normalisation
from metasense_jax.training.resume import fingerprint

ACTIVITIES = ("watch", "hapt", "dsa", "gym_watch", "sisfall", "swim", "umafall", "weda_fall")
METHODS = ("teach", "statistics", "minirocket", "warping", "fusion")  # The last only on request.
SHOTS = (1, 5)
Episode = tuple[Any, Any]  # Shots and queries.


def taught(shots: ms.Windows, queries: ms.Windows) -> Scores:
    with warnings.catch_warnings(record=True, action="always") as doubts:
        model = ms.teach(shots)
    with warnings.catch_warnings(action="ignore", category=ms.InputWarning):
        found = ms.predict(model, queries, progress=False)
    truth = queries.with_classes(model.classes).labels
    known = truth >= 0
    if not known.all():
        return {"untaught_flagged": found.unfamiliar[~known].mean()}
    return {
        "accuracy": np.mean(found.probabilities.argmax(axis=1) == truth),
        "confidence": found.confidence.mean(),
        "coverage": found.in_set[np.arange(len(truth)), truth].mean(),
        "taught_flagged": found.unfamiliar.mean(),
        "kind_right": model.method == "activities",
        "shots_doubted": any(d.category is ms.InputWarning for d in doubts),
    }


def statistics(shots: ms.Windows, queries: ms.Windows, by_mean: bool) -> Scores:
    """The nearest class mean or shot, among statistics that are scaled by the shots' spread."""
    normalisation = fit_normalisation(shots)
    support, query = (describe_all(own, normalisation, True) for own in (shots, queries))
    spread, labels = support.std(axis=0) + 0.1, shots.labels
    if by_mean:
        labels, groups = np.unique(labels, return_inverse=True)
        support = group_means(support, groups, len(labels))
    best = np.abs((query[:, None] - support) / spread).sum(axis=2).argmin(axis=1)
    return {"accuracy": np.mean(labels[best] == queries.labels)}


def minirocket(shots: ms.Windows, queries: ms.Windows) -> Scores:
    method = MiniRocket(layout=shots.layout, classes=len(shots.classes))
    adapted = episodes.adapt(method, method.init(jax.random.key(0), shots), shots)
    best = episodes.logits(method, adapted, queries.signals).argmax(axis=1)
    return {"accuracy": np.mean(best == queries.labels)}


def conditions(
    windows: ms.Windows, shots: int, settings: Settings, count: int = 0
) -> Iterator[list[Episode]]:
    """The episodes of each of a few conditions, of those with two classes and enough shots."""
    grouped = collections.defaultdict(list)
    for cell in halves(windows):
        grouped[cell.condition].append(cell)
    able = [c for c in grouped.values() if len(c) > 1 and min(len(x.early) for x in c) >= shots]
    random = np.random.default_rng([settings.seed, shots])
    chosen = random.permutation(len(able))[: settings.pick(2, 12, None)]
    count = count or settings.pick(1, 3 if len(chosen) > 3 else 10, 10)
    for cells in (able[i] for i in chosen):
        late = [random.permutation(cell.late)[: settings.pick(2, 6, None)] for cell in cells]
        queries = windows[np.concatenate(late)]
        rows = [[random.choice(c.early, shots, replace=False) for c in cells] for _ in range(count)]
        yield [(windows[np.concatenate(own)], queries) for own in rows]


def mean_scores(score: Callable[..., Scores], each: Iterable[Iterable[Episode]]) -> list[Scores]:
    """The mean over each condition's episodes."""
    found = [[score(*episode) for episode in own] for own in each]
    return [{k: float(np.mean([s[k] for s in own])) for k in own[0]} for own in found if own]


def activity_trials(name: str, settings: Settings) -> dict[tuple[str, str, int], Callable]:
    @functools.cache
    def windows() -> ms.Windows:
        source = name if name in DATASETS else motion_set(name, settings.data_dir)
        found = ms.load_windows(source, data_dir=settings.data_dir)
        layout = ms.Layout(axes("acc", "gyro"), found.layout.samples, found.layout.rate_hz)
        return dataclasses.replace(found, signals=found.signals[..., :6], layout=layout)

    def trial(score: Callable[..., Scores], shots: int) -> list[Scores]:
        return mean_scores(score, conditions(windows(), shots, settings))

    def untaught() -> list[Scores]:
        first = [own[:1] for own in conditions(windows(), 1, settings)]
        return mean_scores(lambda s, q: taught(s[s.labels % 4 != 2], q), first)

    methods: dict[str, Callable[..., Scores]] = {
        "teach": taught,
        "statistics, nearest mean": functools.partial(statistics, by_mean=True),
        "statistics, nearest shot": functools.partial(statistics, by_mean=False),
        "minirocket": minirocket,
    }
    trials: dict[tuple[str, str, int], Callable] = {
        (method, "whole", k): functools.partial(trial, score, k)
        for method, score in methods.items()
        for k in SHOTS
    }
    return trials | ({("teach", "untaught", 1): untaught} if name in ("watch", "dsa") else {})


def with_sources(people: int, settings: Settings) -> dict[str, list[float]]:
    """On four people of `watch`: `fusion` from so many others, `teach`, and the two joined."""
    watch = ms.load_windows("watch")
    targets, sources = (
        watch[np.isin(watch.users, own)] for own in (watch.people[:4], watch.people[4:][:people])
    )

    def score(shots: ms.Windows, queries: ms.Windows) -> Scores:
        models = {"fusion": ms.adapt(fusion, shots), "teach": ms.teach(shots)}
        found = {k: ms.predict(m, queries, progress=False).probabilities for k, m in models.items()}
        found["fusion times teach"] = found["fusion"] * found["teach"]
        return {k: np.mean(p.argmax(axis=1) == queries.labels) for k, p in found.items()}

    with warnings.catch_warnings(action="ignore", category=ms.InputWarning):
        fusion = ms.train(sources, seed=settings.seed, progress=False)
        found = mean_scores(score, conditions(targets, 1, settings, count=10))
    return {method: [own[method] for own in found] for method in found[0]}


def gesture_trials(name: str, settings: Settings) -> dict[tuple[str, str, int], Callable]:
    people = functools.cache(lambda: gestures.people(name, settings.data_dir))

    def trial(score: Callable[..., Scores], count: int, shots: int) -> list[Scores]:
        chosen = people()[: settings.pick(2, None, None)]
        return mean_scores(score, (gestures.draws(p, shots, count, settings.seed) for p in chosen))

    def others(shots: gestures.Takes) -> gestures.Takes:
        """An hour or so, which is another for each person's model."""
        random = np.random.default_rng([settings.seed, *shots[0].user.encode()])
        every = _everyday(settings.data_dir)
        return [every[i] for i in random.permutation(len(every))[: settings.pick(2, 28, None)]]

    count = settings.pick(1, 5, 10)
    scores: dict[tuple[str, str], tuple[Callable[..., Scores], int]] = {
        ("teach", "whole"): (gestures.whole, count),
        ("warping, nearest shot", "whole"): (gestures.nearest, count),
        ("minirocket", "whole"): (lambda *both: minirocket(*map(gestures.stretched, both)), count),
        ("teach", "spliced"): (
            lambda s, q: gestures.spliced(s, q, _everyday(settings.data_dir), settings.seed),
            count,
        ),
        ("teach", "other motion"): (lambda s, _: gestures.false_alarms(s, others(s)), 1),
    }
    return {
        (*key, k): functools.partial(trial, *own, k) for key, own in scores.items() for k in SHOTS
    }


_everyday = functools.cache(gestures.everyday)


def experiment(
    settings: Settings, sets: list[str] | None, only: list[str]
) -> tuple[Results, Figures]:
    every = (*ACTIVITIES, *gestures.SETS)
    sets = sets or list(settings.pick(("watch", "air_letters"), every, every))
    for flag, given, known in (("`datasets`", sets, every), ("`methods`", only, METHODS)):
        if strange := [name for name in given if name not in known]:
            raise unknown(flag, strange[0], known)
    keys, jobs = [], []
    for name in sets:
        weights = _weights("activities" if name in ACTIVITIES else "gestures")
        trials = (activity_trials if name in ACTIVITIES else gesture_trials)(name, settings)
        for (method, part, k), work in trials.items():
            if not only or method.partition(",")[0] in only:
                key = [settings.preset, settings.seed, weights * (method == "teach")]
                keys.append((name, method, k))
                jobs.append(
                    Job(f"{name}, {method}, {part}, {k}", key, functools.partial(_run, work))
                )
    rows, counts = [], {}
    for (name, method, k), found in zip(keys, settings.jobs.results(jobs), strict=True):
        counts[f"{name} at {k}"] = len(found)
        rows += [row(name, method, m, [s[m] for s in found], k) for m in (found or [{}])[0]]
        if name in gestures.SETS and k == 1 and "accuracy" in found[0]:
            unseen = [own["accuracy"] for own in found[1::2]]
            rows.append(row(name, method, "accuracy_of_unseen_people", unseen, k))
    rows += means(rows) + (fusion_rows(settings) if "fusion" in only else [])
    notes = [
        f"Conditions: {', '.join(f'{name}: {count}' for name, count in counts.items())}.",
        "The gestures' settings were chosen on every other person; the rest are the unseen people.",
        "Spliced recordings are made of real takes and real other motion, with simulated rests.",
    ]
    return Results({"sets": sets}, rows, notes), []


def fusion_rows(settings: Settings) -> list[Row]:
    key = [settings.preset, settings.seed, _weights("activities")]
    works = {
        f"watch, {n} source people": functools.partial(with_sources, n, settings) for n in (1, 2, 6)
    }
    jobs = [Job(name, key, functools.partial(_run, work)) for name, work in works.items()]
    return [
        row(name, method, "accuracy", values, 1)
        for name, found in zip(works, settings.jobs.results(jobs), strict=True)
        for method, values in found.items()
    ]


def _run(work: Callable[[], Any], _: object) -> Any:
    return work()


def _weights(kind: str) -> str:
    return fingerprint(np.fromfile(pretrained.SHIPPED / f"{kind}.npz", np.uint8))


def means(rows: list[Row]) -> list[Row]:
    """Over the sets of activities, with the interval between sets."""
    grouped = collections.defaultdict(list)
    for own in rows:
        if own["dataset"] in ACTIVITIES:
            grouped[own["method"], own["metric"], own["shots"]].append(own["value"])
    return [row("mean of activities", m, metric, v, k) for (m, metric, k), v in grouped.items()]


if __name__ == "__main__":
    SETS = flags.DEFINE_list("datasets", None, "Some of the test sets. Default: all.")
    ONLY = flags.DEFINE_list(
        "methods", [], f"Some of {', '.join(METHODS)}. Default: all but the last."
    )
    launch("teach", "Teaching from shots alone", lambda s: experiment(s, SETS.value, ONLY.value))
