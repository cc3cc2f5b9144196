"""Whatever a user gives as data, to `Windows`: a name, a path, recordings or arrays."""

import dataclasses
import functools
import math
import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeGuard

import numpy as np
import pandas as pd

from metasense_jax.core import splits
from metasense_jax.core.cutting import choose_layout, cut
from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.files import PathLike
from metasense_jax.core.recording import Interval, Recording, select
from metasense_jax.core.windows import UNLABELLED, Layout, Windows
from metasense_jax.datasets import (
    dsa,
    examples,
    extrasensory,
    fsdd,
    hapt,
    hhar,
    metasense_files,
    tfds_reader,
    uci_har,
    utd_mhad,
    watch,
)
from metasense_jax.readers.layouts.sensor_names import names_for
from metasense_jax.readers.layouts.several_sensors import by_sensor
from metasense_jax.readers.options import ReadOptions
from metasense_jax.readers.read import Source, read_recordings, read_shots, read_sources

# A data set's name, a path, a frame, windows, recordings, examples, or a tuple of arrays.
Data: TypeAlias = Source | Windows | Recording | Iterable[Any] | np.ndarray


class Dataset(NamedTuple):
    load: Callable[[PathLike | None], Windows | list[Recording]]
    folds: Callable[[Windows], list[splits.Split]] = splits.by_person


DATASETS = {
    "watch": Dataset(watch.load),
    "dsa": Dataset(dsa.load, splits.by_person_and_device),
    "hapt": Dataset(hapt.load),
    "fsdd": Dataset(fsdd.load, functools.partial(splits.by_person, folds=6)),
    "hhar": Dataset(hhar.load, splits.by_person_and_device),
    "hhar_all": Dataset(
        functools.partial(hhar.load, whole=True), functools.partial(splits.by_person, folds=9)
    ),
    "uci_har": Dataset(uci_har.load, uci_har.official),
    "utd_mhad": Dataset(utd_mhad.load, functools.partial(splits.by_person, folds=2)),
    "ichar": Dataset(metasense_files.load_ichar),
    "icsr": Dataset(metasense_files.load_icsr),
    "extrasensory": Dataset(extrasensory.refuse),
}


def dataset_named(data: Data) -> Dataset | None:
    """Returns the public data set that a bare name stands for. `./watch` is a folder."""
    return DATASETS.get(data) if isinstance(data, str) else None


def is_table(data: Data) -> TypeGuard[Source]:
    """Returns whether the reader must open it: a path, or a frame in place of a table's path."""
    return isinstance(data, str | os.PathLike | pd.DataFrame)


def folds_of(data: Data, windows: Windows) -> list[splits.Split]:
    """Returns the folds of a public data set's protocol; for other data, folds by person."""
    dataset = dataset_named(data)
    return dataset.folds(windows) if dataset else splits.by_person(windows)


def load_windows(
    data: Data,
    *,
    window_seconds: float | None = None,
    rate_hz: float | None = None,
    data_dir: PathLike | None = None,
    read: ReadOptions | None = None,
) -> Windows:
    """Returns the labelled windows of several people, as `train` and `evaluate` see them.

    Args:
        data: a data set's name; `tfds:NAME`; a folder; a long table or pandas frame; `Recording`s;
            `Windows`; or arrays `(signals, labels, users)` or `(signals, labels, users, devices)`.
            It may also be a tensorflow-datasets builder, a `tf.data.Dataset` or an iterator, whose
            examples are single windows in the form of those arrays, or dictionaries of them.
        window_seconds, rate_hz: see `docs/data.md` for the defaults. Arrays need `rate_hz`,
            which is then their own rate.
        data_dir: where public data sets lie; else `$METASENSE_DATA`, else `data`.
    """
    read = read or ReadOptions()
    data, usual_seconds = open_sources(data, data_dir, read)
    window_seconds = window_seconds or usual_seconds
    if isinstance(data, list):
        return cut_sources(data, choose_layout(data, window_seconds, rate_hz))
    if _is_arrays(data):
        if rate_hz is None:
            raise InputError("Arrays do not tell their sampling rate. Give rate_hz.")
        data = _from_arrays(data, rate_hz, read.channels or None)
    assert isinstance(data, Windows)
    if window_seconds or rate_hz or read.channels:
        seconds, rate_hz = window_seconds or data.layout.seconds, rate_hz or data.layout.rate_hz
        example = _keep(as_recordings(_conform(data, data.layout)[:1]), read)
        data = _conform(data, choose_layout(example, seconds, rate_hz))
    return labelled(data)


def open_sources(
    data: Data, data_dir: PathLike | None, read: ReadOptions | None
) -> tuple[Data, float | None]:
    """Returns a list of recordings, `Windows` or arrays; and the data's usual window, if any."""
    read, seconds = read or ReadOptions(), None
    if dataset := dataset_named(data):
        data = dataset.load(data_dir)
    elif tfds_reader.is_meant(data):
        data, seconds = tfds_reader.read(data, data_dir, read)
    elif examples.are_examples(data):
        data = examples.gathered(data, read)
    elif is_table(data):
        data = _at_path(data, read)
    is_cut = isinstance(data, Windows) or _is_arrays(data)
    return data if is_cut else _keep(_recordings(data), read), seconds


