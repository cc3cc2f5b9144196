"""Parses a column's name into its role, its sensor and axis, and its unit."""

import re
import unicodedata
from typing import NamedTuple

from metasense_jax.core.channels import MOTION_CHANNELS, squash

TIME, COUNTER, SKIP = "time", "counter", "-"
NAME_ROLES = ("user", "device", "recording", "sensor", "label")

# All patterns match a name in lower case with only its letters and digits left.
_ACC = r"acc(?:el)?(?:eration|erometer)?"
_SENSORS = {
    "linacc": rf"(?:lin|linear|user|body|free|motionuser){_ACC}",
    "acc": rf"(?:raw|total|accelerometer)?{_ACC}(?:raw|withg|includinggravity)?|gforce|gf",
    "grav": r"(?:motion)?grav(?:ity)?",
    "gyro": r"gyr(?:o|os|oscope|orotation)?|rotationrate|angular(?:velocity|rate|speed)",
    "mag": r"magn?(?:et|etic|etometer|eticfield)?",
}
SENSOR_WORD = re.compile(
    r"(?:(?<![A-Za-z])|(?<=[a-z])(?=[A-Z]))"  # The start of a word, in camelCase too.
    r"(?i:(?:(?:linear|total|user)[ _-]?)?"
    r"(?:acc(?:el)?(?:erometer|eration)?|gyro?(?:scope)?|gravity|mag(?:n|netometer)?))(?![a-z])"
)
_LETTERS = {"a": "acc", "g": "gyro", "w": "gyro", "m": "mag", "b": "mag"}
# The best name of each role comes first; of several columns, the best one is used.
_ROLES = {
    TIME: (
        "time|times|epoch|(?:epoch|unix)(?:time|timestamp)?",
        "timestamps?|creationtime|(?:accelerometer|motion)timestampsincereboot",
        "(?:time|seconds)?elapsed(?:time|seconds)?|timesincestart|secs?|seconds|millis|micros",
        "datetime|loggingtime|sampletime|clock|clocktime|timeofday|isotime|utc|yyyymoddhhmisssss",
        "t|ts",
    ),
    COUNTER: (
        "(?:packet|sample|frame|seq|sequence)(?:counter|count|id|no|nr|num|number|index)",
        "counter|seq|sample|nr",
    ),
    "user": ("user(?:id|name)?", "(?:subj|subject|participant|person)(?:id)?|pid"),
    "device": ("device(?:id|name)?", "position|placement|(?:body)?location"),
    "recording": ("recording(?:id)?", "(?:session|trial)(?:id)?"),
    "sensor": ("sensor(?:type|name|id)?",),
    "label": (
        "labels?",
        "(?:activity|class|action)(?:label|name|type)?|gesture|exercise|gt",
        "(?:activity|class|label|action)(?:id|code)|target|category",
    ),
    SKIP: (r"|id|index|idx|row|no|n|unnamed\d*|indexlevel\d+",),
}
_UNITS = {
    "s": "s|sec|secs|seconds",
    "ms": "ms|msec|millis|milliseconds",
    "us": "us|usec|micros|microseconds",
    "ns": "ns|nanos|nanoseconds",
    "m/s^2": "ms2|mss|mps2|msec2",
    "g": "g|gs",
    "mg": "mg",
    "rad/s": "rads|radsec|rads1|radps|rad",
    "deg/s": "degs|degsec|dps|degreess|degreessec|deg",
    "uT": "ut|microtesla",
    "mT": "mt",
    "nT": "nt",
    "T": "tesla",
    "gauss": "gauss",
}
SENSOR_OF_UNIT = {
    "m/s^2": "acc",
    "g": "acc",
    "mg": "acc",
    "rad/s": "gyro",
    "deg/s": "gyro",
    "uT": "mag",
    "T": "mag",
}


class Column(NamedTuple):
    role: str  # TIME, COUNTER, SKIP, one of NAME_ROLES, or a channel's name.
    unit: str = ""  # As the header states it; one that is not known keeps its spelling.
    rank: int = 0  # Among columns of one role, the lowest is used.
    plain: bool = False  # Named as in the plain CSV, whose units need no stating.

    @property
    def is_channel(self) -> bool:
        return self.role not in (TIME, COUNTER, SKIP, *NAME_ROLES)


