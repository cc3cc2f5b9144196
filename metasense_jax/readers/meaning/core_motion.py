"""Tables of Apple's Core Motion, under the names that apps give its fields.

It states acceleration without gravity and gravity apart, both in g and with iOS's sign.
"""

import re

import numpy as np

from metasense_jax.core.channels import SENSOR_UNITS, squash
from metasense_jax.readers.formats.interface import RawTable
from metasense_jax.readers.meaning.dialect import CORE_MOTION_UNITS, Dialect, renaming
from metasense_jax.readers.options import ReadOptions

NAME = "Core Motion table"
_MOTION = re.compile(
    r"(?:(wristmotion)acceleration|(.*?)(?:useracceleration|accelerationwithoutgravity))x"
)


def dialect(table: RawTable, options: ReadOptions) -> Dialect | None:
    """Returns the dialect of a table with Core Motion's fields, or None for any other."""
    names = [squash(name) for name in table.header or ()]
    found = [match for match in map(_MOTION.fullmatch, names) if match]
    if len(found) != 1:
        return None
    prefix = found[0][1] or found[0][2]
    has_attitude = {f"{prefix}rotationratex", f"{prefix}attituderoll"} <= set(names)
    if not (found[0][1] or has_attitude or f"{prefix}gravityx" in names):
        return None
    rename = renaming(found[0][0][:-1], "linacc") | renaming(f"{prefix}gravity", "grav")
    rename |= renaming(f"{prefix}rotationrate", "gyro")
    if set(rename) & set(map(squash, options.channels)):  # A model learned them as recorded.
        return None
    parts = [table.numbers_of(i) for i, name in enumerate(names) if "grav" in rename.get(name, "")]
    if np.sqrt(sum(np.mean(part**2) for part in parts if len(part))) > 3:
        return Dialect(f"{NAME} in SI units", rename, SENSOR_UNITS)
    return Dialect(NAME, rename, CORE_MOTION_UNITS, sign="ios")
