"""From source windows to a calibrated `Trained`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from metasense_jax import registry
from metasense_jax.core.errors import InputError, check_seed, listing, warn
from metasense_jax.core.settings import Settings
from metasense_jax.core.splits import for_validation, occasions
from metasense_jax.core.windows import Windows
from metasense_jax.methods import noise
from metasense_jax.methods.comparisons import COMPARISONS
from metasense_jax.methods.episodes import score
from metasense_jax.methods.learn import learn
from metasense_jax.methods.method import Method, ValidationRun
from metasense_jax.models.backbone import Architecture, Tree
from metasense_jax.open_set.fitting import fit_statistics_scorer, fit_warping_scorer
from metasense_jax.open_set.scorer import Scorer
from metasense_jax.personal.trained import Trained, default_settings
from metasense_jax.training.run import Run
from metasense_jax.uncertainty.calibration import SHOT_LEVELS, Calibration, Scored, check_coverage

_EXAMPLE_BYTES = 1 << 20
_FEW_CLASSES = 10
_MOST_CONDITIONS = 12  # Of one validation run, for calibration; more add time but little else.


def train_base(
    sources: Windows,
    choice: registry.Choice,
    architecture: Architecture | None,
    options: Mapping[str, Any],
    *,
    seed: int,
    coverage: float,
    run: Run,
    settings: Settings | None = None,
    noises: noise.Noises | None = None,
) -> Trained:
    """Returns the method trained on everyone, and calibrated by runs that held some people out.

    Args:
        noises: are mixed into copies of the sources, and into the held-out people's queries.
    """
    check_coverage(coverage)
    check_seed(seed)
    check_sources(sources)
    method = registry.build(choice, sources.layout, len(sources.classes), architecture, options)
    architecture = architecture or method.default_model
    splits = for_validation(sources, method.validation_folds)
    settings, runs, log = settings or default_settings(method), [], []
    tested = sources if noises is None else noise.for_validation(sources, noises, seed)

    def augmented(windows: Windows) -> Windows:
        return windows if noises is None else noise.for_training(windows, noises, seed)

    for i, split in enumerate(splits, 1):
        held_out = tested[split.targets]
        held_out = held_out[held_out.conditions < _MOST_CONDITIONS]
        stage = run.stage(f"validation {i}/{len(splits)}")
        known = augmented(sources[split.sources])
        variables, rows = learn(method, known, seed, held_out=held_out, run=stage)
        runs.append(ValidationRun(variables, held_out))
        log += [{"rehearsal": i, **row} for row in rows]
    variables, rows = learn(method, augmented(sources), seed, run=run)
    tuned = method.tune(runs, seed) if runs else {}
    tuned |= {} if noises is None else {"noise": noise.thinned(noises)}
    if not runs:
        warn(
            "No source person was held out, which takes `validation_folds` above 0 and others who "
            "have every class. Confidences and label sets will be too sure for a new person."
        )
        runs = [ValidationRun(variables, tested[tested.conditions < _MOST_CONDITIONS])]
    runs = [ValidationRun(own | tuned, people) for own, people in runs]
    calibration, accuracy = calibrate(method, runs, seed, held_out=bool(splits))
    return Trained(
        name=registry.name_of(choice),
        architecture=architecture if isinstance(architecture, str) else None,
        method=method,
        variables=variables | tuned,
        calibration=calibration,
        coverage=coverage,
        examples=_examples(sources),
        scorer=_scorer(method, variables, tested, settings, seed),
        settings=settings,
        training={
            "seed": int(seed),
            "people": len(sources.people),
            "windows": len(sources),
            "validation_accuracy": accuracy,
        },
        log=(*log, *rows),
    )


def calibrate(
    method: Method, runs: list[ValidationRun], seed: int, held_out: bool = True
) -> tuple[Calibration, dict[str, float]]:
    """Returns the calibration, and the accuracy by number of shots.

    Shots and queries are of different recordings, where people have several.
    """
    levels = SHOT_LEVELS[method.needs_shots :] if method.uses_shots else (0,)
    scored = {shots: _episodes(method, runs, shots, seed) for shots in levels}
    if not any(scored.values()):
        raise InputError(
            "This method needs people with two windows of each class. Record for longer."
        )
    accuracy = {
        str(k): float(np.mean([e.accuracy for e in s])) for k, s in scored.items() if s and held_out
    }
    return Calibration.fit(scored, held_out=held_out), accuracy


def _scorer(
    method: Method, variables: Tree, sources: Windows, settings: Settings, seed: int
) -> Scorer[Any]:
    if comparison := COMPARISONS.get(settings.segmenter):
        return fit_warping_scorer(method, comparison(sources.layout), sources, seed)
    return fit_statistics_scorer(method, variables, sources, seed)


def _episodes(method: Method, runs: list[ValidationRun], shots: int, seed: int) -> list[Scored]:
    return [
        episode._replace(condition=i * _MOST_CONDITIONS + episode.condition)
        for i, (variables, people) in enumerate(runs)
        for episode in score(method, variables, people, shots, 5, seed, occasions)
    ]


def _examples(sources: Windows) -> Windows:
    """Returns a few windows of each class, of as few conditions as have them all."""
    each = min(_EXAMPLE_BYTES // sources.signals[0].nbytes, 128) // len(sources.classes)
    order = np.argsort(sources.conditions, kind="stable")
    labels = sources.labels[order]
    return sources[np.concatenate([order[labels == c][: max(each, 2)] for c in np.unique(labels)])]


def _are_measurements(sources: Windows) -> bool:
    """Returns whether the labels are fractional numbers: over 50, or mostly one person's alone."""
    try:
        values = np.array([float(name) for name in sources.classes])
    except ValueError:
        return False
    people = np.unique(np.stack([sources.labels.astype(str), sources.users]), axis=1)[0]
    are_rare = len(people) < 2 * len(values) and len(sources.people) > 1
    return (
        bool((values % 1).any()) and len(values) > _FEW_CLASSES and (are_rare or len(values) > 50)
    )


def check_sources(sources: Windows) -> None:
    if len(sources.classes) < 2:
        raise InputError(
            "Training needs two classes or more, and the data has only "
            f"{listing(sources.classes)}. Check that `data` points at the folder of users."
        )
    if _are_measurements(sources):
        raise InputError(
            f"The labels look like measurements, not classes: there are {len(sources.classes)} "
            f"different numbers, such as {listing(sources.classes[1:4])}. These methods classify. "
            "Give the classes names, or learn the values with `method='regression'`."
        )
    folded = [name.casefold() for name in sources.classes]
    if twins := [name for name in sources.classes if folded.count(name.casefold()) > 1]:
        warn(f"These labels differ in letter case alone, and count as different: {listing(twins)}.")
