"""Rows of ready-made features as windows of one sample, with NaN for what is missing."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from metasense_jax.core.channels import squash
from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.files import PathLike
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.datasets import extrasensory
from metasense_jax.datasets.sources import Data, is_table
from metasense_jax.datasets.tagged import (
    Tagged,
    one_row_each,
    unreported,
    usual_step,
    warn_of_absent_labels,
)
from metasense_jax.readers.feature_rows import FeatureTable, read_feature_tables
from metasense_jax.readers.layouts import saved_options
from metasense_jax.readers.options import ReadOptions


def are_rows(data: Data, read: ReadOptions) -> bool:
    """Returns whether the options, the folder's `metasense.toml` or a data set's name say so."""
    if extrasensory.is_named(data):
        return True
    if is_table(data) and not isinstance(data, pd.DataFrame):
        read = saved_options.at(data, read)
    return read.rows_are_windows


def load_rows(
    data: Data, read: ReadOptions, layout: Layout | None = None, data_dir: PathLike | None = None
) -> Tagged:
    """Returns a window for each row, in the rows' order. Its `start_s` is the row's time stamp.

    Args:
        layout: a model's, whose features are looked up by name. A plain array must have its order.
    """
    read = dataclasses.replace(read, channels=layout.channels) if layout else read
    if extrasensory.is_named(data):
        return _with_features(extrasensory.load(data_dir), read.channels)
    if isinstance(data, Windows) and data.layout.samples == 1:
        return _with_features(Tagged.of(data), read.channels)
    tables = read_feature_tables(data if is_table(data) else _frame(data, read.channels), read)
    features = read.channels or tuple(dict.fromkeys(n for table in tables for n in table.features))
    rate_hz = read.input_rate_hz or (layout.rate_hz if layout else 1.0)
    marks = unreported([(table.label_columns, set(table.labels)) for table in tables])
    windows = one_row_each(
        np.concatenate([_values(t.name, t.features, t.values, features) for t in tables]),
        features,
        np.concatenate([_marked(t.labels, mark) for t, mark in zip(tables, marks, strict=True)]),
        np.concatenate([table.users for table in tables]),
        np.concatenate([table.recordings for table in tables]),
        np.concatenate([_starts(table, rate_hz) for table in tables]),
    )
    own = Layout(tuple(features), 1, 1 / (usual_step(windows) or 1 / rate_hz))
    found = Tagged.of(dataclasses.replace(windows, layout=own))
    if layout is None:  # A model's input need not show every label.
        warn_of_absent_labels(found, (name for table in tables for name in table.label_columns))
    return found


def _with_features(data: Tagged, features: Sequence[str]) -> Tagged:
    own = data.windows
    if not features:
        return data
    values = _values("The data", own.layout.channels, own.signals[:, 0], features)
    layout = dataclasses.replace(own.layout, channels=tuple(features))
    return data._replace(windows=dataclasses.replace(own, signals=values[:, None], layout=layout))


def _values(name: str, own: Sequence[str], values: np.ndarray, wanted: Sequence[str]) -> np.ndarray:
    """Returns the `wanted` features. A column that the table lacks is missing in every row."""
    places = {squash(n): i for i, n in enumerate(own)} | {n: i for i, n in enumerate(own)}
    columns = [places.get(feature, places.get(squash(feature), -1)) for feature in wanted]
    if lacking := [feature for feature, i in zip(wanted, columns, strict=True) if i < 0]:
        problem = f"{name} lacks {len(lacking)} of {len(wanted)} features: {listing(lacking, 5)}."
        if 2 * len(lacking) > len(wanted):
            raise InputError(f"{problem} Add those columns, even if empty, or `rename` its own.")
        warn(f"{problem} They count as missing.")
    return np.where(np.array(columns) < 0, np.float32(np.nan), values[:, columns])


def _marked(labels: np.ndarray, mark: str) -> np.ndarray:
    return np.where(labels == "", "", np.char.add(labels, mark))


def _starts(table: FeatureTable, rate_hz: float) -> np.ndarray:
    if table.time is not None:
        return table.time
    return pd.Series(table.recordings).groupby(table.recordings).cumcount().to_numpy() / rate_hz


def _frame(data: Any, features: Sequence[str]) -> pd.DataFrame:
    """Returns the table of `(features, labels, users)`, or of the start of that tuple."""
    arrays: list[Any] = list(data) if isinstance(data, tuple) else [data]
    given, labels, users = (arrays + [None] * 3)[:3]
    shape = np.shape(given)
    if len(arrays) > 3 or len(shape) < 2 or shape[1:-1] not in ((), (1,)):
        raise InputError(
            "Rows of features must be a table, a frame, or arrays (features, labels, users) with "
            "features of shape (rows, columns)."
        )
    if isinstance(given, pd.DataFrame) and not isinstance(given.columns, pd.RangeIndex):
        frame = given.reset_index(drop=True)
    elif features and len(features) != shape[-1]:
        raise InputError(f"There are {len(features)} features, but the array has shape {shape}.")
    else:
        names = features or [f"feature_{i}" for i in range(shape[-1])]
        frame = pd.DataFrame(np.reshape(np.asarray(given), (shape[0], shape[-1])), columns=names)
    for name, own in (("labels", labels), ("users", users)):
        if np.ndim(own) and len(own) != len(frame):
            raise InputError(f"There are {len(frame)} rows, but {name} has {len(own)}.")
    if np.ndim(labels) == 2:
        tags = pd.DataFrame(labels).reset_index(drop=True)
        frame = frame.join(tags.rename(columns=lambda n: f"label:{str(n).removeprefix('label:')}"))
    elif labels is not None:
        frame = frame.assign(label=np.asarray(labels))
    return frame if users is None else frame.assign(user=np.asarray(users))
