"""Small simulated people, and ways to write them to files."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.transform import Rotation

from metasense_jax import Windows

CHANNELS = ("acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z")
CLASSES = ("jump", "sit", "walk")
RATE, SAMPLES = 25.0, 32
_MOTIONS = {
    "jump": (2.2, 0.35, 4.0),
    "sit": (0.4, 0.08, 0.1),
    "walk": (1.3, 0.25, 1.5),
    "wave": (3.1, 0.6, 0.3),
}


def motion(label, time, person=0):
    """A device that rocks about one axis and bounces. Gravity and the gyroscope agree."""
    own = np.random.default_rng(person)
    hertz, swing, bounce = np.array(_MOTIONS[label]) * own.uniform(0.9, 1.1, 3)
    worn = Rotation.from_rotvec(own.normal(0, 0.3, 3))
    axis = np.array([0.8, 0.6, 0.0])
    phase = 2 * np.pi * hertz * time
    rocking = Rotation.from_rotvec(np.outer(swing * np.sin(phase), axis))
    acc = rocking.inv().apply(np.outer(9.80665 + bounce * np.cos(phase), [0, 0, 1]))
    gyro = np.outer(swing * 2 * np.pi * hertz * np.cos(phase), axis)
    return np.hstack([worn.apply(acc), worn.apply(gyro)])


def noisy(label, rows, person=0, seed=0):
    noise = np.random.default_rng([person, seed]).normal(0, 0.05, (rows, 6))
    return motion(label, np.arange(rows) / RATE + 100 * seed, person) + noise


def windows(people=range(4), each=12, classes=CLASSES, seed=0):
    return Windows.concatenate(
        Windows.from_arrays(
            noisy(label, each * SAMPLES, person, seed).reshape(each, SAMPLES, 6),
            label,
            f"p{person}",
            rate_hz=RATE,
            channels=CHANNELS,
            recordings=f"p{person}/{label}",
        )
        for person in people
        for label in classes
    )


def frame(signals, rate=RATE):
    return pd.DataFrame(
        {"time": np.arange(len(signals)) / rate, **dict(zip(CHANNELS, signals.T, strict=True))}
    )


def write(path, table, **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path, index=False, **options)
    return path


def write_person(folder, person, classes=CLASSES, each=4):
    for label in classes:
        write(folder / label / "take.csv", frame(noisy(label, each * SAMPLES, person)))
    return folder
