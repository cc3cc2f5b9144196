"""Write a model as a TFLite file, and prove that the file is right."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import jax
import numpy as np

from metasense_jax import __version__
from metasense_jax.api.models import as_any_model
from metasense_jax.context.learner import CHUNK
from metasense_jax.context.model import ContextModel
from metasense_jax.datasets.sources import Data, load_inputs, load_shots
from metasense_jax.datasets.windows import Windows
from metasense_jax.errors import InputError, require, unknown
from metasense_jax.export import flatbuffer, runner, signatures
from metasense_jax.export import quantize as quantization
from metasense_jax.export.check import Check
from metasense_jax.export.context import ContextCheck, chunked
from metasense_jax.export.convert import convert, silenced
from metasense_jax.files import PathLike, check_writable, staged
from metasense_jax.meta.kernel import MAX_ELIMINATION
from metasense_jax.personal.model import Model, temperature_and_threshold
from metasense_jax.recordings.channels import unit_of
from metasense_jax.recordings.options import ReadOptions
from metasense_jax.training.folder import facts_of

TOLERANCE = 1e-4  # In probability, for the file before quantisation.
LEAST_AGREEMENT = 0.9  # Of the labels, for the file after it.
_KIND = "metasense_jax tflite"


@dataclasses.dataclass(frozen=True)
class Exported:
    """What the export measured on the file that it wrote.

    Attributes:
        largest_difference: between the file's probabilities and JAX's.
        accuracy, jax_accuracy: on the `windows` of the check. Their gap is the cost of quantising.
            None for cruft, whose check has no labels.
    """

    size_bytes: int
    predict_ms: float
    adapt_ms: float | None
    largest_difference: float
    windows: int
    accuracy: float | None
    jax_accuracy: float | None


def export_tflite(
    checkpoint: Model | ContextModel | PathLike,
    out: PathLike,
    *,
    adaptable: bool = False,
    max_shots: int | None = None,
    quantize: str | None = None,
    data: Data | None = None,
    read: ReadOptions | None = None,
    overwrite: bool = False,
) -> Exported:
    """Writes `out`, and a JSON file beside it. If the file disagrees with JAX, it writes nothing.

    Args:
        adaptable: add the signature `adapt`, so that a person can be fitted on the device.
        max_shots: the most windows, of all classes together, that `adapt` takes. Five for each
            class by default. Adapting takes as long with fewer.
        quantize: `float16` or `int8`, for the stored weights.
        data: labelled windows, as for `adapt`, to check the file on. By default they are the
            model's own shots and the few source windows that it keeps.
    """
    path = Path(out).expanduser()
    _check_free(path, overwrite)
    if quantize not in (None, *quantization.KINDS):
        raise unknown("--quantize", str(quantize), quantization.KINDS)
    model = as_any_model(checkpoint)
    slots = _slots(model, adaptable, max_shots)
    require("ai_edge_litert", "tflite")
    metadata = _metadata(model, slots, quantize)
    with jax.default_device(jax.devices("cpu")[0]), silenced():
        check: Check | ContextCheck
        if isinstance(model, ContextModel):
            own = (
                model._stored.arrays["examples"]
                if data is None
                else load_inputs(data, model.layout, read).signals
            )
            check, functions = ContextCheck(model, own), chunked(model)
        else:
            check = Check(model, _check_windows(model, data, read), slots)
            functions = signatures.adaptable(model, slots) if slots else signatures.plain(model)
        content = flatbuffer.with_metadata(convert(functions), metadata)
        answers = check.answers(content)
        if not (difference := np.abs(answers - check.expected).max()) <= TOLERANCE:
            raise InputError(
                f"The converted file differs from JAX by {difference:.1e} in probability, and the "
                f"limit is {TOLERANCE:.0e}, so nothing was written. docs/export.md has the causes."
            )
        if quantize:
            content = quantization.quantize(content, quantize, check)
            answers = check.answers(content)
            agreement = check.agreement(answers)
            if agreement < LEAST_AGREEMENT or not np.isfinite(answers).all():
                raise InputError(
                    f"With --quantize {quantize}, only {agreement:.0%} of the labels stay the "
                    "same, so nothing was written. Export with more bits."
                )
        latencies = check.latencies_ms(content)
    with staged(path.with_suffix(".json")) as beside, staged(path) as aside:
        beside.write_text(json.dumps(metadata, indent=1) + "\n")
        aside.write_bytes(content)
    return Exported(
        len(content),
        *latencies,
        largest_difference=float(np.abs(answers - check.expected).max()),
        windows=len(check.queries),
        accuracy=check.accuracy(answers),
        jax_accuracy=check.accuracy(check.expected),
    )


def _check_free(path: Path, overwrite: bool) -> None:
    if path.suffix != ".tflite":
        raise InputError(f"--out must name a .tflite file, not {path}.")
    check_writable(path, folder=False)
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists. Choose another --out, or give --overwrite.")
    beside = path.with_suffix(".json")
    if beside.exists() and not (beside.is_file() and _KIND.encode() in beside.read_bytes()[:100]):
        raise InputError(
            f"{beside} would be replaced, and is not from an export. Choose another --out."
        )


def _slots(model: Model | ContextModel, adaptable: bool, max_shots: int | None) -> int:
    """How many shots the file takes; 0 for a plain file."""
    if isinstance(model, Model) and not model._base.method.exportable:
        raise InputError(
            f"The baseline {model.method!r} cannot be exported. Train another --method."
        )
    if not adaptable:
        if max_shots is not None:
            raise InputError("--max_shots goes with --adaptable.")
        return 0
    if isinstance(model, ContextModel) or not model._base.method.uses_shots:
        raise InputError(f"The method {model.method!r} does not use shots. Drop --adaptable.")
    least = max(1, len(model.shots))
    slots = (
        max(least, min(5 * len(model.classes), MAX_ELIMINATION)) if max_shots is None else max_shots
    )
    if not least <= slots <= MAX_ELIMINATION:
        raise InputError(
            f"--max_shots must be from {least} to {MAX_ELIMINATION}, since the model has "
            f"{len(model.shots)} shots of its own. Or export the model from before its adaptation."
        )
    return slots


def _check_windows(model: Model, data: Data | None, read: ReadOptions | None) -> Windows:
    if data is None:
        own = Windows.concatenate([model._base.examples, model.shots[:128]]).with_classes(
            model.classes
        )
        return dataclasses.replace(own, start_s=np.arange(len(own)) * model.layout.seconds)
    windows = load_shots(data, model.layout, read)
    if strange := [name for name in windows.classes if name not in model.classes]:
        raise unknown("label in --data:", strange[0], model.classes)
    return windows.with_classes(model.classes)


def _metadata(model: Model | ContextModel, slots: int, quantize: str | None) -> dict[str, Any]:
    if isinstance(model, ContextModel):
        own = {"threshold": 0.5, "chunk": CHUNK, "step_samples": model._learner.step}
    else:
        own = {
            "coverage": model._base.coverage,
            "threshold": float(temperature_and_threshold(model)[1]),
        }
    return {
        "format": _KIND,
        "format_version": runner.FORMAT_VERSION,
        "written_by": __version__,
        "method": model.method,
        "classes": model.classes,
        **facts_of(model.layout),
        "units": [unit_of(channel) for channel in model.layout.channels],
        **own,
        "adaptable": bool(slots),
        "max_shots": slots,
        "quantize": quantize,
    }
