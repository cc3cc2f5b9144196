"""A `Model` to and from the contents of a model folder. Only this module knows its versions."""

import dataclasses
import itertools
from typing import Any, cast

import numpy as np

from metasense_jax import registry
from metasense_jax.core.ring_settings import Counting
from metasense_jax.core.settings import GESTURE_SETTINGS, Settings, updated
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.cycles import Ring
from metasense_jax.methods.comparisons import COMPARISONS
from metasense_jax.methods.episodes import joined
from metasense_jax.methods.method import Method
from metasense_jax.methods.subset import Subset
from metasense_jax.methods.taught import Taught
from metasense_jax.models.backbone import Architecture, Tree
from metasense_jax.open_set.by_landmarks import LandmarkScorer
from metasense_jax.open_set.by_method import MethodScorer
from metasense_jax.open_set.by_shape import ShapeScorer
from metasense_jax.open_set.by_statistics import StatisticsScorer
from metasense_jax.open_set.by_warping import WarpingScorer
from metasense_jax.open_set.scorer import Scorer
from metasense_jax.open_set.thresholds import Thresholds
from metasense_jax.personal.trained import Trained
from metasense_jax.recognition.counting.exercises import Example, Exercises
from metasense_jax.recognition.pipeline import SEGMENTERS
from metasense_jax.training.folder import Stored, layout_metadata
from metasense_jax.uncertainty.calibration import Calibration
from metasense_jax.uncertainty.familiarity import Metric

# How a model of version 1 behaved, where that differs from the defaults of `Settings`.
_VERSION_1_SETTINGS = {
    "wearing": {"by_default": False},
    "warning_share": 0.2,
    "warning_windows": 0,
    "most_trimmed": 0,
    "shot_checks": None,
    "self_training": None,
}
_NAMED = ("shots", "others", "guesses")  # The sources' examples stay without names.


def store(
    shots: Windows,
    trained: Trained,
    personal: Tree,
    others: Windows,
    guesses: Windows,
    exercises: Exercises | None,
) -> Stored:
    """Returns the contents of a folder of the latest version."""
    variables, scorer = dict(trained.variables), trained.scorer
    normalisation = {n: np.asarray(a).tolist() for n, a in variables.pop("normalisation").items()}
    method, kept = trained.method, {}
    if isinstance(method, Subset):
        kept, method = {"kept_classes": method.kept}, method.whole
    description = {
        "method": trained.name,
        "architecture": trained.architecture,
        "options": registry.settings(method),
        "classes": shots.classes,
        "source_classes": method.classes,
        **kept,
        "label_dtype": shots.label_dtype,
        **layout_metadata(shots.layout),
        "settings": dataclasses.asdict(trained.settings),
        "normalisation": normalisation,
        "coverage": trained.coverage,
        "training": trained.training,
        "calibration": dataclasses.asdict(trained.calibration),
        "guard": scorer.thresholds and dataclasses.asdict(scorer.thresholds),
    }
    windows = {"shots": shots, "others": others, "guesses": guesses, "examples": trained.examples}
    description["recordings"] = {name: _runs(windows[name]) for name in _NAMED}
    arrays = {
        "variables": variables,
        "personal": personal,
        **{name: {"signals": own.signals, "labels": own.labels} for name, own in windows.items()},
    }
    if isinstance(scorer, LandmarkScorer):
        arrays["novelty"] = scorer.arrays
    elif isinstance(scorer, StatisticsScorer):
        metric = scorer.metric._asdict()
        arrays["guard"] = {"metric": metric, "rule": scorer.rule, "classes": scorer.classes}
    elif isinstance(scorer, WarpingScorer):
        arrays["warping"] = {"landmarks": scorer.landmarks, "classes": scorer.classes}
    elif isinstance(scorer, ShapeScorer):
        description["shape_guard"] = dataclasses.asdict(scorer.by_shape)
    if exercises:
        takes = [dict(zip(Example._fields[:-2], own, strict=False)) for own in exercises.examples]
        description["counting"] = {"takes": takes, "timed": list(exercises.timed)}
        description["counting"] |= dataclasses.asdict(exercises.settings)
        if takes:
            arrays["rings"] = exercises.rings._asdict()
            arrays["rings_from_rest"] = exercises.as_gestures.rings._asdict()
    return Stored(description, arrays, trained.log)


