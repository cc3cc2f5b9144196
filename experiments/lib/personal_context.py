"""CRUFT on `extrasensory`, adapted to a new person from 64 labelled minutes."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

import metasense_jax as ms
from experiments.lib.launch import Setup, quietly
from experiments.lib.several_labels import frame_of
from metasense_jax.core.splits import by_person
from metasense_jax.datasets import extrasensory
from metasense_jax.datasets.tagged import Tagged
from metasense_jax.systems.context.model import FOR_WIDE_ROWS
from metasense_jax.systems.context.scoring import balanced_accuracies, counts
from metasense_jax.systems.context.trainer import Context
from metasense_jax.training.adaptation import ADAPTATIONS
from metasense_jax.uncertainty import entropy, mutual_information

MINUTES = 64
ROWS = ms.ReadOptions(rows_are_windows=True)


def compare_adaptations(setup: Setup, seeds: list[int], validation: bool) -> None:
    """Reports each person's balanced accuracy, and the gain over the plain model unadapted."""
    variants = [ms.Variant(name, "cruft", adaptation=name) for name in ADAPTATIONS]
    # MAML gets further updates, so plain training gets as many in a row of its own.
    longer = FOR_WIDE_ROWS["steps"] + Context.meta_steps
    variants += [variants[1].changed("fine_tune_longer", steps=longer)] * (not setup.quick)
    study: dict[str, Any] = {"data": "extrasensory", "folds": setup.pick([0], None, None)}
    if validation:
        data = extrasensory.load(setup.data_dir)
        sources = extrasensory.official(data.windows, setup.data_dir)[0].sources
        study = {"data": frame_of(data.take(sources)), "read": ROWS}
    study |= setup.study(seeds, "context") | setup.pick({"steps": 20, "meta_steps": 5}, {}, {})
    found = ms.evaluate(methods=variants, shots=[0, MINUTES], episodes=3, **study)
    wanted = ("balanced_accuracy", "lead_of_none", "train_seconds")
    setup.report.extend(
        r | {"dataset": "extrasensory"} for r in found.rows if r["metric"] in wanted
    )


def compare_questions(setup: Setup, seeds: list[int], validation: bool) -> None:
    """Reports the balanced accuracy when the model picks the minutes to ask about."""
    data = extrasensory.load(setup.data_dir)
    splits = extrasensory.official(data.windows, setup.data_dir)
    if validation:
        data = data.take(splits[0].sources)
        splits = by_person(data.windows)
    splits = splits[: setup.pick(1, None, None)]
    works = {(i,): quietly(_asked, *map(data.take, split), seeds) for i, split in enumerate(splits)}
    for people in setup.run("asking, fold {}", works, lambda _: [seeds, validation]).values():
        for scores in people:
            for way, score in scores.items():
                found = {"balanced_accuracy": score, "gain_over_chance": score - scores["chance"]}
                setup.report.add("extrasensory", f"asked_by_{way}", found, MINUTES)


def _asked(sources: Tagged, people: Tagged, seeds: Sequence[int]) -> list[dict[str, float]]:
    train = functools.partial(ms.train, frame_of(sources), model="cruft", read=ROWS, progress=False)
    models, found = [train(seed=seed, validation_folds=0) for seed in seeds], []
    order = people.windows.in_time_order()
    for person in people.windows.people:
        own = order[people.windows.users[order] == person]
        early, late = map(people.take, np.split(own, [len(own) // 2]))
        early = early.take(np.flatnonzero(np.isfinite(early.tags).any(axis=1)))
        if not len(early.tags) or not _two_sided(late):
            continue
        answers: Any = [ms.predict(model, early.windows) for model in models]
        members = np.array([np.stack([a.probabilities, 1 - a.probabilities], -1) for a in answers])
        doubt = mutual_information(members.reshape(len(models), -1, 2)).reshape(len(early.tags), -1)
        scores: dict[str, list[float]] = {}
        for seed, model, answer, member in zip(seeds, models, answers, members, strict=True):
            chance = np.random.default_rng(seed).random((len(early.tags), 1))
            ways = {"chance": chance, "variance": answer.variances, "entropy": entropy(member)}
            for way, each in (ways | ({"disagreement": doubt} if len(seeds) > 1 else {})).items():
                asked = early.take(np.sort(np.argsort(-each.mean(axis=1))[:MINUTES]))
                scores.setdefault(way, []).append(_score(model, asked, late))
        found.append({way: float(np.mean(own)) for way, own in scores.items()})
    return found


def _two_sided(data: Tagged) -> bool:
    """Returns whether some label both holds and does not hold in the data."""
    return bool(((data.tags == 1).any(axis=0) & (data.tags == 0).any(axis=0)).any())


def _score(model: Any, asked: Tagged, late: Tagged) -> float:
    if _two_sided(asked):
        model = ms.adapt(model, frame_of(asked))
    found = ms.predict(model, late.windows)
    tags = late.tags[:, list(map(late.names.index, found.classes))]
    return float(balanced_accuracies(counts(tags, found.probabilities)).mean())
