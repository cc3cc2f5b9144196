"""TFLite Micro, for microcontrollers: the operators that it has, and a file as a C++ header."""

import copy
import functools
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from metasense_jax.core.errors import InputError, listing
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
# Where the resolver's method is not the operator's name in camel case.
_METHODS = {"BATCH_MATMUL": "BatchMatMul", "CUMSUM": "CumSum", "PADV2": "PadV2"}


def with_common_operators(content: bytes) -> bytes:
    """Returns the file without what TFLite Micro lacks: SELECT, SIGN, clips and long joins."""
    model = flatbuffer.parse(content)
    for graph in model.subgraphs:
        graph.operators = [
            new for old in graph.operators or [] for new in _respelled(model, graph, old)
        ]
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


def header(content: bytes, metadata: Mapping[str, Any], stem: str) -> str:
    """Returns a C++ header with the file's bytes, named as by `xxd -i`, and its metadata."""
    operators = sorted(flatbuffer.operators(content))
    if lacking := [operator for operator in operators if operator not in OPERATORS]:
        raise InputError(
            f"TFLite Micro lacks operators of this model: {listing(lacking)}. Drop `c_array`, or "
            "train another `method` or `model`."
        )
    name = re.sub(r"[^A-Za-z0-9]+", "_", stem).strip("_")
    name = name if name[:1].isalpha() else f"model_{name}".rstrip("_")
    lines = [f"// Written by `metasense export`: {metadata['format']}", "#pragma once", ""]
    for key in ("classes", "channels", "units"):
        if key in metadata:
            texts = ", ".join(map(_literal, metadata[key]))
            lines += [f"const char* const {name}_{key}[] = {{{texts}}};"]
    for key, count in (("classes", "class_count"), ("channels", "channel_count")):
        if key in metadata:
            lines += [f"constexpr int {name}_{count} = {len(metadata[key])};"]
    floats = dict.fromkeys(("rate_hz", "threshold", "unfamiliar_above"), "float")
    for key, kind in ({"window_samples": "int"} | floats).items():
        if key in metadata:
            lines += [f"constexpr {kind} {name}_{key} = {metadata[key]!r};"]
    (signature,) = flatbuffer.parse(content).signatureDefs
    for kind, tensors in (("input", signature.inputs), ("output", signature.outputs)):
        for i, tensor in enumerate(tensors):
            lines += [f"constexpr int {name}_{kind}_{tensor.name.decode()} = {i};"]
    methods = [_METHODS.get(op, op.title().replace("_", "")) for op in operators]
    rows = (content[start : start + 16] for start in range(0, len(content), 16))
    lines += [
        "",
        f"// For a tflite::MicroMutableOpResolver<{name}_operator_count>.",
        f"constexpr int {name}_operator_count = {len(operators)};",
        "template <typename Resolver>",
        f"void {name}_add_operators(Resolver& resolver) {{",
        *(f"  resolver.Add{method}();" for method in methods),
        "}",
        "",
        f"alignas(16) const unsigned char {name}_tflite[] = {{",
        *("  0x" + row.hex(" ").replace(" ", ", 0x") + "," for row in rows),
        "};",
        f"const unsigned int {name}_tflite_len = {len(content)};",
    ]
    return "\n".join(lines) + "\n"


def _literal(text: str) -> str:
    r"""Returns a C string of UTF-8 that no label can break out of.

    >>> print(_literal('sit "é"'))
    "sit \042\303\251\042"
    """
    plain = re.compile(rb"[\w ./^+-]")
    data = text.encode(errors="backslashreplace")
    return '"' + "".join(chr(b) if plain.match(bytes([b])) else f"\\{b:03o}" for b in data) + '"'
