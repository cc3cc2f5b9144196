"""From source windows to a calibrated `Trained`."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from metasense_jax import registry
from metasense_jax.core.errors import InputError, check_seed, listing, warn
from metasense_jax.core.splits import for_validation, occasions
from metasense_jax.core.windows import Windows
from metasense_jax.methods.episodes import score
from metasense_jax.methods.learn import learn
from metasense_jax.methods.method import Method, Rehearsal
from metasense_jax.models.backbone import Architecture
from metasense_jax.personal.guarding import rehearse_statistics
from metasense_jax.personal.trained import Trained
from metasense_jax.training.run import Run
from metasense_jax.uncertainty.calibration import SHOT_LEVELS, Calibration, Scored, check_coverage

_EXAMPLE_BYTES = 1 << 20
_MOST_CONDITIONS = 12  # Of one rehearsal, for calibration; more add time but little else.


def train_base(
    sources: Windows,
    choice: registry.Choice,
    architecture: Architecture | None,
    options: Mapping[str, Any],
    *,
    seed: int,
    coverage: float,
    run: Run,
) -> Trained:
    """Rehearses without some of the people and measures on them; then trains on everyone."""
    check_coverage(coverage)
    check_seed(seed)
    _check(sources)
    method = registry.build(choice, sources.layout, len(sources.classes), architecture, options)
    architecture = architecture or method.default_model
    splits = for_validation(sources, method.validation_folds)
    rehearsals, log = [], []
    for i, split in enumerate(splits, 1):
        held_out = sources[split.targets]
        held_out = held_out[held_out.conditions < _MOST_CONDITIONS]
        stage = run.stage(f"rehearsal {i}/{len(splits)}")
        variables, rows = learn(method, sources[split.sources], seed, held_out=held_out, run=stage)
        rehearsals.append(Rehearsal(variables, held_out))
        log += [{"rehearsal": i, **row} for row in rows]
    variables, rows = learn(method, sources, seed, run=run)
    tuned = method.tune(rehearsals, seed) if rehearsals else {}
    if not rehearsals:
        warn(
            "No source person was held out, which takes `validation_folds` above 0 and others who "
            "have every class. Confidences and label sets will be too sure for a new person."
        )
        rehearsals = [Rehearsal(variables, sources[sources.conditions < _MOST_CONDITIONS])]
    rehearsals = [Rehearsal(own | tuned, people) for own, people in rehearsals]
    calibration, accuracy = calibrate(method, rehearsals, seed, held_out=bool(splits))
    return Trained(
        name=registry.name_of(choice),
        architecture=architecture if isinstance(architecture, str) else None,
        method=method,
        variables=variables | tuned,
        calibration=calibration,
        coverage=coverage,
        examples=_examples(sources),
        novelty={},
        training={
            "seed": int(seed),
            "people": len(sources.people),
            "windows": len(sources),
            "validation_accuracy": accuracy,
        },
        log=(*log, *rows),
        guard=rehearse_statistics(method, variables, sources, seed),
    )


def calibrate(
    method: Method, rehearsals: list[Rehearsal], seed: int, held_out: bool = True
) -> tuple[Calibration, dict[str, float]]:
    """With it comes the accuracy by number of shots. Shots and queries are of different
    recordings, where people have several."""
    levels = SHOT_LEVELS[method.needs_shots :] if method.uses_shots else (0,)
    scored = {shots: _episodes(method, rehearsals, shots, seed) for shots in levels}
    if not any(scored.values()):
        raise InputError(
            "This method needs people with two windows of each class. Record for longer."
        )
    accuracy = {
        str(k): float(np.mean([e.accuracy for e in s])) for k, s in scored.items() if s and held_out
    }
    return Calibration.fit(scored, held_out=held_out), accuracy


def _episodes(method: Method, rehearsals: list[Rehearsal], shots: int, seed: int) -> list[Scored]:
    return [
        episode._replace(condition=i * _MOST_CONDITIONS + episode.condition)
        for i, (variables, people) in enumerate(rehearsals)
        for episode in score(method, variables, people, shots, 5, seed, occasions)
    ]


def _examples(sources: Windows) -> Windows:
    """A few windows of each class, of as few conditions as have them all."""
    each = min(_EXAMPLE_BYTES // sources.signals[0].nbytes, 128) // len(sources.classes)
    order = np.argsort(sources.conditions, kind="stable")
    labels = sources.labels[order]
    return sources[np.concatenate([order[labels == c][: max(each, 2)] for c in np.unique(labels)])]


def _check(sources: Windows) -> None:
    if len(sources.classes) < 2:
        raise InputError(
            "Training needs two classes or more, and the data has only "
            f"{listing(sources.classes)}. Check that `data` points at the folder of users."
        )
    folded = [name.casefold() for name in sources.classes]
    if twins := [name for name in sources.classes if folded.count(name.casefold()) > 1]:
        warn(f"These labels differ in letter case alone, and count as different: {listing(twins)}.")
