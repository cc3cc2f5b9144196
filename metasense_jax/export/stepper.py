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
        if not self.metadata.get("streams"):
            raise ValueError("This file labels windows. Run it with LiteModel.")
        self._step = open_signatures(content, threads)["step"]
        self.reset()

    def reset(self) -> None:
        """Begins a new stream."""
        self.state = np.zeros(self.metadata["state_size"], np.float32)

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
