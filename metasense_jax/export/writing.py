"""Writes a model as a TFLite file, after checking the file's answers against JAX's."""

import contextlib
import dataclasses
import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from metasense_jax import __version__
from metasense_jax.core.errors import InputError, require, unknown
from metasense_jax.core.files import PathLike, check_writable, located, staged
from metasense_jax.core.remote import Remote
from metasense_jax.export import c_header, flatbuffer, micro, runner
from metasense_jax.export import quantize as quantization
from metasense_jax.export.convert import convert
from metasense_jax.export.plan import Plan, Signature
from metasense_jax.export.quiet import silenced
from metasense_jax.training.devices import configure

LEAST_AGREEMENT = 0.9  # Of the labels, for a quantised file.


@dataclasses.dataclass(frozen=True)
class Exported:
    """What the export measured on the file that it wrote.

    Attributes:
        largest_difference: between the file's probabilities and JAX's.
        accuracy, jax_accuracy: on the `windows` of the check. Their gap is the cost of quantising.
            None for cruft, whose check has no labels.
        streams: whether the file is a tracker's or a live one. Its `windows` are then steps.
        arena_bytes: what a live file needs on a board, beside `size_bytes` of flash.
        notes: sentences on what the file takes, needs and leaves out.
    """

    size_bytes: int
    predict_ms: float
    adapt_ms: float | None
    largest_difference: float
    windows: int
    accuracy: float | None
    jax_accuracy: float | None
    streams: bool = False
    arena_bytes: int | None = None
    notes: tuple[str, ...] = ()


def write(
    plan: Callable[[], Plan],
    out: PathLike,
    quantize: str | None,
    overwrite: bool,
    c_array: bool = False,
    live: bool = False,
) -> Exported:
    """Writes the file, and returns what its check measured.

    The plan is made on a CPU, once `out` is known to be free.
    """
    path = located(out)
    _check_free(path, overwrite, _suffixes(c_array, live))
    if quantize not in (None, *quantization.KINDS):
        raise unknown("`quantize`", str(quantize), quantization.KINDS)
    require("ai_edge_litert", "tflite")
    configure()
    with jax.default_device(jax.devices("cpu")[0]):
        functions, described, check, streams, tolerance, built, vector_of = plan()
    if streams and quantize:
        raise InputError("A step's errors add up, so its file is not quantised. Drop `quantize`.")
    if c_array and "recognise" in functions:  # Micro cannot load a file of several signatures.
        functions = {"recognise": functions["recognise"]}
    header = {"format": runner.FORMAT, "format_version": runner.FORMAT_VERSION}
    metadata = {**header, "written_by": __version__, **described, "quantize": quantize}
    with jax.default_device(jax.devices("cpu")[0]), silenced():
        content = flatbuffer.with_metadata(built or _converted(functions, c_array), metadata)
        answers = check.answers(content)
        if not (difference := np.abs(answers - check.expected).max()) <= tolerance:
            raise InputError(
                f"The converted file differs from JAX by {difference:.1e}, and the limit is "
                f"{tolerance:.0e}, so nothing was written. docs/export.md has the causes."
            )
        if quantize:
            content = quantization.quantize(content, quantize, check)
            answers = check.answers(content)
            agreement = check.agreement(answers)
            if agreement < LEAST_AGREEMENT or not np.isfinite(answers).all():
                raise InputError(
                    f"With `quantize={quantize!r}`, only {agreement:.0%} of the labels stay the "
                    "same, so nothing was written. Export with more bits."
                )
        vector = vector_of(content) if vector_of else None
        latencies = check.latencies_ms(content)
    metadata = runner.read_metadata(content)
    files = {".tflite": content, ".json": (json.dumps(metadata, indent=1) + "\n").encode()}
    stem = Path(path.name).stem
    if c_array:
        files[".h"] = c_header.header(content, metadata, stem).encode()
    if vector:
        of_file = {"format": metadata["format"], "holds": c_header.VECTOR}
        of_file |= {key: metadata[key] for key in ("format_version", "checksum")}
        files[".test.json"] = json.dumps(of_file | vector).encode()
    if vector and c_array:
        files[".test.h"] = c_header.vector_header(vector, metadata, stem).encode()
    # The last is placed first, so a run that finds the model's place taken leaves the others too.
    with contextlib.ExitStack() as stack:
        for suffix, data in reversed(files.items()):
            replaces = overwrite or suffix != ".tflite"
            stack.enter_context(staged(_beside(path, suffix), replaces)).write_bytes(data)
    for suffix in set(_suffixes(c_array=True, live=True)) - set(files):
        if _is_ours(stale := _beside(path, suffix), suffix):
            stale.unlink()  # It belongs to the model that was replaced.
    return Exported(
        len(content),
        *latencies,
        largest_difference=float(np.abs(answers - check.expected).max()),
        windows=len(check.queries),
        accuracy=check.accuracy(answers),
        jax_accuracy=check.accuracy(check.expected),
        streams=streams,
        arena_bytes=metadata.get("arena_bytes"),
        notes=_notes(content, metadata, c_array),
    )


def _converted(functions: Mapping[str, Signature], c_array: bool) -> bytes:
    content = flatbuffer.with_distinct_outputs(micro.with_common_operators(convert(functions)))
    content = flatbuffer.with_broadcasts(content)
    return micro.in_signature_order(micro.for_older_libraries(content)) if c_array else content


def _notes(content: bytes, metadata: Mapping[str, Any], c_array: bool) -> tuple[str, ...]:
    notes = [micro.recent_needs(content)] * c_array
    if metadata.get("live"):
        samples, rate_hz = metadata["step_samples"], metadata["rate_hz"]
        notes += [f"A step takes {samples} sample{'s' * (samples > 1)} at {rate_hz:g} Hz."]
        notes += [f"It leaves out {own}." for own in metadata["left_out"]]
    return tuple(filter(None, notes))


def _suffixes(c_array: bool, live: bool) -> list[str]:
    """Returns the endings of the files that are written beside the model's."""
    kinds = [".json", ".h"][: 1 + c_array]
    return kinds + [f".test{kind}" for kind in kinds] * live


def _beside(path: Path | Remote, suffix: str) -> Path | Remote:
    return path.parent / Path(path.name).with_suffix(suffix).name


def _is_ours(file: Path | Remote, suffix: str) -> bool:
    """Returns whether an export wrote this file, as what its suffix stands for."""
    start = file.read_bytes()[:100] if file.is_file() else b""
    is_vector = c_header.VECTOR.encode() in start
    return runner.FORMAT.encode() in start and is_vector == suffix.startswith(".test")


def _check_free(path: Path | Remote, overwrite: bool, suffixes: list[str]) -> None:
    if Path(path.name).suffix != ".tflite":
        raise InputError(f"`out` must name a .tflite file, not {path}.")
    check_writable(path, folder=False)
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists. Choose another `out`, or give `overwrite=True`.")
    for suffix in suffixes:
        if (beside := _beside(path, suffix)).exists() and not _is_ours(beside, suffix):
            raise InputError(
                f"{beside} would be replaced, and is not from an export of that name. Choose "
                "another `out`."
            )
