"""Lays a model's answers for one recording beside its labels."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.predictions import Predictions
from metasense_jax.core.recording import Recording
from metasense_jax.evaluation.span_matching import matched
from metasense_jax.personal.shots import spelling

UNMARKED, UNTAUGHT = -1, -2  # In place of a class: a window without a label, and one of no class.
KINDS = WRONG, MISSED, MISCOUNTED, FALSE = "wrong_label", "missed_set", "wrong_count", "false_set"
_ANY_OVERLAP = 1e-9


class Stint(NamedTuple):
    """A set, a bout or a gesture, as it was marked or as it was found."""

    start_s: float
    end_s: float
    label: str
    repetitions: int | None = None


class Mistake(NamedTuple):
    """`label` is the truth. `weight` ranks the mistakes of one kind, and `signals` shows this."""

    kind: str
    recording: str
    start_s: float
    end_s: float
    label: str
    answer: str
    description: str
    weight: float
    signals: Recording


class SetPairs(NamedTuple):
    """One recording's sets. `pairs` has the place in `found` of each true set that was found."""

    recording: Recording
    truth: list[Stint]
    found: list[Stint]
    pairs: dict[int, int]

    @property
    def false(self) -> list[Stint]:
        return [own for j, own in enumerate(self.found) if j not in self.pairs.values()]

    @property
    def counts(self) -> list[tuple[Stint, int]]:
        """Each true set that has a count and was found, with the count that it got."""
        both = ((self.truth[i], self.found[j].repetitions) for i, j in sorted(self.pairs.items()))
        return [(true, count) for true, count in both if true.repetitions and count is not None]


def marked_sets(
    recording: Recording, classes: tuple[str, ...], counts: Mapping[str, int]
) -> list[Stint]:
    """Returns the labelled intervals within the recording, with their own counts or `counts`."""
    first, last = float(recording.time[0]), float(recording.time[0] + recording.duration_s)
    marked = []
    for start, end, name in sorted(recording.intervals):
        start_s, end_s, label = max(start, first), min(end, last), spelling(name, classes)
        own = (
            count
            for a, b, count in recording.repetitions
            if abs(max(a, first) - start_s) + abs(min(b, last) - end_s) < 0.5
        )
        if label and start_s < end_s:
            marked.append(Stint(start_s, end_s, label, next(own, counts.get(label))))
    return marked


def true_classes(found: Predictions, marked: Sequence[Stint]) -> NDArray[np.intp]:
    """Returns each window's class by the label at its middle."""
    truth, middles = np.full(len(found), UNMARKED), (found.start_s + found.end_s) / 2
    for start, end, label, _ in marked:
        inside = (start <= middles) & (middles < end)
        truth[inside] = found.classes.index(label) if label in found.classes else UNTAUGHT
    return truth


def paired(
    recording: Recording, truth: list[Stint], found: list[Stint], are_gestures: bool
) -> SetPairs:
    """Returns the sets, matched by their labels and by an intersection of half of their union.

    A label on a whole recording does not say where its set is, so any overlap will do. The gestures
    within one interval of their label are one set, with a repetition for each.
    """
    for true in truth if are_gestures else ():
        inside = [
            own
            for own in found
            if own.label == true.label and true[0] <= (own[0] + own[1]) / 2 < true[1]
        ]
        found = [own for own in found if own not in inside]
        found += [true._replace(repetitions=len(inside))] * bool(inside)
    is_whole = len(truth) == 1 and truth[0][1] - truth[0][0] > 0.99 * recording.duration_s
    least = _ANY_OVERLAP if is_whole else 0.5
    pairs = matched([own[:3] for own in found], [own[:3] for own in truth], least)
    return SetPairs(recording, truth, found, pairs)


def wrong_labels(
    found: Predictions, truth: NDArray[np.intp], sources: Sequence[Recording]
) -> Iterator[Mistake]:
    """Yields each run of windows that got one wrong label. The longest and surest weigh most.

    Args:
        sources: the recording that holds each window.
    """
    said, sure = found.probabilities.argmax(axis=1), found.probabilities.max(axis=1)
    runs = np.cumsum(found.starts_anew())
    for (true, answer, _, _), run in itertools.groupby(
        range(len(found)), lambda i: (truth[i], said[i], runs[i], id(sources[i]))
    ):
        if true >= 0 and true != answer:
            rows = list(run)
            span = Stint(found.start_s[rows[0]], found.end_s[rows[-1]], found.classes[true])
            name = found.classes[answer]
            text = f"{span.label} was labelled {name}, with {sure[rows].mean():.0%} confidence"
            yield _mistake(WRONG, sources[rows[0]], span, name, text, sure[rows].sum())


def wrong_sets(sets: SetPairs) -> Iterator[Mistake]:
    """Yields the sets that were missed, those that were counted wrongly, and the false ones."""
    for i, true in enumerate(sets.truth):
        if i not in sets.pairs:
            text = f"a set of {true.label} was not found"
            yield _mistake(MISSED, sets.recording, true, "", text, true.end_s - true.start_s)
    for true, count in sets.counts:
        if error := abs(count - (true.repetitions or 0)):
            text = f"a set of {true.repetitions} of {true.label} was counted as {count}"
            yield _mistake(MISCOUNTED, sets.recording, true, true.label, text, error)
    for own in sets.false:
        text, seconds = f"a set of {own.label} matches no marked set", own.end_s - own.start_s
        yield _mistake(FALSE, sets.recording, own._replace(label=""), own.label, text, seconds)


def _mistake(
    kind: str, recording: Recording, span: Stint, answer: str, text: str, weight: float
) -> Mistake:
    start_s, end_s = round(float(span.start_s), 3), round(float(span.end_s), 3)
    text = f"{recording.name or 'The recording'}, {start_s:.1f} to {end_s:.1f} s: {text}."
    place = recording.name, start_s, end_s
    return Mistake(kind, *place, span.label, answer, text, float(weight), recording)
