"""How a drive starts: its speed, its heading and its place."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from metasense_jax.core.errors import InputError, warn
from metasense_jax.systems import causal
from metasense_jax.systems.car.drives import Drive, Fixes, Floats, to_degrees

FASTEST = 70.0  # m/s
_MOVING = 3.0  # m/s. The first fixes of a receiver at rest can wander almost as fast.
_FIRST_S = 3  # A fix within so many seconds is of the start itself.
_LATEST_S = 16  # The first fixes up to this time can still show how the drive starts.
_BRISK = 3.0  # m/s^2. Few cars pull away harder.
_SAME_PLACE_M = 30


class Start(NamedTuple):
    """The speed in m/s, and the heading in radians anticlockwise from east. None is unknown.

    If `is_guess`, nothing has shown the heading, and it only stands in until the GPS does.
    """

    speed: float | None = 0.0
    heading: float | None = None
    is_guess: bool = False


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


def start_of(
    drive: Drive, speed: float | None, heading: float | None, use_gps: bool = False
) -> Start:
    """Returns the start that the user gave, completed from the GPS if that shows a moving car.

    Args:
        heading: degrees clockwise from north.
        use_gps: the GPS will show the heading later, so the drive needs no compass.
    """
    name = drive.motion.name
    if speed is None and (velocity := _first_velocity(drive.fixes, name)):
        speed = min(abs(velocity), FASTEST)
        heading = (90 - np.angle(velocity, deg=True)) % 360 if heading is None else heading
        if not use_gps:
            warn(
                f"The GPS shows that {name} starts in motion, so it is tracked with "
                f"`start_speed={speed:.1f}` and `start_heading={heading:.0f}`. Give your own to "
                "leave the GPS out."
            )
    if heading is None and use_gps and not drive.has_compass:
        return Start(speed or 0.0, np.pi / 2, is_guess=True)
    if heading is None and drive.has_magnetometer and not drive.has_compass:
        heading = 0.0
        warn(
            f"The magnetometer never changes in {name}, so it gives no heading, and the track is "
            "drawn as if it set off north. Give `start_heading`, in degrees clockwise from north."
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


def _first_velocity(fixes: Fixes | None, name: str) -> complex:
    """Returns the velocity east + i north at the start, or 0 unless the car surely moves.

    The first fixes, a second or more apart, must agree with each other and with their speed. A late
    one must be faster than a car from rest could be by then. Lesser signs of motion get a warning.
    """
    if fixes is None or len(rows := _first_rows(fixes.time)) == 0:
        return 0
    time, places = fixes.time[rows], fixes.position[rows] @ [1, 1j]
    steps = np.diff(places) / np.diff(time)
    reported = np.nan if fixes.speed is None else fixes.speed[rows[0]]
    if len(steps) and np.isnan(reported):
        speed, when = min(abs(steps[0]), np.median(abs(steps))), time[:2].mean()
    else:
        speed, when = reported, time[0]
    if not speed > _MOVING:
        return 0
    agree = len(steps) >= 2 and (abs(np.diff(steps)) < 0.6 * abs(steps[1:])).all()
    agree = agree and 2 / 3 < abs(steps[0]) / speed < 3 / 2
    if agree and (when < _FIRST_S - 1 or speed > _MOVING + _BRISK * when):
        last = max(np.sum(time - time[0] < _FIRST_S + 0.5) - 1, 1)
        return speed * np.exp(1j * np.angle(places[last] - places[0]))
    warn(
        f"The GPS of {name} shows {speed:.1f} m/s at {when:.0f} s, but its first fixes do not "
        "settle how the drive starts, so it is tracked from rest. If the car was moving, give "
        "`start_speed` and `start_heading`; if not, `start_speed=0` ends this warning."
    )
    return 0


def _first_rows(time: Floats) -> list[int]:
    """Returns up to four of the fixes from the drive's start on, about a second or more apart."""
    rows: list[int] = []
    for row in np.flatnonzero((time > -1.5) & (time < _LATEST_S)).tolist():
        if not rows or time[row] - time[rows[-1]] > 0.8:
            rows.append(row)
    return rows[:4]
