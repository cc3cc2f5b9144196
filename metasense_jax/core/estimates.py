"""`Estimates`: a real value for each window, with its conformal interval."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.files import PathLike, write_table

if TYPE_CHECKING:
    import pandas as pd

HEADER = "end_s,value,low,high"  # By this, an earlier table of estimates is known.


@dataclasses.dataclass(frozen=True, eq=False)
class Estimates:
    """One entry for each window, in the target's own unit.

    Attributes:
        target: the name of what is estimated.
        start_s, end_s: the time around the window's middle for which the entry stands.
        low, high: an interval that should hold the true value with the probability `coverage`.
        deviation: the standard deviation that the network predicts, before it is calibrated.
    """

    target: str
    recordings: NDArray[np.str_]
    start_s: NDArray[np.float64]
    end_s: NDArray[np.float64]
    values: NDArray[np.float64]
    low: NDArray[np.float64]
    high: NDArray[np.float64]
    deviation: NDArray[np.float64]
    coverage: float

    def __len__(self) -> int:
        return len(self.values)

    def to_frame(self) -> "pd.DataFrame":
        """Returns a row for each window, with the details."""
        import pandas as pd

        return pd.DataFrame(self._columns(details=True))

    def to_csv(self, path: PathLike, *, details: bool = False) -> None:
        """Writes the recording, the time, the value and its interval; or also the `deviation`."""
        write_table(path, self._columns(details), 9)

    def _columns(self, details: bool) -> dict[str, Any]:
        columns = {"recording": self.recordings, "start_s": self.start_s, "end_s": self.end_s}
        columns |= {"value": self.values, "low": self.low, "high": self.high}
        return columns | ({"deviation": self.deviation} if details else {})
