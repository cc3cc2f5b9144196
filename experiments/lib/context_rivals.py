"""CRUFT's baselines from scikit-learn, and the dropping of its most uncertain answers."""

import warnings

import numpy as np
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from metasense_jax.core.windows import Windows
from metasense_jax.datasets.tagged import Tagged
from metasense_jax.systems.context.trainer import Context, Floats, moments, standardised

CLASSICAL = ("logistic_regression", "forest")
_TREE_WINDOWS = 1000
_WILD_C = 1e-4  # For rows of features. Chosen on training people of ExtraSensory.


def classical_scores(
    name: str, context: Context, train: Tagged, test: Windows, seed: int
) -> Floats:
    """Returns each label's probability, from CRUFT's own features.

    Each tree of the forest draws as many windows with a label as without it.
    """
    known, new = (context.described(windows)[0] for windows in (train.windows, test))
    scale = moments(known)
    known, new = (np.asarray(standardised(x, scale)) for x in (known, new))
    scores, random = np.zeros((len(test), len(train.names))), np.random.default_rng(seed)
    c = _WILD_C if test.layout.samples == 1 else 1.0
    for label, tags in enumerate(train.tags.T):
        sides = [np.flatnonzero(tags == value) for value in (0, 1)]
        if not all(map(len, sides)):
            continue
        if name == "forest":
            rows = np.concatenate([random.choice(side, 4 * _TREE_WINDOWS) for side in sides])
            model = RandomForestClassifier(
                50, min_samples_leaf=10, max_samples=_TREE_WINDOWS, random_state=seed
            )
        else:
            rows, model = np.concatenate(sides), LogisticRegression(C=c, class_weight="balanced")
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            scores[:, label] = model.fit(known[rows], tags[rows]).predict_proba(new)[:, 1]
    return scores


def without_uncertain(tags: Floats, scores: Floats, uncertainty: Floats, share: float) -> Floats:
    """Returns the tags, with NaN for the most uncertain `share` of each label's predictions.

    Positive and negative predictions are ranked by `uncertainty` separately. If they were ranked
    together, a rare label would lose every positive.
    """
    yes = _trusted(np.where(scores > 0.5, tags, np.nan), uncertainty, share)
    no = _trusted(np.where(scores <= 0.5, tags, np.nan), uncertainty, share)
    return np.where(scores > 0.5, yes, no)


def _trusted(tags: Floats, uncertainty: Floats, share: float) -> Floats:
    ranks = (
        np.where(np.isnan(tags), np.inf, uncertainty).argsort(axis=0, kind="stable").argsort(axis=0)
    )
    return np.where(ranks < (1 - share) * np.isfinite(tags).sum(axis=0), tags, np.nan)
