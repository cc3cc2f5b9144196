"""Whitening by the within-group covariance. A group is one person's repeats of one class."""

from typing import Any

import chex
import numpy as np
from jaxtyping import Array
from numpy.typing import NDArray

Whitening = dict[str, Any]  # `mean` and `matrix`.


def fit_whitening(
    features: NDArray[np.float32], groups: NDArray[np.integer], shrink: float = 0.2
) -> Whitening:
    """Returns a transform that standardises, then whitens by the covariance within `groups`.

    Directions in which one person's repeats of one class vary then count for little. The
    covariance is shrunk toward its mean variance.

    matrix = ((1 - shrink) C + shrink * trace(C) / features * I)^(-1/2) / std

    This fit runs in NumPy's float64, before any tracing; `whiten` applies it anywhere.

    >>> features = np.array([[0.0], [2], [10], [12]], np.float32)
    >>> whiten(fit_whitening(features, np.array([0, 0, 1, 1])), features).round(3).ravel().tolist()
    [-6.0, -4.0, 4.0, 6.0]
    """
    chex.assert_rank([features, groups], [2, 1])
    mean, std = features.mean(axis=0, dtype=np.float64), features.std(axis=0, dtype=np.float64)
    std = np.where(std > 1e-4, std, 1.0)
    standard = (features - mean) / std
    _, cell = np.unique(groups, return_inverse=True)
    residuals = standard - group_means(standard, cell, cell.max() + 1)[cell]
    covariance = residuals.T @ residuals / len(residuals)
    variance = max(np.trace(covariance) / len(covariance), 1e-3)
    shrunk = (1 - shrink) * covariance + shrink * variance * np.eye(len(std))
    values, vectors = np.linalg.eigh(shrunk)
    matrix = (vectors / np.sqrt(values)) @ vectors.T / std[:, None]
    return {"mean": mean.astype(np.float32), "matrix": matrix.astype(np.float32)}


def whiten(whitening: Whitening, features: Array | np.ndarray) -> Array:
    """Returns the whitened features, (features - mean) @ matrix.

    >>> whiten({"mean": np.ones(1), "matrix": np.array([[2.0]])}, np.array([[4.0]])).tolist()
    [[6.0]]
    """
    chex.assert_equal_shape_suffix([features, whitening["mean"]], 1)
    return (features - whitening["mean"]) @ whitening["matrix"]


def group_means(values: Array | np.ndarray, groups: np.ndarray, count: int) -> NDArray[np.float32]:
    sums = np.zeros((count, values.shape[1]))
    np.add.at(sums, groups, values)
    return (sums / np.maximum(np.bincount(groups, minlength=count), 1)[:, None]).astype(np.float32)
