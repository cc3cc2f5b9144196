"""`Predictions`: a label, a confidence and a label set for each window."""

import contextlib
import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.clock import Clock
from metasense_jax.core.files import PathLike, write_table
from metasense_jax.core.semantic_tree import SemanticTree
from metasense_jax.core.settings import Decoding
from metasense_jax.core.unanswered import Unanswered
from metasense_jax.core.workout import ExerciseSet

if TYPE_CHECKING:
    import pandas as pd

COLUMNS = ("recording", "start_s", "end_s", "label", "confidence", "label_set")
_USUAL: Any = None  # A field that is not given is filled in for every window.


@dataclasses.dataclass(frozen=True, eq=False)
class Predictions:
    """One entry for each window. A window has a label even if it is unfamiliar or unworn.

    Attributes:
        probabilities: calibrated, (windows, classes).
        in_set: whether each class is in the window's label set, (windows, classes).
        unfamiliar: whether the window is of none of the classes.
        unfamiliar_score: above 0 where it is unfamiliar, and higher the more so.
        has_open_set: False if the model has no open-set score, so that no window was checked.
            The column `unfamiliar` of its tables is then empty.
        worn: False where the device lay still for long enough to count as unworn.
        wearing: how the device was found to be worn: `as_is`, `turned_z`, `mirrored_x` and so on,
            or `rotated` at any other angle. Of several sensors, it is the first that is turned.
        rotation: the matrix from each sensor's axes to those of the shots, (windows, sensors, 3,
            3). It is None if the wearing was not searched for.
        unix_s: the window's start in Unix time, or NaN if the recording has no dates. A local
            clock's dates are counted as if they were UTC.
        clocks: the `Clock` of the window's recording, which tells those apart; None if unknown.
        are_gestures: whether each entry is one motion between rests, in place of a fixed window.
        label_dtype: the type of `original_labels`.
        decoding: the model's settings for `find_bouts`.
        tree: if there is one, `labels` and `confidence` back off to its groups where the likeliest
            class is unsure. The probabilities and the label sets stay those of the classes.
        aleatoric, epistemic: the noise and the ignorance in each window's entropy, in nats and
            before any smoothing. They are None unless the model was trained with `uncertainty`.
        unanswered: the spans of the recordings that got no answer, each with its cause.
        sets: what a taught model's rings found in the recordings, for `find_bouts`.
        counted: the classes that have rings, and whether each is a single motion between rests.
    """

    classes: tuple[str, ...]
    recordings: NDArray[np.str_]
    start_s: NDArray[np.float64]
    end_s: NDArray[np.float64]
    probabilities: NDArray[np.float64]
    in_set: NDArray[np.bool_]
    unfamiliar: NDArray[np.bool_]
    _: dataclasses.KW_ONLY
    unfamiliar_score: NDArray[np.float64] = _USUAL
    worn: NDArray[np.bool_] = _USUAL
    wearing: NDArray[np.str_] = _USUAL
    unix_s: NDArray[np.float64] = _USUAL
    clocks: NDArray[np.object_] = _USUAL
    has_open_set: bool = True
    are_gestures: bool = False
    label_dtype: str = ""
    decoding: Decoding = dataclasses.field(default_factory=Decoding)
    tree: SemanticTree | None = None
    aleatoric: NDArray[np.float64] | None = None
    epistemic: NDArray[np.float64] | None = None
    rotation: NDArray[np.float32] | None = None
    unanswered: tuple[Unanswered, ...] = ()
    sets: tuple[ExerciseSet, ...] = ()
    counted: Mapping[str, bool] = dataclasses.field(default_factory=dict)
    _parts: tuple[tuple[int, int], ...] = ()  # The windows and the sets of each recording.

    def __post_init__(self) -> None:
        score = np.where(self.unfamiliar, np.inf, -np.inf)
        usual = {"unfamiliar_score": score, "worn": True, "wearing": "as_is", "unix_s": np.nan}
        for name, value in (usual | {"clocks": Clock()}).items():
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.full(len(self), value))

    def __len__(self) -> int:
        return len(self.start_s)

    @classmethod
    def concatenate(cls, parts: Sequence[Self]) -> Self:
        """Returns one model's predictions, such as those of a stream, joined in order."""
        names = [name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray)]
        joined: Any = {name: np.concatenate([getattr(p, name) for p in parts]) for name in names}
        joined["unanswered"] = tuple(span for part in parts for span in part.unanswered)
        if parts[0].counted:
            joined["sets"] = tuple(one for part in parts for one in part.sets)
            joined["_parts"] = tuple(sizes for part in parts for sizes in part._sizes)
        return dataclasses.replace(parts[0], **joined)

    def by_recording(self) -> Iterator[Self]:
        """Yields each recording's windows and sets, even where two recordings share a name."""
        arrays, row, first = (
            {n: v for n, v in vars(self).items() if isinstance(v, np.ndarray)},
            0,
            0,
        )
        for windows, sets in self._sizes:
            own: Any = {name: value[row : row + windows] for name, value in arrays.items()}
            yield dataclasses.replace(self, **own, sets=self.sets[first : first + sets], _parts=())
            row, first = row + windows, first + sets

    @property
    def _sizes(self) -> tuple[tuple[int, int], ...]:
        return self._parts or ((len(self), len(self.sets)),)

    @property
    def angle(self) -> NDArray[np.float64]:
        """Each window's rotation in degrees, or the greatest of several. A mirror image has NaN."""
        if self.rotation is None:
            return np.zeros(len(self))
        cosines = (np.trace(self.rotation, axis1=2, axis2=3, dtype=np.float64) - 1) / 2
        cosines[np.linalg.det(self.rotation) < 0] = np.nan
        return np.degrees(np.arccos(np.fmin.reduce(cosines, axis=1).clip(-1, 1)))

    @property
    def labels(self) -> NDArray[np.str_]:
        if self.tree:
            return self.tree.back_off(self.classes, self.probabilities)[0]
        return np.array(self.classes)[self.probabilities.argmax(axis=1)]

    @property
    def original_labels(self) -> np.ndarray:
        """`labels` in the type that the model was given: numbers, if it learned from numbers."""
        if self.tree:  # Groups have names.
            return self.labels
        return in_type(self.classes, self.label_dtype)[self.probabilities.argmax(axis=1)]

    @property
    def confidence(self) -> NDArray[np.float64]:
        if self.tree:
            return self.tree.back_off(self.classes, self.probabilities)[1]
        return self.probabilities.max(axis=1)

    @property
    def label_sets(self) -> list[tuple[str, ...]]:
        """Each window's set, the most probable label first."""
        orders = np.argsort(-self.probabilities, axis=1, kind="stable")
        chosen = np.take_along_axis(self.in_set, orders, axis=1)
        return [
            tuple(self.classes[i] for i, is_in in zip(order, own, strict=True) if is_in)
            for order, own in zip(orders.tolist(), chosen.tolist(), strict=True)
        ]

    def holding(self, rows: NDArray[np.bool_]) -> NDArray[np.str_]:
        """Returns the labels of these windows, each once for every window in which it holds."""
        return self.labels[rows]

    def starts_anew(self) -> NDArray[np.bool_]:
        """Returns whether each window is the first of its recording, or the first after a gap."""
        slack = 0.05 * (self.end_s - self.start_s)[1:]
        hole = np.abs(self.start_s[1:] - self.end_s[:-1]) > slack
        is_other = self.recordings[1:] != self.recordings[:-1]
        is_other |= np.abs(np.diff(self.unix_s - self.start_s)) > slack  # It has another clock.
        return np.r_[True, hole | is_other][: len(self)]

    def to_frame(self) -> "pd.DataFrame":
        """Returns a row for each window, with the details. Labels are in their original type."""
        import pandas as pd

        return pd.DataFrame({**self._columns(self.label_sets, True), "label": self.original_labels})

    def to_csv(self, path: PathLike, *, details: bool = False) -> None:
        """Writes six columns; with `details` also `unfamiliar`, `worn`, `wearing` and `unix_s`.

        The details end with `aleatoric` and `epistemic`, if the model has those.
        """
        sets = ["|".join(name.replace("|", "\\|") for name in names) for names in self.label_sets]
        columns = self._columns(sets, details)
        for name in {"unfamiliar", "worn"} & set(columns):
            columns[name] = np.select([columns[name] == 1, columns[name] == 0], ["1", "0"], "")
        write_table(path, columns, 6)

    def _columns(self, sets: list, details: bool) -> dict[str, Any]:
        cells = self.recordings, self.start_s, self.end_s, self.labels, self.confidence, sets
        more = {n: getattr(self, n) for n in ("unfamiliar", "worn", "wearing", "unix_s") * details}
        if details and not self.has_open_set:
            more["unfamiliar"] = np.full(len(self), np.nan)
        if details and self.epistemic is not None:
            more |= {"aleatoric": self.aleatoric, "epistemic": self.epistemic}
        return {**dict(zip(COLUMNS, cells, strict=True)), **self._more_columns(), **more}

    def _more_columns(self) -> dict[str, np.ndarray]:
        return {}


