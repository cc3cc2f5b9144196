"""Settles whether a date such as 01/02/2024 has its day or its month first."""

import datetime
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from metasense_jax.core.clock import HOUR_S, UNIX_TIMES
from metasense_jax.core.errors import InputError, warn
from metasense_jax.readers.meaning import clocks

WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


def candidates(name: str, sample: Sequence[str], given: str | None) -> list[str]:
    """Returns the orders in which a column's first cells are dates, with the likeliest first."""
    column = pd.Series(sample, dtype=object)
    fitting = clocks.orders_that_fit(column)
    if given and given not in fitting and clocks.from_text(column, given)[1].all():
        raise InputError(
            f"{name}: {sample[0]!r} is no date with the {WORDS[given]}. Check `date_order`."
        )
    if given:
        return [given]
    is_dotted = "." in sample[0][:3]  # Those who write dots do not put the month first.
    return ["dmy"] if is_dotted and "dmy" in fitting else fitting


def likeliest(readings: Mapping[str, clocks.Seconds]) -> list[str]:
    """Returns the orders whose stamps have no false jump at midnight, by their span."""
    with np.errstate(invalid="ignore"):
        jumps = {order: np.sum(np.abs(np.diff(own)) > HOUR_S) for order, own in readings.items()}
    kept = [order for order in readings if jumps[order] == min(jumps.values())]
    return sorted(kept, key=lambda o: round(np.nanmax(readings[o]) - np.nanmin(readings[o])))


def warn_of_rivals(name: str, readings: Mapping[str, clocks.Seconds]) -> None:
    """Warns if another order gives other dates than the first, which is the one that was taken."""
    (taken, ours), *others = readings.items()
    for order, theirs in others:
        differs = (np.abs(ours - theirs) > HOUR_S) & (ours > UNIX_TIMES[0])
        if differs.any():
            one, other = (_spelled(own[differs.argmax()]) for own in (ours, theirs))
            warn(
                f"{name}: its dates are read with the {WORDS[taken]}, which gives {one}. If that "
                f"is {other}, give `date_order='{order}'`. `date_order='{taken}'` ends this "
                "warning."
            )
            return


def _spelled(seconds: float) -> str:
    date = datetime.datetime.fromtimestamp(seconds, datetime.UTC)
    return f"{date.day} {date:%B %Y}"
