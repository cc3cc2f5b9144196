"""Recognises from a table's contents which app or device's software wrote it."""

import calendar
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from metasense_jax.core.channels import GPS_CHANNELS, SENSOR_UNITS, axes, squash
from metasense_jax.core.errors import InputError, warn
from metasense_jax.readers.formats import delsys, edf, empatica, microbit, ros, witmotion
from metasense_jax.readers.formats.interface import RawTable
from metasense_jax.readers.formats.json_records import EDGE_IMPULSE
from metasense_jax.readers.meaning import (
    clocks,
    core_motion,
    date_order,
    plain_table,
    polar,
    sensor_logger,
)
from metasense_jax.readers.meaning.dialect import CORE_MOTION_UNITS, GENERAL, Dialect, renaming
from metasense_jax.readers.meaning.vocabulary import SKIP
from metasense_jax.readers.options import ReadOptions

PHYPHOX = "phyphox"
PHONES_ONLY = (PHYPHOX, "Physics Toolbox", "AndroSensor")
_PHYPHOX_MOTION = r"(linear)?(acceleration)?xms2|(gyroscope)?xrads|(magneticfield)?xut"
_PHYPHOX_GPS = {
    "latitudedeg": "latitude", "longitudedeg": "longitude", "velocityms": "speed",
    "speedms": "speed", "heightm": "altitude", "altitudem": "altitude", "directiondeg": "bearing",
}  # fmt: skip
_SHIMMER = re.compile(r"(?i)(?:.*_)?(accel_ln|accel_wr|gyro|mag)_([xyz])_cal\b(.*)")
_OF_FORMAT = {
    own.name: own
    for own in (
        Dialect(delsys.NAME, units={"acc": "g", "gyro": "deg/s"}),
        Dialect(edf.NAME, gravity_as_named=False),
        Dialect(microbit.NAME, sign="ios"),
        Dialect(ros.NAME),
        Dialect(witmotion.NAME),
    )
}
_MONTHS = [name.lower() for name in calendar.month_abbr]


def recognise(
    table: RawTable, stem: str, metadata: Mapping[str, str], options: ReadOptions
) -> Dialect:
    """Returns the table's dialect. `metadata` is that of a Sensor Logger export around it."""
    names = {squash(name) for name in table.header or ()}
    if table.format in (EDGE_IMPULSE, empatica.NAME):
        return Dialect(table.format, gravity_as_named=False)
    if table.format in _OF_FORMAT:
        return _OF_FORMAT[table.format]
    preamble = "\n".join(table.preamble)
    if "actigraph" in preamble.lower() and not (options.columns and _epoch(preamble)):
        return _actilife(table.name, preamble, options.date_order)
    if options.columns:
        return GENERAL
    if found := plain_table.dialect(table):
        return found
    if sensor_logger.wrote(names):
        return sensor_logger.dialect(table, stem, metadata, options)
    if {"gfx", "gfy", "gfz"} <= names:
        rename = renaming("a", "linacc") | {"speedms": "speed"}
        return Dialect("Physics Toolbox", rename, {**SENSOR_UNITS, "acc": "g", "time": "s"})
    if any(
        re.fullmatch(r"loggingtimetxt|(accelerometer|motionuser)accelerationxg?", n) for n in names
    ):
        return _sensor_log(names)
    if {"epochms", "elapseds"} <= names or {"epocms", "elapseds"} <= names:
        return Dialect("MetaWear", {"epocms": "epoch (ms)"})
    if names & {"timesincestartinms", "yyyymoddhhmisssss"}:
        return Dialect("AndroSensor", _gps(names), SENSOR_UNITS)
    if "times" in names and any(re.fullmatch(_PHYPHOX_MOTION, name) for name in names):
        # A column named X alone may be acceleration with or without gravity.
        return Dialect(PHYPHOX, _PHYPHOX_GPS, gravity_as_named="xms2" not in names)
    if {"times", "latitudedeg", "longitudedeg"} <= names:
        return Dialect(PHYPHOX, _PHYPHOX_GPS)
    if found := core_motion.dialect(table, options):
        return found
    if polar.wrote(names):
        return polar.dialect(table, stem, options.date_order)
    if "sampletimefine" in names:
        return _xsens(table)
    if any(map(_SHIMMER.fullmatch, table.header or ())):
        return _shimmer(table.header or [])
    return GENERAL


def _gps(names: set[str]) -> dict[str, str]:
    """Returns the channel for each GPS column, such as `locationLatitude(WGS84)`.

    A speed in km/h is left out, so that it is not taken for one in m/s.
    """
    words = {**{channel: channel for channel in GPS_CHANNELS}, "course": "bearing"}
    found = (re.fullmatch(rf"location({'|'.join(words)})(wgs84|ms|m|deg)?", n) for n in names)
    return {match[0]: words[match[1]] for match in found if match}


def _sensor_log(names: set[str]) -> Dialect:
    """Returns the dialect of SensorLog, whose columns may or may not have units in brackets."""
    # Its label is a slider that rests at 0, and its activity is the phone's own guess.
    own = ("labeln", "activitytxt", "deviceidtxt", "label", "activity", "deviceid")
    rename = dict.fromkeys(own if "loggingtime" in names else own[:3], SKIP) | _gps(names)
    for unit in ("rads", ""):
        if not names & {"gyrorotationxrads", "gyrorotationx"}:
            rename |= renaming("motionrotationrate", "gyro", unit)
    timestamps = sorted(name for name in names if re.match("(acc.*|motion)timestamp", name))
    for rank, clock in enumerate(timestamps):
        rename[clock] = SKIP if rank else "time (s)"
    return Dialect("SensorLog", rename, CORE_MOTION_UNITS, sign="ios")


