"""What a person's model holds, as plain values: for `inspect`, and for an exported file."""

import collections
import itertools
from typing import Any

import numpy as np

from metasense_jax.core.recording import ANYTHING_ELSE
from metasense_jax.core.settings import ShotChecks
from metasense_jax.core.windows import Windows
from metasense_jax.personal.model import Model
from metasense_jax.personal.motion_kind import ACTIVITIES
from metasense_jax.personal.shot_checks import check_shots

_CONFUSED = 0.25  # Two classes are listed if this share of their shots would pass for the other.
# The open-set score under which a shot does. The first was chosen on other days of `ulift_dev`, and
# the second is that of a usual repeat.
_NEAR_ACTIVITY, _NEAR = 0.75, 0.0
_MOST_PAIRS = 20


def contents_of(model: Model, false_alarms: float | None = None) -> dict[str, Any]:
    """Returns the takes, the counts, the thresholds, the doubts and the confused classes."""
    return {
        "shots": _by_take(model.shots) + _by_take(model.others),
        "guesses": _by_take(model.guesses),
        "counts": [
            {"label": own.label, "take": own.take, "repetitions": int(own.repetitions)}
            for own in (model.exercises.examples if model.exercises else ())
        ],
        "thresholds": _thresholds(model, false_alarms),
        "doubts": check_shots(model),
        "confused": _confused(model),
    }


def _by_take(windows: Windows) -> list[dict[str, Any]]:
    counts = collections.Counter(
        zip(windows.labels.tolist(), windows.recordings.tolist(), strict=True)
    )
    names = (*windows.classes, ANYTHING_ELSE)
    return [
        {"label": names[label], "take": take, "windows": counts[label, take]}
        for label, take in sorted(counts, key=lambda own: own[0])
    ]


def _thresholds(model: Model, false_alarms: float | None) -> dict[str, float]:
    """Returns the limits that `predict` applies. A model that still needs shots has none."""
    if model.trained.method.needs_shots and not len(model.shots):
        return {}
    limits = model.limits(None, false_alarms)
    found = {"coverage": model.trained.coverage, "label_set": limits.label_set}
    if model.trained.scorer.thresholds:
        found["false_alarms"] = false_alarms or model.settings.false_alarms
        found["unfamiliar"] = limits.unfamiliar
    return found


def _confused(model: Model) -> list[dict[str, Any]]:
    """Returns the pairs of classes whose shots would often pass for each other.

    A shot passes for a class that is nearer than the rest of its own, or as near as its own may be
    on another day. The first alone would miss most, since the windows of one take are so alike.
    """
    shots, rule = model.shots, model.settings.shot_checks or ShotChecks()
    groups = [np.flatnonzero(shots.labels == label) for label in np.unique(shots.labels)]
    if len(groups) < 2 or model.trained.scorer.thresholds is None:
        return []
    few = shots[
        np.concatenate([own[:: 1 + (len(own) - 1) // rule.most_compared] for own in groups])
    ]
    scores = np.array(model.trained.scorer.between(few.signals, few.signals))
    np.fill_diagonal(scores, np.inf)
    labels, which = np.unique(few.labels, return_inverse=True)
    nearest = np.stack([scores[:, which == c].min(axis=1) for c in range(len(labels))], axis=1)
    own = nearest[np.arange(len(few)), which]
    near = _NEAR_ACTIVITY if model.method == ACTIVITIES else _NEAR
    own = np.where(np.isinf(own), near, np.maximum(own, near))
    shares = np.stack([(nearest < own[:, None])[which == c].mean(0) for c in range(len(labels))])
    pairs = sorted(
        (-float(shares[a, b] + shares[b, a]) / 2, a, b)
        for a, b in itertools.combinations(range(len(labels)), 2)
    )
    return [
        {"classes": [few.classes[labels[a]], few.classes[labels[b]]], "share": round(-share, 3)}
        for share, a, b in pairs[:_MOST_PAIRS]
        if -share >= _CONFUSED
    ]
