"""Reads and edits a converted file: its operators, its metadata and its constants."""

import copy
import functools
import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from metasense_jax.core.errors import require
from metasense_jax.export.runner import METADATA_NAME, UNSEALED, checksum

Constant = tuple[int, tuple[int, ...]]  # A buffer, and the shape in which tensors read it.
_LEAST_VALUES = 1024  # A smaller constant is not worth an operator to unpack it.
_LEAST_SAVING = 16384  # In values, for an operator to broadcast a constant.
_LAYERS = ("FULLY_CONNECTED", "CONV_2D", "DEPTHWISE_CONV_2D")


def operators(content: bytes) -> set[str]:
    model = parse(content)
    return {name_of(model, op) for graph in model.subgraphs for op in graph.operators or []}


def name_of(model: Any, operator: Any) -> str:
    code = model.operatorCodes[operator.opcodeIndex]
    return _names()[max(code.builtinCode, code.deprecatedBuiltinCode)]


def operator(model: Any, name: str, inputs: Sequence[int], output: int, version: int = 1) -> Any:
    """Returns an operator without options, for the caller to put into one of the model's graphs."""
    number = getattr(schema().BuiltinOperator, name)
    known = [(code.builtinCode, code.version) for code in model.operatorCodes]
    if (number, version) not in known:
        code = schema().OperatorCodeT()
        code.builtinCode, code.version = number, version
        code.deprecatedBuiltinCode = min(number, 127)  # One byte, from before there were more.
        model.operatorCodes.append(code)
        known.append((number, version))
    new = schema().OperatorT()
    new.opcodeIndex, new.inputs, new.outputs = known.index((number, version)), inputs, [output]
    return new


def with_metadata(content: bytes, metadata: dict[str, Any]) -> bytes:
    model, entry = parse(content), schema().MetadataT()
    text = json.dumps(metadata | {"checksum": UNSEALED})
    entry.name, entry.buffer = METADATA_NAME, add_buffer(model, text.encode())
    model.metadata = [*(model.metadata or []), entry]
    for graph in model.subgraphs:  # The converter's names are call stacks, a third of the file.
        for i, tensor in enumerate(graph.tensors):
            tensor.name = tensor.name if i in [*graph.inputs, *graph.outputs] else None
            if tensor.quantization and tensor.quantization.scale is None:
                tensor.quantization = None
    return serialise(model)


def with_distinct_outputs(content: bytes) -> bytes:
    """Returns the file with a tensor for each output, since LiteRT.js names them by tensor."""
    model = parse(content)
    for signature in model.signatureDefs:
        graph, seen = model.subgraphs[signature.subgraphIndex], set()
        for output in signature.outputs:
            if (index := output.tensorIndex) in seen:
                own = graph.tensors[index]
                inputs = [index, constant(model, graph, np.array(own.shape, np.int32))]
                output.tensorIndex = len(graph.tensors)
                graph.tensors.append(schema().TensorT(own.shape, own.type, name=output.name))
                copying = operator(model, "RESHAPE", inputs, output.tensorIndex)
                graph.operators = [*(graph.operators or []), copying]
                places = np.flatnonzero(np.equal(graph.outputs, index))
                graph.outputs = list(graph.outputs)
                graph.outputs[places[-1]] = output.tensorIndex
            seen.add(index)
    return serialise(model)


def with_broadcasts(content: bytes) -> bytes:
    """Returns the file with broadcast constants stored once, where they could take megabytes.

    This stores what does not repeat, and broadcasts it in the graph. In the outer graph of a `step`
    that would take most of the time, so its constants stay.
    """
    model = parse(content)
    steps = [own.subgraphIndex for own in model.signatureDefs if own.signatureKey == b"step"]
    for graph in (own for i, own in enumerate(model.subgraphs) if i not in steps):
        for index, tensor in enumerate(list(graph.tensors)):
            if not _is_large(model, tensor) or index in graph.outputs:
                continue
            values = _values(model, tensor)
            for axis in range(values.ndim):
                if (values == (first := values.take([0], axis))).all():
                    values = first
            if np.prod(tensor.shape) - values.size >= _LEAST_SAVING:
                shape = np.array(tensor.shape, np.int32)
                inputs = [constant(model, graph, x) for x in (values, shape)]
                spread = operator(model, "BROADCAST_TO", inputs, index, version=2)
                graph.operators, tensor.buffer = [spread, *graph.operators], 0
    return serialise(model)


