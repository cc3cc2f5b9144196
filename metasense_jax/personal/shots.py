"""Brings a person's new shots in line with a model's classes and its earlier shots."""

import dataclasses
from typing import Any

import numpy as np

from metasense_jax.core.dead_sensors import warn_of_dead_sensors
from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.recording import is_anything_else, select
from metasense_jax.core.skeleton import arms_in
from metasense_jax.core.windows import Windows
from metasense_jax.datasets.sources import (
    Data,
    input_recordings,
    labelled,
    load_inputs,
    with_labels,
)
from metasense_jax.methods.subset import Subset
from metasense_jax.personal.model import Model, personalise
from metasense_jax.personal.representatives import limited
from metasense_jax.personal.trained import Trained
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition.pipeline import SEGMENTERS

MAX_SHOTS = 8192  # Adaptation holds all of them in memory at once.


def load_shots(model: Model, data: Data, read: ReadOptions | None) -> tuple[Windows, Windows]:
    """Returns one person's labelled windows, and apart from them those of "anything else"."""
    layout, settings = model.layout, dataclasses.replace(model.settings, arms=())
    data = with_labels(data, layout, read)
    if recordings := input_recordings(data, layout, read):
        warn_of_dead_sensors([select(recording, layout.channels) for recording in recordings])
        windows = labelled(SEGMENTERS[settings.segmenter].shots(recordings, layout, settings))
    else:
        windows = labelled(load_inputs(data, layout, read))
    is_other = [name not in model.classes and is_anything_else(name) for name in windows.classes]
    rows = np.array(is_other)[windows.labels]
    shots, others = windows[~rows], windows[rows].with_classes(())
    shots = shots.with_classes(shots.present_classes)
    return _trimmed(model, shots) if recordings and not layout.is_audio else shots, others


