"""The names and units that channels have inside the library."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

GRAVITY = 9.80665
AUDIO = "audio"

# `acc` includes gravity (face up, z = +9.81), `linacc` has it removed, and `grav` is gravity alone.
SENSOR_UNITS = {"acc": "m/s^2", "linacc": "m/s^2", "grav": "m/s^2", "gyro": "rad/s", "mag": "uT"}


def axes(*sensors: str) -> tuple[str, ...]:
    """Returns the channels of three-axis sensors: `acc` gives `acc_x`, `acc_y` and `acc_z`."""
    return tuple(f"{sensor}_{axis}" for sensor in sensors for axis in "xyz")


MOTION_CHANNELS = axes(*SENSOR_UNITS)
GPS_CHANNELS = ("latitude", "longitude", "speed", "altitude", "bearing")
QUATERNION = ("qx", "qy", "qz", "qw")
# Phone states, which hold a code from 0, by their squashed names; and how many codes each has.
STATES = {"batterystate": 6, "onthephone": 2, "ringmode": 3, "wifistatus": 2}
# What CRUFT reads beside the motion sensors. Each value holds until the next one is reported.
CONTEXT_CHANNELS = (*STATES, "hour", *GPS_CHANNELS, "horizontalaccuracy", "verticalaccuracy")


def unit_of(channel: str) -> str:
    """Returns the channel's unit, or an empty string for a channel that is used as recorded."""
    if channel in MOTION_CHANNELS:
        return SENSOR_UNITS[channel[:-2]]
    return "full scale" if channel == AUDIO else ""


def triads(channels: Sequence[str]) -> list[list[int]]:
    """Returns the positions of x, y and z for each sensor that has all three."""
    groups = [axes(name[:-2]) for name in channels if name.endswith("_x")]
    return [[channels.index(n) for n in group] for group in groups if set(group) <= set(channels)]


def sensor_columns(channels: Sequence[str]) -> tuple[list[int], list[int]]:
    """Returns the positions of the accelerometer's axes and the gyroscope's; none if it lacks."""
    by_sensor = {channels[triad[0]]: triad for triad in triads(channels)}
    return by_sensor.get("acc_x", by_sensor.get("linacc_x", [])), by_sensor.get("gyro_x", [])


def placements(channels: Sequence[str]) -> dict[str, tuple[list[int], list[int]]]:
    """Returns the `sensor_columns` of each device that has an accelerometer, by its name.

    The name of a lone device is empty. Several have theirs and a dot ahead of each channel's.

    >>> placements(axes("wrist.acc", "thigh.acc", "thigh.gyro"))
    {'wrist': ([0, 1, 2], []), 'thigh': ([3, 4, 5], [6, 7, 8])}
    """
    if (lone := sensor_columns(channels))[0]:
        return {"": lone}
    names = [name.removesuffix(".acc_x") for name in channels if name.endswith(".acc_x")]
    each = {n: sensor_columns([own.removeprefix(f"{n}.") for own in channels]) for n in names}
    return {name: own for name, own in each.items() if own[0]}


def six_channels(signals: Any, channels: Sequence[str]) -> list[Any]:
    """Returns each device's acceleration and rotation. Without a gyroscope, the latter is zero.

    The signals are an array of NumPy's or of JAX's.
    """
    picks, places = np.eye(len(channels), dtype=np.float32), placements(channels).values()
    return [signals @ np.pad(picks[:, a + g], ((0, 0), (0, 3 - len(g)))) for a, g in places]


def squash(name: str) -> str:
    """Returns the letters and digits alone, so that case and punctuation do not matter."""
    text = unicodedata.normalize("NFKC", name).lower().replace("μ", "u").replace("°", "deg")
    return re.sub(r"[\W_]", "", text.replace("â", ""))
