"""CRUFT as a file: a chunk of raw windows in, and each label's score and variance out."""

import jax
import numpy as np
from jax import Array, ShapeDtypeStruct
from numpy.typing import NDArray

from metasense_jax.core.results import median_ms
from metasense_jax.core.windows import Windows
from metasense_jax.datasets.sources import load_inputs
from metasense_jax.export.plan import ExportOptions, Plan, Signature, describe
from metasense_jax.export.runner import LiteModel
from metasense_jax.systems.context.model import ContextModel
from metasense_jax.systems.context.trainer import CHUNK


def chunked(model: ContextModel) -> dict[str, Signature]:
    learner, variables = model.learner, model.stored.arrays["variables"]

    def predict(window: Array, mask: Array) -> dict[str, Array]:
        features, raw = learner.describe(window)
        mean, variance = learner.apply(
            jax.device_put(variables), features[None], raw[None], mask[None]
        )
        return {"probabilities": mean[0], "variances": variance[0]}

    shapes = {"window": (CHUNK, *model.layout.shape), "mask": (CHUNK,)}
    return {
        "predict": Signature(
            predict, {n: ShapeDtypeStruct(s, np.float32) for n, s in shapes.items()}
        )
    }


class ContextCheck:
    """As `Check`, on windows that follow each other. The two cases are scores and variances."""

    def __init__(self, model: ContextModel, signals: NDArray[np.float32]) -> None:
        learner, layout = model.learner, model.layout
        start_s = np.arange(len(signals)) * learner.step / layout.rate_hz
        self.queries = Windows.from_arrays(
            signals, rate_hz=layout.rate_hz, channels=layout.channels, start_s=start_s
        )
        self.expected = np.stack(learner.predict(model.stored.arrays["variables"], self.queries))

    def answers(self, content: bytes) -> NDArray[np.float32]:
        return np.stack(LiteModel(content).predict_context(self.queries.signals))

    def agreement(self, answers: NDArray[np.floating]) -> float:
        return float(np.mean((answers[0] > 0.5) == (self.expected[0] > 0.5)))

    def accuracy(self, answers: NDArray[np.floating]) -> None:
        """These windows have no labels."""

    def latencies_ms(self, content: bytes) -> tuple[float, None]:
        lite, chunk = LiteModel(content), self.queries.signals[:CHUNK]
        return median_ms(lambda: lite.predict_context(chunk), 20) / len(chunk), None


def plan(model: ContextModel, options: ExportOptions) -> Plan:
    options.refuse_personal(model.method)
    signals = model.stored.arrays["examples"]
    if options.data is not None:
        signals = load_inputs(options.data, model.layout, options.read).signals
    own = {"threshold": 0.5, "chunk": CHUNK, "step_samples": model.learner.step}
    metadata = describe(model.method, model.classes, model.layout) | own
    return Plan(chunked(model), metadata, ContextCheck(model, signals))