def sensor_named(name: str) -> str | None:
    """Returns the sensor that a word such as `Linear Acceleration` names."""
    fits = (s for s, word in _SENSORS.items() if re.fullmatch(f"(?:type)?(?:{word})", squash(name)))
    return next(fits, None)


def sensor_in(stem: str) -> str | None:
    """Returns the sensor that a file's name mentions."""
    word = SENSOR_WORD.search(stem)
    return sensor_named(word[0]) if word else None


def without(word: re.Pattern[str], stem: str) -> str:
    """Returns a file's name without the word for its sensor, and without stray separators."""
    return re.sub(r"([ _.-])[ _.-]+", r"\1", word.sub("", stem)).strip(" _.-")


def parse(header: str, file_sensor: str | None = None) -> Column:
    """Returns what a column's name means.

    `file_sensor` is the sensor of bare `x`, `y` and `z` columns, if the file's name gives one.

    >>> parse("Gyroscope Y (°/s)")
    Column(role='gyro_y', unit='deg/s', rank=0, plain=False)
    """
    bracket = re.search(r"[(\[](.*)[)\]]", header)
    stated = squash(bracket[1]) if bracket else ""
    name = squash(header.replace(bracket[0], "") if bracket else header)
    if stated in ("x", "y", "z"):
        name, stated = name + stated, ""
    stated = "tesla" if stated == "t" else stated
    readings = [(name, next((u for u, p in _UNITS.items() if re.fullmatch(p, stated)), stated))]
    for unit, pattern in _UNITS.items():
        if not stated and (match := re.fullmatch(f"(.+?)(?:in)?(?:{pattern})", name)):
            readings.append((match[1], unit))
    for name, unit in readings:
        if column := _known(name, unit, file_sensor, bool(stated)):
            return column
    snake = re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", header).lower())
    return Column(snake.strip("_"))


def unit_in(header: str, role: str) -> str:
    """Returns the unit in a column's brackets if it is one that `role` can have, or else nothing.

    >>> unit_in("yaw rate [°/s]", "gyro_z"), unit_in("yaw rate (raw)", "gyro_z")
    ('deg/s', '')
    """
    unit = parse(" ".join(["acc_x", *re.findall(r"[(\[].*[)\]]", header)])).unit
    sensor = "acc" if role.startswith(("linacc", "grav")) else role[:-2]
    fits = unit in ("s", "ms", "us", "ns") if role == TIME else SENSOR_OF_UNIT.get(unit) == sensor
    return unit if fits else ""


def _known(name: str, unit: str, file_sensor: str | None, bracketed: bool) -> Column | None:
    for role, patterns in _ROLES.items():
        for rank, pattern in enumerate(patterns):
            if not re.fullmatch(pattern, name):
                continue
            has_time_unit = unit in ("s", "ms", "us", "ns") and len(name) > 2
            if role == TIME and (not unit or bracketed or has_time_unit):
                own = {"millis": "ms", "micros": "us"}.get(name, "s" if "sec" in name else "")
                return Column(role, unit or own, rank)
            if role != TIME and (not unit or bracketed):
                return Column(role, unit, rank)
    name = name.replace("axis", "")
    for word, axis in ((name[:-1], name[-1:]), (name[1:], name[:1])):
        if axis not in ("x", "y", "z"):
            continue
        sensor = sensor_named(word) or (_LETTERS.get(word) if name.endswith(axis) else None)
        if word == "g" and SENSOR_OF_UNIT.get(unit) == "acc":
            sensor = "acc"
        if not word and (bracketed or file_sensor):
            by_unit = SENSOR_OF_UNIT.get(unit)
            is_finer = by_unit == "acc" and file_sensor in ("linacc", "grav", "mag")
            sensor = file_sensor if is_finer else by_unit or file_sensor
        if sensor:
            role = f"{sensor}_{axis}"
            return Column(role, unit, plain=not unit and f"{word}_{axis}" in MOTION_CHANNELS)
    return None


def sensor_word(name: str) -> re.Pattern[str]:
    """Returns the pattern of a sensor's name as a word, with the mark that joins it to the rest."""
    word = "[_ -]?".join(map(re.escape, re.split(r"[_ -]", name)))
    return re.compile(rf"(?:^|[_ -]|(?<![a-zA-Z])|(?<=[a-z])(?=[A-Z]))(?i:{word})(?![a-z])")
