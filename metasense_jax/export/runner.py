"""Runs an exported file. It needs only NumPy and a runtime, so it can be copied on its own."""

import hashlib
import json
import os
import re
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np
from numpy.typing import ArrayLike, NDArray

FORMAT = "metasense_jax tflite"
FORMAT_VERSION, LIVE_FORMAT_VERSION = 1, 2  # Earlier releases can run all but a live file.
METADATA_NAME = "metasense_jax"
ANYTHING_ELSE = -1  # In `adapt`, the label of a shot that is of no class.
UNSEALED = "0" * 64  # What stands in the place of the checksum while that is computed.
_UNCHECKED = ("0.1.", "0.2.")  # The releases whose files have no checksum.


class LiteModel:
    """A `.tflite` file from `metasense export`. Bad input raises ValueError.

    Attributes:
        metadata: the classes, channels, units, rate and window, from the file itself.
        state: of an adaptable file, the arrays that hold the person. Keep them, as with
            `np.savez(path, **model.state)`, and assign them again to carry on later.
    """

    def __init__(self, file: str | os.PathLike[str] | bytes, threads: int = 1) -> None:
        content = file if isinstance(file, bytes) else Path(file).read_bytes()
        self.metadata = read_metadata(content)
        if self.metadata.get("live"):
            raise ValueError("This is a live file. Run it with Stream, or with LiteStream.")
        if self.metadata.get("streams"):
            raise ValueError("This file tracks an arm or a car. Run it with LiteTracker.")
        self.classes: tuple[str, ...] = tuple(self.metadata["classes"])
        self._shape = (self.metadata["window_samples"], len(self.metadata["channels"]))
        self._run = open_signatures(content, threads)
        self.state: dict[str, np.ndarray] = {}
        self.reset()

    @property
    def threshold(self) -> float:
        """The least probability of a label in a set."""
        return float(np.ravel(self.state.get("threshold", self.metadata["threshold"]))[0])

    def reset(self) -> None:
        """Forgets the shots that were given to `adapt`."""
        if self.metadata["adaptable"]:
            self.state = self._run["initial_state"]()

    def adapt(self, windows: Any, labels: Sequence[str | int] | np.ndarray | None = None) -> None:
        """Fits the person to these shots alone: `Windows`, or an array and each window's label.

        Shots with the label "anything else" show what is none of the classes.

        Warning:
            A label that is a number counts the *file's* classes. `Windows.labels` counts those
            of the windows, which may be fewer. Give the `Windows` themselves, or names.
        """
        if not self.metadata["adaptable"]:
            raise ValueError("This file cannot adapt. Export it with adaptable=True.")
        if labels is None:
            windows, labels = self._named(windows)
        shots, most = self._checked(windows), self.metadata["max_shots"]
        if not len(labels) == len(shots) <= most:
            raise ValueError(
                f"Give up to {most} windows and a label for each, not {len(shots)} and "
                f"{len(labels)}."
            )
        indices = np.array([class_index(self.classes, label) for label in labels], np.int32)
        # Numbers of another list give themselves away only if they miss one of the file's.
        numbers = sorted({int(label) for label in labels if not isinstance(label, str)})
        if numbers and [self.classes[i] for i in numbers] != sorted(self.classes):
            meaning = ", ".join(f"{i} as {self.classes[i]!r}" for i in numbers)
            warnings.warn(
                f"The labels count the file's classes, so this takes {meaning}. To be sure of "
                "them, give names, or the Windows themselves.",
                stacklevel=2,
            )
        spare = (0, most - len(shots))
        self.state = self._run["adapt"](
            windows=np.pad(shots, (spare, (0, 0), (0, 0))),
            labels=np.pad(indices, spare),
            mask=np.pad(np.ones(len(shots), np.float32), spare),
        )

    def predict(self, windows: ArrayLike) -> NDArray[np.float32]:
        """Returns probabilities, (count, classes), of one window or of several."""
        if "target" in self.metadata:
            raise ValueError("This file gives a real value, and no classes. Call estimate.")
        if "chunk" in self.metadata:
            return self.predict_context(windows)[0]
        answers = self._each("predict" if "predict" in self._run else "recognise", windows)
        return np.array([a["probabilities"] for a in answers], np.float32).reshape(
            -1, len(self.classes)
        )

    def recognise(self, windows: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Returns the probabilities, each window's open-set score, and that score's two thresholds.

        A window is unfamiliar above the first threshold; or above the second, in another wearing.
        """
        if "recognise" not in self._run:
            raise ValueError("This file has no open-set score. Export it with unfamiliar=True.")
        answers = self._each("recognise", windows)
        probabilities, scores, limits = (
            np.array([answer[name] for answer in answers], np.float32)
            for name in ("probabilities", "unfamiliar", "limits")
        )
        return probabilities.reshape(-1, len(self.classes)), scores.ravel(), limits.ravel()[:2]

    def estimate(self, windows: ArrayLike) -> dict[str, NDArray[np.float32]]:
        """Returns a regression file's `value`, `low`, `high` and `deviation` for each window."""
        if "target" not in self.metadata:
            raise ValueError("This file gives classes, and no real value. Call predict.")
        answers, names = self._each("predict", windows), ("value", "low", "high", "deviation")
        return {name: np.array([a[name] for a in answers], np.float32).ravel() for name in names}

    def entropy_parts(self, windows: ArrayLike) -> NDArray[np.float32]:
        """Returns each window's aleatoric and epistemic uncertainty in nats, as (count, 2)."""
        if "entropy_parts" not in self.metadata:
            raise ValueError("This file's model was trained without the option uncertainty.")
        answers = self._each("predict" if "predict" in self._run else "recognise", windows)
        return np.array([a["entropy_parts"] for a in answers], np.float32).reshape(-1, 2)

    def predict_context(
        self, windows: ArrayLike
    ) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """Returns a cruft file's scores and variances. Its windows start `step_samples` apart."""
        found = self.answer_context(windows)
        return found["probabilities"], found["variances"]

    def answer_context(self, windows: ArrayLike) -> dict[str, NDArray[np.float32]]:
        """Returns every output of a cruft file, as the mean over the chunks that hold a window."""
        if "chunk" not in self.metadata:
            raise ValueError("This file gives one label a window. Call predict.")
        signals, size = self._checked(windows), self.metadata["chunk"]
        sums: dict[str, NDArray[np.float32]] = {}
        seen, last = np.zeros(len(signals), np.float32), max(len(signals) - size, 0)
        for start in [*range(0, last, (size + 1) // 2), last]:
            own = signals[start : start + size]
            spare = (0, size - len(own))
            mask = np.pad(np.ones(len(own), np.float32), spare)
            answer = self._run["predict"](window=np.pad(own, (spare, (0, 0), (0, 0))), mask=mask)
            for name, values in answer.items():
                if name not in sums:
                    sums[name] = np.zeros((len(signals), *values.shape[1:]), np.float32)
                sums[name][start : start + size] += values[: len(own)]
            seen[start : start + size] += 1
        return {name: (values.T / seen).T for name, values in sums.items()}

    def label_sets(self, probabilities: ArrayLike) -> list[tuple[str, ...]]:
        """Returns each row's labels that reach the threshold. Only a cruft file may give none."""
        sets = []
        for row in np.atleast_2d(probabilities):
            least = self.threshold if "chunk" in self.metadata else min(self.threshold, row.max())
            count = np.sum(row >= least)
            sets.append(tuple(self.classes[i] for i in np.argsort(-row, kind="stable")[:count]))
        return sets

    def _each(self, signature: str, windows: ArrayLike) -> list[dict[str, np.ndarray]]:
        state = {"state": self.state["state"]} if self.metadata["adaptable"] else {}
        return [self._run[signature](window=w[None], **state) for w in self._checked(windows)]

    def _named(self, windows: Any) -> tuple[np.ndarray, list[str]]:
        if not hasattr(windows, "classes") or (windows.labels < 0).any():
            raise ValueError("Give a label for each window.")
        own = tuple(self.metadata["channels"]), self.metadata["rate_hz"]
        if (windows.layout.channels, windows.layout.rate_hz) != own:
            raise ValueError(f"The file takes the channels {', '.join(own[0])} at {own[1]:g} Hz.")
        return windows.signals, [windows.classes[i] for i in windows.labels]

    def _checked(self, windows: ArrayLike) -> NDArray[np.float32]:
        array = np.ascontiguousarray(windows, np.float32)
        if array.ndim not in (2, 3) or array.shape[-2:] != self._shape:
            raise ValueError(
                f"A window must have shape {self._shape}; the array has {array.shape}."
            )
        may_lack = "chunk" in self.metadata and self._shape[0] == 1  # Rows of features may.
        if np.isinf(array).any() or (np.isnan(array).any() and not may_lack):
            raise ValueError("The windows hold NaN or infinite values.")
        return array.reshape(-1, *self._shape)


def class_index(classes: Sequence[str], label: str | int) -> int:
    if isinstance(label, str) and label in classes:
        return classes.index(label)
    if re.sub(r"[\W_]", "", normalize("NFKC", str(label)).lower()) == "anythingelse":
        return ANYTHING_ELSE
    if not isinstance(label, str) and label in range(len(classes)):
        return int(label)
    raise ValueError(f"Unknown label {label!r}. The classes are: {', '.join(classes)}.")


def read_metadata(content: bytes) -> dict[str, Any]:
    """Returns the JSON object in a file, after checking the file against its checksum.

    It is found by its first key, as not every runtime can read a file's tables.
    """
    start = content.find(json.dumps({"format": FORMAT})[:-1].encode())
    if content[4:8] != b"TFL3" or start < 0:
        raise ValueError("This file was not written by `metasense export`.")
    damaged = ValueError("This file is damaged. Copy it again, or export the model again.")
    try:
        metadata, _ = json.JSONDecoder().raw_decode(content[start:].decode("latin-1"))
        version, stated = metadata["format_version"], metadata.get("checksum")
    except (KeyError, ValueError) as error:
        raise damaged from error
    if version > LIVE_FORMAT_VERSION:
        raise ValueError("This file is of a newer format. Upgrade metasense_jax.")
    has_one = stated or not metadata.get("written_by", "0.1.").startswith(_UNCHECKED)
    if has_one and stated != checksum(content, stated):
        raise damaged
    return metadata


def checksum(content: bytes, stated: str | None) -> str:
    """Returns the file's SHA-256, with zeros in place of the checksum that it states."""
    unsealed = content.replace(stated.encode(), UNSEALED.encode()) if stated else content
    return hashlib.sha256(unsealed).hexdigest()


def open_signatures(content: bytes, threads: int = 1) -> dict[str, Callable[..., Any]]:
    """Returns a function for each of a file's signatures, from named arrays to named arrays."""
    try:
        from ai_edge_litert.interpreter import Interpreter
    except ImportError as error:
        try:
            from tflite_runtime.interpreter import Interpreter
        except ImportError:
            raise ImportError("LiteModel needs LiteRT. Run: pip install ai-edge-litert") from error

    interpreter = Interpreter(model_content=content, num_threads=threads)
    return {key: interpreter.get_signature_runner(key) for key in interpreter.get_signature_list()}
