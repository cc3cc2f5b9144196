"""`Recogniser`: what the pipeline asks of a model, or of an exported file."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.settings import GESTURE_SETTINGS, Settings, updated
from metasense_jax.core.windows import Layout


class Limits(NamedTuple):
    """The thresholds at which a model's answers change.

    Attributes:
        label_set: the conformal threshold, which is the least probability of a label in a set.
        unfamiliar: the open-set score above which a window is unfamiliar.
        mirrored: the same for a window in another wearing than that of the shots. It is fitted
            on the other limb, where the sources have both.
    """

    label_set: float
    unfamiliar: float = 1.0
    mirrored: float = 1.0


class Habits(NamedTuple):
    """A summary of a model's settings.

    Attributes:
        searches: False if the wearing is searched for only when the caller asks.
        spots: whether a segment is one gesture between rests, in place of a fixed window.
        odd_share, odd_windows: the settings `warning_share` and `warning_windows`.
        label_dtype: the type of the labels that the model was given, if they were not text.
    """

    searches: bool = True
    spots: bool = False
    odd_share: float = 0.8
    odd_windows: int = 5
    label_dtype: str = ""

    @classmethod
    def of(cls, settings: Settings, label_dtype: str) -> "Habits":
        searches = not settings.wearing or settings.wearing.by_default
        warning = settings.warning_share, settings.warning_windows
        return cls(searches, settings.are_gestures, *warning, label_dtype)

    def as_settings(self) -> Settings:
        """Returns the settings of a recogniser that has only this summary."""
        own: dict = {"warning_share": self.odd_share, "warning_windows": self.odd_windows}
        own |= {} if self.spots else {"wearing": {"by_default": self.searches}}
        return updated(GESTURE_SETTINGS if self.spots else Settings(), own)


class Recogniser(Protocol):
    @property
    def layout(self) -> Layout: ...

    @property
    def classes(self) -> tuple[str, ...]: ...

    @property
    def settings(self) -> Settings: ...

    @property
    def habits(self) -> Habits: ...

    def limits(self, coverage: float | None = None, false_alarms: float | None = None) -> Limits:
        """Returns the thresholds. None stands for the model's own coverage or false alarms."""

    def read(self, signals: NDArray[np.float32]) -> tuple[np.ndarray, np.ndarray]:
        """Returns each window's calibrated probabilities and its open-set score."""

    def misfit(self, signals: NDArray[np.float32]) -> np.ndarray:
        """Returns the open-set score alone, by which wearings are compared."""