def constant(model: Any, graph: Any, values: np.ndarray) -> int:
    """Returns the index of a new tensor of float32 or int32 in the graph."""
    tensor = schema().TensorT()
    tensor.type = getattr(schema().TensorType, values.dtype.name.upper())
    tensor.shape, tensor.buffer = list(values.shape), add_buffer(model, values.tobytes())
    graph.tensors.append(tensor)
    return len(graph.tensors) - 1


def large_constants(content: bytes) -> list[Constant]:
    """Returns the float constants that can usefully be stored in fewer bits: layers' weights.

    Where another operator reads an unpacked constant, runtimes up to LiteRT 1.0.1 give wrong
    answers, in silence, once `allocate_tensors` has been called. Where one is itself an output,
    as the initial state is, XNNPACK cannot run the graph. One that is all positive holds variances
    or the like, which must not round to zero.
    """
    model = parse(content)
    weights, others = set(), set()
    for graph in model.subgraphs:
        others |= {graph.tensors[i].buffer for i in graph.outputs}
        for op in graph.operators or []:
            for place, tensor in enumerate(graph.tensors[i] for i in op.inputs if i >= 0):
                if place != 1 or name_of(model, op) not in _LAYERS:
                    others.add(tensor.buffer)
                elif _is_large(model, tensor) and _values(model, tensor).min() <= 0:
                    weights.add(_key(tensor))
    return sorted(key for key in weights if key[0] not in others)


def with_narrow_constants(content: bytes, types: Mapping[Constant, str]) -> bytes:
    """Returns the file with constants stored as `float16` or `int8`. Arithmetic stays float."""
    model, version = parse(content), 5 if "int8" in types.values() else 3
    narrow: dict[Constant, Any] = {}
    for graph in model.subgraphs:
        for index, tensor in enumerate(list(graph.tensors)):
            if not _is_large(model, tensor) or (key := _key(tensor)) not in types:
                continue
            if key not in narrow:
                narrow[key] = _narrowed(model, tensor, types[key])
            unpack = operator(model, "DEQUANTIZE", [len(graph.tensors)], index, version)
            graph.tensors.append(narrow[key])
            graph.operators = [unpack, *(graph.operators or [])]
            tensor.buffer = 0  # By convention, the empty buffer.
    return serialise(model)


def _narrowed(model: Any, tensor: Any, kind: str) -> Any:
    types, narrow = schema().TensorType, copy.copy(tensor)
    values = _values(model, tensor).ravel()
    if kind == "float16":
        narrow.type, stored = types.FLOAT16, values.clip(-65504, 65504).astype(np.float16)
    else:  # Symmetric, with a scale for each row of a matrix: that is, for each output of a layer.
        rows = values.reshape(tensor.shape[0] if len(values) >= 16 * tensor.shape[0] else 1, -1)
        scales = np.maximum(np.abs(rows).max(axis=1), 1e-20) / 127
        narrow.type, stored = types.INT8, np.round(rows / scales[:, None]).astype(np.int8)
        narrow.quantization = schema().QuantizationParametersT()
        narrow.quantization.scale, narrow.quantization.zeroPoint = (
            scales.tolist(),
            [0] * len(scales),
        )
    narrow.buffer = add_buffer(model, stored.tobytes())
    return narrow


def _is_large(model: Any, tensor: Any) -> bool:
    data = model.buffers[tensor.buffer].data
    return (
        tensor.type == schema().TensorType.FLOAT32
        and data is not None
        and len(data) >= 4 * _LEAST_VALUES
    )


