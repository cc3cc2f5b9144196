"""`Windows`: the one data type that every method trains on, adapts to and predicts."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from metasense_jax.core.channels import AUDIO, triads
from metasense_jax.core.errors import InputError
from metasense_jax.core.files import natural_key

UNLABELLED = -1
_PER_WINDOW = ("signals", "labels", "users", "devices", "recordings", "start_s")


@dataclasses.dataclass(frozen=True)
class Layout:
    """What one window holds: `samples` rows of `channels` at `rate_hz`."""

    channels: tuple[str, ...]
    samples: int
    rate_hz: float

    @property
    def shape(self) -> tuple[int, int]:
        return self.samples, len(self.channels)

    @property
    def seconds(self) -> float:
        return self.samples / self.rate_hz

    @property
    def triads(self) -> list[list[int]]:
        return triads(self.channels)

    @property
    def is_audio(self) -> bool:
        return self.channels == (AUDIO,)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Windows:
    """Equal cuts of recordings. Each knows whose it is and where in time it stands.

    A *condition* is one user with one device or position. Indexing with a mask, a slice or
    indices keeps all fields together, so a split cannot lose track of a window's origin.

    Attributes:
        signals: float32, (windows, samples, channels).
        labels: index into `classes`, or -1 where the window has no label.
        users, devices, recordings: one name for each window.
        start_s: seconds from the start of the window's recording.
        label_dtype: the type in which the labels were given, if that was not text.
    """

    signals: NDArray[np.float32]
    labels: NDArray[np.int32]
    users: NDArray[np.str_]
    devices: NDArray[np.str_]
    recordings: NDArray[np.str_]
    start_s: NDArray[np.float64]
    classes: tuple[str, ...]
    layout: Layout
    label_dtype: str = ""

    @classmethod
    def from_arrays(
        cls,
        signals: ArrayLike,
        labels: ArrayLike | None = None,
        users: ArrayLike = "",
        devices: ArrayLike = "",
        *,
        rate_hz: float,
        channels: Sequence[str] | None = None,
        recordings: ArrayLike = "",
        start_s: ArrayLike | None = None,
    ) -> Self:
        """Returns `Windows` of an array of shape (windows, samples, channels).

        The other arrays hold one value for each window, or one for all. Labels may be names or
        numbers; an empty name, None or NaN means no label. Without `start_s`, the windows are
        taken to follow each other in time without overlap.

        >>> windows = Windows.from_arrays(np.zeros((2, 100, 3)), ["sit", "run"], rate_hz=50)
        >>> windows.classes, windows.labels.tolist(), windows.start_s.tolist()
        (('run', 'sit'), [1, 0], [0.0, 2.0])
        """
        array = _finite_windows(signals)
        count, samples, width = array.shape
        names = tuple(f"channel_{i}" for i in range(width)) if channels is None else tuple(channels)
        if len(set(names)) != width or len(names) != width:
            raise InputError(f"The signals have {width} channels; give as many distinct names.")
        if not 0 < rate_hz < np.inf:
            raise InputError(f"rate_hz must be a positive number, not {rate_hz}.")
        if start_s is None:
            start_s = np.arange(count) * (samples / rate_hz)
        classes, codes = rank(_names("labels", "" if labels is None else labels, count))
        if "" in classes:  # It sorts first, so its windows become UNLABELLED.
            classes, codes = classes[1:], codes - 1
        return cls(
            signals=array,
            labels=codes,
            users=_names("users", users, count),
            devices=_names("devices", devices, count),
            recordings=_names("recordings", recordings, count),
            start_s=_per_window("start_s", start_s, count).astype(np.float64),
            classes=classes,
            layout=Layout(names, samples, float(rate_hz)),
            label_dtype=_dtype_of(labels),
        )

    @classmethod
    def concatenate(cls, parts: Iterable[Self]) -> Self:
        """Returns windows of one layout, joined. The classes are those of all parts."""
        parts = list(parts)
        if len({part.layout for part in parts}) != 1:
            raise InputError("Only windows with the same channels, length and rate can be joined.")
        classes = tuple(sorted({c for part in parts for c in part.classes}, key=natural_key))
        parts = [part.with_classes(classes) for part in parts]
        fields = {name: np.concatenate([getattr(p, name) for p in parts]) for name in _PER_WINDOW}
        dtype = next((part.label_dtype for part in parts if part.label_dtype), "")
        return cls(**fields, classes=classes, layout=parts[0].layout, label_dtype=dtype)

    def __len__(self) -> int:
        return len(self.signals)

    def __getitem__(self, index: ArrayLike | slice) -> Self:
        rows = index if isinstance(index, slice) else np.atleast_1d(index)
        return dataclasses.replace(self, **{n: getattr(self, n)[rows] for n in _PER_WINDOW})

    def __repr__(self) -> str:
        return (
            f"Windows({len(self)} x {self.layout.samples} samples x {len(self.layout.channels)} "
            f"channels at {self.layout.rate_hz:g} Hz, {len(self.people)} people, "
            f"{len(self.classes)} classes)"
        )

    @property
    def people(self) -> tuple[str, ...]:
        """The distinct users, in natural order."""
        return rank(self.users)[0]

    @property
    def conditions(self) -> NDArray[np.intp]:
        """Each window's condition, numbered from 0 by user and then by device."""
        devices, device = rank(self.devices)
        return np.unique(rank(self.users)[1] * len(devices) + device, return_inverse=True)[1]

    @property
    def cells(self) -> NDArray[np.intp]:
        """A number for each window, which is the same within one condition and class."""
        return self.conditions * len(self.classes) + self.labels

    @property
    def present_classes(self) -> tuple[str, ...]:
        """The classes that at least one window has."""
        return tuple(self.classes[i] for i in np.unique(self.labels) if i != UNLABELLED)

    def contents(self) -> list[np.ndarray]:
        """Returns every field as an array, for a checksum."""
        described = np.array([repr(self.layout), *self.classes])
        return [described, *(getattr(self, name) for name in _PER_WINDOW)]

    def with_classes(self, classes: Sequence[str]) -> Self:
        """Returns the windows with labels that index `classes`. Any others become unlabelled."""
        codes = [classes.index(c) if c in classes else UNLABELLED for c in self.classes]
        labels = np.array([*codes, UNLABELLED], np.int32)[self.labels]
        return dataclasses.replace(self, labels=labels, classes=tuple(classes))

    def in_time_order(self) -> NDArray[np.intp]:
        """Returns the indices that sort the windows by recording name and then by start."""
        return np.lexsort((self.start_s, rank(self.recordings)[1]))

    def first(self, shots: int) -> Self:
        """Returns the earliest `shots` windows of each class."""
        order = self.in_time_order()
        rows = [order[self.labels[order] == label][:shots] for label in range(len(self.classes))]
        return self[np.concatenate(rows)]


