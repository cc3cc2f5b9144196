"""An exported CRUFT file in the place of its model, for `predict` and `Stream`, without JAX."""

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.errors import InputError
from metasense_jax.core.settings import Decoding, updated
from metasense_jax.core.windows import Layout
from metasense_jax.export.runner import LiteModel
from metasense_jax.recognition.tagging import Tags


class FileTagger:
    """A `Tagger`. The file of a model from release 0.2.0 or before has no open-set score."""

    def __init__(self, lite: LiteModel) -> None:
        self._lite, metadata = lite, lite.metadata
        self.classes, self.step, self.chunk = (
            lite.classes,
            metadata["step_samples"],
            metadata["chunk"],
        )
        self.layout = Layout(
            tuple(metadata["channels"]), metadata["window_samples"], metadata["rate_hz"]
        )
        self.decoding = updated(Decoding(), metadata.get("decoding", {}))

    def threshold(self, false_alarms: float | None = None) -> float:
        if false_alarms not in (None, self._lite.metadata.get("false_alarms")):
            raise InputError(
                "`false_alarms` is fixed in an exported file. Leave it out, or give the model's "
                "folder as `checkpoint`."
            )
        return float(self._lite.metadata.get("unfamiliar_above", np.nan))

    def tag(self, signals: NDArray[np.float32]) -> Tags:
        found = self._lite.answer_context(signals)
        open_set = found.get("unfamiliar", np.full(len(signals), np.nan))
        return Tags(found["probabilities"], found["variances"], open_set)
