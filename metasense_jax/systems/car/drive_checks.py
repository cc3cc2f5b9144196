"""Warns of sensors that would lead a car's track astray."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from metasense_jax.core.dead_sensors import dead_sensors, warn_of_dead_sensors
from metasense_jax.core.errors import listing, warn
from metasense_jax.core.recording import Recording
from metasense_jax.systems import causal
from metasense_jax.systems.car.drives import Drive

_DEAD_S = 60
_TURN_S, _TURN_RADIANS = 10, np.radians(40)
_LEAST_FIELD_UT = 4.0  # The Earth's horizontal field is weaker only near the magnetic poles.


def check_sensors(drives: Sequence[Drive]) -> None:
    """Warns of sensors that are dead, for all of a drive or a part, and of the Earth's axes."""
    motions = [drive.motion for drive in drives]
    warn_of_dead_sensors(motions)
    for motion in motions:
        for sensor, starts in _dead_spells(motion).items():
            warn(
                f"The {sensor} never changes in {len(starts)} of the minutes of {motion.name}, "
                f"first from {starts[0]:.0f} s, while the car moves. It seems to have been dead or "
                "switched off, so the results may be wrong. Check the sensor and record again."
            )
    if names := [drive.motion.name for drive in drives if _is_in_earth_axes(drive)]:
        warn(
            f"In {listing(names, 5)} the magnetic field stays still while the gyroscope turns. The "
            "app seems to have turned the sensors to the Earth's axes (east, north and up), so the "
            "direction will be wrong. Record them in the phone's own axes."
        )


def _dead_spells(motion: Recording) -> dict[str, list[float]]:
    """Returns the start of each minute in which a sensor that otherwise works is stuck."""
    spells: dict[str, list[float]] = {}
    cuts, always = np.flatnonzero(np.diff(motion.time // _DEAD_S)) + 1, dead_sensors(motion)
    for time, signals in zip(
        np.split(motion.time, cuts), np.split(motion.signals, cuts), strict=True
    ):
        spread = signals[:, :6].std(axis=0) * np.repeat([1, 20], 3)
        if np.ptp(time) > _DEAD_S / 2 and spread.max() > 0.3:  # At rest, some report one value.
            for sensor in dead_sensors(dataclasses.replace(motion, time=time, signals=signals)):
                if sensor not in always:
                    spells.setdefault(sensor, []).append(time[0])
    return spells


def _is_in_earth_axes(drive: Drive) -> bool:
    """Returns whether the field changes far too little in most of the drive's turns."""
    motion = drive.motion
    ends = np.unique(np.ceil(motion.time))
    if not drive.has_compass or len(ends) <= _TURN_S:
        return False
    acc, gyro, field = np.split(causal.means(motion.time, motion.signals, ends, 1), 3, axis=1)
    yaw = np.cumsum((acc * gyro).sum(axis=1) / np.linalg.norm(acc, axis=1).clip(1e-9))
    chord = 2 * np.abs(np.sin((yaw[_TURN_S:] - yaw[:-_TURN_S]) / 2))
    has_field = field[_TURN_S:].any(axis=1) & field[:-_TURN_S].any(axis=1)
    if not (turns := has_field & (chord > 2 * np.sin(_TURN_RADIANS / 2))).any():
        return False
    change = np.linalg.norm(field[_TURN_S:] - field[:-_TURN_S], axis=1)
    least = min(_LEAST_FIELD_UT, 0.08 * np.median(np.linalg.norm(field, axis=1)))
    return bool(np.median(change[turns] / chord[turns]) < least)
