"""The Viterbi algorithm for the case in which every change of state has the same penalty.

It decodes both the wearing and the bouts. It is in NumPy, because an exported file must give
those without JAX, and it takes O(states) for each step.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def cheapest_path(
    totals: np.ndarray, costs: np.ndarray, change: ArrayLike
) -> tuple[NDArray[np.intp], np.ndarray]:
    """Returns the state at each step, and the totals from which later steps can go on.

    Args:
        totals: the cost so far of ending in each state.
        costs: the cost of each state at each step, (steps, states).
        change: the penalty for a change of state: one for all steps, or one on entering each.

    >>> cheapest_path(np.zeros(2), np.array([[0, 3], [1, 0], [0, 3], [9, 0]]), 2)[0].tolist()
    [0, 0, 0, 1]
    """
    before, penalties = np.empty(costs.shape), np.broadcast_to(change, len(costs)).tolist()
    for row, cost, penalty in zip(before, costs, penalties, strict=True):
        totals = np.minimum(np.subtract(totals, totals.min(), out=row), penalty) + cost
    path, state = np.empty(len(costs), np.intp), totals.argmin()
    for step in reversed(range(len(costs))):
        path[step] = state
        if before[step, state] > penalties[step]:
            state = before[step].argmin()
    return path, totals


def two_state_paths(before: np.ndarray, odds: np.ndarray, change: np.ndarray) -> NDArray[np.bool_]:
    """Returns whether each of many independent chains is on or off at each step.

    With two states, only the difference of their totals matters, so all chains run at once.

    Args:
        before: whether each chain is on ahead of the first step.
        odds: the log odds of being on, (steps, chains).
        change: the penalty for a change of state on entering each step.

    >>> two_state_paths(np.array([False]), np.c_[[3, -1, 3, -9]], np.full(4, 2))[:, 0].tolist()
    [True, True, True, False]
    """
    leads, lead = np.empty(odds.shape), np.where(before, np.inf, -np.inf)
    for step, penalty in enumerate(change.tolist()):
        lead = leads[step] = np.minimum(np.maximum(lead, -penalty), penalty) + odds[step]
    # A step whose lead is under the next penalty follows the next step that decides for itself.
    decides = np.abs(leads) >= np.r_[change[1:], 0][:, None]
    steps = np.where(decides, np.arange(len(odds))[:, None], len(odds))
    return np.take_along_axis(leads > 0, np.minimum.accumulate(steps[::-1])[::-1], axis=0)
