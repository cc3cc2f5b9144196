"""A `Model` to and from the contents of a model folder."""

import dataclasses
from typing import Any

import numpy as np

from metasense_jax import registry
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.methods.method import Adapted
from metasense_jax.models.backbone import Architecture, Tree
from metasense_jax.personal.guard import Guard
from metasense_jax.personal.trained import Trained
from metasense_jax.training.folder import Stored, facts_of
from metasense_jax.uncertainty.calibration import Calibration


def store(
    shots: Windows, trained: Trained, personal: Tree, others: Windows, guesses: Windows
) -> Stored:
    variables = dict(trained.variables)
    normalisation = {
        name: np.asarray(a).tolist() for name, a in variables.pop("normalisation").items()
    }
    description = {
        "method": trained.name,
        "architecture": trained.architecture,
        "options": registry.settings(trained.method),
        "classes": shots.classes,
        "source_classes": trained.method.classes,
        **facts_of(shots.layout),
        "normalisation": normalisation,
        "coverage": trained.coverage,
        "training": trained.training,
        "calibration": dataclasses.asdict(trained.calibration),
    }
    arrays = {
        "variables": variables,
        "personal": personal,
        "novelty": trained.novelty,
        "shots": _arrays(shots),
        "examples": _arrays(trained.examples),
    }
    if trained.guard is not None:  # A model of format 1 has none of these, and stays as it was.
        tables = {name: value for name, value in vars(trained.guard).items() if name != "arrays"}
        description |= {"format_version": 2, "guard": tables, "label_dtype": shots.label_dtype}
        arrays |= {
            "guard": trained.guard.arrays,
            "others": _arrays(others),
            "guesses": _arrays(guesses),
        }
    return Stored(description, arrays, trained.log)


def restore(
    stored: Stored, own_model: Architecture | None, own_method: registry.Choice | None
) -> tuple[Windows, Trained, Tree, Windows, Windows]:
    """A `Model`'s fields. The user's own module or method is given again: code is never stored."""
    (description, arrays, log), layout = stored, stored.layout
    name, classes = description["method"], tuple(description["classes"])
    method = registry.rebuild(description, layout, own_model, own_method)
    if arrays["shots"]["signals"].shape[1:] != layout.shape or len(classes) < method.classes:
        raise ValueError("its description does not match its arrays")
    normalisation = {n: np.array(a, np.float32) for n, a in description["normalisation"].items()}
    trained = Trained(
        name=name,
        architecture=description["architecture"],
        method=method,
        variables={**arrays["variables"], "normalisation": normalisation},
        calibration=Calibration(**description["calibration"]),
        coverage=description["coverage"],
        novelty=arrays["novelty"],
        examples=_windows(arrays["examples"], classes, layout),
        training=description["training"],
        log=tuple(log),
        guard=Guard(**description["guard"], arrays=arrays["guard"])
        if description["format_version"] > 1
        else None,
    )
    adapted = Adapted(trained.variables, arrays["personal"])
    registry.check_rebuilt(method, description["architecture"] or own_model, adapted, len(classes))
    shots = _windows(arrays["shots"], classes, layout)
    shots = dataclasses.replace(shots, label_dtype=description.get("label_dtype", ""))
    others, guesses = (
        _windows(arrays[part], classes, layout) if trained.guard else shots[:0]
        for part in ("others", "guesses")
    )
    return shots, trained, arrays["personal"], others, guesses


def _arrays(windows: Windows) -> dict[str, Any]:
    return {"signals": windows.signals, "labels": windows.labels}


def _windows(arrays: dict[str, Any], classes: tuple[str, ...], layout: Layout) -> Windows:
    plain = Windows.from_arrays(arrays["signals"], rate_hz=layout.rate_hz, channels=layout.channels)
    return dataclasses.replace(plain, labels=arrays["labels"], classes=classes)
