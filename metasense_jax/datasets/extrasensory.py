"""ExtraSensory (Vaizman, Ellis and Lanckriet 2017): a minute's features and labels, in the wild."""

import gzip
import io
from typing import NoReturn

import numpy as np
import pandas as pd

from metasense_jax.core.errors import InputError
from metasense_jax.core.files import PathLike
from metasense_jax.core.splits import Split
from metasense_jax.core.windows import Windows
from metasense_jax.datasets.archives import members
from metasense_jax.datasets.tagged import Tagged, one_row_each

NAME = "extrasensory"
_LEAST_USERS = 5


def is_named(data: object) -> bool:
    return isinstance(data, str) and data == NAME


def refuse(data_dir: PathLike | None = None) -> NoReturn:
    """Stands for the data set wherever signals with one label at a time are needed."""
    raise InputError(
        f"{NAME} holds rows of features with several labels at once, and no signals. Only `train` "
        "and `evaluate` with `model='cruft'` take it, and `predict` with such a model."
    )


def load(data_dir: PathLike | None = None) -> Tagged:
    """Returns each minute's features, with the labels that five or more users report.

    A window is one row of features, with NaN for a missing sensor.
    """
    with members("extrasensory", data_dir, r"([-\w]+)\.features_labels\.csv(?:\.gz)?") as files:
        frames = {}
        for file in files:
            content = gzip.decompress(file.read()) if file.name.endswith(".gz") else file.read()
            frames[file.groups[0]] = pd.read_csv(io.BytesIO(content))
        table = pd.concat(frames)
        labels = table.filter(regex="^label:")
        labels = labels.loc[:, (labels.groupby(level=0).max() == 1).sum() >= _LEAST_USERS]
        features = table.filter(regex="^(?!label|timestamp)").astype(np.float32)
        users = table.index.get_level_values(0).to_numpy(str)
        rows, stamps = features.to_numpy(), table["timestamp"]
        windows = one_row_each(rows, features.columns, None, users, users, stamps, 1 / 60)
    names = tuple(name.removeprefix("label:") for name in labels.columns)
    return Tagged(windows, names, labels.to_numpy(np.float32))


def official(windows: Windows, data_dir: PathLike | None = None) -> list[Split]:
    with members("extrasensory", data_dir, r"fold_(\d)_test_(\w+)_uuids\.txt") as files:
        folds: dict[str, list[str]] = {}
        for file in files:
            folds.setdefault(file.groups[0], []).extend(file.read().decode().split())
    tests = [np.isin(windows.users, users) for users in folds.values()]
    return [Split(~test, test) for test in tests if test.any()]
