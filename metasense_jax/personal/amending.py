"""Drops classes and takes from a model, and renames or merges its classes."""

import dataclasses
import itertools
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from metasense_jax.core.errors import InputError, listing, unknown, warn
from metasense_jax.core.recording import ANYTHING_ELSE, is_anything_else
from metasense_jax.core.semantic_tree import SemanticTree
from metasense_jax.core.windows import Windows
from metasense_jax.personal.model import Model, personalise
from metasense_jax.personal.self_training import self_train
from metasense_jax.personal.shots import spelling, with_only
from metasense_jax.personal.take_names import take_names
from metasense_jax.recognition.counting.exercises import Exercises

Name = str | int | os.PathLike[str]
Fate = Callable[[str, str], str | None]  # From a label and a take to the new label, or to nothing.


def dropped(model: Model, drop: Name | Iterable[Name]) -> Model:
    """Returns the model without these classes and takes.

    A class that only shots gave goes with the last of them.
    """
    given = drop if isinstance(drop, Iterable) and not isinstance(drop, str) else [drop]
    asked = [_meant(model, str(name)) for name in given]

    def fate(label: str, take: str) -> str | None:
        return None if any(a in (None, label) and b in (None, take) for a, b in asked) else label

    left = set(_fates(model.shots, fate))
    emptied = set(model.shots.present_classes) - left
    emptied -= set(model.classes[: model.trained.method.classes])
    gone = emptied | {label for label, take in asked if take is None}
    if unasked := sorted(emptied - {label for label, take in asked if take is None}):
        warn(f"No shot of {listing(unasked)} is left, so the model no longer has that class.")
    names = {name: name for name in model.classes if name not in gone}
    after = _rebuilt(model, names, lambda label, take: None if label in gone else fate(label, take))
    if timed := [name for name in model.repetitions if name in names.keys() - after.repetitions]:
        warn(
            f"The takes that {listing(timed)} was counted by are dropped, so it is now timed. To "
            "count it, give a whole set of it as `data`."
        )
    return after


def with_class_names(model: Model, rename_class: Mapping[Any, Any]) -> Model:
    """Returns the model with new names for some classes. Those that get one name become one."""
    if not isinstance(rename_class, Mapping):
        raise InputError("`rename_class` must map old names to new, as in dict(jog='run').")
    given = {}
    for old, new in rename_class.items():
        if (label := _label(model, str(old))) is None:
            raise unknown("class in `rename_class`:", str(old), _labels(model))
        if new is None or not (name := str(new).strip()):
            raise InputError(f"`rename_class` gives {label!r} no name. To remove it, use `drop`.")
        given[label] = ANYTHING_ELSE if is_anything_else(name) else name
    staying = tuple(name for name in model.classes if name not in given)
    given = {old: spelling(new, staying) for old, new in given.items()}
    if ANYTHING_ELSE in given.values():
        model.trained.thresholds_for('shots of "anything else"')
    names = {name: given.get(name, name) for name in model.classes}
    names = {old: new for old, new in names.items() if new != ANYTHING_ELSE}
    if (new := given.get(ANYTHING_ELSE, ANYTHING_ELSE)) not in (ANYTHING_ELSE, *names.values()):
        if not model.trained.method.learns_new_classes:
            raise InputError(
                f"The method {model.method!r} cannot learn the new class {new!r}. Rename "
                f'"anything else" to one of {listing(names.values(), 30)}.'
            )
        names[ANYTHING_ELSE] = new
    _check_merges(model, names)
    return _rebuilt(model, names, lambda label, _: given.get(label, label))


def _labels(model: Model) -> tuple[str, ...]:
    return model.classes + (ANYTHING_ELSE,) * bool(len(model.others))


def _label(model: Model, name: str) -> str | None:
    """Returns the class that a name stands for, which may be "anything else"."""
    name = name if name in model.classes else spelling(name.strip(), model.classes)
    if name in model.classes:
        return name
    return ANYTHING_ELSE if is_anything_else(name) and len(model.others) else None


def _meant(model: Model, name: str) -> tuple[str | None, str | None]:
    """Returns the class and the take that a name picks. None stands for any."""
    if (label := _label(model, name)) is not None:
        return label, None
    if takes := _takes_called(name, take_names(model)):
        return None, _only(name, takes)
    for label in _labels(model):
        if name.casefold().startswith(f"{label.casefold()}:"):
            shots = model.shots[model.shots.labels == _labels(model).index(label)]
            own = (shots if label in model.classes else model.others).recordings.tolist()
            if takes := _takes_called(name[len(label) + 1 :], list(dict.fromkeys(own))):
                return label, _only(name, takes)
    error = unknown("class or take in `drop`:", name, [*_labels(model), *take_names(model)])
    if len(model.shots) and "" in model.shots.recordings:
        raise InputError(f"{error} Shots without a file's name go only with their class.")
    raise error


