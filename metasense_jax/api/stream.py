"""`Stream`, for a model or an exported file. With the file it runs without JAX."""

from typing import cast

import numpy as np

from metasense_jax.core.files import PathLike
from metasense_jax.core.semantic_tree import Groups
from metasense_jax.core.settings import Unworn
from metasense_jax.export.file_model import is_file, open_file
from metasense_jax.recognition.pipeline import PredictOptions
from metasense_jax.recognition.recogniser import Recogniser
from metasense_jax.recognition.streaming import Streaming


class Stream(Streaming):
    """Takes samples in pieces of any size; the result does not depend on the sizes.

    `push(samples)` and `finish()` each return the `windows` and the `bouts` that have just ended.
    A window is answered as it ends, and a bout three windows after its end, when the change is
    settled. The wearing is found from the motion so far, and a device counts as unworn once it has
    lain still for the rule's whole span.

    Args:
        model: a `Model`, its folder, or its `.tflite` file.
        name, clock_s: the recording's name in the results, and the Unix time of its first sample.
            The other arguments are as for `predict`.
    """

    def __init__(
        self,
        model: Recogniser | PathLike,
        *,
        coverage: float | None = None,
        false_alarms: float | None = None,
        wearing: str | None = None,
        unworn: Unworn | None = None,
        tree: PathLike | Groups | None = None,
        name: str = "",
        clock_s: float = np.nan,
    ) -> None:
        if is_file(model):
            model = open_file(model)
        elif not hasattr(model, "misfit"):  # A folder, or a model that must be refused.
            from metasense_jax.personal.entry import as_model  # It imports JAX.

            model = as_model(model)
        options = PredictOptions(coverage, false_alarms, wearing, unworn, tree=tree)
        super().__init__(cast(Recogniser, model), options, name, clock_s)
