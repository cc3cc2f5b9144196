"""Mobile sensing that adapts to each new person.

The names in `__all__` are the public API; submodules are not part of it. They are imported on
first use, so that the command line starts without JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from metasense_jax.api.arm import track_arm
    from metasense_jax.api.car import CarTrack, track_car, train_car
    from metasense_jax.api.data import download, tfds_builder
    from metasense_jax.api.demo import demo
    from metasense_jax.api.evaluate import evaluate
    from metasense_jax.api.export import Exported, export_tflite
    from metasense_jax.api.health import health
    from metasense_jax.api.inspect import inspect
    from metasense_jax.api.models import adapt, load, predict, train
    from metasense_jax.arm.body import Body
    from metasense_jax.arm.tracker import ArmTrack, ArmTracker
    from metasense_jax.context.model import ContextModel, ContextPredictions
    from metasense_jax.daily.days import HealthDay
    from metasense_jax.datasets.sources import load_windows
    from metasense_jax.datasets.windows import Layout, Windows
    from metasense_jax.errors import InputError, InputWarning, Unfinished
    from metasense_jax.evaluation.results import Results
    from metasense_jax.export.runner import LiteModel
    from metasense_jax.personal.model import Model
    from metasense_jax.personal.predictions import Predictions
    from metasense_jax.recordings.options import ReadOptions
    from metasense_jax.recordings.read import read_recordings
    from metasense_jax.recordings.recording import Interval, Recording

_HOMES = {
    "api.data": ("download", "tfds_builder"),
    "api.demo": ("demo",),
    "api.evaluate": ("evaluate",),
    "api.export": ("Exported", "export_tflite"),
    "api.inspect": ("inspect",),
    "api.models": ("adapt", "load", "predict", "train"),
    "api.arm": ("track_arm",),
    "api.car": ("CarTrack", "track_car", "train_car"),
    "api.health": ("health",),
    "arm.body": ("Body",),
    "arm.tracker": ("ArmTrack", "ArmTracker"),
    "context.model": ("ContextModel", "ContextPredictions"),
    "daily.days": ("HealthDay",),
    "datasets.sources": ("load_windows",),
    "datasets.windows": ("Layout", "Windows"),
    "errors": ("InputError", "InputWarning", "Unfinished"),
    "evaluation.results": ("Results",),
    "export.runner": ("LiteModel",),
    "personal.model": ("Model",),
    "personal.predictions": ("Predictions",),
    "recordings.options": ("ReadOptions",),
    "recordings.read": ("read_recordings",),
    "recordings.recording": ("Interval", "Recording"),
}

__all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