def cut_sources(recordings: list[Recording], layout: Layout) -> Windows:
    """Returns the recordings' labelled windows, and warns of any label that gives none."""
    windows = cut(recordings, layout)
    if lost := {i.label for r in recordings for i in r.intervals} - set(windows.present_classes):
        warn(f"No stretch of these labels is as long as a window: {listing(sorted(lost))}.")
    return labelled(windows)


def source_recordings(
    data: Data, data_dir: PathLike | None, read: ReadOptions
) -> list[Recording] | None:
    """Returns the sources before they are cut, or None for data that comes as windows."""
    if tfds_reader.is_meant(data) or examples.are_examples(data):
        return None
    data = open_sources(data, data_dir, read)[0]
    return data if isinstance(data, list) else None


def input_recordings(
    data: Data, layout: Layout, read: ReadOptions | None
) -> list[Recording] | None:
    """Returns a model's input before it is cut, or None for data that comes as windows."""
    if is_table(data):
        return read_recordings(data, asking_for(layout, read))
    if isinstance(data, np.ndarray) and data.ndim == len(layout.channels) == 1:
        data = data[:, None]
    if isinstance(data, np.ndarray) and data.ndim == 2:
        return [Recording(np.arange(len(data)) / layout.rate_hz, data, layout.channels)]
    if isinstance(data, Windows) or _is_arrays(data):
        return None
    names, recordings = names_for((), layout.channels), _recordings(data)
    return by_sensor(recordings, names, read.sensors if read else ()) if names else recordings


def with_labels(data: Data, layout: Layout, read: ReadOptions | None) -> Data:
    """Returns one person's files as recordings, labelled by folders too. Other data stays as is."""
    return read_shots(data, asking_for(layout, read)) if is_table(data) else data


def load_inputs(data: Data, layout: Layout, read: ReadOptions | None) -> Windows:
    """Returns any windows in a model's layout. Plain arrays must have its units and rate."""
    if recordings := input_recordings(data, layout, read):
        return cut(recordings, layout)
    if not isinstance(data, Windows):
        shape = np.asarray(data[0] if isinstance(data, tuple) else data).shape
        if shape[1:] != layout.shape:
            raise InputError(
                f"The model takes windows of shape (count, {layout.samples}, "
                f"{len(layout.channels)}), with the channels {listing(layout.channels)}; the "
                f"array has shape {shape}."
            )
        data = _from_arrays(data, layout.rate_hz, layout.channels)
    return _conform(data, layout)


def _at_path(path: Source, read: ReadOptions) -> list[Recording]:
    if not isinstance(path, pd.DataFrame) and not os.path.exists(os.path.expanduser(path)):
        raise InputError(
            f"`data` {path} is neither a file, a folder, nor a data set ({listing(DATASETS)})."
        )
    return read_sources(path, read)


def _is_arrays(data: Data) -> bool:
    is_tuple = isinstance(data, tuple) and len(data) > 0 and not isinstance(data[0], Recording)
    return is_tuple or isinstance(data, np.ndarray)


def _from_arrays(data: Any, rate_hz: float, channels: Sequence[str] | None) -> Windows:
    arrays = data if isinstance(data, tuple) else (data,)
    if len(arrays) > 4:
        raise InputError("A tuple of arrays is (signals, labels, users, devices), or its start.")
    return Windows.from_arrays(*arrays, rate_hz=rate_hz, channels=channels)


def _recordings(data: Any) -> list[Recording]:
    recordings = list(data) if isinstance(data, list | tuple) else [data]
    if not recordings or not all(isinstance(recording, Recording) for recording in recordings):
        raise InputError(
            "Data must be a name, a path, a frame, Windows, Recordings, or a tuple of arrays "
            f"such as (signals, labels, users); this is a {type(data).__name__}."
        )
    return recordings


def _keep(recordings: list[Recording], read: ReadOptions) -> list[Recording]:
    return [select(recording, read.channels or recording.channels) for recording in recordings]


def asking_for(layout: Layout, read: ReadOptions | None) -> ReadOptions:
    return dataclasses.replace(read or ReadOptions(), channels=layout.channels)


def _conform(windows: Windows, layout: Layout) -> Windows:
    if not len(windows):
        raise InputError("There are no windows in the data.")
    return windows if windows.layout == layout else cut(as_recordings(windows), layout)


def as_recordings(windows: Windows) -> list[Recording]:
    """Returns each window as a recording, since nothing says that the next one continues it."""
    time = np.arange(windows.layout.samples) / windows.layout.rate_hz
    labels = np.array([*windows.classes, ""])[windows.labels]
    return [
        Recording(
            windows.start_s[i] + time,
            windows.signals[i],
            windows.layout.channels,
            str(windows.recordings[i]),
            str(windows.users[i]),
            str(windows.devices[i]),
            (Interval(-math.inf, math.inf, str(labels[i])),),
        )
        for i in range(len(windows))
    ]


def labelled(windows: Windows) -> Windows:
    """Returns the windows that have a label, and raises if there are none."""
    known = windows.labels != UNLABELLED
    if not known.any():
        raise InputError(
            "No labelled stretch of the data is as long as a window of "
            f"{windows.layout.seconds:g} s. Give labels, record for longer, or train with a "
            "smaller `window_seconds`."
        )
    return (windows if known.all() else windows[known]).with_classes(windows.present_classes)
