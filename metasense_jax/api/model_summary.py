"""Describes a model, its folder or its exported file. For a file, it needs no JAX and no LiteRT."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from metasense_jax.core.errors import InputError
from metasense_jax.core.files import located
from metasense_jax.export.runner import LiteModel, read_metadata

_DESCRIPTION, _MARK = "model.json", b'"format":"metasense_jaxmodel"'
_SHARED = ("channels", "rate_hz", "window_seconds", "target")
_EMPTY = ("shots", "guesses", "counts", "doubts", "confused")


def is_model(source: Any) -> bool:
    """Returns whether this is a model, its folder, its `model.json` or its exported file."""
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, LiteModel) or hasattr(type(source), "save")
    if str(source).endswith(".tflite"):
        return True
    try:
        file = _folder(source) / _DESCRIPTION
        return file.is_file() and _MARK in b"".join(file.read_bytes().split())
    except OSError:  # The readers say why it cannot be read.
        return False


def summary_of(source: Any) -> dict[str, Any]:
    """Returns plain values, with the keys that `docs/formats.md` lists for a model."""
    if isinstance(source, LiteModel) or str(source).endswith(".tflite"):
        found = _of_file(source.metadata if isinstance(source, LiteModel) else _metadata(source))
    else:
        found = _of_model(_folder(source) if isinstance(source, str | os.PathLike) else source)
    return json.loads(json.dumps(found))  # Tuples become lists, as the command prints them.


def _folder(path: str | os.PathLike[str]) -> Any:
    own = located(path)
    return own.parent if own.name == _DESCRIPTION else own


def _metadata(path: Path) -> dict[str, Any]:
    try:
        return read_metadata(located(path).read_bytes())
    except (OSError, KeyError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {error}") from error


def _of_file(metadata: Mapping[str, Any]) -> dict[str, Any]:
    found = _outline("exported file", metadata)
    if "coverage" in metadata and metadata.get("classes"):
        found["thresholds"] = {"coverage": metadata["coverage"], "label_set": metadata["threshold"]}
    if "false_alarms" in metadata:
        found["thresholds"]["false_alarms"] = metadata["false_alarms"]
    found |= {key: metadata[key] for key in ("adaptable", "max_shots") if key in metadata}
    if "contents" not in metadata and "label_set" in found["thresholds"]:
        found["notes"].append("This file does not list its shots. Inspect the model's folder.")
    if metadata.get("live"):
        left_out = "; ".join(metadata["left_out"]) or "nothing"
        found["notes"].append(f"This is a live file. It leaves out: {left_out}.")
    elif metadata.get("contents", {}).get("counts"):
        found["notes"].append("The counts are the model's. Only a file with `live` counts.")
    return found | metadata.get("contents", {})


def _of_model(checkpoint: Any) -> dict[str, Any]:
    from metasense_jax.api.kinds import opened
    from metasense_jax.personal.contents import contents_of
    from metasense_jax.personal.model import Model
    from metasense_jax.training.folder import layout_metadata

    model: Any = opened(checkpoint)
    described = layout_metadata(model.layout) if hasattr(model, "layout") else {}
    described |= {
        n: getattr(model, n) for n in ("method", "classes", "target") if hasattr(model, n)
    }
    found = _outline("model", described)
    return found | contents_of(model) if isinstance(model, Model) else found


def _outline(name: str, described: Mapping[str, Any]) -> dict[str, Any]:
    """Returns what every kind of model has, with nothing yet under the keys of a person's."""
    found = {"format": name, "kind": described.get("method", "tracker")}
    found["classes"] = described.get("classes", [])
    found |= {key: described[key] for key in _SHARED if key in described}
    return found | {key: [] for key in (*_EMPTY, "notes")} | {"thresholds": {}}