def _takes_called(name: str, takes: Sequence[str]) -> list[str]:
    """Returns the takes that have this name; or else whose path ends as this one does."""
    if (name := name.strip()) in takes:
        return [name]
    own, paths = PurePath(name).parts, {take: PurePath(take).parts for take in takes if take}
    within = [take for take, parts in paths.items() if own[-len(parts) :] == parts]
    if within:  # The name is a path from above the folder that was taught.
        return [max(within, key=len)]
    return [take for take, parts in paths.items() if own and parts[-len(own) :] == own]


def _only(name: str, takes: list[str]) -> str:
    if len(takes) > 1:
        raise InputError(
            f"{name!r} in `drop` fits several takes: {listing(takes)}. Give the whole name of one."
        )
    return takes[0]


def _check_merges(model: Model, names: Mapping[str, str]) -> None:
    """Raises if a merged class would be forgotten, and warns if it will be known less well."""
    sources, kept = model.classes[: model.trained.method.classes], _leaders(model, names)
    for old, new in names.items():
        if old in sources and old not in kept:
            said = f"The sources taught {old!r} as a class of its own"
            if not (model.trained.method.uses_shots and old in model.shots.present_classes):
                raise InputError(
                    f"{said}, and only shots can make it part of {new!r}. Give shots of it to a "
                    "method that uses them, or train again with `label_names`."
                )
            warn(f"{said}. As a part of {new!r}, it is known from its shots alone.")
        counted = [name for name in model.repetitions if names.get(name) == new]
        if counted and old not in counted and old in model.shots.present_classes:
            warn(
                f"{old!r} was timed, and {counted[0]!r} is counted. Bouts and sets of {new!r} are "
                f"now found only where it moves as {counted[0]!r} does."
            )


def _leaders(model: Model, names: Mapping[str, str]) -> tuple[str, ...]:
    """Returns, in order, the old class whose place each new class takes.

    That is one of the sources' if possible, and among those the one that keeps its name.
    """
    sources, leaders = model.classes[: model.trained.method.classes], dict[str, str]()
    for old in sorted(names, key=lambda old: (old not in sources, names[old] != old)):
        leaders.setdefault(names[old], old)
    return tuple(old for old in names if old in leaders.values())


def _rebuilt(model: Model, names: Mapping[str, str], fate: Fate) -> Model:
    """Returns the model fitted again, after each window and each ring has met its `fate`.

    Args:
        names: the new name of each class that remains.
    """
    leaders = _leaders(model, names)
    classes = tuple(names[old] for old in leaders)
    if len(classes) < (least := 2 if model.trained.method.classes else 1):
        raise InputError(
            f"The model would have {len(classes)} classes left, and needs {least} or more. Keep "
            "more of them, or add the new ones first."
        )
    trained = with_only(model.trained, model.classes, leaders)
    examples = dataclasses.replace(trained.examples.with_classes(leaders), classes=classes)
    settings = dataclasses.replace(model.settings, tree=_tree(model.settings.tree, names, classes))
    trained = dataclasses.replace(trained, examples=examples, settings=settings)

    def under(windows: Windows, fates: list[str | None]) -> Windows:
        labels = np.array([classes.index(own) if own in classes else -1 for own in fates], np.int32)
        relabelled = dataclasses.replace(windows, labels=labels, classes=classes)
        return relabelled[np.array([own is not None for own in fates], bool)]

    given = Windows.concatenate([model.shots, model.others])
    given, guesses = (under(part, _fates(part, fate)) for part in (given, model.guesses))
    shots, others = given[given.labels >= 0], given[given.labels < 0]
    guesses = guesses[guesses.labels >= 0]
    is_same = (len(shots), len(classes)) == (len(model.shots), len(model.classes))
    after = personalise(trained, shots, others, guesses if is_same else None)
    if len(guesses) and not is_same and (len(shots) or not trained.method.needs_shots):
        after = self_train(after, [guesses])  # They may have rested on a shot that is gone.
    return dataclasses.replace(after, exercises=_rings(model.exercises, fate, classes))


def _fates(windows: Windows, fate: Fate) -> list[str | None]:
    labels = [(*windows.classes, ANYTHING_ELSE)[i] for i in windows.labels]
    return list(map(fate, labels, windows.recordings.tolist()))


def _rings(exercises: Exercises | None, fate: Fate, classes: Sequence[str]) -> Exercises | None:
    if exercises is None:
        return None
    examples = [own._replace(label=fate(own.label, own.take) or "") for own in exercises.examples]
    timed = {fate(name, "") or "" for name in exercises.timed} - {own.label for own in examples}
    return Exercises(tuple(examples), exercises.settings, tuple(sorted(timed))).of_classes(classes)


def _tree(
    tree: SemanticTree | None, names: Mapping[str, str], classes: Sequence[str]
) -> SemanticTree | None:
    """Returns the tree of the remaining classes. A merged class is where its first part was."""
    if tree is None:
        return None
    parents: dict[str, str] = {}
    for old, new in names.items():
        if new not in parents:
            line = [new, *tree.lineage(old)[1:-1]]
            parents |= dict(itertools.pairwise(line))
    if both := sorted(set(parents.values()) & set(classes)):
        raise InputError(f"The model's tree has a group {both[0]!r}. Give the class another name.")
    return dataclasses.replace(tree, parents=tuple(parents.items())) if parents else None
