"""Writes a model as a TFLite file, after checking the file's answers against JAX's."""

import contextlib
import dataclasses
import json
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np

from metasense_jax import __version__
from metasense_jax.core.errors import InputError, require, unknown
from metasense_jax.core.files import PathLike, check_writable, located, staged
from metasense_jax.core.remote import Remote
from metasense_jax.export import flatbuffer, micro, runner
from metasense_jax.export import quantize as quantization
from metasense_jax.export.convert import convert
from metasense_jax.export.plan import Plan
from metasense_jax.export.quiet import silenced
from metasense_jax.training.devices import configure

TOLERANCE = 1e-4  # In probability, for the file before quantisation.
LEAST_AGREEMENT = 0.9  # Of the labels, for the file after it.


@dataclasses.dataclass(frozen=True)
class Exported:
    """What the export measured on the file that it wrote.

    Attributes:
        largest_difference: between the file's probabilities and JAX's.
        accuracy, jax_accuracy: on the `windows` of the check. Their gap is the cost of quantising.
            None for cruft, whose check has no labels.
        streams: whether the file is a tracker's. Its `windows` are then steps.
    """

    size_bytes: int
    predict_ms: float
    adapt_ms: float | None
    largest_difference: float
    windows: int
    accuracy: float | None
    jax_accuracy: float | None
    streams: bool = False


def write(
    plan: Callable[[], Plan],
    out: PathLike,
    quantize: str | None,
    overwrite: bool,
    c_array: bool = False,
) -> Exported:
    """Writes the file, and returns what its check measured.

    The plan is made on a CPU, once `out` is known to be free.
    """
    path = located(out)
    _check_free(path, overwrite, (".json", ".h") if c_array else (".json",))
    if quantize not in (None, *quantization.KINDS):
        raise unknown("`quantize`", str(quantize), quantization.KINDS)
    require("ai_edge_litert", "tflite")
    configure()
    with jax.default_device(jax.devices("cpu")[0]):
        functions, described, check, streams = plan()
    if streams and quantize:
        raise InputError(
            "A tracker is small, and its errors add up, so it is not quantised. Drop `quantize`."
        )
    if c_array and "recognise" in functions:  # Micro cannot load a file of several signatures.
        functions = {"recognise": functions["recognise"]}
    header = {"format": runner.FORMAT, "format_version": runner.FORMAT_VERSION}
    metadata = {**header, "written_by": __version__, **described, "quantize": quantize}
    with jax.default_device(jax.devices("cpu")[0]), silenced():
        content = flatbuffer.with_broadcasts(micro.with_common_operators(convert(functions)))
        content = micro.in_signature_order(content) if c_array else content
        content = flatbuffer.with_metadata(content, metadata)
        answers = check.answers(content)
        if not (difference := np.abs(answers - check.expected).max()) <= TOLERANCE:
            raise InputError(
                f"The converted file differs from JAX by {difference:.1e}, and the limit is "
                f"{TOLERANCE:.0e}, so nothing was written. docs/export.md has the causes."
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
        latencies = check.latencies_ms(content)
    metadata = runner.read_metadata(content)
    files = {".tflite": content, ".json": (json.dumps(metadata, indent=1) + "\n").encode()}
    if c_array:
        files[".h"] = micro.header(content, metadata, Path(path.name).stem).encode()
    # The last is placed first, so a run that finds the model's place taken leaves the others too.
    with contextlib.ExitStack() as stack:
        for suffix, data in reversed(files.items()):
            replaces = overwrite or suffix != ".tflite"
            stack.enter_context(staged(_beside(path, suffix), replaces)).write_bytes(data)
    if not c_array and _is_ours(header_file := _beside(path, ".h")):
        header_file.unlink()  # It holds the model that was replaced.
    return Exported(
        len(content),
        *latencies,
        largest_difference=float(np.abs(answers - check.expected).max()),
        windows=len(check.queries),
        accuracy=check.accuracy(answers),
        jax_accuracy=check.accuracy(check.expected),
        streams=streams,
    )


def _beside(path: Path | Remote, suffix: str) -> Path | Remote:
    return path.parent / Path(path.name).with_suffix(suffix).name


def _is_ours(file: Path | Remote) -> bool:
    return file.is_file() and runner.FORMAT.encode() in file.read_bytes()[:100]


def _check_free(path: Path | Remote, overwrite: bool, suffixes: tuple[str, ...]) -> None:
    if Path(path.name).suffix != ".tflite":
        raise InputError(f"`out` must name a .tflite file, not {path}.")
    check_writable(path, folder=False)
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists. Choose another `out`, or give `overwrite=True`.")
    for beside in (_beside(path, suffix) for suffix in suffixes):
        if beside.exists() and not _is_ours(beside):
            raise InputError(
                f"{beside} would be replaced, and is not from an export. Choose another `out`."
            )
