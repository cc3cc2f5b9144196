"""Scores one model on labelled data: its windows, its sets and their counts."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from metasense_jax.core.bout import ACTIVITY
from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.predictions import Predictions
from metasense_jax.core.recording import Recording, is_anything_else
from metasense_jax.core.results import row
from metasense_jax.core.scorecard import Scorecard
from metasense_jax.datasets.sources import (
    Data,
    as_recordings,
    input_recordings,
    load_inputs,
    with_labels,
)
from metasense_jax.evaluation import comparing
from metasense_jax.evaluation.comparing import UNMARKED, UNTAUGHT, Mistake, SetPairs, Stint
from metasense_jax.personal.shots import renamed
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition import batch
from metasense_jax.recognition.bouts import find_bouts
from metasense_jax.recognition.pipeline import PredictOptions
from metasense_jax.recognition.recogniser import Recogniser

Metrics = dict[str, float]
SetsOf = Callable[[Recording, Predictions], list[Stint]]  # From a recording and its windows.
_MOST_MISTAKES = 100


def bouts_of(_: Recording, found: Predictions) -> list[Stint]:
    """Returns the bouts of the classes, as sets without counts."""
    return [Stint(*bout[1:4]) for bout in find_bouts(found) if bout.kind == ACTIVITY]


def scored(
    model: Recogniser,
    method: str,
    data: Data,
    options: PredictOptions,
    read: ReadOptions | None,
    sets_of: SetsOf = bouts_of,
    counts: Mapping[str, int] | None = None,
) -> tuple[Scorecard, list[Mistake]]:
    """Returns the scores, and the worst mistakes with the signals that show them.

    A whole recording is cut without its labels, and a window has the label of its middle.

    Args:
        counts: the repetitions of each class's sets, where the labels do not give them.
    """
    data, classes = with_labels(data, model.layout, read), model.classes
    answers, truths, sets, mistakes = [], [], [], list[Mistake]()
    if recordings := input_recordings(data, model.layout, read):
        labels = set[str]()
        for recording, found in _answered(model, recordings, options):
            marked = comparing.marked_sets(recording, classes, counts or {})
            labels.update(own.label for own in marked)
            true = [own for own in marked if own.label in classes]
            own = [] if found is None else sets_of(recording, found)
            sets.append(comparing.paired(recording, true, own, model.settings.are_gestures))
            mistakes += comparing.wrong_sets(sets[-1])
            if found is not None:
                answers.append(found)
                truths.append(comparing.true_classes(found, marked))
                mistakes += comparing.wrong_labels(found, truths[-1], [recording] * len(found))
    else:
        windows = load_inputs(data, model.layout, read)
        answers, named = [batch.predict(model, windows, options)], windows[windows.labels >= 0]
        named, truths = renamed(named, classes), [np.full(len(windows), UNMARKED)]
        known, labels = named.with_classes(classes).labels, set(named.present_classes)
        truths[0][windows.labels >= 0] = np.where(known < 0, UNTAUGHT, known)
        mistakes += comparing.wrong_labels(answers[0], truths[0], as_recordings(windows))
    if not any((own >= 0).any() for own in truths):
        has = f"the labels {listing(sorted(labels))}" if labels else "no labels"
        raise InputError(
            "No window of the data is labelled with one of the model's classes. The data has "
            f"{has}, and the model has {listing(classes, 30)}. Give `labels`, or `label_names`."
        )
    found, truth = Predictions.concatenate(answers), np.concatenate(truths)
    confusion = np.zeros((len(classes), len(classes)), int)
    np.add.at(confusion, (truth[truth >= 0], found.probabilities.argmax(axis=1)[truth >= 0]), 1)
    metrics = _of_windows(confusion, classes) | _of_flags(found, truth) | _of_sets(sets, classes)
    strange = sorted(name for name in labels - set(classes) if not is_anything_else(name))
    notes = [f"The model has no class for these labels: {listing(strange, 30)}."] * bool(strange)
    worst = _worst(mistakes)
    card = Scorecard(
        {"windows": int(confusion.sum())},
        [row("", method, metric, value) for metric, value in metrics.items()],
        notes,
        classes=list(classes),
        confusion=confusion.tolist(),
        mistakes=[dict(zip(Mistake._fields[:-2], own, strict=False)) for own in worst],
    )
    return card, worst


def _answered(
    model: Recogniser, recordings: Sequence[Recording], options: PredictOptions
) -> list[tuple[Recording, Predictions | None]]:
    """Returns each labelled recording with its answers, or with None if it can have none."""
    labelled = [own for own in recordings if own.intervals]
    if labelled and (bare := [own.name or "one" for own in recordings if not own.intervals]):
        warn(f"These recordings have no labels, and are left out: {listing(bare, 5)}.")
    answers: list[tuple[Recording, Predictions | None]] = []
    errors = []
    for recording in labelled:
        try:
            answers.append((recording, batch.predict(model, recording, options)))
        except InputError as error:
            answers.append((recording, None))
            errors.append(error)
    if errors and len(errors) == len(answers):
        raise errors[0]
    for problem in errors:
        warn(f"{problem} Its sets count as missed.")
    return answers


def _of_windows(confusion: np.ndarray, classes: Sequence[str]) -> Metrics:
    """Returns the rates. The mean F1 is over the classes that are true or answered somewhere."""
    right, true, said = np.diag(confusion), confusion.sum(axis=1), confusion.sum(axis=0)
    f1 = _ratios("f1", classes, 2 * right, true + said)
    overall = {"accuracy": right.sum() / true.sum(), "macro_f1": float(np.mean([*f1.values()]))}
    overall["windows"] = true.sum()
    each = {f"windows:{name}": count for name, count in zip(classes, true, strict=True)}
    each |= _ratios("accuracy", classes, right, true) | _ratios("precision", classes, right, said)
    return overall | each | f1


def _of_flags(found: Predictions, truth: np.ndarray) -> Metrics:
    if not found.has_open_set:
        return {}
    metrics = {"taught_flagged": found.unfamiliar[truth >= 0].mean()}
    if len(untaught := found.unfamiliar[truth == UNTAUGHT]):
        metrics |= {"untaught_windows": len(untaught), "untaught_flagged": untaught.mean()}
    return metrics


def _of_sets(sets: Sequence[SetPairs], classes: Sequence[str]) -> Metrics:
    """Returns how many sets were found, and how well those were counted."""
    if not sets:
        return {}
    groups = {
        "sets": [true.label for own in sets for true in own.truth],
        "sets_found": [own.truth[i].label for own in sets for i in own.pairs],
        "false_sets": [false.label for own in sets for false in own.false],
    }
    metrics: Metrics = {metric: len(labels) for metric, labels in groups.items()}
    metrics["set_f1"] = 2 * metrics["sets_found"] / sum(metrics.values())
    for metric, labels in groups.items():
        metrics |= {f"{metric}:{name}": labels.count(name) for name in classes}
    if counts := [pair for own in sets for pair in own.counts]:
        errors = np.array([abs(count - (true.repetitions or 0)) for true, count in counts])
        metrics |= {"counted_sets": len(errors), "count_exact": (errors == 0).mean()}
        metrics |= {"count_within_one": (errors <= 1).mean(), "count_error": errors.mean()}
        which = [classes.index(true.label) for true, _ in counts]
        sums = (np.bincount(which, weights, len(classes)) for weights in (errors, None))
        metrics |= _ratios("count_error", classes, *sums)
    return metrics


def _ratios(metric: str, classes: Sequence[str], above: np.ndarray, below: np.ndarray) -> Metrics:
    return {f"{metric}:{c}": a / b for c, a, b in zip(classes, above, below, strict=True) if b}


def _worst(mistakes: Iterable[Mistake]) -> list[Mistake]:
    """Returns the worst of each kind, then the next worst of each, and so on."""
    ranked = sorted(mistakes, key=lambda own: -own.weight)
    kinds = ([own for own in ranked if own.kind == kind] for kind in comparing.KINDS)
    return [own for turn in itertools.zip_longest(*kinds) for own in turn if own][:_MOST_MISTAKES]
