"""TFLite Micro: the operators that it has, and how to do without others."""

import copy
import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from metasense_jax.core.errors import listing
from metasense_jax.export import flatbuffer

# Those of Micro's operators that JAX functions convert to, as of its release of October 2026.
_HAS = """
    ABS ADD ADD_N ARG_MAX ARG_MIN AVERAGE_POOL_2D BATCH_MATMUL BROADCAST_TO CAST CEIL CONCATENATION
    CONV_2D COS CUMSUM DEPTHWISE_CONV_2D DIV DYNAMIC_UPDATE_SLICE ELU EQUAL EXP EXPAND_DIMS FILL
    FLOOR FLOOR_DIV FLOOR_MOD FULLY_CONNECTED GATHER GATHER_ND GREATER GREATER_EQUAL HARD_SWISH IF
    L2_NORMALIZATION LEAKY_RELU LESS LESS_EQUAL LOG LOG_SOFTMAX LOGICAL_AND LOGICAL_NOT LOGICAL_OR
    LOGISTIC MAX_POOL_2D MAXIMUM MEAN MINIMUM MIRROR_PAD MUL NEG NOT_EQUAL PACK PAD PADV2 PRELU
    REDUCE_ALL REDUCE_MAX REDUCE_MIN RELU RELU6 RESHAPE REVERSE_V2 ROUND RSQRT SELECT_V2 SHAPE SIN
    SLICE SOFTMAX SPLIT SPLIT_V SQRT SQUARE SQUARED_DIFFERENCE SQUEEZE STRIDED_SLICE SUB SUM TANH
    TRANSPOSE TRANSPOSE_CONV UNPACK WHILE ZEROS_LIKE
"""
OPERATORS = frozenset(_HAS.split())
_MOST_JOINED = 10  # Inputs of one CONCATENATION.
_CLIPS = {"RELU_0_TO_1": 0, "RELU_N1_TO_1": -1}
# Of those, the ones that it did not have in 2023, from when the usual Arduino libraries date.
_RECENT = {"BATCH_MATMUL", "DYNAMIC_UPDATE_SLICE", "REDUCE_ALL", "REDUCE_MIN", "REVERSE_V2"}
_MOST_PRODUCTS = 1 << 13  # A larger BATCH_MATMUL would take too much of the arena, written out.


def with_common_operators(content: bytes) -> bytes:
    """Returns the file without what TFLite Micro lacks: SELECT, SIGN, clips and long joins."""
    return _rewritten(content, _respelled)


def _rewritten(content: bytes, rule: Callable[[Any, Any, Any], Iterable[Any]]) -> bytes:
    """Returns the file with each operator replaced by those of `rule(model, graph, operator)`."""
    model = flatbuffer.parse(content)
    for graph in model.subgraphs:
        graph.operators = [new for old in graph.operators or [] for new in rule(model, graph, old)]
    return flatbuffer.serialise(model)


def _respelled(model: Any, graph: Any, operator: Any) -> list[Any]:
    name, types = flatbuffer.name_of(model, operator), flatbuffer.schema().TensorType
    emit = functools.partial(flatbuffer.operator, model)
    if name == "SELECT" and len({tuple(graph.tensors[i].shape) for i in operator.inputs}) == 1:
        return [emit("SELECT_V2", operator.inputs, operator.outputs[0])]
    if name == "CONCATENATION":
        return _in_stages(graph, operator)
    if name not in ("SIGN", *_CLIPS) or graph.tensors[operator.inputs[0]].type != types.FLOAT32:
        return [operator]
    (x,), (y,) = operator.inputs, operator.outputs

    def between(kind: int) -> int:
        graph.tensors.append(copy.copy(graph.tensors[y]))
        graph.tensors[-1].type = kind
        return len(graph.tensors) - 1

    def number(value: float, shape: Any = ()) -> int:
        return flatbuffer.constant(model, graph, np.full(shape, value, np.float32))

    half = between(types.FLOAT32)
    if name in _CLIPS:
        return [
            emit("MAXIMUM", [x, number(_CLIPS[name])], half),
            emit("MINIMUM", [half, number(1)], y),
        ]
    minus, zero, plus = (number(value, graph.tensors[y].shape) for value in (-1, 0, 1))
    above, below = between(types.BOOL), between(types.BOOL)
    return [
        emit("GREATER", [x, zero], above),
        emit("LESS", [x, zero], below),
        emit("SELECT_V2", [below, minus, zero], half),
        emit("SELECT_V2", [above, plus, half], y),
    ]


