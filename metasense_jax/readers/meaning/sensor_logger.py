"""Sensor Logger's exports: annotations, and a table for each sensor of each device."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from metasense_jax.core.channels import SENSOR_UNITS, squash
from metasense_jax.core.errors import InputError, warn
from metasense_jax.core.recording import Interval
from metasense_jax.readers.formats import cells
from metasense_jax.readers.formats.interface import RawTable
from metasense_jax.readers.meaning.dialect import CORE_MOTION_UNITS, Dialect, renaming
from metasense_jax.readers.options import ReadOptions

NAME = "Sensor Logger"
_SENSORS = {  # Its Accelerometer has gravity removed.
    "totalacceleration": "acc",
    "accelerometer": "linacc",
    "gravity": "grav",
    "gyroscope": "gyro",
    "magnetometer": "mag",
}
DEVICE_OF = {  # The tables that hold motion, by their squashed names.
    **dict.fromkeys(_SENSORS, "phone"),
    **{f"watch{word}": "watch" for word in _SENSORS},
    "wristmotion": "watch",
    "headphone": "headphones",
}
METADATA, ANNOTATION, LOCATION = "metadata", "annotation", "location"
ORIENTATIONS = {"orientation": "phone", "watchorientation": "watch"}
TABLES = (*DEVICE_OF, *ORIENTATIONS, METADATA, ANNOTATION, LOCATION)
_TABLE = (
    r"(?:(?:watch[ _-]?)?(?:total[ _-]?acceleration|accelerometer|gravity|gyroscope|magnetometer"
    r"|orientation|location)(?:[ _-]?uncalibrated)?|wrist[ _-]?motion|headphone|metadata"
    r"|annotation)"
)
# The last table's name in a file's name. The rest of that names the take.
TABLE_WORD = re.compile(f"(?i){_TABLE}(?!.*{_TABLE})")


def table_in(stem: str) -> str:
    """Returns the squashed name of the table that a file's name mentions, or else nothing.

    >>> table_in("Take1WristMotion")
    'wristmotion'
    """
    return squash("".join(TABLE_WORD.findall(stem)))


def wrote(names: set[str]) -> bool:
    signals = {"x", "y", "z"} <= names or names & {"rotationratex", "horizontalaccuracy", "qw"}
    return "secondselapsed" in names and bool(signals)


def dialect(
    table: RawTable, stem: str, metadata: Mapping[str, str], options: ReadOptions
) -> Dialect:
    names, stem = [squash(name) for name in table.header or ()], squash(stem)
    standardised = metadata.get("standardisation", "").lower() == "true"
    is_wear_os = "watch" in stem and "uncalibrated" not in stem  # Apple's writes that one too.
    platform = metadata.get("platform", "android" if is_wear_os else "").lower()
    sign = "android" if standardised else platform if platform in ("ios", "android") else None
    if "rotationratex" in names:
        rename = renaming("acceleration", "linacc")
        if "headphone" in stem or "devicelocation" in names:  # Its gravity is always in m/s^2.
            sign = options.acc_sign or ("android" if standardised else "ios" if metadata else None)
            unit = "g" if sign == "ios" else "m/s^2"
            return Dialect(NAME, rename, {**SENSOR_UNITS, "linacc": unit}, sign)
        # A watch may ignore the setting, so only the size of its gravity tells.
        parts = [table.numbers_of(i) for i, name in enumerate(names) if name.startswith("gravity")]
        size = np.sqrt(sum(np.mean(part**2) for part in parts if len(part)))
        if size > 3 if size else standardised:
            return Dialect(NAME, rename, SENSOR_UNITS, "android")
        return Dialect(NAME, rename, CORE_MOTION_UNITS, "ios")
    if "x" not in names:
        return Dialect(NAME)
    if stem.endswith("uncalibrated"):  # Its unit differs between the platforms.
        return Dialect(NAME, sign=sign, gravity_as_named=False)
    for word, sensor in _SENSORS.items():
        if word in stem:
            return Dialect(NAME, renaming("", sensor), SENSOR_UNITS, sign)
    raise InputError(
        f"{table.name} is one sensor of a Sensor Logger export, and only its own file name says "
        "which. Point at the whole export with its names unchanged, or name the columns with "
        "`columns`."
    )


def marks(annotations: RawTable, end_s: float) -> tuple[Interval, ...]:
    """Returns each annotation as a label that holds until the next annotation or the end."""
    rows = annotations.records()
    stamps = pd.Series([row.get("time") for row in rows], dtype=object)
    seconds = cells.to_numbers(stamps, "," if stamps.str.contains(",").any() else ".")[0] * 1e-9
    if np.isnan(seconds).any():
        warn(f"{annotations.name}: {np.isnan(seconds).sum()} marks have no time, and are skipped.")
    said = sorted(
        (float(at), cells.to_label(row.get("text", "")))
        for at, row in zip(seconds, rows, strict=True)
        if at < end_s
    )
    ends = [at for at, _ in said[1:]] + [float(end_s)]
    return tuple(
        Interval(at, end, text)
        for (at, text), end in zip(said, ends, strict=False)
        if text and at < end
    )
