"""UCI HAR (Anguita et al. 2013): the people of `hapt`, in the publisher's windows and split."""

import dataclasses

import numpy as np
import pandas as pd

from metasense_jax.core.channels import GRAVITY, axes
from metasense_jax.core.files import PathLike
from metasense_jax.core.splits import Split
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.datasets.archives import Member, members
from metasense_jax.datasets.hapt import ACTIVITIES

_PARTS = ("train", "test")
_SIGNALS = axes("total_acc", "body_gyro")


def load(data_dir: PathLike | None = None) -> Windows:
    """Returns windows of 128 x 6 that overlap by half, in recordings named like `train/p1`."""
    pattern = rf"(y|subject|{'|'.join(_SIGNALS)})_(train|test)\.txt"
    with members("uci_har", data_dir, pattern) as files:
        tables = {file.groups: _table(file) for file in files}
        parts = []
        for part in _PARTS:
            users = np.char.add("p", tables["subject", part][:, 0].astype(int).astype(str))
            signals = np.stack([tables[name, part] for name in _SIGNALS], axis=-1)
            parts.append(
                Windows.from_arrays(
                    signals * np.repeat([GRAVITY, 1], 3),
                    np.array(ACTIVITIES)[tables["y", part][:, 0].astype(int) - 1],
                    users,
                    rate_hz=50,
                    channels=axes("acc", "gyro"),
                    recordings=np.char.add(f"{part}/", users),
                    start_s=1.28 * pd.Series(users).groupby(users).cumcount().to_numpy(),
                )
            )
    return Windows.concatenate(parts)


def with_features(windows: Windows, data_dir: PathLike | None = None) -> Windows:
    """Returns `load`'s windows, each as one row of the publisher's 561 features (or first 265)."""
    with members("uci_har", data_dir, r"X_(train|test)(_first265|)\.txt") as files:
        found = {file.groups: file for file in files}
        kind = "" if ("train", "") in found else "_first265"
        rows = np.concatenate([_table(found[part, kind]) for part in _PARTS])
        rows = rows.reshape(len(windows), 1, -1)
    names = tuple(f"feature_{i + 1}" for i in range(rows.shape[-1]))
    return dataclasses.replace(windows, signals=rows, layout=Layout(names, 1, 1 / 2.56))


def official(windows: Windows) -> list[Split]:
    is_test = np.char.startswith(windows.recordings, "test/")
    return [Split(~is_test, is_test)]


def _table(file: Member) -> np.ndarray:
    with file.open() as stream:
        return pd.read_csv(stream, sep=r"\s+", header=None, dtype=np.float32).to_numpy()
