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
