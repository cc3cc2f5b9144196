"""Finds sensors that never change, which every system names in a warning."""

from collections.abc import Sequence

import numpy as np

from metasense_jax.core.channels import AUDIO, triads
from metasense_jax.core.errors import listing, warn
from metasense_jax.core.recording import Recording

_NAMES = {
    "acc": "accelerometer",
    "linacc": "accelerometer",
    "grav": "gravity sensor",
    "gyro": "gyroscope",
    "mag": "magnetometer",
}
_LEAST_SAMPLES = 25  # A sensor of low resolution may well hold still for fewer.


def dead_sensors(recording: Recording) -> list[str]:
    """Returns the names of the sensors whose every axis holds one value throughout.

    A recording in which nothing at all changes is a device at rest, unless it is one of sound.

    >>> signals = np.c_[np.random.default_rng(0).normal(size=(50, 3)), np.zeros((50, 3))]
    >>> channels = "acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z"
    >>> dead_sensors(Recording(np.arange(50) / 25, signals, channels))
    ['gyroscope']
    """
    channels, signals = recording.channels, recording.signals
    is_stuck = np.ptp(signals, axis=0) == 0
    if len(signals) < _LEAST_SAMPLES or (is_stuck.all() and channels != (AUDIO,)):
        return []
    if channels == (AUDIO,):
        return ["microphone"] if is_stuck.all() else []
    stuck = (channels[triad[0]][:-2] for triad in triads(channels) if is_stuck[triad].all())
    return [_NAMES[sensor] for sensor in stuck if sensor in _NAMES]


def warn_of_dead_sensors(recordings: Sequence[Recording]) -> None:
    """Warns once for each kind of sensor that is dead in any of the recordings."""
    names: dict[str, list[str]] = {}
    for recording in recordings:
        for sensor in dead_sensors(recording):
            names.setdefault(sensor, []).append(recording.name or "the input")
    for sensor, where in names.items():
        warn_of_dead_sensor(sensor, where)


def warn_of_dead_sensor(sensor: str, recordings: Sequence[str]) -> None:
    warn(
        f"The {sensor} never changes in {listing(recordings, 5)}, so it seems to be dead or "
        "switched off, and the results may be wrong. Check the sensor and record again."
    )
