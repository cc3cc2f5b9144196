"""`Pipeline`: from segments to `Predictions`, for whole recordings and streams alike."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core import orientations
from metasense_jax.core.channels import sensor_columns
from metasense_jax.core.clock import Clock
from metasense_jax.core.errors import InputError, unknown, warn
from metasense_jax.core.files import PathLike
from metasense_jax.core.predictions import Predictions
from metasense_jax.core.semantic_tree import Groups, SemanticTree
from metasense_jax.core.settings import RotationSearch, Settings, Unworn, WearingSearch
from metasense_jax.core.windows import Windows
from metasense_jax.recognition.gesture_segmenter import GestureSegmenter, SkeletonSegmenter
from metasense_jax.recognition.non_wear import NonWearDetector, summaries
from metasense_jax.recognition.recogniser import Limits, Recogniser
from metasense_jax.recognition.segmenter import Segmenter, WindowSegmenter
from metasense_jax.recognition.stopped_sensors import StoppedSensors
from metasense_jax.recognition.voice_segmenter import VoiceSegmenter
from metasense_jax.recognition.wearing import tracker_for
from metasense_jax.uncertainty.confidence import label_sets

SEGMENTERS: dict[str, type[Segmenter]] = {
    "windows": WindowSegmenter,
    "gestures": GestureSegmenter,
    "skeleton": SkeletonSegmenter,
    "words": VoiceSegmenter,
}
_WEARING = ("search", "any_angle", "as_is")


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
        search, is_asked = self._search(model, settings), self.wearing not in (None, "as_is")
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
            wearing=search if is_usual or is_asked else None,
            unworn=unworn if unworn and unworn.minutes else None,
        )

    def _search(self, model: Any, settings: Settings) -> WearingSearch | None:
        """Returns the search that this model and layout allow, or raises if it was asked for."""
        search, rule = settings.wearing, RotationSearch()
        if search and (search.any_angle or self.wearing == "any_angle"):
            rule = search.any_angle or rule
            is_possible = hasattr(model, "references") and model.references(rule)
            search = dataclasses.replace(search, any_angle=rule if is_possible else None)
        if search and not (search.any_angle or orientations.can_be_turned(model.layout)):
            search = None
        if self.wearing not in (None, "as_is") and not search:
            raise InputError(
                f"`wearing={self.wearing!r}` is for activities from channels such as acc_x, acc_y "
                "and acc_z. Gestures keep their directions, and other channels cannot be turned."
            )
        if self.wearing == "any_angle" and not (search and search.any_angle):
            raise InputError(
                "`wearing='any_angle'` needs all three axes of an accelerometer, and a model's "
                "folder with shots. An exported file finds only half-turns and mirror images."
            )
        return search


class Pipeline:
    """Answers the pieces of one recording, in order. It looks ahead to the end of each piece.

    Args:
        clock_s, clock: what the recording's clock read at time 0, and its kind; UTC by default.
        remembers: answer in hindsight, and keep what `non_wear` needs for that.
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
        self._wearing = settings.wearing and tracker_for(model, settings.wearing, not remembers)
        self._stopped = StoppedSensors(model.layout)
        self.non_wear = settings.unworn and NonWearDetector(
            settings.unworn, model.layout.seconds, remembers
        )

    def oriented(self, signals: NDArray[np.float32]) -> tuple[np.ndarray, np.ndarray | None]:
        """Returns the windows as if they were worn like the shots, and each one's rotations."""
        if not self._wearing:
            return signals, None
        rotation = self._wearing.follow(signals)
        return orientations.applied(self._model.layout.channels, rotation, signals), rotation

    def answer(self, piece: Piece, limits: Limits) -> Predictions:
        """Returns each segment's label, label set and open-set score, and whether it is worn."""
        model, windows = self._model, piece.windows
        lacks = self._stopped.lacking(windows, self._settings.are_gestures)
        signals = windows.signals * ~lacks[:, None] if lacks.any() else windows.signals
        signals, rotation = self.oriented(signals)
        names = np.full((len(signals), 1), "as_is")
        names = names if rotation is None else orientations.names_of(rotation)
        wearing = names[np.arange(len(names)), (names != "as_is").argmax(axis=1)]
        probabilities, scores = _read(model, signals, lacks)
        # A half-turn may stand for the other limb. A free rotation has been fitted to these very
        # windows, so it gets no such allowance.
        is_strict = np.isin(wearing, ["as_is", orientations.ROTATED])
        scores = scores - np.where(is_strict, limits.unfamiliar, limits.mirrored)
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
            wearing=wearing.astype(orientations.NAMES.dtype),
            rotation=rotation,
            unix_s=self._clock.readings(self._clock_s + windows.start_s),
            clocks=np.full(len(windows), self._clock),
            are_gestures=self._settings.are_gestures,
            label_dtype=model.habits.label_dtype,
            decoding=self._settings.decoding,
            tree=self._settings.tree,
            aleatoric=None if parts is None else parts[:, 0],
            epistemic=None if parts is None else parts[:, 1],
        )


def _read(model: Any, signals: np.ndarray, lacks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns what `model.read` does. A window that lacks channels meets shots that lack them."""
    probabilities, scores = np.empty((len(signals), len(model.classes))), np.empty(len(signals))
    if not (lacks.any() and hasattr(model, "without")):
        return model.read(signals) if len(signals) else (probabilities, scores)
    for channels in np.unique(lacks, axis=0):
        rows = (lacks == channels).all(axis=1)
        own = model.without(tuple(channels.tolist()))
        probabilities[rows], scores[rows] = own.read(signals[rows])
    return probabilities, scores
