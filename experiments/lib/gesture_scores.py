"""Runs the jobs of `experiments.gestures`, and reports their scores."""

import functools
from typing import Any

import numpy as np

from experiments.lib import gesture_sessions, semantic_marks
from experiments.lib.charts import attention, bars
from experiments.lib.gesture_trials import (
    CASES,
    five_peoples_first_takes,
    odd_people,
    recognise,
    sides_of,
)
from experiments.lib.grouping import grouped
from experiments.lib.launch import Setup
from metasense_jax.core.skeleton import PARTS
from metasense_jax.core.windows import Windows
from metasense_jax.datasets import utd_mhad
from metasense_jax.evaluation.variant import Variant
from metasense_jax.reports.confusion import confusion

# What each gesture is a kind of. The grouping is model-labelled, from the gestures' names.
KINDS = {
    "swipe": ("swipe left", "swipe right"),
    "circle": ("draw circle clockwise", "draw circle counter-clockwise"),
    "drawing": ("circle", "draw x", "draw triangle"),
    "signal": ("swipe", "drawing", "wave", "knock"),
    "swing": ("baseball swing", "tennis swing", "tennis serve"),
    "ball": ("throw", "catch", "basketball shoot", "bowling", "pick up and throw"),
    "sport": ("swing", "ball"),
    "both arms": ("clap", "arm cross", "boxing", "arm curl", "push"),
}
PARENTS = {child: parent for parent, children in KINDS.items() for child in children}


def compare_recognisers(setup: Setup, methods: list[tuple[Variant, range]]) -> None:
    """Reports each method's accuracy as the mean over its seeds, with an interval over people."""
    clips, report = utd_mhad.clips(setup.data_dir), setup.report
    variants = {variant.name: variant for variant, _ in methods}
    is_paper = setup.preset == "paper"
    is_train = (five_peoples_first_takes if is_paper else odd_people)(clips)
    works = {
        (variant.name, seed): functools.partial(recognise, variant, clips, is_train, is_paper, seed)
        for variant, seeds in methods
        for seed in seeds
    }
    runs = setup.run("{}, seed {}", works, lambda name, _: [variants[name], len(clips), CASES])
    (train, test), scores = sides_of(clips, is_train), {}
    for name, each in grouped((name, found) for (name, _), found in runs.items()).items():
        for case in (case for case in CASES if case in each[0]):
            right = np.array([found[case] == test.labels for found in each])
            shown = "mult" if name.startswith("mult") else name
            scores[shown, case] = np.array(_by_person(right, test))
            report.add("utd_mhad", shown, {f"accuracy{case}": scores[shown, case]})
            if len(each) > 1 and not case:
                report.add("utd_mhad", name, {"range_over_seeds": np.ptp(right.mean(axis=1))})
    report.figures["Accuracy with each combination of parts."] = bars(report.rows("accuracy"))
    _split_the_loss(setup, scores)
    if "armtroi" in variants:
        for person, accuracy in zip(test.people, scores["armtroi", ""], strict=True):
            report.add("utd_mhad", f"armtroi_{person}", {"one_persons_accuracy": accuracy})
        _analyse_armtroi(setup, runs["armtroi", setup.seed], train, test)


def score_sessions(setup: Setup, methods: dict[str, dict[str, Any]], sources: list[str]) -> None:
    """Reports each method's events in the test people's whole recordings."""
    clips = utd_mhad.clips(setup.data_dir)
    clips = [c for c in clips if not setup.quick or (c.person < 5 and c.wrist.name.endswith("t1"))]
    train, test = ([clip for clip in clips if clip.person % 2 == odd] for odd in (1, 0))
    trial = functools.partial(gesture_sessions.trial, train, test)
    works = {
        (name, source): functools.partial(
            trial, source, KINDS, {"method": name, "seed": setup.seed, **options}
        )
        for name, options in methods.items()
        for source in sources
    }
    for (name, source), metrics in setup.run("{} in sessions, by {}", works).items():
        setup.report.add(f"sessions by {source}", name, metrics)


def _split_the_loss(setup: Setup, scores: dict[tuple[str, str], np.ndarray]) -> None:
    """Reports what the search and the shared network each cost, for the right arm (Figure 16a).

    Both are measured from a network that is trained on the camera's right arm alone.
    """
    best = scores.get(("mult", "_right_alone"))
    causes = {"sensing": ("armtroi_end_to_end_search", ""), "learning": ("armtroi", "_right_alone")}
    for cause, key in causes.items():
        if best is not None and key in scores:
            setup.report.add("utd_mhad", cause, {"loss_of_accuracy": best - scores[key]})


def _analyse_armtroi(setup: Setup, found: dict[str, Any], train: Windows, test: Windows) -> None:
    """Reports the effect of the padding's value, and of answering with a broader class."""
    report, names = setup.report, np.array(test.classes)
    changes = [
        abs(np.mean(padded == test.labels) - np.mean(found[case] == test.labels))
        for case in CASES
        for padded in found["padded"][case]
    ]
    report.add("utd_mhad", "armtroi", {"padding_change": max(changes)})
    lineages = [semantic_marks.lineage(PARENTS, name) for name in names[test.labels]]
    for case in CASES:
        truth, predicted = names[train.labels].tolist(), names[found["train"][case]].tolist()
        confident = semantic_marks.confident_nodes(PARENTS, truth, predicted)
        answers = [semantic_marks.back_off(PARENTS, confident, name) for name in names[found[case]]]
        right = [answer in lineage for answer, lineage in zip(answers, lineages, strict=True)]
        for metric, values in (("accuracy", right), ("at_leaf", np.isin(answers, names))):
            report.add("utd_mhad", "armtroi_semantic", {metric + case: _by_person(values, test)})
    matrix = np.zeros((len(names), len(names)))
    np.add.at(matrix, (test.labels, found[""]), 1)
    weights = {
        c[1:].replace("_", " ") or "complete": np.array(found["attention"][c]) for c in CASES
    }
    report.figures |= {
        "Attention, as the mean over test clips.": attention(weights, list(PARTS)),
        "Confusion with every part.": confusion({"armtroi": matrix}, test.classes),
    }


def _by_person(values: Any, test: Windows) -> list[float]:
    """Returns each person's mean of `values`, whose last axis runs over the test windows."""
    return [np.asarray(values)[..., test.users == person].mean() for person in test.people]
