"""Polar Sensor Logger's files: one for each sensor, all on the device's own clock.

The phone stamps each packet when it arrives, with another lag in each file. So its stamps give the
date, and never the alignment.
"""

import numpy as np
import pandas as pd

from metasense_jax.core.channels import squash
from metasense_jax.readers.formats import cells
from metasense_jax.readers.formats.interface import RawTable
from metasense_jax.readers.meaning import clocks
from metasense_jax.readers.meaning.dialect import Dialect
from metasense_jax.readers.meaning.vocabulary import SKIP, sensor_in

NAME = "Polar Sensor Logger"
_PHONE, _SENSOR = "phonetimestamp", "sensortimestampns"
_YEAR_2000_S = 946_684_800.0  # The device counts from then.


def wrote(names: set[str]) -> bool:
    return {_PHONE, _SENSOR} <= names


def dialect(table: RawTable, stem: str) -> Dialect:
    names = [squash(name) for name in table.header or ()]
    places = names.index(_PHONE), names.index(_SENSOR)
    rows = [row for row in table.sample if len(row) > max(places)]
    phone, sensor = (pd.Series([row[i] for row in rows], dtype=object) for i in places)
    ticks = cells.to_numbers(sensor, table.decimal)[0]
    if not (np.diff(ticks) > 0).any() and not ticks.any():  # Its heart rate has no such clock.
        return Dialect(NAME, {_PHONE: "time", _SENSOR: SKIP})
    rename = {_PHONE: SKIP, _SENSOR: "time (ns)", "timestampms": SKIP}
    if sensor_in(stem) != "acc":  # G is gauss here.
        rename |= {f"{axis}g": f"mag_{axis} (gauss)" for axis in "xyz"}
    dates = clocks.from_text(phone)[0]
    lags = (dates - ticks * 1e-9)[(dates > _YEAR_2000_S) & np.isfinite(ticks)]
    whose = "phone's stamps" if len(lags) else "device's clock, which may never have been set"
    offset_s = float(lags.min()) if len(lags) else _YEAR_2000_S
    return Dialect(NAME, rename, date_offset_s=offset_s, notes=(f"date: from the {whose}",))
