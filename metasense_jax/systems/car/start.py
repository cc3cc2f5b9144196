"""How a drive starts: its speed, its heading and its place."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from metasense_jax.core.errors import InputError, warn
from metasense_jax.systems import causal
from metasense_jax.systems.car.drives import Drive, Fixes, Floats, to_degrees

FASTEST = 70.0  # m/s
_MOVING = 3.0  # m/s. The first fixes of a receiver at rest can wander almost as fast.
_FIRST_S = 3  # The fixes of so many seconds show how the drive starts.
_SAME_PLACE_M = 30


class Start(NamedTuple):
    """The speed in m/s, and the heading in radians anticlockwise from east. None is unknown."""

    speed: float | None = 0.0
    heading: float | None = None


AT_REST = Start()


def check_start(speed: float | None, heading: float | None) -> None:
    if speed is not None and not 0 <= speed <= FASTEST:
        raise InputError(
            f"`start_speed` must be from 0 to {FASTEST:.0f} m/s, not {speed}. Divide km/h by 3.6."
        )
    if heading is not None and not -360 <= heading <= 360:
        raise InputError(
            f"`start_heading` must be in degrees clockwise from north, up to 360, not {heading}."
        )


def start_of(drive: Drive, speed: float | None, heading: float | None) -> Start:
    """Returns the start that the user gave, completed from the GPS if that shows a moving car.

    Args:
        heading: degrees clockwise from north.
    """
    name = drive.motion.name
    if speed is None and abs(velocity := _first_velocity(drive.fixes)) > _MOVING:
        speed = min(abs(velocity), FASTEST)
        heading = (90 - np.angle(velocity, deg=True)) % 360 if heading is None else heading
        warn(
            f"The GPS shows that {name} starts in motion, so it is tracked with "
            f"`start_speed={speed:.1f}` and `start_heading={heading:.0f}`. Give your own to "
            "leave the GPS out."
        )
    if heading is None and not drive.has_magnetometer:
        raise InputError(
            f"{name} has no magnetometer. Give `start_heading`, in degrees clockwise from north, "
            "or name the magnetometer's columns mag_x, mag_y and mag_z with `rename`."
        )
    return Start(speed or 0.0, None if heading is None else float(np.radians(90 - heading)))


def checked_origin(given: Sequence[float] | None) -> tuple[float, float] | None:
    if given is None:
        return None
    try:
        latitude, longitude = map(float, given)
        if abs(latitude) <= 90 and abs(longitude) <= 180:
            return latitude, longitude
    except ValueError:
        pass
    raise InputError("`origin` must be a latitude and a longitude in degrees, as in 45.0,-0.5.")


def origin_by_gps(drive: Drive, time: Floats, position: Floats) -> tuple[float, float]:
    """Returns the start's latitude and longitude, by laying the track on the fix nearest in time.

    The GPS may begin long before the motion sensors, or long after them.
    """
    assert drive.fixes is not None
    fixes, began = drive.fixes, time[0] - 1
    nearest = np.abs(fixes.time - began).argmin()
    path = np.vstack([np.zeros(2), position])
    driven = causal.linear(np.r_[began, time], path, fixes.time[[nearest]])
    if (away := np.linalg.norm(driven)) > _SAME_PLACE_M and fixes.time[nearest] > began + _FIRST_S:
        warn(
            f"The first fix of {drive.motion.name} comes at {fixes.time[nearest]:.0f} s, when the "
            f"track is {away:.0f} m from its start. The start is worked out backward from that "
            "fix. If you know it, give `origin`."
        )
    latitude, longitude = to_degrees(fixes.position[[nearest]] - driven, fixes.origin)[0]
    return float(latitude), float(longitude)


def _first_velocity(fixes: Fixes | None) -> complex:
    """Returns the velocity east + i north in the drive's first seconds, or 0 if it is not known."""
    if fixes is None or len(rows := np.flatnonzero(np.abs(fixes.time - 1) < _FIRST_S - 0.5)) < 2:
        return 0
    time, places = fixes.time[rows], fixes.position[rows] @ [1, 1j]
    velocity = (places[-1] - places[0]) / (time[-1] - time[0])
    if fixes.speed is None or np.isnan(speed := fixes.speed[rows[np.abs(time).argmin()]]):
        return velocity
    return speed * np.exp(1j * np.angle(velocity))
