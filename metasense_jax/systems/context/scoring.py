"""Balanced accuracy (equation 5), from counts that add up over folds."""

import numpy as np
from numpy.typing import NDArray

from metasense_jax.systems.context.trainer import Floats


def counts(tags: Floats, scores: Floats) -> NDArray[np.intp]:
    """Returns each label's true positives, positives, true negatives and negatives."""
    said = scores > 0.5
    return np.stack([(tags == 1) & said, tags == 1, (tags == 0) & ~said, tags == 0]).sum(axis=1)


def balanced_accuracies(counted: np.ndarray) -> Floats:
    """Returns the balanced accuracy of each label that has both positives and negatives."""
    hits, positives, rejections, negatives = counted[:, (counted[[1, 3]] > 0).all(axis=0)]
    return (hits / positives + rejections / negatives) / 2