def changes_owner(windows: Windows) -> NDArray[np.bool_]:
    """Returns, for each two neighbours, whether they differ in user, device or recording."""
    owners = windows.users, windows.devices, windows.recordings
    return np.logical_or.reduce([owner[1:] != owner[:-1] for owner in owners])


def rank(names: NDArray[np.str_]) -> tuple[tuple[str, ...], NDArray[np.int32]]:
    """Returns the distinct names in natural order, and each name's place among them."""
    distinct, inverse = np.unique(names, return_inverse=True)
    order = sorted(range(len(distinct)), key=lambda i: natural_key(distinct[i]))
    return tuple(distinct[order].tolist()), np.argsort(order).astype(np.int32)[inverse]


def _finite_windows(signals: ArrayLike) -> NDArray[np.float32]:
    try:
        array = np.asarray(signals, np.float32)
    except (TypeError, ValueError) as error:
        raise InputError(f"Signals must be one array of numbers: {error}") from error
    if array.ndim != 3 or 0 in array.shape[1:]:
        raise InputError(
            f"Signals must have shape (windows, samples, channels), not {array.shape}."
        )
    bad = np.flatnonzero(~np.isfinite(array).all(axis=(1, 2)))
    if len(bad):
        raise InputError(
            f"{len(bad)} windows hold NaN or infinite values, the first at index {bad[0]}. "
            "Drop those windows or fill them in."
        )
    return array


def _per_window(name: str, values: ArrayLike, count: int) -> np.ndarray:
    array = np.asarray(values)
    if array.shape not in ((), (count,)):
        raise InputError(f"There are {count} windows, but {name} has shape {array.shape}.")
    return np.broadcast_to(array, count)


def _names(name: str, values: ArrayLike, count: int) -> NDArray[np.str_]:
    array = _per_window(name, values, count)
    if array.dtype.kind in "fO":
        return np.array([_as_name(value) for value in array.tolist()], np.str_)
    return array.astype(np.str_)


def _as_name(value: object) -> str:
    if isinstance(value, float):  # 3.0 and 3 are one class.
        return "" if np.isnan(value) else str(value).removesuffix(".0")
    return "" if value is None else str(value)


def _dtype_of(labels: ArrayLike | None) -> str:
    array = np.asarray(labels)
    if array.dtype.kind == "O":
        array = np.array([value for value in array.ravel().tolist() if value is not None] or [""])
    return array.dtype.name if array.dtype.kind in "biuf" else ""
