"""`Plan`: all that the exporter needs to know about a model, of whatever kind."""

from collections.abc import Callable, Sized
from typing import Any, NamedTuple, Protocol

import numpy as np
from jax import Array, ShapeDtypeStruct

from metasense_jax.core.channels import unit_of
from metasense_jax.core.errors import InputError
from metasense_jax.core.semantic_tree import SemanticTree
from metasense_jax.core.windows import Layout
from metasense_jax.datasets.sources import Data
from metasense_jax.readers.options import ReadOptions
from metasense_jax.training.folder import layout_metadata

TOLERANCE = 1e-4  # In probability.


class ExportOptions(NamedTuple):
    """The arguments of `export_tflite` that depend on the kind of model.

    Attributes:
        spare: the names of more classes, for an adaptable file whose user will bring their own.
        lists_contents: whether the metadata says what `inspect` shows, with the takes' names.
    """

    adaptable: bool = False
    max_shots: int | None = None
    unfamiliar: bool = False
    false_alarms: float | None = None
    data: Data | None = None
    read: ReadOptions | None = None
    spare: tuple[str, ...] = ()
    tree: SemanticTree | None = None
    c_array: bool = False
    lists_contents: bool = True
    live: bool = False

    def refuse_personal(self, method: str) -> None:
        """Raises if they ask for what only a model that fits a person can give."""
        if self.unfamiliar or self.false_alarms is not None:
            raise InputError(f"A {method} model takes neither `unfamiliar` nor `false_alarms`.")
        if self.live:
            raise InputError(
                f"`live` is for a model of activities or gestures, and this is a {method} model. "
                "Leave it out, since its usual file can follow a stream."
            )
        if self.tree:
            raise InputError(f"A {method} model takes no `tree`.")
        if self.adaptable or self.max_shots is not None:
            raise InputError(
                f"The file of a {method} model takes no shots. Drop `adaptable` and `max_shots`, "
                "and call `adapt` first."
            )


class Signature(NamedTuple):
    """Anything in this shape can be exported: named arrays in, and named arrays out."""

    function: Callable[..., dict[str, Array]]
    inputs: dict[str, ShapeDtypeStruct]


def floats(*shape: int) -> ShapeDtypeStruct:
    return ShapeDtypeStruct(shape, np.float32)


class Proof(Protocol):
    """JAX's answers for some `queries`, and how to get the same from a file's bytes."""

    @property
    def queries(self) -> Sized: ...
    @property
    def expected(self) -> np.ndarray: ...
    def answers(self, content: bytes) -> np.ndarray: ...
    def agreement(self, answers: np.ndarray) -> float: ...
    def accuracy(self, answers: np.ndarray) -> float | None: ...
    def latencies_ms(self, content: bytes) -> tuple[float, float | None]: ...


class Plan(NamedTuple):
    """Attributes:
    streams: whether the file takes steps, so that its answers are not probabilities.
    tolerance: the most by which an answer may differ, before any quantisation.
    built: the file, if it is not converted from the signatures.
    vector: gives inputs and a file's outputs for them, with which a port can prove itself.
    """

    signatures: dict[str, Signature]
    metadata: dict[str, Any]
    proof: Proof
    streams: bool = False
    tolerance: float = TOLERANCE
    built: bytes | None = None
    vector: Callable[[bytes], dict[str, Any]] | None = None


def describe(
    method: str, classes: tuple[str, ...], layout: Layout, max_shots: int = 0
) -> dict[str, Any]:
    """Returns the metadata that every classifier's file has."""
    units = [unit_of(channel) for channel in layout.channels]
    metadata = {"method": method, "classes": classes, **layout_metadata(layout), "units": units}
    return {**metadata, "adaptable": bool(max_shots), "max_shots": max_shots}
