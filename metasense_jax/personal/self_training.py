"""Self-training: a person's unlabelled windows become further shots, under pseudo-labels."""

import dataclasses
from collections.abc import Iterable

import numpy as np

from metasense_jax.core.errors import InputError
from metasense_jax.core.settings import SelfTraining
from metasense_jax.core.windows import Windows
from metasense_jax.personal.model import Model, logits, personalise


def self_train(model: Model, pool: Iterable[Windows]) -> Model:
    """Returns the model with the surest familiar windows of the pool as its `guesses`.

    Each round labels the pool anew and takes more of it. Whether a window is familiar is judged
    by the given shots alone, so pseudo-labels cannot lead each other away. A round after which a
    given shot would get another label is not taken.
    """
    if not ((rule := model.settings.self_training) and model.trained.method.uses_shots):
        raise InputError(
            "`unlabelled` needs a model that this release trained, of a method that uses shots."
        )
    current, candidates = model, _candidates(model, _thinned(pool, rule.most_windows), rule)
    for most in rule.rounds if len(candidates) else ():
        guesses = _surest(current, candidates, most)
        proposed = personalise(model.trained, model.shots, model.others, guesses)
        if _relabels_a_shot(proposed, model):
            break
        current = proposed
    return current


def _thinned(pieces: Iterable[Windows], most: int) -> Windows:
    """Returns an even choice of a long use's windows, small enough to go through several times."""
    kept: list[Windows] = []
    step = 1
    for piece in pieces:
        kept.append(piece[np.arange(0, len(piece), step)])
        while sum(map(len, kept)) > most:
            kept, step = [Windows.concatenate(kept)[::2]], 2 * step
    return Windows.concatenate(kept)


def _candidates(model: Model, pool: Windows, rule: SelfTraining) -> Windows:
    """Returns the distinct windows that are near the shots, without being shots themselves."""
    known = {signal.tobytes() for signal in model.shots.signals}
    rows = {signal.tobytes(): i for i, signal in enumerate(pool.signals)}
    pool = pool[np.array([i for key, i in rows.items() if key not in known], int)]
    return pool[model.misfit(pool.signals) <= rule.highest_score] if len(pool) else pool


def _surest(model: Model, pool: Windows, most: int) -> Windows:
    """Returns the `most` windows of each class whose logits have the widest margin, labelled."""
    scores = logits(model, pool.signals)
    labels, ranked = scores.argmax(axis=1).astype(np.int32), np.sort(scores, axis=1)
    margins = ranked[:, -1] - (ranked[:, -2] if ranked.shape[1] > 1 else -np.inf)
    order = np.argsort(-margins, kind="stable")
    rows = np.concatenate([order[labels[order] == c][:most] for c in range(len(model.classes))])
    return dataclasses.replace(pool[rows], labels=labels[rows], classes=model.classes)


def _relabels_a_shot(proposed: Model, given: Model) -> bool:
    if not len(shots := given.shots):
        return False
    after, before = (
        logits(own, shots.signals).argmax(axis=1) == shots.labels for own in (proposed, given)
    )
    return bool((before & ~after).any())
