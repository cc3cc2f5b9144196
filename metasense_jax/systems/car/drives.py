"""A drive: a phone's motion sensors, and its GPS fixes where it has them."""

import contextlib
import dataclasses
import re
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from metasense_jax.core.channels import axes
from metasense_jax.core.dead_sensors import dead_sensors
from metasense_jax.core.errors import InputError, InputWarning, warn
from metasense_jax.core.files import PathLike
from metasense_jax.core.recording import Interval, Recording
from metasense_jax.readers.options import ReadOptions
from metasense_jax.readers.read import read_recordings
from metasense_jax.systems import causal

Floats = NDArray[np.float64]
CHANNELS = axes("acc", "gyro", "mag")
_POSITIONS = (("latitude", "longitude"), ("lat", "lon"), ("lat", "lng"), ("lat", "long"))
BRIDGED_S = 10  # A longer hole is a gap, after which tracking starts afresh.
_LOST_S = 1.5  # Sensors may start and end so far apart.
_JUMP_M = 100  # A fix so far from where the last one and the speed lead is a jump.
_STRAY_FIXES = 10  # So few fixes between two jumps are strays.


class Fixes(NamedTuple):
    """GPS fixes on the motion sensors' clock.

    `position` is in metres east and north of `origin`, which is a latitude and a longitude in
    degrees. `speed` is in m/s, and NaN where the receiver gave none.
    """

    time: Floats
    position: Floats
    speed: Floats | None
    origin: tuple[float, float]


class Drive(NamedTuple):
    """The motion has `CHANNELS`, or the first six of them.

    Its magnetic field is zero where there was none. Its `intervals` are the times before and after
    it that lack the accelerometer or the gyroscope, with that sensor's name.
    """

    motion: Recording
    fixes: Fixes | None

    @property
    def has_magnetometer(self) -> bool:
        return self.motion.channels == CHANNELS

    @property
    def has_compass(self) -> bool:
        """Whether it has a magnetometer that works."""
        return self.has_magnetometer and "magnetometer" not in dead_sensors(self.motion)


def to_local(latitude: Floats, longitude: Floats, origin: tuple[float, float]) -> Floats:
    from pymap3d import geodetic2enu

    return np.stack(geodetic2enu(latitude, longitude, 0, *origin, 0)[:2], axis=-1)


def to_degrees(position: Floats, origin: tuple[float, float]) -> Floats:
    from pymap3d import enu2geodetic

    return np.stack(enu2geodetic(position[:, 0], position[:, 1], 0, *origin, 0)[:2], axis=-1)


def read_drives(path: PathLike, options: ReadOptions | None = None) -> list[Drive]:
    """Returns the drives in a file or folder.

    Motion, magnetic field, position and speed are read separately, so that a gap in one does not
    cut another. The magnetometer is left out unless every drive has one.
    """

    def read(*channels: str) -> dict[str, Recording]:
        asked = dataclasses.replace(options or ReadOptions(), channels=channels)
        return {recording.name: recording for recording in read_recordings(path, asked)}

    def first_of(*choices: tuple[str, ...]) -> dict[str, Recording]:
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # Fixes are sparse.
            for channels in choices:
                with contextlib.suppress(InputError):
                    return read(*channels)
        return {}

    try:
        motions = read(*CHANNELS)
        inertial = first_of(CHANNELS[:6])
        motions = {name: _uncut(own, inertial.get(name, own)) for name, own in motions.items()}
    except InputError:
        try:
            motions = read(*CHANNELS[:6])
        except InputError as error:  # The car's calls take no `channels`.
            advice = " A drive needs an accelerometer and a gyroscope, which `rename` can name."
            raise InputError(re.sub(r" [A-Z][^.?]*`channels`[^.]*\.", advice, str(error))) from None
    alone = {"accelerometer": first_of(CHANNELS[:3]), "gyroscope": first_of(CHANNELS[3:6])}
    motions = {name: _with_lost_ends(own, alone) for name, own in motions.items()}
    places = first_of(*_POSITIONS)
    speeds = first_of(("speed",)) if places else {}
    return [
        Drive(motion, _fixes(places[name], speeds.get(name), motion) if name in places else None)
        for name, motion in motions.items()
    ]