def _in_stages(graph: Any, join: Any) -> list[Any]:
    if len(join.inputs) <= _MOST_JOINED:
        return [join]
    first, rest, part = copy.copy(join), copy.copy(join), copy.copy(graph.tensors[join.outputs[0]])
    first.inputs, first.outputs = join.inputs[:_MOST_JOINED], [len(graph.tensors)]
    rest.inputs = [*first.outputs, *join.inputs[_MOST_JOINED:]]
    axis, part.shape = join.builtinOptions.axis, list(part.shape)
    part.shape[axis] = sum(graph.tensors[i].shape[axis] for i in first.inputs)
    graph.tensors.append(part)
    return [first, *_in_stages(graph, rest)]


def in_signature_order(content: bytes) -> bytes:
    """Returns the file with inputs and outputs in a fixed order, as Micro knows no names."""
    model = flatbuffer.parse(content)
    (signature,) = model.signatureDefs
    signature.outputs.sort(key=lambda output: (output.name != b"probabilities", output.name))
    model.subgraphs[0].inputs = [tensor.tensorIndex for tensor in signature.inputs]
    model.subgraphs[0].outputs = [output.tensorIndex for output in signature.outputs]
    return flatbuffer.serialise(model)


def for_older_libraries(content: bytes) -> bytes:
    """Returns the file without REDUCE_MIN or a small BATCH_MATMUL, which Arduino's Micro lacks."""
    return _rewritten(content, _older)


def recent_needs(content: bytes) -> str:
    """Returns a sentence that names the operators which only a recent Micro has, or nothing."""
    if not (recent := sorted(flatbuffer.operators(content) & _RECENT)):
        return ""
    return (
        f"It needs {listing(recent)}, which older Arduino libraries lack. TFLite Micro of October "
        "2026 runs it."
    )


def _older(model: Any, graph: Any, operator: Any) -> list[Any]:
    name, schema, new = flatbuffer.name_of(model, operator), flatbuffer.schema(), []
    if name not in ("REDUCE_MIN", "BATCH_MATMUL"):
        return [operator]
    (a, b), (y,) = operator.inputs, operator.outputs
    first, second, result = (list(graph.tensors[i].shape) for i in (a, b, y))

    def emit(name: str, inputs: list[int], shape: list[int] | None, options: Any = None) -> int:
        """Returns the output of a new operator. Without a shape, it is that of the old one."""
        if shape is not None:
            graph.tensors.append(schema.TensorT(shape=shape, type=graph.tensors[y].type))
        output = y if shape is None else len(graph.tensors) - 1
        new.append(flatbuffer.operator(model, name, inputs, output))
        if options:
            new[-1].builtinOptionsType = schema.BuiltinOptions.ReducerOptions
            new[-1].builtinOptions = options
        return output

    def whole(*values: int) -> int:
        return flatbuffer.constant(model, graph, np.array(values, np.int32))

    if name == "REDUCE_MIN":
        most = emit("REDUCE_MAX", [emit("NEG", [a], first), b], result, operator.builtinOptions)
        emit("NEG", [most], None)
        return new
    options, batch, inner = operator.builtinOptions, int(np.prod(result[:-2])), first[-1]
    if options.adjX or first[:-2] != second[:-2] or np.prod(result) * inner > _MOST_PRODUCTS:
        return [operator]
    axis, sides = 3 if options.adjY else 2, [[batch, *first[-2:]], [batch, 1, *second[-2:]]]
    sides[0].insert(5 - axis, 1)
    both = [emit("RESHAPE", [x, whole(*own)], own) for x, own in zip((a, b), sides, strict=True)]
    products = emit("MUL", both, list(np.broadcast_shapes(*sides)))
    sums = emit("SUM", [products, whole(axis)], [batch, *result[-2:]], schema.ReducerOptionsT())
    emit("RESHAPE", [sums, whole(*result)], None)
    return new
