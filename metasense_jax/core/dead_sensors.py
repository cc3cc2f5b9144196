"""Finds sensors that never change, or stop for a while, so that a warning can name them."""

from collections.abc import Sequence

import numpy as np

from metasense_jax.core.channels import AUDIO, squash, triads
from metasense_jax.core.errors import listing, warn
from metasense_jax.core.recording import Recording
from metasense_jax.core.windows import Layout

_NAMES = {
    "acc": "accelerometer",
    "linacc": "accelerometer",
    "grav": "gravity sensor",
    "gyro": "gyroscope",
    "mag": "magnetometer",
    "q": "quaternion",
}
_LEAST_SAMPLES = 25  # A sensor of low resolution may well hold still for fewer.
_SPELL_S = 5.0
_STREAM_S = 30.0
# The standard deviation, in each sensor's unit, from which it shows that the device moves.
_MOVING = {"acc": 0.3, "linacc": 0.3, "grav": 0.3, "gyro": 0.05, "q": 0.02}


def dead_sensors(recording: Recording) -> list[str]:
    """Returns the names of the sensors whose every axis holds one value throughout.

    A recording in which nothing at all changes is a device at rest, unless it is one of sound.

    >>> signals = np.c_[np.random.default_rng(0).normal(size=(50, 3)), np.zeros((50, 3))]
    >>> channels = "acc_x", "acc_y", "acc_z", "gyro_x", "gyro_y", "gyro_z"
    >>> dead_sensors(Recording(np.arange(50) / 25, signals, channels))
    ['gyroscope']
    """
    check = DeadSensorCheck(recording.channels)
    check.push(recording.signals)
    return check.dead()


def dead_spells(recording: Recording) -> dict[str, list[tuple[float, float]]]:
    """Returns the start and end of each long spell in which a motion sensor holds one value.

    Some sensors report one value at rest. So a spell counts only if another sensor shows movement,
    or if all of them freeze after having worked. One that never works is left to `dead_sensors`.
    """
    time, spells = recording.time, dict[str, list[tuple[float, float]]]()
    stems = np.array([channel[:-1].removesuffix("_") for channel in recording.channels])
    sensors = {stem: recording.signals[:, stems == stem] for stem in _MOVING if stem in stems}
    for stem, signals in sensors.items():
        changes = np.flatnonzero(np.diff(signals, axis=0).any(axis=1))
        if not len(changes):
            continue
        first, last = np.r_[0, changes + 1], np.r_[changes, len(time) - 1]
        is_long = (time[last] - time[first] >= _SPELL_S) & (last - first >= _LEAST_SAMPLES)
        for start, end in zip(first[is_long], last[is_long], strict=True):
            during = {other: own[start : end + 1] for other, own in sensors.items()}
            moves = any(own.std(axis=0).max() > _MOVING[other] for other, own in during.items())
            is_frozen = start > 0 and all((own == own[0]).all() for own in during.values())
            if moves or is_frozen:
                spell = float(time[start]), float(time[end])
                spells.setdefault(_NAMES[stem], []).append(spell)
    return spells


class DeadSensorCheck:
    """Finds what `dead_sensors` does, in a recording that comes in parts."""

    def __init__(self, channels: tuple[str, ...]) -> None:
        self._channels, self.count = channels, 0
        self._first, self._is_stuck = np.zeros(len(channels)), np.ones(len(channels), bool)

    def push(self, signals: np.ndarray) -> None:
        if len(signals) and self._is_stuck.any():
            self._first = self._first if self.count else signals[0].copy()
            self._is_stuck &= (signals == self._first).all(axis=0)
        self.count += len(signals)

    def dead(self) -> list[str]:
        channels, is_stuck = self._channels, self._is_stuck
        if self.count < _LEAST_SAMPLES or is_stuck.all():
            return ["microphone"] * (channels == (AUDIO,) and self.count >= _LEAST_SAMPLES)
        stuck = (channels[triad[0]][:-2] for triad in triads(channels) if is_stuck[triad].all())
        return [_NAMES[sensor] for sensor in stuck if sensor in _NAMES]


class LiveSensorCheck:
    """Warns once of a stream's dead sensors: after half a minute, or at its first `finish`."""

    def __init__(self, layout: Layout, name: str) -> None:
        self._check, self._name = DeadSensorCheck(layout.channels), name or "the stream"
        self._enough, self._is_done = _STREAM_S * layout.rate_hz, False

    def push(self, signals: np.ndarray) -> None:
        if not self._is_done:
            self._check.push(signals)
            if self._check.count >= self._enough:
                self.finish()

    def finish(self) -> None:
        dead, self._is_done = [] if self._is_done else self._check.dead(), True
        for sensor in dead:
            warn_of_dead_sensor(sensor, [self._name])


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


def lacks_fix(channels: Sequence[str], signals: np.ndarray) -> bool:
    """Returns whether any position is 0, 0, which many receivers write while they have no fix."""
    at = [i for i, name in enumerate(channels) if squash(name) in ("latitude", "longitude")]
    return len(at) == 2 and bool((signals[:, at] == 0).all(axis=1).any())


def warn_of_no_fix(recordings: Sequence[str]) -> None:
    warn(
        f"GPS stands at latitude 0 and longitude 0 in {listing(recordings, 5)}, so it seems to "
        "have no fix, and the results may be wrong. Repeat the last true fix there, or train "
        "with `channels` that leave GPS out."
    )


def warn_of_dead_spells(recording: Recording) -> None:
    """Warns once for each sensor that has `dead_spells`, and says when they are."""
    for sensor, spells in dead_spells(recording).items():
        when = dict.fromkeys(f"from {start:.0f} to {end:.0f} s" for start, end in spells)
        warn(
            f"The {sensor} does not change in {recording.name or 'the input'} {listing(when, 3)}, "
            "so it seems to have stopped, and the results from then on may be wrong. Check the "
            "sensor and record again, or trim the recording."
        )