def _xsens(table: RawTable) -> Dialect:
    """Returns the dialect of an Xsens sensor.

    A Movella DOT counts microseconds and writes deg/s. Other models count at 10 kHz, and may use
    another unit.
    """
    preamble = "\n".join(table.preamble)
    stamps = table.numbers_of([squash(n) for n in table.header or ()].index("sampletimefine"))
    rate = re.search(r"(?i)(?:Output|Update) ?Rate:? *([1-9]\d*(?:\.\d+)?) ?Hz", preamble)
    rate_hz = float(rate[1]) if rate else None
    if len(stamps) < 2:  # Some leave the column empty.
        return Dialect("Xsens", {"sampletimefine": SKIP}, rate_hz=rate_hz)
    step = np.median(np.diff(stamps))
    is_dot = step * rate_hz > 1e5 if rate_hz else step > 2000
    start = re.search(
        r"StartTime: *(\d{4}-\d\d-\d\d)[ _](\d\d:\d\d:\d\d(?:\.\d+)?)( ?[+-]\d{4})?", preamble
    )
    return Dialect(
        "Movella DOT" if is_dot else "Xsens",
        {"sampletimefine": "time"},
        {"gyro": "deg/s", "acc": "m/s^2", "linacc": "m/s^2"} if is_dot else {"linacc": "m/s^2"},
        start_s=_unix(f"{start[1]} {start[2]}{start[3] or ''}") if start else 0.0,
        clock=clocks.started(f"{start[1]} {start[2]}{start[3] or ''}" if start else ""),
        tick_s=1e-6 if is_dot else 1e-4,
    )


def _shimmer(header: list[str]) -> Dialect:
    """Returns Shimmer's dialect. Names are `<device>_<signal>_CAL`, with units in the next row."""
    found = [match for match in map(_SHIMMER.fullmatch, header) if match]
    kinds = {match[1].lower() for match in found}
    accelerometer = "accel_wr" if "accel_wr" in kinds else "accel_ln"
    sensors = {accelerometer: "acc", "gyro": "gyro", "mag": "mag"}
    rename = {
        squash(match[0]): f"{sensors[kind]}_{match[2]}{match[3]}" if kind in sensors else SKIP
        for match in found
        for kind in [match[1].lower()]
    }
    stamps = [name for name in header if re.search(r"(?i)timestamp(?!.*uncal)", name)]
    if stamps:
        clock = min(
            stamps, key=lambda name: ("formatted" in name.lower(), "unix" not in name.lower())
        )
        rename[squash(clock)] = "time" if "formatted" in clock.lower() else "time (ms)"
    both = {"accel_ln", "accel_wr"} <= kinds
    notes = ("acc: the wide-range sensor (Accel_WR), since the low-noise one clips at 2 g",) * both
    return Dialect("Shimmer", rename, notes=notes)


def _epoch(preamble: str) -> str | None:
    found = re.search(r"Epoch Period \S+ +([\d:]+)", preamble, re.IGNORECASE)
    return found[1] if found and found[1].strip("0:") else None


def _actilife(name: str, preamble: str, order: str | None) -> Dialect:
    if epoch := _epoch(preamble):
        raise InputError(
            f"{name} holds activity counts for each epoch of {epoch}, not raw signals. "
            "Export RAW data from ActiLife; or, to use the counts as they are, name them with "
            "`columns` and give `input_rate_hz`."
        )
    rate = re.search(r"at ([1-9]\d*) Hz", preamble, re.IGNORECASE)
    starts = {own: _actilife_start(preamble, own) for own in ([order] if order else ["mdy", "dmy"])}
    starts = {own: seconds for own, seconds in starts.items() if seconds}
    if start_s := next(iter(starts.values()), 0.0):
        date_order.warn_of_rivals(name, {own: np.array([at]) for own, at in starts.items()})
    if not start_s and "Start Date" in preamble:
        warn(f"{name}: its Start Date cannot be read, so time counts from 0.")
    return Dialect(
        "ActiGraph",
        {f"axis{i}": own for i, own in enumerate(("acc_y", "acc_x", "acc_z"), 1)},
        {"acc": "g", "gyro": "deg/s"},
        rate_hz=float(rate[1]) if rate else None,
        start_s=start_s,
        repeats_when_idle=True,
        header=axes("acc"),
    )


def _actilife_start(preamble: str, unstated: str) -> float:
    """Returns the start as Unix time, or 0 if it cannot be read.

    The header states its date's order, as in `dd-MMM-yy`. `unstated` is for one that does not.
    """
    order = re.search(r"date format ([dMy])+\W+([dMy])+\W+([dMy])+", preamble)
    date = re.search(r"Start Date (\w+)\W+(\w+)\W+(\w+)", preamble)
    clock = re.search(r"Start Time (\d+)[:.](\d\d)[:.](\d\d)(?: ?([AP])M)?", preamble)
    if not (date and clock):
        return 0.0
    usual = "yMd" if len(date[1]) == 4 else unstated.replace("m", "M")
    field = dict(zip(order.groups() if order else usual, date.groups(), strict=True))
    year, month, day = (field.get(letter, "").lower() for letter in "yMd")
    month = str(_MONTHS.index(month[:3])) if month[:3] in _MONTHS else month
    if not month.isdecimal() or int(month) > 12:
        return 0.0
    hour = int(clock[1]) % 12 + 12 * (clock[4] == "P") if clock[4] else int(clock[1])
    century = "20" * (len(year) == 2)
    return _unix(f"{century}{year}-{month:0>2}-{day:0>2} {hour:02}:{clock[2]}:{clock[3]}")


def _unix(text: str) -> float:
    return float(np.nan_to_num(clocks.from_text(pd.Series([text]))[0][0]))
