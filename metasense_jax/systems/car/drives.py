"""A drive: a phone's motion sensors, and its GPS fixes where it has them."""

import contextlib
import dataclasses
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.channels import axes, squash
from metasense_jax.core.errors import InputError, InputWarning, warn
from metasense_jax.core.files import PathLike
from metasense_jax.core.recording import Recording
from metasense_jax.readers.options import ReadOptions
from metasense_jax.readers.read import read_recordings

Floats = NDArray[np.float64]
CHANNELS = axes("acc", "gyro", "mag")
_POSITIONS = (("latitude", "longitude"), ("lat", "lon"), ("lat", "lng"), ("lat", "long"))


class Fixes(NamedTuple):
    """GPS fixes on the motion sensors' clock.

    `position` is in metres east and north of `origin`, which is a latitude and a longitude in
    degrees.
    """

    time: Floats
    position: Floats
    speed: Floats | None
    origin: tuple[float, float]


class Drive(NamedTuple):
    motion: Recording
    fixes: Fixes | None


def to_local(latitude: Floats, longitude: Floats, origin: tuple[float, float]) -> Floats:
    from pymap3d import geodetic2enu

    return np.stack(geodetic2enu(latitude, longitude, 0, *origin, 0)[:2], axis=-1)


def to_degrees(position: Floats, origin: tuple[float, float]) -> Floats:
    from pymap3d import enu2geodetic

    return np.stack(enu2geodetic(position[:, 0], position[:, 1], 0, *origin, 0)[:2], axis=-1)


def read_drives(path: PathLike, options: ReadOptions | None = None) -> list[Drive]:
    """Returns the drives in a file or folder.

    Motion and GPS are read separately, so that a gap in one does not cut the other.
    """

    def read(*channels: str) -> dict[str, Recording]:
        asked = dataclasses.replace(options or ReadOptions(), channels=channels)
        return {recording.name: recording for recording in read_recordings(path, asked)}

    motions, gps = read(*CHANNELS), {}
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # Fixes are sparse.
        for names in (pair + more for pair in _POSITIONS for more in (("speed",), ())):
            with contextlib.suppress(InputError):
                gps = read(*names)
                break
    return [Drive(motion, _fixes(gps.get(name), motion)) for name, motion in motions.items()]


def _fixes(gps: Recording | None, motion: Recording) -> Fixes | None:
    if gps is None:
        return None
    values, time = gps.signals.astype(float), gps.time + (gps.clock_s - motion.clock_s)
    valid = (np.abs(values[:, :2]) <= [90, 180]).all(axis=1) & values[:, :2].any(axis=1)
    if not valid.all():
        warn(f"{gps.name}: {np.sum(~valid)} rows have no valid latitude and longitude.")
    if gps.rate_hz > 1.5:  # A logger that repeats the last fix on each row.
        changed = np.r_[True, np.diff(values, axis=0).any(axis=1)]
        held = time - np.maximum.accumulate(np.where(changed, time, -np.inf))
        valid &= changed | ((np.diff(np.floor(held), prepend=0) > 0) & (held >= 2))
    if valid.sum() < 3:
        return None
    values, origin = values[valid], (values[valid][0, 0], values[valid][0, 1])
    has_speed = squash(gps.channels[-1]) == "speed" and values[:, 2].max() > 0
    speed = np.where(values[:, 2] < 0, np.nan, values[:, 2]) if has_speed else None  # -1: unknown.
    return Fixes(time[valid], to_local(values[:, 0], values[:, 1], origin), speed, origin)
