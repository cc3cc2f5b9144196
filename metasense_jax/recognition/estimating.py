"""A real-valued target in whole recordings: from a user's data to `Estimates`."""

from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.errors import InputError, listing
from metasense_jax.core.estimates import Estimates
from metasense_jax.core.windows import Layout
from metasense_jax.datasets.sources import Data
from metasense_jax.datasets.targets import sliding_windows
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition.pipeline import PredictOptions
from metasense_jax.recognition.tagging import middles


@runtime_checkable
class Estimator(Protocol):
    """What a regression model and its exported file have in common.

    Attributes:
        step: the samples from one window's start to the next one's.
        coverage: that of its intervals, unless the caller asks for another.
    """

    @property
    def layout(self) -> Layout: ...
    @property
    def target(self) -> str: ...
    @property
    def step(self) -> int: ...
    @property
    def coverage(self) -> float: ...

    def reach(self, coverage: float) -> float:
        """Returns how many predicted deviations an interval extends to either side."""

    def estimate(self, signals: NDArray[np.float32]) -> NDArray[np.floating]:
        """Returns each window's value and its predicted deviation, as (windows, 2)."""


def predict(
    model: Estimator, data: Data, options: PredictOptions, read: ReadOptions | None = None
) -> Estimates:
    """Returns each window's value and interval. A target in the data has no effect on them."""
    usual = vars(PredictOptions(coverage=options.coverage, progress=options.progress))
    if given := [f"`{name}`" for name, value in vars(options).items() if value != usual[name]]:
        raise InputError(f"A regression model does not take {listing(given)}.")
    coverage = model.coverage if options.coverage is None else options.coverage
    reach, layout = model.reach(coverage), model.layout
    windows, step = sliding_windows(data, layout, model.step, read)
    values, deviation = np.asarray(model.estimate(windows.signals), np.float64).T
    times = middles(windows.start_s, layout, step / layout.rate_hz)
    interval = values - reach * deviation, values + reach * deviation
    return Estimates(
        model.target, windows.recordings, *times, values, *interval, deviation, coverage
    )