def restore(
    stored: Stored, own_model: Architecture | None, own_method: registry.Choice | None
) -> tuple[Windows, Trained, Tree, Windows, Windows, Exercises | None]:
    """Returns a `Model`'s fields. A user's own code is given again, since it is never stored."""
    (description, arrays, log), layout = stored, stored.layout
    version, classes = description["format_version"], tuple(description["classes"])
    method = whole = registry.rebuild(description, layout, own_model, own_method)
    if "kept_classes" in description:
        method = Subset.of(whole, tuple(description["kept_classes"]))
    if arrays["shots"]["signals"].shape[1:] != layout.shape or len(classes) < method.classes:
        raise ValueError("its description does not match its arrays")
    shots, examples = (_windows(arrays[part], classes, layout) for part in ("shots", "examples"))
    shots = dataclasses.replace(shots, label_dtype=description.get("label_dtype", ""))
    others, guesses = (
        _windows(arrays[part], classes, layout) if version > 1 else shots[:0]
        for part in ("others", "guesses")
    )
    runs = description.get("recordings", {})
    shots, others, guesses = (
        _named(own, runs[part]) if part in runs else own
        for part, own in zip(_NAMED, (shots, others, guesses), strict=True)
    )
    normalisation = {n: np.array(a, np.float32) for n, a in description["normalisation"].items()}
    variables, personal = (
        {**arrays["variables"], "normalisation": normalisation},
        arrays["personal"],
    )
    trained = Trained(
        name=description["method"],
        architecture=description["architecture"],
        method=method,
        variables=variables,
        calibration=Calibration(**description["calibration"]),
        coverage=description["coverage"],
        scorer=_scorer(stored, method, variables, examples),
        settings=_settings(description, method),
        examples=examples,
        training=description["training"],
        log=tuple(log),
    )
    architecture = description["architecture"] or own_model
    width = len(classes) + whole.classes - method.classes
    registry.check_rebuilt(whole, architecture, joined(variables, personal), width)
    return shots, trained, personal, others, guesses, _exercises(stored)


def _exercises(stored: Stored) -> Exercises | None:
    if "counting" not in stored.description:
        return None
    settings = dict(stored.description["counting"])

    def ring(key: str, row: int) -> Ring:
        return Ring(**{name: own[row] for name, own in stored.arrays[key].items()})

    examples = [
        Example(**take, ring=ring("rings", i), from_rest=ring("rings_from_rest", i))
        for i, take in enumerate(settings.pop("takes"))
    ]
    timed = tuple(settings.pop("timed"))
    found = Exercises(tuple(examples), updated(Counting(), settings), timed)
    if set(found.counts) - set(stored.description["classes"]):
        raise ValueError("it has a ring of no class")
    return found


def _settings(description: dict[str, Any], method: Method) -> Settings:
    """Returns the stored settings; or, before version 3, the constants of the model's release."""
    if (version := description["format_version"]) == 1:
        return updated(Settings(), _VERSION_1_SETTINGS)
    if version == 2:
        return GESTURE_SETTINGS if method.spots else Settings()
    if (settings := updated(Settings(), description["settings"])).segmenter not in SEGMENTERS:
        raise KeyError(settings.segmenter)
    return settings


def _scorer(stored: Stored, method: Method, variables: Tree, examples: Windows) -> Scorer[Any]:
    """Returns the model's scorer, which the arrays that it stored tell."""
    if landmarks := stored.arrays.get("novelty"):
        return LandmarkScorer(method, variables, landmarks, examples)
    thresholds = Thresholds.of(stored.description["guard"])
    if own := stored.arrays.get("guard"):
        metric = Metric(**own["metric"])
        return StatisticsScorer(method, thresholds, variables, metric, own["rule"], own["classes"])
    if own := stored.arrays.get("warping"):
        comparison = COMPARISONS[stored.description["settings"]["segmenter"]](stored.layout)
        return WarpingScorer(method, thresholds, comparison, own["landmarks"], own["classes"])
    plain = MethodScorer(cast(Taught, method), thresholds, variables)
    by_shape = stored.description.get("shape_guard")
    return ShapeScorer(plain, Thresholds.of(by_shape)) if by_shape else plain


def _windows(arrays: dict[str, Any], classes: tuple[str, ...], layout: Layout) -> Windows:
    plain = Windows.from_arrays(arrays["signals"], rate_hz=layout.rate_hz, channels=layout.channels)
    return dataclasses.replace(plain, labels=arrays["labels"], classes=classes)


def _runs(windows: Windows) -> list[tuple[str, int]]:
    """Returns the name and the length of each run of windows from one recording."""
    return [(name, len(list(run))) for name, run in itertools.groupby(windows.recordings.tolist())]


def _named(windows: Windows, runs: list[tuple[str, int]]) -> Windows:
    if sum(length for _, length in runs) != len(windows):
        raise ValueError("its names of recordings do not match its windows")
    names = [name for name, length in runs for _ in range(length)]
    return dataclasses.replace(windows, recordings=np.array(names, np.str_))
