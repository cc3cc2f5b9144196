"""Plans the memory of a board's step, and writes the graph and that plan as a TFLite file."""

import collections
from typing import NamedTuple

import numpy as np

from metasense_jax.export import flatbuffer
from metasense_jax.export.board.operators import Operator, OperatorGraph, Tensor

# An operator that reads each entry of an input just before it writes that entry of its output.
# For GATHER, that input is the indices.
_IN_PLACE = {"ADD", "SUB", "MUL", "MAXIMUM", "SQUARE", "CAST", "SELECT_V2", "RESHAPE", "GATHER"}
# What TFLite Micro keeps on a 64-bit machine, in bytes, as measured on its release of October 2026.
# It is less on a 32-bit board. Operators that are not listed have no data of their own.
_BASE, _PER_OPERATOR, _PER_TENSOR = 1400, 64, 24
_DATA = {
    **dict.fromkeys(("ADD", "SUB"), 72), **dict.fromkeys(("SUM", "MEAN", "REDUCE_MAX"), 66),
    **dict.fromkeys(("LESS", "LESS_EQUAL", "GREATER", "GREATER_EQUAL", "EQUAL"), 32),
    "ABS": 32, "RSQRT": 32,
    **dict.fromkeys(("CAST", "PACK", "UNPACK", "ARG_MAX"), 8), "MUL": 52, "DIV": 36, "RESHAPE": 36,
    "SELECT_V2": 16, "GATHER": 24, "CONCATENATION": 88, "FULLY_CONNECTED": 112,
}  # fmt: skip
_PLANNING_ANY, _PLANNING_VARIABLE = 32, 40  # For each tensor, while the arena is being laid out.


class Program(NamedTuple):
    """A graph with its inputs and outputs by name.

    Attributes:
        past: what the graph reads of the input `state`, which it computes in that input's place.
    """

    graph: OperatorGraph
    inputs: dict[str, Tensor]
    outputs: dict[str, Tensor]
    past: Tensor

    @property
    def tensors(self) -> list[Tensor]:
        used = (own for op in self.graph.operators for own in (*op.inputs, *op.outputs))
        return list(dict.fromkeys([*self.inputs.values(), *used]))


def offsets_of(program: Program) -> dict[Tensor, int]:
    """Returns the place in the arena of each tensor that is no constant, in bytes.

    Both states lie at the start. A part of the new one is computed in its place, once the old
    entries there have been read. Any other tensor takes the first room that is free for its life.
    """
    operators, state, end = program.graph.operators, program.past, len(program.graph.operators)
    born = dict.fromkeys(program.inputs.values(), -1)
    born |= {own: i for i, op in enumerate(operators) for own in op.outputs}
    dies = born | {own: i for i, op in enumerate(operators) for own in op.inputs if own in born}
    dies |= dict.fromkeys(program.outputs.values(), end)

    # Whether each word of the arena is in use, before the first operator and during each.
    taken = np.zeros((end + 2, 3 * state.size + max(own.size for own in born)), bool)
    taken[: born[state] + 2, : state.size] = True
    for i, op in enumerate(operators):
        if state in op.inputs:
            taken[: i + 2, op.reads] = True
    places = {program.inputs["state"]: 0, state: 0}

    def place_with_its_parts(whole: Tensor, first: int) -> None:
        room = np.s_[born[whole] + 1 :, first : first + whole.size]
        if whole.values is None and whole not in places and not taken[room].any():
            places[whole], op = first, operators[born[whole]]
            is_joined = op.name in ("PACK", "CONCATENATION") and not op.options.get("axis")
            parts = op.inputs if is_joined else op.inputs[: op.name == "RESHAPE"]
            for i, part in enumerate(parts):
                if part in born:
                    place_with_its_parts(part, first + sum(own.size for own in parts[:i]))
            taken[room] = True

    place_with_its_parts(program.outputs["state"], 0)

    chains: dict[Tensor, list[Tensor]] = collections.defaultdict(list)
    heads: dict[Tensor, Tensor] = {}
    for own in (own for own in born if own not in places):
        op = operators[born[own]]
        overwritten = op.inputs[1:] if op.name == "GATHER" else op.inputs
        spent = [x for x in overwritten if x in heads and dies[x] == born[own] and _is_like(x, own)]
        heads[own] = heads[spent[0]] if spent and op.name in _IN_PLACE else own
        chains[heads[own]].append(own)
    for chain in sorted(chains.values(), key=lambda own: -_words(own[0])):
        life, words = slice(born[chain[0]] + 1, dies[chain[-1]] + 2), _words(chain[0])
        used = np.r_[0, np.cumsum(taken[life].any(axis=0))]
        first = int((used[words:] == used[:-words]).argmax())
        taken[life, first : first + words] = True
        places |= dict.fromkeys(chain, first)
    return {own: 4 * first for own, first in places.items()}


