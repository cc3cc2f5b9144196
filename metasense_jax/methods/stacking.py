"""Stacking: weighs several scores for each class, by multinomial logistic regression."""

import numpy as np
from numpy.typing import NDArray


def fit_weights(
    evidence: NDArray[np.floating],
    labels: NDArray[np.integer],
    prior: NDArray[np.floating],
    strength: float,
) -> NDArray[np.float32]:
    """Returns the w that minimises the cross-entropy of `evidence @ w`, with a Gaussian prior.

    mean cross-entropy + strength / 2 * |w - prior|^2

    Args:
        evidence: the scores to combine, of shape (windows, classes, kinds).
    """
    from scipy.optimize import minimize
    from scipy.special import log_softmax

    # Relative to the true class, whose log-probability is then that of a logit of zero.
    relative = (evidence - evidence[np.arange(len(labels)), labels][:, None]).astype(np.float64)

    def objective(weights: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        log_p = log_softmax(relative @ weights, axis=1)
        loss = -log_p[np.arange(len(labels)), labels].mean()
        gradient = np.tensordot(np.exp(log_p), relative, 2) / len(labels)
        away = weights - prior
        return loss + strength / 2 * away @ away, gradient + strength * away

    return minimize(objective, prior, jac=True, method="BFGS", tol=1e-4).x.astype(np.float32)
