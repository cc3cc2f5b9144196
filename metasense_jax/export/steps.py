"""A tracker as a file: one signature, `step`, with its state as an input and an output."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array, ShapeDtypeStruct
from jax.flatten_util import ravel_pytree

from metasense_jax.core.results import median_ms
from metasense_jax.export.plan import Plan, Signature
from metasense_jax.export.stepper import LiteTracker


class ReferenceRun(NamedTuple):
    """One stream: the inputs of each step, and what the library itself answers to them."""

    inputs: list[dict[str, np.ndarray]]
    outputs: dict[str, np.ndarray]


class StreamCheck:
    """Runs whole streams, so that an error in the state adds up as it would in use.

    Outputs are compared in units of `unit_m` metres, except those that have one in `units`.
    """

    def __init__(
        self, streams: Sequence[ReferenceRun], unit_m: float, units: Mapping[str, float] = {}
    ) -> None:
        self._streams = streams
        self._units = [units.get(name, unit_m) for stream in streams for name in stream.outputs]
        self.queries = [inputs for stream in streams for inputs in stream.inputs]
        self.expected = self._joined([x for stream in streams for x in stream.outputs.values()])

    def answers(self, content: bytes) -> np.ndarray:
        lite, found = LiteTracker(content), []
        for stream in self._streams:
            lite.reset()
            steps = [lite.step(**inputs) for inputs in stream.inputs]
            found += [np.array([step[name] for step in steps]) for name in stream.outputs]
        return self._joined(found)

    def agreement(self, answers: np.ndarray) -> float:
        return float(np.mean(np.abs(answers - self.expected) < 0.01))

    def accuracy(self, answers: np.ndarray) -> None:
        """These streams have no labels."""

    def latencies_ms(self, content: bytes) -> tuple[float, None]:
        lite = LiteTracker(content)
        return median_ms(lambda: lite.step(**self.queries[0]), 100), None

    def _joined(self, arrays: list[np.ndarray]) -> np.ndarray:
        return np.concatenate(
            [np.ravel(x) / unit for x, unit in zip(arrays, self._units, strict=True)]
        )


def plan(
    step: Callable[..., tuple[Any, dict[str, Array]]],
    start: Any,
    check: StreamCheck,
    metadata: dict[str, Any],
) -> Plan:
    """Returns the plan of `step(state, **inputs)`, which gives the next state and the outputs.

    `start` is the first state, a tree of zeros.
    """
    zeros, unravel = ravel_pytree(start)

    def flat_step(state: Array, **inputs: Array) -> dict[str, Array]:
        after, outputs = step(unravel(state), **inputs)
        return {**outputs, "state": ravel_pytree(after)[0]}

    shapes = {name: list(x.shape) for name, x in check.queries[0].items()}
    specs = {
        n: ShapeDtypeStruct(s, np.float32) for n, s in {**shapes, "state": zeros.shape}.items()
    }
    metadata = {**metadata, "streams": True, "inputs": shapes, "state_size": len(zeros)}
    return Plan({"step": Signature(flat_step, specs)}, metadata, check, streams=True)
