"""From the scores of each person to the rows of a table, with intervals over people."""

import collections
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from metasense_jax.core.paired import over_people
from metasense_jax.core.results import SCORE_KEYS, Row, row
from metasense_jax.evaluation.protocol import Record

T = TypeVar("T")
Condition = tuple[str, str]  # A person and a device.


def scores_of(records: Iterable[Record]) -> list[Row]:
    return [score for record in records for score in record["scores"]]


def row_over_people(
    names: tuple[str, str, int, str],
    by_condition: Mapping[Condition, T],
    statistic: Callable[..., Any] = np.mean,
) -> Row:
    """Returns the row of a data set, method, number of shots and metric, which are its `names`."""
    people = [person for person, _ in by_condition]
    found = over_people(statistic, list(by_condition.values()), people)
    keys = ("dataset", "method", "shots", "metric", "value", "ci95")
    return dict(zip(keys, (*names, *found), strict=True))


def mean_rows(dataset: str, scores: Iterable[Row]) -> list[Row]:
    """Returns a row for each method, number of shots and metric.

    A condition's seeds are averaged first, and every condition has the same weight.
    """
    values: dict[tuple, dict[Condition, list[float]]] = collections.defaultdict(dict)
    for score in scores:
        for metric, value in score.items():
            if metric not in SCORE_KEYS and value is not None:
                own = values[dataset, score["method"], score["shots"], metric]
                own.setdefault((score["person"], score["device"]), []).append(value)
    return [
        row_over_people(names, {condition: np.mean(seeds) for condition, seeds in own.items()})
        for names, own in values.items()
    ]


def lead_rows(dataset: str, scores: Sequence[Row], metric: str) -> list[Row]:
    """Returns the first method's lead over each other one, paired by seed and condition."""
    leader = scores[0]["method"]

    def place(score: Row) -> tuple:
        return tuple(score[key] for key in SCORE_KEYS[1:])

    scores = [score for score in scores if score.get(metric) is not None]
    ahead = {place(score): score[metric] for score in scores if score["method"] == leader}
    leads = (
        {key: own[key] for key in SCORE_KEYS}
        | {f"lead_of_{leader}": ahead[place(own)] - own[metric]}
        for own in scores
        if own["method"] != leader and place(own) in ahead
    )
    return mean_rows(dataset, leads)


def seed_rows(dataset: str, scores: Iterable[Row], metric: str) -> list[Row]:
    """Returns the standard deviation of a metric's mean over the seeds, where there are several."""
    values: dict[tuple[str, int], dict[int, list[float]]] = collections.defaultdict(dict)
    for own in (score for score in scores if score.get(metric) is not None):
        values[own["method"], own["shots"]].setdefault(own["seed"], []).append(own[metric])
    return [
        row(dataset, method, "seed_std", np.std([*map(np.mean, seeds.values())], ddof=1), shots)
        for (method, shots), seeds in values.items()
        if len(seeds) > 1
    ]


def cost_rows(dataset: str, records: Iterable[Record]) -> list[Row]:
    """Returns the mean of each cost over the jobs."""
    values = collections.defaultdict(list)
    for cost in (cost for record in records for cost in record["costs"]):
        values[cost["method"], cost["metric"], cost["shots"]].append(cost["value"])
    return [row(dataset, name, metric, own, shots) for (name, metric, shots), own in values.items()]


def cost(method: str, metric: str, value: float, shots: int | None = None) -> Row:
    return {"method": method, "metric": metric, "shots": shots, "value": value}