@dataclasses.dataclass(frozen=True, eq=False)
class ContextPredictions(Predictions):
    """Multi-label predictions.

    `probabilities` holds an independent score for each label, and a label is in the set if its
    score is above one half. Training gives a label's positives and negatives the same weight, so
    the scores are not calibrated. Without an open-set score, `unfamiliar_score` is NaN.

    Attributes:
        variances: the expected square of each score's error, (windows, classes).
    """

    variances: NDArray[np.float64]

    def holding(self, rows: NDArray[np.bool_]) -> NDArray[np.str_]:
        return np.repeat(self.classes, self.in_set[rows].sum(axis=0))

    def in_time_order(self) -> Self:
        """Returns the entries by recording and time, since a table's rows may stand in any order.

        They stay as they are if two have the same place, as those of unnamed recordings do.
        A row that merely repeats another's time has no length, and so takes no place.
        """
        _, firsts, which = np.unique(self.recordings, return_index=True, return_inverse=True)
        order = np.lexsort((self.end_s, self.start_s, firsts[which]))
        lasting = order[(self.end_s > self.start_s)[order]]
        if ((np.diff(which[lasting]) == 0) & (np.diff(self.start_s[lasting]) == 0)).any():
            return self
        own: Any = {n: v[order] for n, v in vars(self).items() if isinstance(v, np.ndarray)}
        return dataclasses.replace(self, **own)

    def _more_columns(self) -> dict[str, np.ndarray]:
        kinds = {"score": self.probabilities, "variance": self.variances}
        return {
            f"{k}:{name}": a[:, i] for i, name in enumerate(self.classes) for k, a in kinds.items()
        }


def in_type(classes: Sequence[str], dtype: str) -> np.ndarray:
    """Returns the classes as numbers or truth values, or as text if any of them is neither.

    >>> in_type(["2", "10"], "int64").tolist(), in_type(["2", "new"], "int64").tolist()
    ([2, 10], ['2', 'new'])
    """
    names = np.array(classes)
    if dtype == "bool":
        return names == "True" if set(classes) <= {"True", "False"} else names
    with contextlib.suppress(OverflowError, ValueError):
        return names.astype(dtype or np.str_)
    return names
