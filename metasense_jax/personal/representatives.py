"""Chooses a few shots that stand for many, so that long takes cost no more than short ones.

The choice is made among an even sample of each class, so it compares a bounded number of windows.
A taught model of activities keeps those that tell its classes apart best. Any other keeps medoids.
"""

import dataclasses

import numpy as np
from jaxtyping import Float
from numpy.typing import NDArray

from metasense_jax.core.errors import InputError, warn
from metasense_jax.core.shot_limit import ShotLimit
from metasense_jax.core.windows import Windows
from metasense_jax.meta.tasks import Shots
from metasense_jax.methods import episodes
from metasense_jax.methods.activities import Activities
from metasense_jax.personal.model import Model, personalise
from metasense_jax.personal.trained import Trained

Rows = NDArray[np.intp]
_SAMPLED = 128  # Of one class, so many windows are compared with each other.
_RIVALS = 1536  # Of all classes together, so many are compared across the classes.
_GOLDEN = 0.6180339887  # Its multiples, modulo 1, spread evenly however many are taken.


def limited(
    trained: Trained, shots: Windows, others: Windows, limit: ShotLimit
) -> tuple[Windows, Windows]:
    """Returns the shots and those of "anything else" that a model keeps, in their given order."""
    quota = limit.quota(np.bincount(shots.labels).tolist())
    return _at_most(trained, shots, quota), _at_most(trained, others, limit.others)


def within(model: Model, slots: int, holder: str) -> Model:
    """Returns a model whose windows fit so many slots, and warns if it had to give some up.

    Pseudo-labelled windows go first. Every class keeps a shot, and so does "anything else".

    Args:
        holder: what has the slots, for the messages.
    """
    if (own := len(model.shots) + len(model.others) + len(model.guesses)) <= slots:
        return model
    counts = np.bincount(np.r_[model.shots.labels, model.others.labels] + 1)
    if (least := np.count_nonzero(counts)) > slots:
        raise InputError(
            f"{holder} has room for {slots} shots, and the model needs {least}, one for each "
            "class. Remove some classes first, with `adapt` and its `drop`."
        )
    quota = max(most for most in range(1, slots + 1) if np.minimum(counts, most).sum() <= slots)
    shots, others = (_at_most(model.trained, part, quota) for part in (model.shots, model.others))
    warn(
        f"{holder} has room for {slots} of the model's {own} shots. It gets "
        f"{len(shots) + len(others)} that stand for the rest, so a few answers may differ."
    )
    return dataclasses.replace(personalise(model.trained, shots, others), exercises=model.exercises)


