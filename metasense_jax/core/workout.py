"""`Workout`: a log of what was done, how many times and how well."""

import dataclasses
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from metasense_jax.core.files import PathLike, check_table_path, located, write_table
from metasense_jax.core.unanswered import Unanswered

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
_VERSION = "workout_format"  # The last column of both files.
_FILES = "sets.csv", "repetitions.csv"


class Repetition(NamedTuple):
    """One repetition. Its form is its likeness to the person's own example, and nothing medical.

    Attributes:
        number: its place in its set, from 1.
        tempo, range: its speed and its range of motion, as ratios to the example's.
        likeness: 1 for the example's own motion, and about 0 for an unrelated one.
        form: `good`, `fast`, `slow`, `shallow` or `different`. A stream leaves it empty, and the
            three measures NaN, if it could tell only later that this was a repetition.
    """

    recording: str
    number: int
    start_s: float
    end_s: float
    label: str
    tempo: float
    range: float
    likeness: float
    form: str


class ExerciseSet(NamedTuple):
    """One set, or one bout of a class that is timed, whose `repetitions` are None.

    Attributes:
        confidence: the probability of this exercise, against the others and against none.
        unix_s: the start in Unix time, or NaN if the recording has no dates.
        each: its repetitions.
        example: the index, among the model's, of the take that they were compared with.
    """

    recording: str
    start_s: float
    end_s: float
    label: str
    repetitions: int | None
    confidence: float
    unix_s: float = np.nan
    each: tuple[Repetition, ...] = ()
    example: int = 0


class Logged(NamedTuple):
    """One recording's sets. `local_s` is the local date and time at which it began, or NaN."""

    recording: str
    local_s: float
    sets: Sequence[ExerciseSet]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Workout:
    """What `count` found. Both frames are in the order of the recordings, and then of time.

    Attributes:
        sets: has `recording`, `set`, `start_s`, `end_s`, `label`, `repetitions` and `confidence`.
            `set` counts from 1 in each recording, and `repetitions` is missing for a class that is
            timed. `good` is the number with good form, `tempo` and `range` are their medians,
            `rest_s` is the time since the set before, and `start_time` is the local date and time.
        repetitions: has `recording`, `set`, and the fields of `Repetition`.
        unanswered: as in `Predictions`.
        empty: the recordings in which no exercise was found.
    """

    sets: "pd.DataFrame"
    repetitions: "pd.DataFrame"
    unanswered: tuple[Unanswered, ...] = ()
    empty: tuple[str, ...] = ()

    @classmethod
    def of(cls, recordings: Sequence[Logged]) -> "Workout":
        """Returns the log of each recording's sets."""
        import pandas as pd

        sets, repetitions = [], []
        for _, local_s, own in recordings:
            for i, one in enumerate(own):
                rest_s = max(one.start_s - own[i - 1].end_s, 0) if i else np.nan
                sets.append(
                    (one.recording, i + 1, *one[1:6], *_summary(one), rest_s, local_s + one.start_s)
                )
                repetitions += [(one.recording, i + 1, *each[1:]) for each in one.each]
        spans = {"start_s": float, "end_s": float, "label": str}
        measures = {"tempo": float, "range": float}
        of_sets = {"recording": str, "set": int, **spans, "repetitions": "Int64"}
        of_sets |= {"confidence": float, "good": "Int64", **measures, "rest_s": float}
        of_each = {"recording": str, "set": int, "number": int, **spans, **measures}
        first, second = (
            pd.DataFrame(rows, columns=list(types)).astype(types)
            for rows, types in (
                (sets, of_sets | {"start_time": float}),
                (repetitions, of_each | {"likeness": float, "form": str}),
            )
        )
        dates = pd.to_datetime(first["start_time"].round(), unit="s")
        empty = tuple(own.recording for own in recordings if not own.sets)
        return cls(first.assign(start_time=dates), second, empty=empty)

    def summary(self) -> list[str]:
        """Returns a line for each exercise of each recording, as in `squat, 2 sets: 10 and 8`."""
        lines, several = [], self.sets["recording"].nunique() + len(self.empty) > 1
        for (recording, label), own in self.sets.groupby(["recording", "label"], sort=False):
            amounts = [
                f"{end - start:.0f} s" if count < 0 else str(count)
                for count, start, end in zip(
                    own["repetitions"].fillna(-1), own["start_s"], own["end_s"], strict=True
                )
            ]
            each = self.repetitions
            forms = each["form"][(each["recording"] == recording) & (each["label"] == label)]
            faults = [
                f"{n} {form}" for form, n in forms[~forms.isin(["good", ""])].value_counts().items()
            ]
            line = f"{label}, {len(own)} set{'s' * (len(own) > 1)}: {_and(amounts)}"
            lines.append(f"{recording}: " * several + line + f"; {_and(faults)}" * bool(faults))
        return lines + [f"{name}: no exercise was found" for name in self.empty * several]

    def to_csv(self, folder: PathLike) -> None:
        """Writes `sets.csv` and `repetitions.csv`. Only files that this wrote are replaced."""
        check_tables(folder)
        dates = self.sets["start_time"].dt.strftime("%Y-%m-%dT%H:%M:%S").fillna("")
        frames = self.sets.assign(start_time=dates), self.repetitions
        for name, frame in zip(_FILES, frames, strict=True):
            columns: dict[str, Any] = {
                title: own.astype("string").fillna("") if own.dtype.kind == "i" else own
                for title, own in frame.assign(**{_VERSION: FORMAT_VERSION}).items()
            }
            write_table(located(folder) / name, columns, 3)

    def __repr__(self) -> str:
        return f"Workout({len(self.sets)} sets, {len(self.repetitions)} repetitions)"


def check_tables(folder: PathLike) -> None:
    """Raises `InputError` in advance if `Workout.to_csv` would replace a user's own file."""
    for name in _FILES:
        check_table_path(located(folder) / name, _VERSION)


def _summary(one: ExerciseSet) -> tuple[int | None, float, float]:
    if not one.each:
        return None, np.nan, np.nan
    measured = [(each.tempo, each.range) for each in one.each if each.form]
    tempo, extent = np.median(measured or [(np.nan, np.nan)], axis=0)
    return sum(each.form == "good" for each in one.each), tempo, extent


def _and(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
