"""An exported file in the place of a model, for `predict` and `Stream`. It imports no JAX."""

from typing import TypeGuard

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.errors import InputError, warn
from metasense_jax.core.files import PathLike, located
from metasense_jax.core.settings import GESTURE_SETTINGS, Settings, updated
from metasense_jax.core.windows import Layout
from metasense_jax.export.file_estimator import FileEstimator
from metasense_jax.export.file_tagger import FileTagger
from metasense_jax.export.live_file import LiveFile
from metasense_jax.export.quiet import silenced
from metasense_jax.export.runner import LiteModel, read_metadata
from metasense_jax.recognition.recogniser import Habits, Limits


class FileModel:
    """A `Recogniser`. A file without the signature `recognise` finds nothing unfamiliar."""

    def __init__(self, lite: LiteModel) -> None:
        metadata = lite.metadata
        self._lite, self._has_scores = lite, "false_alarms" in metadata
        self.method, self.classes = metadata["method"], lite.classes
        self.layout = Layout(
            tuple(metadata["channels"]), metadata["window_samples"], metadata["rate_hz"]
        )
        # A file of release 0.2.0 has no settings, and behaves as their defaults do.
        usual = GESTURE_SETTINGS if "spotting" in metadata else Settings()
        self.settings = updated(usual, metadata.get("settings", {}))
        if self.settings.wearing and "wearing" not in metadata:
            self.settings = updated(self.settings, {"wearing": {"by_default": False}})
        if self.settings.are_gestures and not self._has_scores:
            warn("This file names every motion as a gesture. Export it with `unfamiliar=True`.")
        self.habits = Habits.of(self.settings, metadata.get("label_dtype", ""))

    @property
    def has_open_set(self) -> bool:
        return self._has_scores

    def limits(self, coverage: float | None = None, false_alarms: float | None = None) -> Limits:
        metadata = self._lite.metadata
        for name, value in (("coverage", coverage), ("false_alarms", false_alarms)):
            if value not in (None, metadata.get(name)):
                raise InputError(
                    f"`{name}` is fixed in an exported file. Leave it out, or give the model's "
                    "folder as `checkpoint`."
                )
        if not self._has_scores:
            return Limits(self._lite.threshold)
        limits = self._lite.recognise(np.zeros(self.layout.shape))[2]
        return Limits(self._lite.threshold, *limits.tolist())

    def read(self, signals: NDArray[np.float32]) -> tuple[np.ndarray, np.ndarray]:
        if not self._has_scores:
            return self._lite.predict(signals), np.zeros(len(signals))
        return self._lite.recognise(signals)[:2]

    def entropy_parts(self, signals: NDArray[np.float32], _: np.ndarray) -> np.ndarray | None:
        return self._lite.entropy_parts(signals) if "entropy_parts" in self._lite.metadata else None

    def misfit(self, signals: NDArray[np.float32]) -> np.ndarray:
        if not self._has_scores:
            raise InputError("This file cannot find the wearing. Export it with `unfamiliar=True`.")
        return self.read(signals)[1]


def is_file(checkpoint: object) -> TypeGuard[PathLike | LiteModel | LiveFile]:
    """Returns whether a `checkpoint` is an exported file, open or not."""
    return isinstance(checkpoint, LiteModel | LiveFile) or str(checkpoint).endswith(".tflite")


def open_file(
    file: PathLike | LiteModel | LiveFile,
) -> FileModel | FileTagger | FileEstimator | LiveFile:
    """Returns a `.tflite` file as a model for `Stream`, which then runs without JAX."""
    if isinstance(file, LiveFile):
        return file
    if isinstance(file, LiteModel):
        return _model_of(file)
    try:
        content = located(file).read_bytes()
        if read_metadata(content).get("live"):
            return LiveFile(content)
        with silenced():
            lite = LiteModel(content)
            shape = lite.metadata["window_samples"], len(lite.metadata["channels"])
            first = lite.estimate if "target" in lite.metadata else lite.predict
            first(np.zeros(shape))  # The runtime logs at its first call.
        return _model_of(lite)
    except InputError:
        raise
    except ImportError as error:
        raise InputError(str(error)) from error
    except (OSError, ValueError, KeyError, RuntimeError, TypeError) as error:
        raise InputError(f"Cannot run `checkpoint` {file}: {error}") from error


def _model_of(lite: LiteModel) -> FileModel | FileTagger | FileEstimator:
    if "target" in lite.metadata:
        return FileEstimator(lite)
    return FileTagger(lite) if "chunk" in lite.metadata else FileModel(lite)