def with_shots(
    model: Model, new: Windows, others: Windows, shots: int | None, keep_source_classes: bool = True
) -> Model:
    """Returns the model after adapting to its earlier shots and these, without its guesses.

    A window that is given again counts once, under its latest label.

    Args:
        others: shots of "anything else".
        shots: take the first so many of the `new` windows of each class. Without it, the model
            keeps as many shots as the `shot_limit` of its settings allows.
        keep_source_classes: if False, the sources' classes that have no shots are dropped.
    """
    method = model.trained.method
    if len(others):
        model.trained.thresholds_for('shots of "anything else"')
    new = _chosen(new, model.classes, shots)
    if not (classes := (*model.classes, *_new_classes(model, new))):
        raise InputError('All shots are of "anything else". Give shots of a class too.')
    again = {signal.tobytes() for part in (new, others) for signal in part.signals}

    def joined(earlier: Windows, later: Windows) -> Windows:
        kept = np.array([signal.tobytes() not in again for signal in earlier.signals], bool)
        return Windows.concatenate([earlier[kept], later]).with_classes(classes)

    every = joined(model.shots, new)
    others = joined(model.others, others[:: 1 + len(others) // model.settings.most_others])
    if shots is None and again and (limit := model.settings.shot_limit):
        every, others = limited(model.trained, every, others, limit)
    if len(every) > MAX_SHOTS:
        raise InputError(
            f"{len(every)} shots are more than the limit of {MAX_SHOTS}. Take fewer, as with "
            f"`shots={max(1, MAX_SHOTS // len(classes))}`."
        )
    trained = model.trained
    if not keep_source_classes:
        if len(classes := every.present_classes) < 2:
            raise InputError("Without the sources' classes, a model needs shots of two classes.")
        trained, every = with_only(trained, model.classes, classes), every.with_classes(classes)
        others = others.with_classes(classes)
    if not method.uses_shots:
        warn(f"The method {model.method!r} does not use shots, so its predictions stay the same.")
    elif len(new) and (missing := [name for name in classes if name not in every.present_classes]):
        fate = "not be recognised" if method.needs_shots else "be recognised less well"
        remedy = " To drop them, give `keep_source_classes=False`." * bool(method.classes)
        warn(f"There are no shots of {listing(missing)}. They will {fate}.{remedy}")
    if (settings := model.settings).arms:
        arms = tuple(dict.fromkeys(settings.arms + arms_in(every.signals)))
        trained = dataclasses.replace(trained, settings=dataclasses.replace(settings, arms=arms))
    return personalise(trained, every, others)


def with_only(trained: Trained, classes: tuple[str, ...], kept: tuple[str, ...]) -> Trained:
    """Returns the trained model with those of its source classes that are named in `kept`."""
    places = [i for i, name in enumerate(classes[: trained.method.classes]) if name in kept]
    if len(places) == trained.method.classes:
        return trained
    trained.thresholds_for("dropping classes")
    method, examples = Subset.of(trained.method, tuple(places)), trained.examples.with_classes(kept)
    scorer: Any = trained.scorer
    scorer = dataclasses.replace(scorer, method=method, classes=scorer.classes[:, places])
    return dataclasses.replace(
        trained, method=method, scorer=scorer, examples=examples[examples.labels >= 0]
    )


def _trimmed(model: Model, shots: Windows) -> Windows:
    """Returns the shots without those at either end of a long take that are unlike its middle.

    They usually hold the reach for the button that starts or stops the recording.
    """
    kept = np.ones(len(shots), bool)
    follows = (np.diff(shots.labels) == 0) & (shots.recordings[1:] == shots.recordings[:-1])
    follows &= np.abs(np.diff(shots.start_s) / shots.layout.seconds - 1) < 0.05
    for take in np.split(np.arange(len(shots)), np.flatnonzero(~follows) + 1):
        if len(take) > 3 and (reach := min(len(take) // 3, model.settings.most_trimmed)):
            ends, middle = np.r_[take[:reach], take[::-1][:reach]], take[reach:-reach]
            middle = middle[:: 1 + len(middle) // 16]
            scores = model.trained.scorer.between(shots.signals[ends], shots.signals[middle])
            unlike = (np.quantile(scores, 0.25, axis=1) > 1).reshape(2, reach)
            kept[ends[np.logical_and.accumulate(unlike, axis=1).ravel()]] = False
    return shots[kept]


def _chosen(new: Windows, classes: tuple[str, ...], shots: int | None) -> Windows:
    """Returns the first `shots` windows of each class, with labels spelled as in `classes`."""
    if shots is not None and shots < 1:
        raise InputError(
            f"`shots` must be 1 or more, not {shots}. Leave it out to use all windows."
        )
    if len(new.people) > 1:
        raise InputError(f"Shots must be one person's, but these are of {listing(new.people)}.")
    new = renamed(new, classes)
    if shots is not None and len(new):
        new = new.first(shots)
        counts = np.bincount(new.labels, minlength=len(new.classes))
        if few := [
            f"{name} ({n})" for name, n in zip(new.classes, counts, strict=True) if n < shots
        ]:
            warn(f"Fewer than {shots} windows of {listing(few)}; all of them are used.")
    return new


def renamed(new: Windows, classes: tuple[str, ...]) -> Windows:
    """Returns the windows with `Walk` as the model's `walk`, if only one class is spelled so."""
    names = [spelling(name, classes) for name in new.classes]
    distinct = tuple(dict.fromkeys(names))
    labels = np.array([distinct.index(name) for name in names], np.int32)[new.labels]
    return dataclasses.replace(new, labels=labels, classes=distinct)


def spelling(name: str, classes: tuple[str, ...]) -> str:
    same = [known for known in classes if known.casefold() == name.casefold()]
    return same[0] if len(same) == 1 else name


def _new_classes(model: Model, new: Windows) -> list[str]:
    strange = [name for name in new.classes if name not in model.classes]
    if not strange or not model.classes:
        return strange
    said = (
        f"The model does not know the label {listing(map(repr, strange))}; "
        f"it has {listing(model.classes, 30)}."
    )
    if not model.trained.method.learns_new_classes:
        raise InputError(
            f"{said} Rename or remove those shots, or train with `method='fusion'`, which can "
            "learn a new class from shots."
        )
    if model.trained.method.classes:  # A taught model has no other kind of class.
        warn(f"{said} It is learned as a new class from the shots alone.")
    return strange
