"""Compares classifiers that tell people apart by how they move."""

import dataclasses

import numpy as np

from experiments.lib.charts import curves
from experiments.lib.classifiers import ClassifierTest, confusions_of, rows_of
from experiments.lib.grouping import grouped
from experiments.lib.launch import Setup
from metasense_jax.core.errors import InputError
from metasense_jax.core.splits import Split
from metasense_jax.core.windows import Windows, rank
from metasense_jax.evaluation.variant import Variant
from metasense_jax.models.deepsense import VARIANTS
from metasense_jax.reports.confusion import confusion

SPLITS = ("random", "by_recording")
BY_GAIT = "walker_lda_by_gait"  # This method alone is told which training windows are of stairs.
_SHORTER_S = (1.25, 2.5, 3.75)
_EACH_INTERVAL_S = tuple(count / 4 for count in range(5, 20))  # The paper's Figure 8.


def walks(windows: Windows) -> Windows:
    """Returns the windows of walking, or all of them if no class has such a name."""
    is_walk = [any(w in name for w in ("walk", "stairs", "treadmill")) for name in windows.classes]
    return windows[np.isin(windows.labels, np.flatnonzero(is_walk))] if any(is_walk) else windows


def labelled_by_person(windows: Windows) -> Windows:
    """Returns the windows with their people as the classes."""
    people, labels = rank(windows.users)
    return dataclasses.replace(windows, labels=labels, classes=people)


def compare_on_identity(
    setup: Setup, dataset: str, windows: Windows, variants: list[Variant], splits: list[str]
) -> None:
    """Reports each variant's scores under each split, on whole windows and on their beginnings."""
    gaits = np.char.add(windows.devices, np.array(windows.classes)[windows.labels])
    windows = labelled_by_person(windows)
    by_gait = dataclasses.replace(windows, devices=gaits)
    shorter_s: tuple[float, ...] = setup.pick(_SHORTER_S, _SHORTER_S, _EACH_INTERVAL_S)
    lengths, jobs = [round(s * windows.layout.rate_hz) for s in shorter_s], []
    for split in splits:
        folds = at_random(windows, setup.seed) if split == "random" else _by_recording(windows)
        for variant in variants:
            # In `standard`, the paper's three smaller networks get only one fold, by recording.
            is_smaller = variant.name.removeprefix("deepsense_") in VARIANTS
            count = setup.pick(1, int(split != "random") if is_smaller else None, None)
            own = by_gait if variant.name == BY_GAIT else windows
            test = ClassifierTest(f"{dataset}, {split}", own, folds[:count], lengths)
            jobs += [(split, job) for job in test.jobs(variant, [setup.seed])]
    records = setup.jobs.results([job for _, job in jobs])
    report, points, matrices = setup.report, [], {}
    for split, found in grouped(zip((split for split, _ in jobs), records, strict=True)).items():
        suffix = "" if split == "random" else f"_{split}"
        for i, seconds in enumerate([*shorter_s, windows.layout.seconds]):
            confusions = confusions_of(found, by_person=False, length=i)
            is_whole = i == len(lengths)
            rows = rows_of(dataset, confusions, suffix if is_whole else f"{suffix}_{seconds:g}s")
            accuracies = [r for r in rows if r["metric"] == "accuracy"]
            report.extend(rows if is_whole else accuracies)
            for name, r in zip(confusions, accuracies, strict=True):
                points.append((f"{name}, {split}", (seconds, r["value"])))
        for name in {"deepsense", "deepsense_walker"} & set(confusions):
            matrices[f"{name}, {split}"] = confusions[name].sum(axis=0)
    caption = "Accuracy against the length observed."
    report.figures[caption] = curves(grouped(points), "Seconds", "Accuracy")
    for name in sorted(matrices):
        report.figures[f"At 5 s: {name}."] = confusion({name: matrices[name]}, windows.classes)


def at_random(windows: Windows, seed: int) -> list[Split]:
    """Returns the paper's ten folds (section 5.3.3), into which the windows fall at random."""
    fold = np.random.default_rng(seed).permutation(len(windows)) % 10
    return [Split(fold != f, fold == f) for f in range(10)]


def _by_recording(windows: Windows) -> list[Split]:
    """Returns two folds, between which each person's recordings alternate."""
    side = np.zeros(len(windows), bool)
    for person in windows.people:
        own = windows.users == person
        side[own] = rank(windows.recordings[own])[1] % 2
    if set(windows.users[side]) != set(windows.people):
        raise InputError("A split by recording needs two recordings of each person.")
    return [Split(side, ~side), Split(~side, side)]
