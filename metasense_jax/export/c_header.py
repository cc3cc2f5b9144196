"""A file and its test vector as C++ headers, for TFLite Micro and Arduino."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from metasense_jax.core.errors import InputError, listing
from metasense_jax.export import flatbuffer, micro

VECTOR = "a test vector"  # The files of one begin with these words.
# Where the resolver's method is not the operator's name in camel case.
_METHODS = {"BATCH_MATMUL": "BatchMatMul", "CUMSUM": "CumSum", "PADV2": "PadV2"}
_SIZES = ("window_samples", "step_samples", "state_size", "end_steps", "arena_bytes")
_NUMBERS = dict.fromkeys(_SIZES, "int") | dict.fromkeys(
    ("rate_hz", "threshold", "unfamiliar_above"), "float"
)


def header(content: bytes, metadata: Mapping[str, Any], stem: str) -> str:
    """Returns a C++ header with the file's bytes, named as by `xxd -i`, and its metadata."""
    operators, name = sorted(flatbuffer.operators(content)), _identifier(stem)
    if lacking := [operator for operator in operators if operator not in micro.OPERATORS]:
        raise InputError(
            f"TFLite Micro lacks operators of this model: {listing(lacking)}. Drop `c_array`, or "
            "train another `method` or `model`."
        )
    lines = _opening(metadata)
    if needs := micro.recent_needs(content):
        lines += [f"// {needs}", ""]
    for key in ("classes", "channels", "units", "forms"):
        if key in metadata:
            texts = ", ".join(map(_literal, metadata[key]))
            lines += [f"const char* const {name}_{key}[] = {{{texts}}};"]
    for key, count in (("classes", "class_count"), ("channels", "channel_count")):
        if key in metadata:
            lines += [f"constexpr int {name}_{count} = {len(metadata[key])};"]
    for key, kind in _NUMBERS.items():
        if key in metadata:
            lines += [f"constexpr {kind} {name}_{key} = {metadata[key]!r};"]
    (signature,) = flatbuffer.parse(content).signatureDefs
    for kind, tensors in (("input", signature.inputs), ("output", signature.outputs)):
        for i, own in enumerate(tensor.name.decode() for tensor in tensors):
            lines += [f"constexpr int {name}_{kind}_{own} = {i};"]
            fields = enumerate(metadata.get("fields", {}).get(own, ()))
            lines += [f"constexpr int {name}_{own}_{field} = {j};" for j, field in fields]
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


def vector_header(vector: Mapping[str, Any], metadata: Mapping[str, Any], stem: str) -> str:
    """Returns a live file's test vector, as arrays with a row for each step."""
    name = f"{_identifier(stem)}_test"
    lines = [
        *_opening(metadata, f", {VECTOR}"),
        f"constexpr int {name}_steps = {len(vector['samples'])};",
    ]
    lines += [f"constexpr float {name}_tolerance = {vector['tolerance']!r};"]
    for key, values in ({n: vector[n] for n in ("samples", "valid")} | vector["outputs"]).items():
        rows = np.reshape(values, (len(values), -1))
        lines += [f"const float {name}_{key}[][{rows.shape[1]}] = {{"]
        lines += ["  {" + ", ".join(f"{x:.9g}" for x in row) + "}," for row in rows] + ["};"]
    return "\n".join(lines) + "\n"


def _opening(metadata: Mapping[str, Any], more: str = "") -> list[str]:
    return [f"// Written by `metasense export`: {metadata['format']}{more}", "#pragma once", ""]


def _identifier(stem: str) -> str:
    name = re.sub(r"[^A-Za-z0-9]+", "_", stem).strip("_")
    return name if name[:1].isalpha() else f"model_{name}".rstrip("_")


def _literal(text: str) -> str:
    r"""Returns a C string of UTF-8 that no label can break out of.

    >>> print(_literal('sit "é"'))
    "sit \042\303\251\042"
    """
    plain = re.compile(rb"[\w ./^+-]")
    data = text.encode(errors="backslashreplace")
    return '"' + "".join(chr(b) if plain.match(bytes([b])) else f"\\{b:03o}" for b in data) + '"'
