"""Tensors with NumPy's arithmetic, where each operation adds one TFLite operator to a graph."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

Value: TypeAlias = "Tensor | np.ndarray | float"  # An array or a number becomes a constant.
Axes = int | tuple[int, ...]


class Operator(NamedTuple):
    """A built-in operator. `options` are the fields of the schema's table of that name."""

    name: str
    inputs: list["Tensor"]
    outputs: list["Tensor"]
    table: str
    options: dict[str, Any]
    reads: np.ndarray | None = None  # The places that a GATHER may read.


def _binary(name: str, kind: Any = None, is_reflected: bool = False) -> Callable[..., "Tensor"]:
    def method(self: "Tensor", other: Value) -> "Tensor":
        return self.graph.elementwise(name, *[self, other][:: 1 - 2 * is_reflected], kind=kind)

    return method


@dataclasses.dataclass(eq=False)
class Tensor:
    """An array of float32, int32 or bool. A constant has `values`."""

    graph: "OperatorGraph"
    shape: tuple[int, ...]
    dtype: np.dtype
    values: np.ndarray | None = None

    __array_ufunc__ = None  # So that an array on the left leaves the operation to the tensor.
    __add__ = __radd__ = _binary("ADD")
    __mul__ = __rmul__ = _binary("MUL")
    __sub__, __rsub__ = _binary("SUB"), _binary("SUB", is_reflected=True)
    __truediv__, __rtruediv__ = _binary("DIV"), _binary("DIV", is_reflected=True)
    __lt__, __gt__ = _binary("LESS", bool), _binary("GREATER", bool)
    __le__, __ge__ = _binary("LESS_EQUAL", bool), _binary("GREATER_EQUAL", bool)
    __and__, __or__ = _binary("LOGICAL_AND"), _binary("LOGICAL_OR")
    equals, maximum, minimum = _binary("EQUAL", bool), _binary("MAXIMUM"), _binary("MINIMUM")

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    def __invert__(self) -> "Tensor":
        return self.apply("LOGICAL_NOT")

    def apply(self, name: str) -> "Tensor":
        """Returns a function of each entry, such as SQUARE or LOG."""
        return self.graph.elementwise(name, self)

    def clipped(self, activation: str) -> "Tensor":
        """Returns the result of the latest operator, into which it fuses RELU or the like."""
        assert self.graph.operators[-1].outputs == [self]
        self.graph.operators[-1].options["fusedActivationFunction"] = activation
        return self

    def astype(self, kind: Any) -> "Tensor":
        return self.graph.elementwise("CAST", self, kind=kind)

    def select(self, chosen: Value, other: Value) -> "Tensor":
        """Returns the first value where this holds, and elsewhere the second."""
        return self.graph.elementwise("SELECT_V2", self, chosen, other, kind=np.float32)

    def take(self, indices: Value, axis: int = 0, reads: np.ndarray | None = None) -> "Tensor":
        """Returns these entries. Computed indices must lie among `reads`, if that is given."""
        own = self.graph.tensor(indices, np.int32)
        shape = (*self.shape[:axis], *own.shape, *self.shape[axis + 1 :])
        taken = self.graph.add("GATHER", [self, own], shape, table="Gather", axis=axis)
        operators = self.graph.operators
        operators[-1] = operators[-1]._replace(reads=own.values if reads is None else reads)
        return taken

    def at(self, *index: Any) -> "Tensor":
        """Returns `self[index]`, given an array of indices for every axis."""
        places = self.graph.tensor(np.stack(np.broadcast_arrays(*index), axis=-1), np.int32)
        return self.graph.add("GATHER_ND", [self, places], places.shape[:-1])

    def reshape(self, *shape: int) -> "Tensor":
        shape = np.empty(self.shape).reshape(shape).shape
        return self.graph.add(
            "RESHAPE", [self, self.graph.tensor(np.array(shape), np.int32)], shape
        )

    def linear(self, weights: np.ndarray) -> "Tensor":
        """Returns `self @ weights`, as a matrix."""
        inputs, shape = (
            [self, self.graph.tensor(weights.T)],
            (self.size // len(weights), weights.shape[1]),
        )
        return self.graph.add("FULLY_CONNECTED", inputs, shape, table="FullyConnected")

    def sum(self, axis: Axes, keepdims: bool = False) -> "Tensor":
        return self._reduced("SUM", axis, keepdims)

    def mean(self, axis: Axes) -> "Tensor":
        return self._reduced("MEAN", axis, False)

    def max(self, axis: Axes) -> "Tensor":
        return self._reduced("REDUCE_MAX", axis, False)

    def argmax(self) -> "Tensor":
        """Returns the first place of the greatest value, along the first axis."""
        inputs = [self, self.graph.tensor(np.zeros(1), np.int32)]
        return self.graph.add("ARG_MAX", inputs, self.shape[1:], np.int32, "ArgMax", outputType=2)

    def unstack(self) -> list["Tensor"]:
        count = self.shape[0]
        first = self.graph.add("UNPACK", [self], self.shape[1:], table="Unpack", num=count)
        outputs = self.graph.operators[-1].outputs
        outputs += [dataclasses.replace(first) for _ in range(count - 1)]
        return list(outputs)

    def _reduced(self, name: str, axis: Axes, keepdims: bool) -> "Tensor":
        shape = np.zeros(self.shape).sum(axis, keepdims=keepdims).shape
        inputs = [self, self.graph.tensor(np.atleast_1d(axis), np.int32)]
        return self.graph.add(name, inputs, shape, table="Reducer", keepDims=keepdims)


class OperatorGraph:
    """The operators in the order in which they run."""

    def __init__(self) -> None:
        self.operators: list[Operator] = []
        self._constants: dict[tuple, Tensor] = {}

    def input(self, *shape: int) -> Tensor:
        return Tensor(self, shape, np.dtype(np.float32))

    def tensor(self, value: Value, kind: Any = np.float32) -> Tensor:
        """Returns a tensor as it is, and anything else as a constant, which is stored once."""
        if isinstance(value, Tensor):
            return value
        own = np.array(value, kind, order="C")
        constant = Tensor(self, own.shape, own.dtype, own)
        return self._constants.setdefault((own.shape, own.dtype, own.tobytes()), constant)

    def add(
        self,
        name: str,
        inputs: list[Tensor],
        shape: Sequence[int],
        kind: Any = None,
        table: str = "",
        **options: Any,
    ) -> Tensor:
        """Returns the output of a new operator. By default it has the type of the first input."""
        output = Tensor(self, tuple(shape), np.dtype(kind or inputs[0].dtype))
        self.operators.append(Operator(name, inputs, [output], table, options))
        return output

    def elementwise(self, name: str, *values: Value, kind: Any = None) -> Tensor:
        is_whole = any(isinstance(own, Tensor) and own.dtype == np.int32 for own in values)
        inputs = [self.tensor(own, np.int32 if is_whole else np.float32) for own in values]
        table = name.title() if name in ("ADD", "SUB", "MUL", "DIV") else ""
        return self.add(name, inputs, np.broadcast_shapes(*(x.shape for x in inputs)), kind, table)

    def stack(self, *values: Value) -> Tensor:
        inputs = list(map(self.tensor, values))
        shape = (len(inputs), *inputs[0].shape)
        return self.add("PACK", inputs, shape, table="Pack", valuesCount=len(inputs))

    def concatenate(self, *values: Value, axis: int = 0) -> Tensor:
        inputs = list(map(self.tensor, values))
        shape = np.concatenate([np.zeros(own.shape) for own in inputs], axis).shape
        return self.add("CONCATENATION", inputs, shape, table="Concatenation", axis=axis)
