"""Sensor Logger's exports: annotations, and a table for each sensor of each device."""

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
TABLES = (*DEVICE_OF, METADATA, ANNOTATION, LOCATION)


def wrote(names: set[str]) -> bool:
    signals = {"x", "y", "z"} <= names or names & {"rotationratex", "horizontalaccuracy"}
    return "secondselapsed" in names and bool(signals)


def dialect(
    table: RawTable, stem: str, metadata: Mapping[str, str], options: ReadOptions
) -> Dialect:
    names, stem = [squash(name) for name in table.header or ()], squash(stem)
    standardised = metadata.get("standardisation", "").lower() == "true"
    platform = metadata.get("platform", "android" if "watch" in stem else "").lower()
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
