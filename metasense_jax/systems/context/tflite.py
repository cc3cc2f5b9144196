"""CRUFT as a file: a chunk of raw windows in, and each label's score and variance out."""

import jax
import numpy as np
from jax import Array, ShapeDtypeStruct
from numpy.typing import NDArray

from metasense_jax.core.errors import InputError
from metasense_jax.core.results import median_ms
from metasense_jax.export.file_tagger import FileTagger
from metasense_jax.export.plan import ExportOptions, Plan, Signature, describe
from metasense_jax.export.runner import LiteModel
from metasense_jax.recognition.tagging import Tags, inputs_of
from metasense_jax.systems.context.model import ContextModel
from metasense_jax.systems.context.trainer import CHUNK, standardised

_SOFTNESS = 10  # The open-set score is compared as a logistic function of so much less.


def chunked(model: ContextModel) -> dict[str, Signature]:
    learner, variables, detector = model.learner, model.stored.arrays["variables"], model.detector

    def predict(window: Array, mask: Array) -> dict[str, Array]:
        features, raw = learner.describe(window)
        mean, variance = learner.apply(
            jax.device_put(variables), features[None], raw[None], mask[None]
        )
        answers = {"probabilities": mean[0], "variances": variance[0]}
        if detector:
            scale = variables["normalisation"]["features"]
            answers["unfamiliar"] = detector.score(standardised(features, scale))
        return answers

    shapes = {"window": (CHUNK, *model.layout.shape), "mask": (CHUNK,)}
    return {
        "predict": Signature(
            predict, {n: ShapeDtypeStruct(s, np.float32) for n, s in shapes.items()}
        )
    }


class ContextCheck:
    """As `Check`, on windows that follow each other.

    An answer holds the scores, the variances, and a value above one half for an unfamiliar window.
    """

    def __init__(self, model: ContextModel, signals: NDArray[np.float32], threshold: float) -> None:
        self.queries, self._threshold, self._labels = signals, threshold, len(model.classes)
        self.expected = self._table(model.tag(signals))

    def answers(self, content: bytes) -> NDArray[np.float32]:
        return self._table(FileTagger(LiteModel(content)).tag(self.queries))

    def agreement(self, answers: NDArray[np.floating]) -> float:
        same = (answers > 0.5) == (self.expected > 0.5)
        return float(min(same[:, : self._labels].mean(), same[:, -1].mean()))

    def accuracy(self, answers: NDArray[np.floating]) -> None:
        """These windows have no labels."""

    def latencies_ms(self, content: bytes) -> tuple[float, None]:
        lite, chunk = LiteModel(content), self.queries[:CHUNK]
        return median_ms(lambda: lite.predict_context(chunk), 20) / len(chunk), None

    def _table(self, tags: Tags) -> NDArray[np.float32]:
        excess = (
            0 * tags.scores[:, 0] if np.isnan(self._threshold) else tags.open_set - self._threshold
        )
        return np.c_[tags.scores, tags.variances, 1 / (1 + np.exp(-excess / _SOFTNESS))]


def plan(model: ContextModel, options: ExportOptions) -> Plan:
    """Returns a file that has the open-set score whenever the model has one."""
    options._replace(unfamiliar=False, false_alarms=None).refuse_personal(model.method)
    threshold, signals = model.threshold(options.false_alarms), model.stored.arrays["examples"]
    if options.data is not None:
        signals = inputs_of(model, options.data, options.read).data.windows.signals
    own: dict = {"threshold": 0.5, "chunk": CHUNK, "step_samples": model.step}
    own["decoding"] = vars(model.decoding)
    if model.detector:
        rate = options.false_alarms or model.stored.description["false_alarms"]
        own |= {"false_alarms": rate, "unfamiliar_above": threshold}
    elif options.unfamiliar:
        raise InputError(
            "This model has no open-set score. Drop `unfamiliar`, or `train` it again."
        )
    metadata = describe(model.method, model.classes, model.layout) | own
    return Plan(chunked(model), metadata, ContextCheck(model, signals, threshold))