def _at_most(trained: Trained, shots: Windows, most: int) -> Windows:
    """Returns up to so many windows of each label."""
    groups = [np.flatnonzero(shots.labels == label) for label in np.unique(shots.labels)]
    if all(len(rows) <= most for rows in groups):
        return shots
    # A window under two labels is a mistake, which the shot checks must still be able to find.
    pairs = set(zip((signal.tobytes() for signal in shots.signals), shots.labels, strict=True))
    has_rivals = len(groups) > 1 and len(pairs) == len(dict(pairs))
    takes, room = _take_numbers(shots), min(_SAMPLED, _RIVALS // len(groups))
    if not (has_rivals and room > most and isinstance(trained.method, Activities)):
        kept = [rows[_medoids(trained, shots[rows], takes[rows], most)] for rows in groups]
        return shots[np.sort(np.concatenate(kept))]
    pool = np.sort(np.concatenate([rows[_sample(takes[rows], room)] for rows in groups]))
    odds = _odds(trained, shots[pool])
    return shots[pool[_most_telling(odds, shots.labels[pool], takes[pool], most)]]


def _take_numbers(shots: Windows) -> Rows:
    """Returns a number for each window's take, which is higher for one that was given later.

    Among windows without a name, a take begins where the time starts again.
    """
    restarts = np.cumsum(np.diff(shots.start_s, prepend=np.inf) <= 0) * (shots.recordings == "")
    keys = zip(shots.labels.tolist(), shots.recordings.tolist(), restarts.tolist(), strict=True)
    numbers: dict[tuple, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def _medoids(trained: Trained, shots: Windows, takes: Rows, most: int) -> Rows:
    """Returns the windows that leave the others nearest to one of them, by greedy k-medoids."""
    if len(shots) <= most:
        return np.arange(len(shots))
    rows = _sample(takes, max(_SAMPLED, most))
    if len(rows) <= most or trained.scorer.thresholds is None:
        return rows[:most]
    scores = trained.scorer.between(shots.signals[rows], shots.signals[rows])
    nearest = np.full(len(rows), scores.max())
    weights = 1 / np.bincount(takes[rows])[takes[rows]]  # A brief take counts as a long one does.
    chosen: list[int] = []
    for _ in range(most):
        costs = weights @ np.minimum(scores, nearest[:, None])
        costs[chosen] = np.inf
        chosen.append(int(costs.argmin()))
        nearest = np.minimum(nearest, scores[:, chosen[-1]])
    return rows[chosen]


def _sample(takes: Rows, most: int) -> Rows:
    """Returns windows from each take in turn, spread evenly over its time."""
    order = np.argsort((len(takes) - 1 - np.arange(len(takes))) * _GOLDEN % 1)
    by_take, turns = np.argsort(takes[order], kind="stable"), np.empty(len(takes), int)
    turns[by_take] = np.arange(len(takes)) - np.searchsorted(np.sort(takes), np.sort(takes))
    return order[np.argsort(turns, kind="stable")[:most]]


def _odds(trained: Trained, shots: Windows) -> Float[np.ndarray, "shots shots"]:
    """Returns each window's odds for each other one, which the method gives a class of its own."""
    count = len(shots)
    size = 1 << (count - 1).bit_length() if count < 128 else -(-count // 128) * 128  # Few compiles.
    signals = np.resize(shots.signals, (size, *shots.layout.shape))
    support = Shots._make([signals, np.diag(np.float32(np.arange(size) < count))])
    personal = episodes.personal(trained.method, trained.variables, support)
    adapted = episodes.joined(trained.variables, personal)
    logits = episodes.logits(trained.method, adapted, shots.signals)[:, :count]
    return np.exp(logits.astype(float)) * (1 - np.eye(count)) + 1e-40


def _most_telling(
    odds: Float[np.ndarray, "shots shots"],
    labels: NDArray[np.int32],
    takes: Rows,
    most: int,
) -> Rows:
    """Returns the shots under which the labels of all the windows are likeliest.

    A class's odds are the mean of its shots' odds. Each class in turn picks its shots greedily,
    against what the others have at that time, and all of them go round twice. A class's latest
    takes each keep a shot, since one that resembles no other may well be a correction.
    """
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    means, kept = np.stack([odds[:, rows].mean(axis=1) for rows in groups], axis=1), list(groups)
    for c, rows in 2 * [(c, rows) for c, rows in enumerate(groups) if len(rows) > most]:
        rivals, own = np.delete(means, c, axis=1).sum(axis=1, keepdims=True), odds[:, rows]
        latest, chosen = np.unique(takes[rows])[::-1][: most // 3], list[int]()
        for count in range(1, most + 1):
            mean = (own[:, chosen].sum(axis=1, keepdims=True) + own) / count
            gains = np.log(mean[rows]).sum(axis=0) - np.log(mean + rivals).sum(axis=0)
            gains[chosen] = -np.inf
            if (owed := np.setdiff1d(latest, takes[rows[chosen]])).size > most - count:
                gains[~np.isin(takes[rows], owed)] = -np.inf
            chosen.append(int(gains.argmax()))
        kept[c], means[:, c] = rows[chosen], own[:, chosen].mean(axis=1)
    return np.sort(np.concatenate(kept))
