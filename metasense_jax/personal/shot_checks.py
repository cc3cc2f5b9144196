"""Checks a person's shots. What it finds is a warning, since the person knows best."""

import collections
import itertools
from collections.abc import Iterator

import numpy as np

from metasense_jax.core import orientations
from metasense_jax.core.channels import sensor_columns
from metasense_jax.core.errors import listing
from metasense_jax.core.settings import ShotChecks, WearingSearch
from metasense_jax.core.windows import Windows
from metasense_jax.personal.model import Model, logits, personalise, temperature
from metasense_jax.recognition.any_angle import alike_when_turned
from metasense_jax.uncertainty.confidence import probabilities


def check_shots(model: Model) -> list[str]:
    """Returns a message for each thing that looks wrong with the model's shots."""
    shots, rule = model.shots, model.settings.shot_checks
    if not (rule and len(shots)):
        return []
    if duplicates := list(_under_two_labels(shots)):
        return duplicates
    rows = [np.flatnonzero(shots.labels == label) for label in np.unique(shots.labels)]
    few = shots[np.concatenate([own[:: 1 + (len(own) - 1) // rule.most_compared] for own in rows])]
    # Where nothing says how much a window moves, each counts as moving.
    intensity, moving = (
        np.full(len(few), np.inf),
        (model.settings.wearing or WearingSearch()).moving,
    )
    if rule.still and orientations.can_be_turned(model.layout):
        intensity = orientations.intensity(model.layout, few.signals)
    table = _before_adaptation(model, few)
    confirmed = (table.argmax(axis=1) == np.arange(len(table))) & (np.ptp(table, axis=1) > 0)
    found = list(_still(model, few, intensity, intensity < moving, rule))
    found += _alike_when_turned(model)
    if swapped := list(_swapped(model.classes, table, confirmed, rule)):
        return found + swapped
    return found + list(_near_other_classes(model, few, intensity < moving, confirmed, rule))


def _alike_when_turned(model: Model) -> Iterator[str]:
    rule = model.settings.wearing and model.settings.wearing.any_angle
    if not (rule and model.is_taught and model.references(rule)):
        return
    if pairs := alike_when_turned(model.shots, rule):
        named = "; ".join(f"{a!r} and {b!r}" for a, b in pairs[:6])
        yield (
            f"These classes differ only in their direction: {named}. So wear the sensor as you did "
            "for the shots. The orientation search keeps that orientation wherever a motion fits."
        )


def _under_two_labels(shots: Windows) -> Iterator[str]:
    labels = collections.defaultdict(set)
    for signal, label in zip(shots.signals, shots.labels, strict=True):
        labels[signal.tobytes()].add(shots.classes[label])
    for names in sorted({tuple(sorted(own)) for own in labels.values() if len(own) > 1}):
        yield (
            f"The same recording is a shot of {listing(map(repr, names))}, so those classes cannot "
            "be told apart. Keep it under one label, and record the other."
        )


def _still(
    model: Model, shots: Windows, intensity: np.ndarray, at_rest: np.ndarray, rule: ShotChecks
) -> Iterator[str]:
    """Yields a message for each take without motion whose class seems to be a motion.

    That is told from the sources, or from the class's other takes. Failing both, a class is
    suspect if it is the only still one and the device lies flat, as on a table. Its name is
    never read, as it may be in any language.
    """
    examples = model.trained.examples
    for label, name, own in _takes(shots):
        if intensity[own].max() >= rule.still:
            continue
        known = orientations.intensity(model.layout, examples.signals[examples.labels == label])
        known = known if len(known) else intensity[~own & (shots.labels == label)]
        if len(known):
            should_move = np.quantile(known, 0.25) > 10 * max(intensity[own].max(), rule.still / 2)
        else:
            should_move = len(set(shots.labels[at_rest])) == 1 < len(set(shots.labels))
            axes = sensor_columns(model.layout.channels)[0]
            up = np.abs(shots.signals[own][..., axes].mean(axis=(0, 1)))
            should_move &= not axes or up[2] > rule.flat * np.linalg.norm(up)
        if should_move:
            yield (
                f"The shot {name} may be wrong: the device lies still in it. If "
                f"{shots.classes[label]!r} is a posture or a rest, all is well. If it is a motion, "
                "record it again."
            )


def _before_adaptation(model: Model, shots: Windows) -> np.ndarray:
    """Returns, for the shots of each class, each class's log probability before any adaptation.

    A row of zeros is a class without shots, or one that the sources never had.
    """
    method, table = model.trained.method, np.zeros((len(model.classes),) * 2)
    shots = shots[shots.labels < method.classes]
    if len(shots) and not method.needs_shots:
        plain = personalise(model.trained, model.shots[:0])
        chances = probabilities(logits(plain, shots.signals), temperature(plain))
        for label in np.unique(shots.labels):
            table[label] = np.log(chances[shots.labels == label].mean(axis=0) + 1e-3)
    return table


def _swapped(
    classes: tuple[str, ...], table: np.ndarray, confirmed: np.ndarray, rule: ShotChecks
) -> Iterator[str]:
    """Yields a message for two labels that the sources would swap, if they confirm most others."""
    known = np.flatnonzero(np.ptp(table, axis=1) > 0)
    for a, b in itertools.combinations(known, 2):
        gains = table[a, b] - table[a, a], table[b, a] - table[b, b]
        rest = confirmed[np.setdiff1d(known, [a, b])]
        if min(gains) > 0 and sum(gains) > rule.swap_nats and 2 * rest.sum() >= len(rest):
            yield (
                f"The shots of {classes[a]!r} and {classes[b]!r} are doubtful: each looks like "
                "the other's class. Are their labels swapped?"
            )


def _near_other_classes(
    model: Model, shots: Windows, at_rest: np.ndarray, confirmed: np.ndarray, rule: ShotChecks
) -> Iterator[str]:
    """Yields a message for each take that fits another class, and one for classes that overlap."""
    scores = model.trained.scorer.between(shots.signals, shots.signals)
    members = {int(c): shots.labels == c for c in np.unique(shots.labels)}
    trusted = np.ones(len(shots), bool)
    for label, name, own in _takes(shots):
        fits = {
            c: np.median(scores[own][:, ~own & rows].min(axis=1, initial=np.inf))
            for c, rows in members.items()
        }
        best = min(fits, key=fits.__getitem__)
        is_nearer = fits[best] + rule.mislabelled_margin < fits[label] < np.inf
        if is_nearer and fits[best] < rule.mislabelled_fit:
            trusted &= ~own
            yield (
                f"The shot {name} is doubtful: it looks like {shots.classes[best]!r}, and unlike "
                f"the other shots of {shots.classes[label]!r}. Check its label."
            )
    pairs = []
    repeats = {c: _usual(scores[np.ix_(*[trusted & rows] * 2)]) for c, rows in members.items()}
    for a, b in itertools.combinations(members, 2):
        across = scores[np.ix_(trusted & members[a], trusted & members[b])]
        limit = rule.postures_alike if at_rest[members[a] | members[b]].all() else rule.alike
        limit = limit if model.trained.method.classes else rule.taught_alike
        limit = min(limit, max(repeats[a], repeats[b]) + rule.apart)
        if across.size and np.median(across) < limit and not confirmed[[a, b]].all():
            pairs.append(f"{shots.classes[a]!r} and {shots.classes[b]!r}")
    if pairs:
        yield (
            f"By their shots, these classes cannot be told apart: {'; '.join(pairs[:6])}. Record "
            "them again, or give them one label."
        )


def _usual(scores: np.ndarray) -> float:
    """Returns the median score between two shots of one class; infinity if it has only one."""
    pairs = scores[~np.eye(len(scores), dtype=bool)]
    return float(np.median(pairs)) if len(pairs) else np.inf


def _takes(shots: Windows) -> Iterator[tuple[int, str, np.ndarray]]:
    """Yields each label of each recording, with a name and a mask. Unnamed windows stand alone."""
    names = [name or f"number {i + 1}" for i, name in enumerate(shots.recordings.tolist())]
    for label, name in dict.fromkeys(zip(shots.labels.tolist(), names, strict=True)):
        yield label, name, (shots.labels == label) & (np.array(names) == name)