def arena_bytes(program: Program) -> int:
    """Returns the arena in which TFLite Micro runs the program, with a little to spare."""
    offsets, tensors = offsets_of(program), len(program.tensors)
    kept = sum(_PER_OPERATOR + _DATA.get(op.name, 0) for op in program.graph.operators)
    working = max(offset + 4 * _words(own) for own, offset in offsets.items())
    scratch = 2 * sum(op.table == "Reducer" for op in program.graph.operators)
    planning = _PLANNING_ANY * (tensors + scratch) + _PLANNING_VARIABLE * (len(offsets) + scratch)
    return -(-(_BASE + kept + _PER_TENSOR * tensors + max(working, planning)) // 64) * 64


def as_file(program: Program) -> bytes:
    """Returns the file, with the signature `step`. Only TFLite Micro reads its plan of memory."""
    schema, index = flatbuffer.schema(), {own: i for i, own in enumerate(program.tensors)}
    graph = schema.SubGraphT(tensors=[], operators=[])
    model = schema.ModelT(
        version=3, operatorCodes=[], subgraphs=[graph], buffers=[schema.BufferT()]
    )
    for own in index:
        buffer = 0 if own.values is None else flatbuffer.add_buffer(model, own.values.tobytes())
        kind = getattr(schema.TensorType, own.dtype.name.upper())
        graph.tensors.append(schema.TensorT(shape=list(own.shape), type=kind, buffer=buffer))
    graph.operators = [_written(model, op, index) for op in program.graph.operators]
    ends = []
    for named in (program.inputs, program.outputs):
        ends.append([schema.TensorMapT(name, index[own]) for name, own in named.items()])
        for name, own in named.items():
            graph.tensors[index[own]].name = name
    graph.inputs, graph.outputs = ([own.tensorIndex for own in end] for end in ends)
    model.signatureDefs = [schema.SignatureDefT(*ends, signatureKey="step")]
    offsets = offsets_of(program)
    plan = np.array([1, 1, len(index), *(offsets.get(own, -1) for own in index)], "<i4")
    buffer = flatbuffer.add_buffer(model, plan.tobytes())
    model.metadata = [schema.MetadataT("OfflineMemoryAllocation", buffer)]
    return flatbuffer.serialise(model)


def _written(model: object, op: Operator, index: dict[Tensor, int]) -> object:
    schema = flatbuffer.schema()
    inputs = [index[own] for own in op.inputs] + [-1] * (op.name == "FULLY_CONNECTED")  # No bias.
    written = flatbuffer.operator(model, op.name, inputs, 0)
    written.outputs = [index[own] for own in op.outputs]
    if op.table:
        names = vars(schema.ActivationFunctionType)
        written.builtinOptionsType = getattr(schema.BuiltinOptions, f"{op.table}Options")
        options = {name: names.get(own, own) for name, own in op.options.items()}
        written.builtinOptions = getattr(schema, f"{op.table}OptionsT")(**options)
    return written


def _words(tensor: Tensor) -> int:
    return -(-tensor.size * tensor.dtype.itemsize // 4)


def _is_like(one: Tensor, other: Tensor) -> bool:
    return (one.size, one.dtype.itemsize) == (other.size, other.dtype.itemsize)
