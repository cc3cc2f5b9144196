"""`Pipeline`: from segments to `Predictions`, for whole recordings and streams alike."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core import orientations
from metasense_jax.core.channels import sensor_columns
from metasense_jax.core.clock import Clock
from metasense_jax.core.errors import InputError, unknown, warn
from metasense_jax.core.files import PathLike
from metasense_jax.core.predictions import Predictions
from metasense_jax.core.semantic_tree import Groups, SemanticTree
from metasense_jax.core.settings import Settings, Unworn
from metasense_jax.core.windows import Windows
from metasense_jax.recognition.gesture_segmenter import GestureSegmenter, SkeletonSegmenter
from metasense_jax.recognition.non_wear import NonWearDetector, summaries
from metasense_jax.recognition.recogniser import Limits, Recogniser
from metasense_jax.recognition.segmenter import Segmenter, WindowSegmenter
from metasense_jax.recognition.voice_segmenter import VoiceSegmenter
from metasense_jax.recognition.wearing import WearingTracker
from metasense_jax.uncertainty.confidence import label_sets

SEGMENTERS: dict[str, type[Segmenter]] = {
    "windows": WindowSegmenter,
    "gestures": GestureSegmenter,
    "skeleton": SkeletonSegmenter,
    "words": VoiceSegmenter,
}
_WEARING = ("search", "as_is")


class Piece(NamedTuple):
    """Consecutive segments that are answered together, and the time at which each one ends."""

    windows: Windows
    end_s: NDArray[np.float64]


@dataclasses.dataclass(frozen=True)
class PredictOptions:
    """What a caller of `predict` asked for. None leaves the choice to the model."""

    coverage: float | None = None
    false_alarms: float | None = None
    wearing: str | None = None
    unworn: Unworn | None = None
    smooth_seconds: float = 0.0
    progress: bool = False
    tree: PathLike | Groups | None = None

    def __post_init__(self) -> None:
        if self.wearing not in (None, *_WEARING):
            raise unknown("`wearing`", str(self.wearing), _WEARING)
        if not 0 <= self.smooth_seconds < math.inf:
            raise InputError(f"`smooth_seconds` must be 0 or more, not {self.smooth_seconds}.")

    def settings_for(self, model: Recogniser, is_recording: bool) -> Settings:
        """Returns the model's settings under these options, without the stages that do not run.

        Args:
            is_recording: False for windows that the caller has cut, which need not be in order.
        """
        settings = getattr(model, "settings", None) or model.habits.as_settings()
        search = settings.wearing if orientations.can_be_turned(model.layout) else None
        if self.wearing == "search" and not search:
            raise InputError(
                "`wearing='search'` is for activities from channels such as acc_x, acc_y and "
                "acc_z. Gestures keep their directions, and other channels cannot be turned."
            )
        is_usual = not self.wearing and is_recording and search and search.by_default
        finds_unworn = settings.unworn and is_recording and sensor_columns(model.layout.channels)[0]
        if self.unworn and self.unworn.minutes and not finds_unworn:
            warn(
                "The rule for time unworn has no effect here. It takes recordings with an "
                "accelerometer, and a model of activities."
            )
        unworn = (self.unworn or settings.unworn) if finds_unworn else None
        if tree := settings.tree if self.tree is None else SemanticTree.of(self.tree):
            tree.check(model.classes)
        return dataclasses.replace(
            settings,
            tree=tree,
            wearing=search if is_usual or self.wearing == "search" else None,
            unworn=unworn if unworn and unworn.minutes else None,
        )


class Pipeline:
    """Answers the pieces of one recording, in order. It looks ahead to the end of each piece.

    Args:
        clock_s, clock: what the recording's clock read at time 0, and its kind; UTC by default.
        remembers: keep what `non_wear` needs for an answer in hindsight.
    """

    def __init__(
        self,
        model: Recogniser,
        settings: Settings,
        clock_s: float,
        clock: Clock | None = None,
        *,
        remembers: bool,
    ) -> None:
        self._model, self._settings = model, settings
        self._clock_s, self._clock = clock_s, clock or Clock()
        self._wearing = settings.wearing and WearingTracker(model, settings.wearing)
        self.non_wear = settings.unworn and NonWearDetector(
            settings.unworn, model.layout.seconds, remembers
        )

    def oriented(self, signals: NDArray[np.float32]) -> tuple[NDArray[np.float32], np.ndarray]:
        """Returns the windows as if they were worn like the shots, and the wearing of each."""
        wearings = self._wearing.follow(signals) if self._wearing else np.zeros(len(signals), int)
        if wearings.any():
            signals = signals * orientations.signs(self._model.layout.channels)[wearings, None]
        return signals, wearings

    def answer(self, piece: Piece, limits: Limits) -> Predictions:
        """Returns each segment's label, label set and open-set score, and whether it is worn."""
        model, windows = self._model, piece.windows
        signals, wearings = self.oriented(windows.signals)
        nothing = np.empty((0, len(model.classes))), np.empty(0)
        probabilities, scores = model.read(signals) if len(signals) else nothing
        scores = scores - np.where(wearings > 0, limits.mirrored, limits.unfamiliar)
        parts = getattr(model, "entropy_parts", lambda *_: None)(signals, probabilities)
        worn = np.ones(len(windows), bool)
        if self.non_wear:
            worn = self.non_wear.push(windows.start_s, summaries(model.layout, windows.signals))
        return Predictions(
            model.classes,
            windows.recordings,
            windows.start_s,
            piece.end_s,
            probabilities,
            label_sets(probabilities, limits.label_set),
            ~(scores <= 0),
            unfamiliar_score=np.nan_to_num(scores, nan=np.inf),
            has_open_set=getattr(model, "has_open_set", True),
            worn=worn,
            wearing=orientations.NAMES[wearings],
            unix_s=self._clock.readings(self._clock_s + windows.start_s),
            clocks=np.full(len(windows), self._clock),
            are_gestures=self._settings.are_gestures,
            label_dtype=model.habits.label_dtype,
            decoding=self._settings.decoding,
            tree=self._settings.tree,
            aleatoric=None if parts is None else parts[:, 0],
            epistemic=None if parts is None else parts[:, 1],
        )