def _values(model: Any, tensor: Any) -> np.ndarray:
    return np.frombuffer(model.buffers[tensor.buffer].data, "<f4").reshape(tensor.shape)


def _key(tensor: Any) -> Constant:
    return tensor.buffer, tuple(map(int, tensor.shape))


def add_buffer(model: Any, data: bytes) -> int:
    model.buffers.append(schema().BufferT())
    model.buffers[-1].data = np.frombuffer(data, np.uint8)
    return len(model.buffers) - 1


def schema() -> Any:
    return require("ai_edge_litert.schema_py_generated", "tflite")


@functools.cache
def _names() -> dict[int, str]:
    return {code: name for name, code in vars(schema().BuiltinOperator).items()}


def parse(content: bytes) -> Any:
    return schema().ModelT.InitFromPackedBuf(content)


def _prune(model: Any) -> None:
    """Drops repeated and unread data; and unused operators, for which a runtime may refuse it."""
    every = [op for graph in model.subgraphs for op in graph.operators or []]
    used = sorted({op.opcodeIndex for op in every})
    model.operatorCodes = [model.operatorCodes[i] for i in used]
    for op in every:
        op.opcodeIndex = used.index(op.opcodeIndex)
    tensors = [tensor for graph in model.subgraphs for tensor in graph.tensors]
    firsts: dict[bytes, int] = {}
    for tensor in tensors:
        if (data := model.buffers[tensor.buffer].data) is not None and len(data):
            tensor.buffer = firsts.setdefault(bytes(data), tensor.buffer)
    readers = {*tensors, *(model.metadata or [])}  # Two graphs may share a tensor.
    read = {reader.buffer for reader in readers}
    kept = [0, *(i for i in sorted(read) if model.buffers[i].data is not None)]
    places = {old: new for new, old in enumerate(kept)}
    for reader in readers:
        reader.buffer = places.get(reader.buffer, 0)
    model.buffers = [model.buffers[i] for i in kept]


class _PackedOnce:
    """Stands for a table, and gives the place of its first copy to everything that refers to it."""

    def __init__(self, table: Any) -> None:
        self.Pack = functools.cache(table.Pack)


def _plain(field: Any) -> Any:
    if isinstance(field, np.ndarray | np.generic):
        return field.tolist()
    return field.hex() if isinstance(field, bytes) else [type(field).__name__, vars(field)]


def _with_shared_tables(model: Any) -> Any:
    """Returns a copy to pack, which stores equal descriptions of tensors and options once.

    An unrolled loop repeats thousands of them. Each tensor keeps its own index and memory.
    """
    firsts: dict[str, _PackedOnce] = {}

    def shared(table: Any) -> _PackedOnce:
        return firsts.setdefault(json.dumps(table, default=_plain), _PackedOnce(table))

    model = copy.copy(model)
    model.subgraphs = [copy.copy(graph) for graph in model.subgraphs]
    for graph in model.subgraphs:
        graph.tensors = [shared(tensor) for tensor in graph.tensors]
        graph.operators = graph.operators and [copy.copy(op) for op in graph.operators]
        for op in graph.operators or []:
            op.builtinOptions = op.builtinOptions and shared(op.builtinOptions)
    return model


def serialise(model: Any) -> bytes:
    import flatbuffers

    class Aligned(flatbuffers.Builder):
        def CreateNumpyVector(self, x: np.ndarray) -> int:  # Kernels read buffers in 16-byte steps.
            self.Prep(16 if x.dtype == np.uint8 else 4, x.nbytes)
            return super().CreateNumpyVector(x)

    _prune(model)
    builder = Aligned()
    builder.Finish(_with_shared_tables(model).Pack(builder), file_identifier=b"TFL3")
    return _sealed(bytes(builder.Output()))


def _sealed(content: bytes) -> bytes:
    """Returns the file with the right checksum in its metadata, if it has any yet."""
    if not (stated := re.search(rb'"checksum": "([0-9a-f]{64})"', content)):
        return content
    own = checksum(content, stated[1].decode()).encode()
    return content[: stated.start(1)] + own + content[stated.end(1) :]
