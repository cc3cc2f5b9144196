"""Other names for a GPS fix, a quaternion and a vehicle's rates of turn.

Earlier releases made a channel of such a column under its own name, as in `speed_km_h`. A model
that asks for that name still gets the column as it was recorded.
"""

import re
from collections.abc import Collection, Mapping

import numpy as np

from metasense_jax.core.channels import QUATERNION, axes, squash
from metasense_jax.core.errors import listing, warn
from metasense_jax.readers.formats.interface import RawTable
from metasense_jax.readers.meaning.vocabulary import Column, parse

FOOT_M, MILE_M, NAUTICAL_MILE_M = 0.3048, 1609.344, 1852.0
# For each channel, what a value in each unit is multiplied by.
FACTORS = {
    "speed": {"m/s": 1.0, "km/h": 1 / 3.6, "mph": MILE_M / 3600, "knots": NAUTICAL_MILE_M / 3600},
    "altitude": {"m": 1.0, "ft": FOOT_M},
}
_DEGREES = {"deg": "deg(?:rees?)?|wgs84"}
_GPS = {  # Each channel's words, and the spellings of its units.
    "latitude": ("latitude|(?<=...)lat", _DEGREES),
    "longitude": ("longitude|(?<=...)(?:lon|lng|long)", _DEGREES),
    "bearing": ("bearing|(?<=...)course", _DEGREES),
    "altitude": ("altitude|(?<=...)alt", {"m": "m|met(?:er|re)s", "ft": "ft|feet"}),
    "speed": (
        "speed",
        {"m/s": "ms|mps|ms1", "km/h": "kmh|kph|kmph|kmhr", "mph": "mph", "knots": "kn|kts?|knots"},
    ),
}
_QUATERNION_PARTS = (
    r"(?:motion|orientation|attitude)?(?:q|quat|quaternion)([wxyz])r?",
    r"(?:orientation|attitude|rotation)?([wxyz])(?:element)?",
)
_RATES = re.compile(r"(roll|pitch|yaw)rate(.*)")
_AXIS_OF = {"roll": "x", "pitch": "y", "yaw": "z"}


def synonyms(
    table: RawTable, names: list[str], columns: Mapping[int, Column], asked: Collection[str]
) -> dict[int, Column]:
    """Returns the library's channel for each column that holds it under another name.

    Args:
        names, columns: each column's name after any renaming, and what that name means by itself.
        asked: the squashed names of the channels that the caller wants, if any.
    """
    roles = [column.role for column in columns.values()]
    free = {i: names[i] for i, c in columns.items() if c.is_channel and squash(c.role) not in asked}
    found = {i: column for i, name in free.items() if (column := gps_column(name))}
    if asked or not any(quaternion_stem(role) for role in roles):
        found |= _quaternion(table, free)
    if set(axes("gyro")).isdisjoint(roles) and (not asked or "gyrox" in asked):
        found |= _rates_of_turn(table.name, free)
    meant = [column.role for column in found.values()]
    return {
        i: column
        for i, column in found.items()
        if meant.count(column.role) == 1 and column.role not in roles
    }


def gps_column(name: str) -> Column | None:
    """Returns the part of a GPS fix that a column's name stands for, or None.

    >>> gps_column("GPS SPEED (Kmh)")[:2], gps_column("lat")
    (('speed', 'km/h'), None)
    """
    for channel, (words, units) in _GPS.items():
        for unit, spellings in {"": "", **units}.items():
            pattern = f"(?:gps|gnss|location)?(?:{words})(?:in)?(?:{spellings})"
            if re.fullmatch(pattern, squash(name)):
                return Column(channel, unit)
    return None


def quaternion_stem(channel: str) -> str | None:
    """Returns what the channels of one quaternion have in common, or None for another channel."""
    found = re.fullmatch(r"((?:q|quat|quaternion)_|q)[wxyz]", channel)
    return found[1] if found else None


def _quaternion(table: RawTable, names: Mapping[int, str]) -> dict[int, Column]:
    """Returns four columns that are named like a quaternion's, and whose rows have length 1."""
    for pattern in _QUATERNION_PARTS:
        parts = {i: m[1] for i, name in names.items() if (m := re.fullmatch(pattern, squash(name)))}
        if sorted(parts.values()) == list("wxyz"):
            squares = [np.square(table.numbers_of(i)) for i in parts]
            if all(map(len, squares)) and abs(sum(map(np.mean, squares)) - 1) < 0.2:
                return {i: Column(QUATERNION["xyzw".index(axis)]) for i, axis in parts.items()}
    return {}


def _rates_of_turn(file: str, names: Mapping[int, str]) -> dict[int, Column]:
    found = {
        i: parse(f"gyro_{_AXIS_OF[match[1]]} {match[2]}")._replace(plain=False)
        for i, name in names.items()
        if (match := _RATES.fullmatch(squash(name)))
    }
    if sorted(column.role for column in found.values()) != list(axes("gyro")):
        return {}
    warn(
        f"{file}: {listing(names[i] for i in found)} are read as the gyroscope, with roll about x, "
        "pitch about y and yaw about z. For other axes, name them gyro_x, gyro_y and gyro_z with "
        "`rename`."
    )
    return found
