"""Mobile sensing that adapts to each new person.

The public API is the names in `__all__`, and the pure library: `cycles`, `features`, `losses`,
`meta`, `models`, `sequences` and `uncertainty`. All are imported on first use, so that the command
line starts without JAX.
"""

from typing import TYPE_CHECKING

from metasense_jax.core.lazy import lazily

__version__ = "0.3.0"

if TYPE_CHECKING:
    from metasense_jax.api.arm import track_arm
    from metasense_jax.api.conversion import convert
    from metasense_jax.api.count import count
    from metasense_jax.api.demo import demo
    from metasense_jax.api.evaluate import evaluate
    from metasense_jax.api.export import export_tflite
    from metasense_jax.api.inspection import inspect
    from metasense_jax.api.predict import predict
    from metasense_jax.api.score import score
    from metasense_jax.api.stream import Stream
    from metasense_jax.api.train import adapt, load, train
    from metasense_jax.app.site import build_app
    from metasense_jax.core.clock import Clock
    from metasense_jax.core.errors import InputError, InputWarning, PassedOver, Unfinished
    from metasense_jax.core.estimates import Estimates
    from metasense_jax.core.predictions import ContextPredictions, Predictions
    from metasense_jax.core.recording import Interval, Recording
    from metasense_jax.core.results import Results
    from metasense_jax.core.ring_settings import FormLimits
    from metasense_jax.core.scorecard import Scorecard
    from metasense_jax.core.settings import Unworn
    from metasense_jax.core.windows import Layout, Windows
    from metasense_jax.core.workout import ExerciseSet, Repetition, Workout
    from metasense_jax.datasets.download import download
    from metasense_jax.datasets.sources import load_windows
    from metasense_jax.datasets.tfds_builder import tfds_builder
    from metasense_jax.evaluation.variant import Variant
    from metasense_jax.export.file_model import open_file
    from metasense_jax.export.lite_stream import LiteStream
    from metasense_jax.export.runner import LiteModel
    from metasense_jax.export.stepper import LiteTracker
    from metasense_jax.export.writing import Exported
    from metasense_jax.methods.method import Adapted, Method, NetworkMethod
    from metasense_jax.personal.entry import embed
    from metasense_jax.personal.estimator import FewShotClassifier
    from metasense_jax.personal.model import Model
    from metasense_jax.personal.teaching import teach
    from metasense_jax.readers.options import ReadOptions
    from metasense_jax.readers.read import read_pieces, read_recordings
    from metasense_jax.recognition.bouts import Bout, find_bouts
    from metasense_jax.systems.arm.body import Body
    from metasense_jax.systems.arm.model import ArmModel
    from metasense_jax.systems.arm.tracker import ArmTrack, ArmTracker
    from metasense_jax.systems.car.entry import CarTrack, track_car, train_car
    from metasense_jax.systems.car.model import CarModel
    from metasense_jax.systems.cohort.entry import cohort
    from metasense_jax.systems.cohort.tables import Cohort
    from metasense_jax.systems.context.model import ContextModel
    from metasense_jax.systems.health.days import HealthDay
    from metasense_jax.systems.health.entry import health
    from metasense_jax.systems.regression.model import RegressionModel

_HOMES = {
    "api.arm": ("track_arm",),
    "api.conversion": ("convert",),
    "api.count": ("count",),
    "core.workout": ("ExerciseSet", "Repetition", "Workout"),
    "core.ring_settings": ("FormLimits",),
    "api.demo": ("demo",),
    "api.evaluate": ("evaluate",),
    "api.export": ("export_tflite",),
    "api.stream": ("Stream",),
    "api.train": ("adapt", "load", "train"),
    "api.predict": ("predict",),
    "app.site": ("build_app",),
    "core.clock": ("Clock",),
    "core.errors": ("InputError", "InputWarning", "PassedOver", "Unfinished"),
    "core.predictions": ("ContextPredictions", "Predictions"),
    "core.recording": ("Interval", "Recording"),
    "core.results": ("Results",),
    "core.windows": ("Layout", "Windows"),
    "datasets.download": ("download",),
    "datasets.sources": ("load_windows",),
    "datasets.tfds_builder": ("tfds_builder",),
    "evaluation.variant": ("Variant",),
    "export.file_model": ("open_file",),
    "export.lite_stream": ("LiteStream",),
    "export.runner": ("LiteModel",),
    "export.stepper": ("LiteTracker",),
    "export.writing": ("Exported",),
    "methods.method": ("Adapted", "Method", "NetworkMethod"),
    "recognition.bouts": ("Bout", "find_bouts"),
    "personal.entry": ("embed",),
    "personal.estimator": ("FewShotClassifier",),
    "personal.model": ("Model",),
    "personal.teaching": ("teach",),
    "core.settings": ("Unworn",),
    "readers.options": ("ReadOptions",),
    "readers.read": ("read_pieces", "read_recordings"),
    "api.inspection": ("inspect",),
    "api.score": ("score",),
    "core.scorecard": ("Scorecard",),
    "systems.arm.body": ("Body",),
    "systems.arm.model": ("ArmModel",),
    "systems.arm.tracker": ("ArmTrack", "ArmTracker"),
    "systems.car.entry": ("CarTrack", "track_car", "train_car"),
    "systems.car.model": ("CarModel",),
    "systems.cohort.entry": ("cohort",),
    "systems.cohort.tables": ("Cohort",),
    "systems.context.model": ("ContextModel",),
    "systems.regression.model": ("RegressionModel",),
    "core.estimates": ("Estimates",),
    "systems.health.days": ("HealthDay",),
    "systems.health.entry": ("health",),
}

_PURE = ("cycles", "features", "losses", "meta", "models", "sequences", "uncertainty")

_names, __getattr__, __dir__ = lazily(__name__, _HOMES | dict.fromkeys(_PURE, ()))
__all__ = _names
