"""A simulated wrist's bouts at given times, as a table with dates or as an AX3's file."""

import numpy as np
import pandas as pd

from experiments.lib.simulated_files import write_ax3
from tests import simulate

BOUT_MINUTES = 0.64  # 30 windows, and 32 of the AX3's blocks.


def bouts(*labels):
    """One bout of each label, at 100 Hz and in g."""
    noise = np.random.default_rng(0).normal(0, 0.005, (3840, 3))
    time = np.arange(3840) / 100
    return np.vstack([simulate.motion(own, time)[:, :3] / 9.80665 + noise for own in labels])


def ax3(path, *stretches):
    """Each stretch is its start on the device's clock, and its samples in g."""
    path.parent.mkdir(parents=True, exist_ok=True)
    blocks = b""
    for start, signals in stretches:
        counts = np.rint(signals * 128).clip(-512, 511).astype(np.int64)
        write_ax3(path, counts, 1, len(counts) // 120, int(pd.Timestamp(start).timestamp()))
        header, blocks = path.read_bytes()[:1024], blocks + path.read_bytes()[1024:]
    path.write_bytes(header + blocks)
    return path


def table_at(*starts, label="walk"):
    """A bout from each start, with dates that have no zone."""
    one = pd.DataFrame(bouts(label)[::4] * 9.80665, columns=simulate.CHANNELS[:3])
    steps = pd.to_timedelta(40 * np.arange(len(one)), unit="ms")
    return pd.concat(
        [one.assign(time=pd.Timestamp(at) + steps) for at in starts], ignore_index=True
    )
