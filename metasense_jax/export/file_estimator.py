"""An exported regression model in the place of its folder, for `predict`. It imports no JAX."""

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.errors import InputError
from metasense_jax.core.windows import Layout
from metasense_jax.export.runner import LiteModel


class FileEstimator:
    """An `Estimator`."""

    def __init__(self, lite: LiteModel) -> None:
        own, self._lite = lite.metadata, lite
        self.layout = Layout(tuple(own["channels"]), own["window_samples"], own["rate_hz"])
        self.target, self.step, self.coverage = own["target"], own["step_samples"], own["coverage"]

    def reach(self, coverage: float) -> float:
        if coverage != self.coverage:
            raise InputError(
                "`coverage` is fixed in an exported file. Leave it out, or give the model's folder "
                "as `checkpoint`."
            )
        return self._lite.metadata["reach"]

    def estimate(self, signals: NDArray[np.float32]) -> NDArray[np.floating]:
        found = self._lite.estimate(signals)
        return np.c_[found["value"], found["deviation"]]
