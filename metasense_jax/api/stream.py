"""`Stream`, for a model or an exported file. With the file it runs without JAX."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from metasense_jax.core.errors import InputError
from metasense_jax.core.files import PathLike
from metasense_jax.core.ring_settings import FormLimits
from metasense_jax.core.semantic_tree import Groups
from metasense_jax.core.settings import Unworn
from metasense_jax.core.unanswered import GAP, Unanswered
from metasense_jax.export.file_model import is_file, open_file
from metasense_jax.export.live_file import LiveFile
from metasense_jax.recognition.counting.counting_stream import CountingStream
from metasense_jax.recognition.estimating import Estimator
from metasense_jax.recognition.live_tagging import LiveTagging
from metasense_jax.recognition.lost_samples import LostSamples
from metasense_jax.recognition.pipeline import PredictOptions
from metasense_jax.recognition.recogniser import Recogniser
from metasense_jax.recognition.streaming import Streaming, Update, joined
from metasense_jax.recognition.tagging import Tagger


class Stream:
    """Takes samples in pieces of any size; the result does not depend on the sizes.

    `push(samples)` and `finish()` each return the `windows` and the `bouts` that have just ended.
    A window is answered as it ends, and a bout three windows after its end, when the change is
    settled. The wearing is found from the motion so far, and a device counts as unworn once it has
    lain still for the rule's whole span. A CRUFT model's bouts may overlap.

    With a model that counts, or its live file, the result also has `repetitions`, each as it ends,
    and `sets`. A set is over once another exercise has begun, or after ten seconds and one
    repetition's time.

    Args:
        model: a `Model` or a `ContextModel`, its folder, or its `.tflite` file.
        name, clock_s: the recording's name in the results, and the Unix time of its first sample.
        form: the limits between good form and the others, as for `count`.
            The other arguments are as for `predict`.
    """

    def __init__(
        self,
        model: Recogniser | Tagger | PathLike,
        *,
        coverage: float | None = None,
        false_alarms: float | None = None,
        wearing: str | None = None,
        unworn: Unworn | None = None,
        tree: PathLike | Groups | None = None,
        name: str = "",
        clock_s: float = np.nan,
        form: FormLimits | None = None,
    ) -> None:
        self.model = _opened(model)
        if isinstance(self.model, Estimator):
            raise InputError("A regression model has no bouts to stream. Call its `estimate`.")
        if hasattr(self.model, "trained") and self.model.trained.method.transductive:
            raise InputError(
                f"The method {self.model.method!r} is transductive, and a stream answers one "
                "window at a time. Use `predict` on the whole recording."
            )
        if not isinstance(form, FormLimits | None):
            raise InputError("`form` must be a FormLimits, such as FormLimits(shallow=0.7).")
        options = PredictOptions(coverage, false_alarms, wearing, unworn, tree=tree)
        self._live = _live(self.model, form, options, name, clock_s)
        self._lost, self._name, self._now_s = None, name, 0.0
        if not isinstance(self.model, Tagger):
            self._lost = LostSamples(self.model.layout)

    def push(self, samples: ArrayLike, valid: ArrayLike | None = None) -> Update:
        """Returns the windows and the bouts that these samples complete.

        Args:
            samples: (samples, channels), or one sample, in the model's units and at its rate.
            valid: False for each sample that was lost, or for each channel of it. Its values are
                not read. A hole of up to a second is bridged, and a longer one is a gap.
        """
        if not self._lost:
            if valid is not None:
                raise InputError("A CRUFT model takes no `valid`. Mark a gap with finish(gap_s).")
            return self._live.push(samples)
        updates = []
        for piece in self._lost.pieces(samples, valid):
            if isinstance(piece, float):
                updates.append(self.finish(piece))
            else:
                updates.append(self._live.push(piece))
                self._now_s += len(piece) / self.model.layout.rate_hz
        return joined(updates)

    def finish(self, gap_s: float = 0.0) -> Update:
        """Returns the last windows and bouts of the present stretch, which it ends.

        Args:
            gap_s: if more samples follow, how many seconds are missing ahead of them.
        """
        update, start_s = self._live.finish(gap_s), self._now_s
        self._now_s += gap_s
        if not (gap_s and self._lost):
            return update
        gap = Unanswered(self._name, start_s, self._now_s, GAP)
        marked = Update(dataclasses.replace(update.windows, unanswered=(gap,)), update.bouts)
        marked.repetitions, marked.sets = update.repetitions, update.sets
        return marked


def _opened(model: Any) -> Any:
    if is_file(model):
        return open_file(model)
    if hasattr(model, "misfit") or isinstance(model, Tagger | Estimator):
        return model
    from metasense_jax.api.kinds import opened  # These import JAX.
    from metasense_jax.personal.entry import as_model

    model = opened(model)
    return model if isinstance(model, Tagger | Estimator) else as_model(model)  # Not a tracker.


def _live(
    model: Any, form: FormLimits | None, options: PredictOptions, name: str, clock_s: float
) -> CountingStream | LiveTagging | Streaming:
    if isinstance(model, LiveFile):
        return model.stream(form, options, name, clock_s)
    if not getattr(model, "repetitions", None):
        return (LiveTagging if isinstance(model, Tagger) else Streaming)(
            model, options, name, clock_s
        )
    from metasense_jax.recognition.counting.model_stages import ModelStages  # It needs JAX.

    return CountingStream(ModelStages(model, options, name, clock_s), form, name, clock_s)
