"""Intervals and paired tests in which the independent unit is a person."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from metasense_jax.core.errors import unknown

T = TypeVar("T")
TESTS = ("permutation", "wilcoxon")
_RESAMPLES = 20_000  # Up to 14 people, this covers every permutation.
_TIE = 1e-12


def half_width(values: ArrayLike) -> float | None:
    """Returns half of Student's 95% interval for the mean of independent values; None for one."""
    from scipy.special import stdtrit

    array = np.atleast_1d(np.asarray(values, np.float64))
    n = len(array)
    return float(stdtrit(n - 1, 0.975) * array.std(ddof=1) / n**0.5) if n > 1 else None


def over_people(
    statistic: Callable[[list[T]], float], parts: Sequence[T], people: Sequence[str]
) -> tuple[float, float | None]:
    """Returns the statistic of all parts, and half of its 95% interval over people.

    This is the jackknife, which leaves out all of one person's parts at a time. For a mean in which
    each person has as many parts, it equals Student's interval over the people's means.

    >>> value, half = over_people(np.mean, [1.0, 3.0, 5.0, 7.0], ["a", "a", "b", "b"])
    >>> value, round(half, 1)
    (4.0, 25.4)
    """
    everyone, value = list(dict.fromkeys(people)), float(statistic(list(parts)))
    if len(everyone) < 2:
        return value, None
    without = [
        statistic([part for part, own in zip(parts, people, strict=True) if own != person])
        for person in everyone
    ]
    return value, half_width((len(everyone) - 1) * np.array(without))


def paired(differences: NDArray[np.float64], test: str) -> dict[str, float]:
    """Returns the mean of each person's difference, its interval, its p-value and its signs."""
    from scipy import stats

    if test not in TESTS:
        raise unknown("`test`", test, TESTS)
    differences = np.where(np.abs(differences) > _TIE, differences, 0)
    mean, half, p_value = float(differences.mean()), half_width(differences) or 0.0, 1.0
    if len(differences) < 2:
        half = p_value = np.nan
    elif differences.any() and test == "wilcoxon":
        p_value = stats.wilcoxon(differences.round(12)).pvalue
    elif differences.any():
        p_value = stats.permutation_test(
            [differences], np.mean, permutation_type="samples", n_resamples=_RESAMPLES, rng=0
        ).pvalue
    return {"difference": mean, "low": mean - half, "high": mean + half, "p_value": float(p_value)}


def holm(p_values: ArrayLike) -> NDArray[np.float64]:
    """Returns p-values that are corrected for having been tested together (Holm 1979).

    >>> holm([0.04, 0.01, 0.03]).round(2).tolist()
    [0.06, 0.03, 0.06]
    """
    given = np.asarray(p_values, np.float64)
    order = np.argsort(given)  # Any NaN comes last, and stays NaN.
    stepped = given[order] * (np.isfinite(given).sum() - np.arange(len(given)))
    return np.minimum(np.maximum.accumulate(stepped), 1)[np.argsort(order)]
