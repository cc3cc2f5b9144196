"""Runs an exported tracker. It needs NumPy and LiteRT only."""

import os
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from metasense_jax.export.runner import open_signatures, read_metadata


class LiteTracker:
    """The `.tflite` file of the arm's tracker or of a car's. Bad input raises ValueError.

    Attributes:
        metadata: from the file itself. `inputs` has the name and shape of all that `step` takes.
        state: all that is kept of the past. Keep it, and assign it again to carry on later.
    """

    def __init__(self, file: str | os.PathLike[str] | bytes, threads: int = 1) -> None:
        content = file if isinstance(file, bytes) else Path(file).expanduser().read_bytes()
        self.metadata = read_metadata(content)
        if self.metadata.get("live"):
            raise ValueError("This is a live file. Run it with Stream, or with LiteStream.")
        if not self.metadata.get("streams"):
            raise ValueError("This file labels windows. Run it with LiteModel.")
        self._step = open_signatures(content, threads)["step"]
        self.reset()

    def reset(self, start_speed: float = 0.0, start_heading: float | None = None) -> None:
        """Begins a new stream.

        Args:
            start_speed: a car's speed, in m/s.
            start_heading: its heading, in degrees clockwise from true north. With it, the
                magnetometer's samples may be zeros.
        """
        state = np.zeros(self.metadata["state_size"], np.float32)
        if start_speed or start_heading is not None:
            if not (places := self.metadata.get("start")):
                raise ValueError(
                    "This file takes no start. A car's model that is exported anew does."
                )
            if not (0 <= start_speed <= 70 and -360 <= (start_heading or 0) <= 360):
                raise ValueError("Give a speed from 0 to 70 m/s, and a heading up to 360 degrees.")
            state[places["speed"]] = start_speed
            if start_heading is not None:
                angle = np.radians(start_heading)
                state[[places["east"], places["north"]]] = np.sin(angle), np.cos(angle)
        self.state = state

    def step(self, **inputs: ArrayLike) -> dict[str, NDArray[np.float32]]:
        """Returns the outputs by name, given the samples of the next `step_seconds`."""
        arrays = {name: np.ascontiguousarray(x, np.float32) for name, x in inputs.items()}
        if (shapes := {n: list(x.shape) for n, x in arrays.items()}) != self.metadata["inputs"]:
            raise ValueError(f"A step takes the shapes {self.metadata['inputs']}, not {shapes}.")
        if not all(np.isfinite(x).all() for x in arrays.values()):
            raise ValueError("The samples hold NaN or infinite values.")
        outputs = self._step(state=self.state, **arrays)
        self.state = outputs.pop("state")
        return outputs
