"""The model folder: `model.json`, Orbax arrays and the metrics log. See `docs/formats.md`."""

import dataclasses
import json
from pathlib import Path
from typing import Any

import numpy as np

from metasense_jax import __version__
from metasense_jax.datasets.windows import Layout, Windows
from metasense_jax.errors import InputError
from metasense_jax.files import PathLike, check_writable, staged
from metasense_jax.meta import registry
from metasense_jax.models.backbone import Architecture
from metasense_jax.personal.model import Base, Model
from metasense_jax.training.checkpoints import load_arrays, save_arrays
from metasense_jax.uncertainty.calibration import Calibration

FORMAT_VERSION = 1
_KIND = "metasense_jax model"
_DESCRIPTION, _ARRAYS, _LOG = "model.json", "arrays", "metrics.jsonl"


def check_free(path: PathLike, overwrite: bool) -> None:
    """Only a model is ever replaced, only on request, and never with other files beside it."""
    check_writable(path, folder=True)
    folder = Path(path).expanduser()
    inside = {p.name for p in folder.iterdir()} - {".DS_Store"} if folder.exists() else set()
    if inside and not (_DESCRIPTION in inside and inside <= {_DESCRIPTION, _ARRAYS, _LOG}):
        raise InputError(f"{path} holds files that are not part of a model. Choose another --out.")
    if inside and not overwrite:
        raise InputError(
            f"{path} already holds a model. Choose another --out, or give --overwrite."
        )


def save(model: Model, path: PathLike, overwrite: bool) -> None:
    check_free(path, overwrite)
    base = model._base
    variables = dict(base.variables)
    normalisation = {
        name: np.asarray(a).tolist() for name, a in variables.pop("normalisation").items()
    }
    description = {
        "format": _KIND,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "method": base.name,
        "architecture": base.architecture,
        "options": registry.settings(base.method),
        "classes": model.classes,
        "source_classes": base.method.classes,
        "channels": model.layout.channels,
        "rate_hz": model.layout.rate_hz,
        "window_samples": model.layout.samples,
        "window_seconds": model.layout.seconds,
        "normalisation": normalisation,
        "coverage": base.coverage,
        "training": base.training,
        "calibration": dataclasses.asdict(base.calibration),
    }
    arrays = {
        "variables": variables,
        "personal": model._personal,
        "novelty": base.novelty,
        "shots": {"signals": model.shots.signals, "labels": model.shots.labels},
        "examples": {"signals": base.examples.signals, "labels": base.examples.labels},
    }
    with staged(path) as folder:
        folder.mkdir()
        description["arrays"] = save_arrays(folder / _ARRAYS, arrays)
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in description.items())
        (folder / _DESCRIPTION).write_text("{\n" + ",\n".join(lines) + "\n}\n")
        (folder / _LOG).write_text("".join(json.dumps(row) + "\n" for row in base.log))
        check_free(path, overwrite)  # Another run may have finished there meanwhile.


def load(path: PathLike, own: Architecture | None) -> Model:
    """`own` is the user's Flax module, for a model that was trained with one."""
    folder = Path(path).expanduser()
    if not (folder / _DESCRIPTION).is_file():
        problem = f"has no {_DESCRIPTION}" if folder.exists() else "does not exist"
        raise InputError(
            f"The model folder {path} {problem}. Give --checkpoint a folder that `metasense train` "
            "or `metasense adapt` wrote."
        )
    try:
        return _restore(folder, json.loads((folder / _DESCRIPTION).read_bytes()), own)
    except InputError:
        raise
    except (AttributeError, KeyError, OSError, TypeError, ValueError) as error:
        raise InputError(
            f"The model in {path} is damaged ({type(error).__name__}: {error}). Copy the whole "
            "folder again, or train anew."
        ) from error


def _restore(folder: Path, description: dict[str, Any], own: Architecture | None) -> Model:
    if description.get("format") != _KIND:
        raise InputError(f"{folder} is not a model of this library. Check --checkpoint.")
    if description["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{folder} has model format {description['format_version']}, and this release reads "
            f"formats up to {FORMAT_VERSION}. Upgrade metasense_jax."
        )
    architecture = description["architecture"] or own
    if architecture is None:
        raise InputError(
            f"{folder} was trained with your own Flax module, and code is never stored. "
            "Open it in Python, with load(path, model=YourModule)."
        )
    layout = Layout(
        tuple(description["channels"]), description["window_samples"], description["rate_hz"]
    )
    name, classes = description["method"], tuple(description["classes"])
    method = registry.build(
        name, layout, description["source_classes"], architecture, description["options"]
    )
    arrays = load_arrays(folder / _ARRAYS, description["arrays"])
    if arrays["shots"]["signals"].shape[1:] != layout.shape or len(classes) < method.classes:
        raise ValueError(f"{_DESCRIPTION} does not match the arrays")
    normalisation = {n: np.array(a, np.float32) for n, a in description["normalisation"].items()}
    log = (folder / _LOG).read_text().splitlines() if (folder / _LOG).exists() else []
    base = Base(
        name=name,
        architecture=description["architecture"],
        method=method,
        variables={**arrays["variables"], "normalisation": normalisation},
        calibration=Calibration(**description["calibration"]),
        coverage=description["coverage"],
        novelty=arrays["novelty"],
        examples=_windows(arrays["examples"], classes, layout),
        training=description["training"],
        log=tuple(map(json.loads, log)),
    )
    return Model(_windows(arrays["shots"], classes, layout), base, arrays["personal"])


def _windows(arrays: dict[str, Any], classes: tuple[str, ...], layout: Layout) -> Windows:
    plain = Windows.from_arrays(arrays["signals"], rate_hz=layout.rate_hz, channels=layout.channels)
    return dataclasses.replace(plain, labels=arrays["labels"], classes=classes)