def jumps(time: Floats, position: Floats) -> NDArray[np.intp]:
    """Returns the fixes that no car could have reached from the one before."""
    seconds, moves = np.diff(time)[:, None], np.diff(position, axis=0)
    usual = median_filter(moves / seconds, size=(9, 1), mode="mirror")
    reach = _JUMP_M + np.minimum(2 * seconds**2, 100 * seconds)[:, 0]
    return np.flatnonzero(np.linalg.norm(moves - usual * seconds, axis=1) > reach) + 1


def _uncut(whole: Recording, inertial: Recording) -> Recording:
    """Returns `whole`, with a field of zeros for any time that only its magnetometer lacks."""
    time = whole.time + (whole.clock_s - inertial.clock_s)
    after = np.searchsorted(time, inertial.time)
    lacks = np.diff(time, prepend=-np.inf, append=np.inf)[after] > BRIDGED_S
    lacks &= np.abs(time[after.clip(max=len(time) - 1)] - inertial.time) > 1e-3
    if lacks.sum() <= _LOST_S * inertial.rate_hz:
        return whole
    warn(
        f"{whole.name} lacks the magnetometer for {lacks.sum() / inertial.rate_hz:.0f} s, first at "
        f"{inertial.time[lacks][0]:.0f} s. There the gyroscope alone follows the turns."
        + " Live tracking needs `start_heading` to set off the right way."
        * bool(lacks[0])
    )
    field = causal.linear(time, whole.signals[:, 6:], inertial.time) * ~lacks[:, None]
    return dataclasses.replace(inertial, signals=np.c_[inertial.signals, field], channels=CHANNELS)


def _with_lost_ends(motion: Recording, alone: dict[str, dict[str, Recording]]) -> Recording:
    """Returns the motion with an interval for each end that one sensor has and the other lacks."""
    lost, (first, last) = [], motion.time[[0, -1]].tolist()
    for found, other in zip(alone.values(), reversed(alone), strict=True):
        own = found.get(motion.name, motion)
        start, end = (own.time[[0, -1]] + (own.clock_s - motion.clock_s)).tolist()
        lost += [Interval(start, first, other), Interval(last, end, other)]
    kept = tuple(span for span in lost if span.end_s - span.start_s > _LOST_S)
    return dataclasses.replace(motion, intervals=kept)


def _fixes(gps: Recording, speeds: Recording | None, motion: Recording) -> Fixes | None:
    degrees, time = gps.signals.astype(float), gps.time + (gps.clock_s - motion.clock_s)
    valid = (np.abs(degrees) <= [90, 180]).all(axis=1) & degrees.any(axis=1)
    if not valid.all():
        warn(f"{gps.name}: {np.sum(~valid)} rows have no valid latitude and longitude.")
    if gps.rate_hz > 1.5:  # A logger that repeats the last fix on each row.
        changed = np.r_[True, np.diff(degrees, axis=0).any(axis=1)]
        held = time - np.maximum.accumulate(np.where(changed, time, -np.inf))
        valid &= changed | ((np.diff(np.floor(held), prepend=0) > 0) & (held >= 2))
    if valid.sum() >= 3 and (is_stray := _strays(time[valid], degrees[valid])).any():
        warn(
            f"{gps.name}: {is_stray.sum()} of its GPS fixes are left out, the first at "
            f"{time[valid][is_stray][0]:.0f} s, because no car could have reached them."
        )
        valid[valid] = ~is_stray
    if valid.sum() < 3:
        return None
    (latitude, longitude), time = degrees[valid].T, time[valid]
    speed = _speed_at(time + (motion.clock_s - speeds.clock_s), speeds) if speeds else None
    origin = latitude[0], longitude[0]
    return Fixes(time, to_local(latitude, longitude, origin), speed, origin)


def _strays(time: Floats, degrees: Floats) -> NDArray[np.bool_]:
    """Returns a mask of the fixes in short runs between jumps. The longest run is always kept."""
    position = to_local(degrees[:, 0], degrees[:, 1], tuple(degrees[len(degrees) // 2]))
    runs = np.diff(np.r_[0, jumps(time, position), len(time)])
    return np.repeat((runs <= _STRAY_FIXES) & (runs < runs.max()), runs)


def _speed_at(time: Floats, speeds: Recording) -> Floats | None:
    """Returns the speed that was reported with each fix. Phones write -1 or nothing for none."""
    if speeds.signals.max() <= 0:
        return None
    nearest = np.interp(time, speeds.time, np.arange(len(speeds.time))).round().astype(int)
    speed = speeds.signals[nearest, 0].astype(float)
    return np.where((speed >= 0) & (np.abs(speeds.time[nearest] - time) < 0.6), speed, np.nan)
