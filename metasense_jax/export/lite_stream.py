"""Runs a live file. It needs NumPy and LiteRT only."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from metasense_jax.export.runner import class_index, open_signatures, read_metadata

Outputs = dict[str, NDArray[np.float32]]


class LiteStream:
    """A `.tflite` file from `export_tflite` with `live`. Bad input raises ValueError.

    This gives the file's own outputs. `Stream` takes the same file, and gives them names and times.

    Attributes:
        metadata: the classes, channels, units and rate, and the `fields` of each event.
        state: all that is kept of the past and of the person. Keep it, and assign it again to
            carry on later. Zeros are the file as it was exported.
    """

    def __init__(self, file: str | os.PathLike[str] | bytes, threads: int = 1) -> None:
        content = file if isinstance(file, bytes) else Path(file).expanduser().read_bytes()
        self.metadata = read_metadata(content)
        if not self.metadata.get("live"):
            raise ValueError("This is no live file. Export the model with live=True.")
        self.classes: tuple[str, ...] = tuple(self.metadata["classes"])
        self._shape = self.metadata["step_samples"], len(self.metadata["channels"])
        self._run, self._all = open_signatures(content, threads), np.ones(self._shape, np.float32)
        self.state = np.zeros(self.metadata["state_size"], np.float32)

    def step(self, samples: ArrayLike, valid: ArrayLike | None = None) -> Outputs:
        """Returns the outputs by name, given the next `step_samples` samples.

        Args:
            valid: 0 for each sample that was lost, or for each channel of it. NaN is lost too.
        """
        array = np.ascontiguousarray(samples, np.float32)
        if array.shape != self._shape:
            raise ValueError(f"A step takes samples of shape {self._shape}, not {array.shape}.")
        state, flags = np.ascontiguousarray(self.state, np.float32), self._all
        if state.shape != (self.metadata["state_size"],):
            raise ValueError(
                "This state has another size than the file's, so it is another file's."
            )
        if valid is not None:
            flags = np.asarray(valid, np.float32)
            flags = self._all * (flags[:, None] if flags.ndim == 1 else flags)
        flags = np.where(np.isfinite(array), flags, np.minimum(flags, 0))
        outputs = self._run["step"](samples=array, valid=flags, state=state)
        self.state = outputs.pop("state")
        return outputs

    def end(self) -> list[Outputs]:
        """Returns the outputs of the steps that end a stretch. Another stretch may follow."""
        return [self.step(0 * self._all, -1) for _ in range(self.metadata["end_steps"])]

    def learn(self, samples: ArrayLike, repetitions: int | None = None) -> Outputs:
        """Returns the example that one take gives, for `adapt`. Its `repetitions` are its count.

        Args:
            repetitions: the take's count, or 0 for a class that is timed. By default it is counted.
        """
        self._check_adaptable()
        take, most = np.asarray(samples, np.float32), self.metadata["take_samples"]
        if take.shape[1:] != self._shape[1:] or len(take) > most or not np.isfinite(take).all():
            raise ValueError(
                f"A take is up to {most} samples of {self._shape[1]} finite numbers; this has "
                f"shape {take.shape}."
            )
        if repetitions is not None and not (repetitions >= 0 and repetitions % 1 == 0):
            raise ValueError(f"repetitions must be a whole number, not {repetitions}.")
        example = self._run["learn"](
            samples=np.pad(take, ((0, most - len(take)), (0, 0))),
            length=np.full(1, len(take), np.float32),
            repetitions=np.full(1, -1 if repetitions is None else repetitions, np.float32),
        )
        if not example["mask"].any():
            raise ValueError("The take is shorter than a window, or holds no gesture.")
        if repetitions and self.metadata["max_rings"] and not example["repetitions"][0]:
            raise ValueError(f"The take has no motion that repeats {repetitions} times.")
        return example

    def adapt(self, examples: Sequence[Mapping[str, Any]], labels: Sequence[str]) -> None:
        """Starts a new stream, which knows these examples beside the model's own."""
        self._check_adaptable()
        self.state = self._run["adapt"](**adapt_inputs(self.metadata, examples, labels))["state"]

    def _check_adaptable(self) -> None:
        if not self.metadata["adaptable"]:
            raise ValueError("This file cannot learn. Export it with adaptable=True.")


def adapt_inputs(
    metadata: Mapping[str, Any], examples: Sequence[Mapping[str, Any]], labels: Sequence[str]
) -> dict[str, np.ndarray]:
    """Returns the inputs of the signature `adapt`, for outputs of `learn` and their classes."""
    if len(examples) != len(labels):
        raise ValueError(f"Give a label for each of the {len(examples)} examples.")
    pairs = [
        (e, class_index(metadata["classes"], n)) for e, n in zip(examples, labels, strict=True)
    ]
    shots = [(own, i) for e, i in pairs for own in e["windows"][e["mask"] > 0]]
    window = metadata["window_samples"], len(metadata["channels"])
    inputs = _slots(shots, metadata["max_shots"], window, "windows", "")
    if metadata["max_rings"]:
        rings = [(e["ring"], i) for e, i in pairs if e["repetitions"][0] > 0]
        inputs |= _slots(rings, metadata["max_rings"], (metadata["ring_size"],), "rings", "ring_")
    return inputs


def _slots(given: list, most: int, shape: tuple, name: str, prefix: str) -> dict[str, np.ndarray]:
    if len(given) > most:
        raise ValueError(f"The file has room for {most} new {name}, and these are {len(given)}.")
    values, labels = np.zeros((most, *shape), np.float32), np.zeros(most, np.int32)
    for i, own in enumerate(given):
        values[i], labels[i] = own
    mask = np.float32(np.arange(most) < len(given))
    return {name: values, f"{prefix}labels": labels, f"{prefix}mask": np.asarray(mask)}
