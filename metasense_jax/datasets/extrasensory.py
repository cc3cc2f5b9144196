"""ExtraSensory (Vaizman, Ellis and Lanckriet 2017): a minute's features and labels, in the wild."""

import dataclasses
import gzip
import io

import numpy as np
import pandas as pd

from metasense_jax.core.files import PathLike
from metasense_jax.core.splits import Split
from metasense_jax.core.windows import Windows
from metasense_jax.datasets.archives import members
from metasense_jax.datasets.tagged import Tagged

_LEAST_USERS = 5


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
        rows = features.to_numpy()[:, None]
        windows = Windows.from_arrays(
            np.zeros_like(rows),
            None,
            users,
            rate_hz=1 / 60,
            channels=features.columns,
            recordings=users,
            start_s=table["timestamp"],
        )
    names = tuple(name.removeprefix("label:") for name in labels.columns)
    return Tagged(dataclasses.replace(windows, signals=rows), names, labels.to_numpy(np.float32))


def official(windows: Windows, data_dir: PathLike | None = None) -> list[Split]:
    with members("extrasensory", data_dir, r"fold_(\d)_test_(\w+)_uuids\.txt") as files:
        folds: dict[str, list[str]] = {}
        for file in files:
            folds.setdefault(file.groups[0], []).extend(file.read().decode().split())
    tests = [np.isin(windows.users, users) for users in folds.values()]
    return [Split(~test, test) for test in tests if test.any()]
