"""`Dialect`: the conventions of one app or device, which its files do not state."""

import dataclasses
from collections.abc import Mapping

from metasense_jax.core.channels import SENSOR_UNITS, axes
from metasense_jax.core.clock import Clock

CORE_MOTION_UNITS = {**SENSOR_UNITS, "acc": "g", "linacc": "g", "grav": "g"}


@dataclasses.dataclass(frozen=True)
class Dialect:
    """What is known about a table beyond its header.

    Attributes:
        name: empty for a general table, of which nothing is known.
        rename: squashed column names and what they stand for here.
        units: for each sensor, and for `time`.
        sign: `android` or `ios`; None if the app writes both and the file does not say which.
        gravity_as_named: assume that acceleration includes gravity, where the signal does not show
            it.
        rate_hz, start_s: the rate and start of rows without a time; `start_s` also dates a clock of
            ticks.
        date_offset_s: what to add to the clock to get the date, once the sensors are aligned.
        clock: the kind of clock that `start_s` is a reading of.
        tick_s: the time column counts ticks of this length, in 32 bits.
        repeats_when_idle: the last row is written again for time that was not measured.
        header: the columns of a table that names none.
        is_exact: the file states its clock and its units itself, so the options for those are
            ignored.
        states_counts: a column `repetitions` holds the count of each labelled stretch.
    """

    name: str = ""
    rename: Mapping[str, str] = dataclasses.field(default_factory=dict)
    units: Mapping[str, str] = dataclasses.field(default_factory=dict)
    sign: str | None = "android"
    gravity_as_named: bool = True
    rate_hz: float | None = None
    start_s: float = 0.0
    date_offset_s: float = 0.0
    clock: Clock = dataclasses.field(default_factory=Clock.fixed)
    tick_s: float | None = None
    repeats_when_idle: bool = False
    header: tuple[str, ...] = ()
    is_exact: bool = False
    states_counts: bool = False
    notes: tuple[str, ...] = ()


GENERAL = Dialect(gravity_as_named=False)


def renaming(word: str, sensor: str, unit: str = "") -> dict[str, str]:
    """Returns a map from the squashed names `word` + axis + `unit` to the sensor's channels."""
    return {word + name[-1] + unit: name for name in axes(sensor)}
