"""Polar Sensor Logger's files: one for each sensor, all on the device's own clock.

The phone stamps each packet when it arrives, with another lag in each file. So its stamps give the
date, and never the alignment.
"""

import numpy as np
import pandas as pd

from metasense_jax.core.channels import squash
from metasense_jax.core.clock import WALL, Clock
from metasense_jax.readers.formats import cells
from metasense_jax.readers.formats.interface import RawTable
from metasense_jax.readers.meaning import clocks, date_order
from metasense_jax.readers.meaning.dialect import Dialect
from metasense_jax.readers.meaning.vocabulary import SKIP, sensor_in

NAME = "Polar Sensor Logger"
_PHONE, _SENSOR = "phonetimestamp", "sensortimestampns"
_YEAR_2000_S = 946_684_800.0  # The device counts from then.


def wrote(names: set[str]) -> bool:
    return {_PHONE, _SENSOR} <= names


def dialect(table: RawTable, stem: str, order: str | None) -> Dialect:
    names = [squash(name) for name in table.header or ()]
    places = names.index(_PHONE), names.index(_SENSOR)
    rows = [row for row in table.sample if len(row) > max(places)]
    phone, sensor = (pd.Series([row[i] for row in rows], dtype=object) for i in places)
    ticks = cells.to_numbers(sensor, table.decimal)[0]
    if not ticks.any():  # Its heart rate has no such clock.
        return Dialect(NAME, {_PHONE: "time", _SENSOR: SKIP})
    rename = {_PHONE: SKIP, _SENSOR: "time (ns)", "timestampms": SKIP}
    if sensor_in(stem) != "acc":  # G is gauss here.
        rename |= {f"{axis}g": f"mag_{axis} (gauss)" for axis in "xyz"}
    is_local = clocks.has_local_dates(phone.tolist())
    orders = date_order.candidates(table.name, phone.tolist(), order) if is_local else ["ymd"]
    offsets = {own: found for own in orders if (found := _offset(phone, ticks, own))}
    nearest = sorted(offsets, key=lambda own: abs(offsets[own] - _YEAR_2000_S))
    offset_s = offsets[nearest[0]] if nearest else _YEAR_2000_S
    if abs(offset_s - _YEAR_2000_S) > clocks.DAY:  # The device's clock does not settle it.
        date_order.warn_of_rivals(table.name, {o: offsets[o] + ticks * 1e-9 for o in nearest})
    whose = "phone's stamps" if offsets else "device's clock, which may never have been set"
    return Dialect(
        NAME, rename, date_offset_s=offset_s, clock=Clock(WALL), notes=(f"date: from the {whose}",)
    )


def _offset(phone: pd.Series, ticks: np.ndarray, order: str) -> float:
    """Returns the least that the phone is ahead of the device, or 0 if it gives no dates."""
    dates = clocks.from_text(phone, order)[0]
    lags = (dates - ticks * 1e-9)[(dates > _YEAR_2000_S) & np.isfinite(ticks)]
    return float(lags.min()) if len(lags) else 0.0
