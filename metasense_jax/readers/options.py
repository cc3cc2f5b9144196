"""`ReadOptions`: what a user can say about files whose format cannot be detected in full."""

import codecs
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from metasense_jax.core.errors import InputError, unknown
from metasense_jax.core.files import PathLike

if TYPE_CHECKING:
    import pandas as pd

CHOICES = {
    "time_unit": ("s", "ms", "us", "ns", "days"),
    "date_order": ("dmy", "mdy", "ymd"),
    "acc_unit": ("m/s^2", "g", "mg"),
    "gyro_unit": ("rad/s", "deg/s"),
    "gravity": ("included", "removed"),
    "acc_sign": ("android", "ios"),
    "decimal": ("point", "comma"),
    "sensor_device": ("phone", "watch", "headphones"),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Options for reading files. Each is also a flag, and overrides what a file says.

    A file `metasense.toml` in the data folder may hold them too, so that they are typed once.

    Attributes:
        pattern: the recordings' path below the data folder, such as `{label}/*-{user}.txt`. It may
            hold `{user}`, `{label}`, `{device}`, `{recording}`, `{sensor}`, `*` and `**/`.
        columns: every column's name in order, for a file without a header. `-` skips one. If
            each row is a whole take, its channels are named once.
        rename: new names for columns in the header, such as `{"ts": "time"}`. `-` drops one.
        channels: the channels to keep, in this order.
        input_rate_hz: the sampling rate of files that have no time column.
        time_unit: the unit of a numeric time column: s, ms, us, ns, or a spreadsheet's days.
        date_order: dmy, mdy or ymd, for dates such as 01/02/2024 and 01/02/24.
        acc_unit: m/s^2, g or mg.
        gyro_unit: rad/s or deg/s.
        counts_per_g, counts_per_dps: for raw counts, how many make 1 g and 1 deg/s.
        acc_offset, gyro_offset: the count that stands for zero.
        gravity: whether it is included in the acceleration columns or removed.
        acc_sign: android if a device that lies face up reads z = +1 g, ios if -1 g.
        encoding: the encoding of text files, such as cp1251.
        decimal: point or comma.
        sheet: the part of a file that holds several: a worksheet, a variable of MATLAB or NumPy, a
            list of records in JSON, or the topic of a ROS bag.
        sensor_device: phone, watch or headphones, for an export that holds several.
        sensors: the names of several sensors that were worn at once, as they stand in the names of
            the files or ahead of those of the columns. `none` says that there is only one.
        labels: a table or frame of labelled intervals: start, end, label, and optionally
            recording. Or an export of Audacity, ELAN, BORIS or Label Studio.
        tier: which of that file's tiers (ELAN), subjects (BORIS) or controls (Label Studio).
        label_names: names for labels or their codes, such as `{"2": "sit"}`.
        drop_labels: labels or codes that mean no label, such as `["0"]`.
        several_labels: let those intervals overlap. CRUFT sets it itself, so it has no flag.
        goes_on: keep the time without a gyroscope, with zeros for it, and pass over a folder's
            files that cannot be read. `predict` and `count` set it themselves.
        rows_are_windows: each row of a table holds one window's ready-made features, for CRUFT.
        tfds_signal, tfds_label, tfds_user, tfds_device: features of a `tfds:` set, by their
            paths. Several signals stand side by side, and `columns` then names the channels.
    """

    pattern: str | None = None
    columns: Sequence[str] = ()
    rename: Mapping[str, str] = dataclasses.field(default_factory=dict)
    channels: Sequence[str] = ()
    input_rate_hz: float | None = None
    time_unit: str | None = None
    date_order: str | None = None
    acc_unit: str | None = None
    gyro_unit: str | None = None
    counts_per_g: float | None = None
    counts_per_dps: float | None = None
    acc_offset: float | None = None
    gyro_offset: float | None = None
    gravity: str | None = None
    acc_sign: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    sensor_device: str | None = None
    sensors: Sequence[str] = ()
    labels: "PathLike | pd.DataFrame | None" = None
    tier: str | None = None
    label_names: Mapping[str | int, str] = dataclasses.field(default_factory=dict)
    drop_labels: Sequence[str | int] = ()
    several_labels: bool = False
    goes_on: bool = False
    rows_are_windows: bool = False
    tfds_signal: Sequence[str] = ()
    tfds_label: str | None = None
    tfds_user: str | None = None
    tfds_device: str | None = None

    def __post_init__(self) -> None:
        for option, choices in CHOICES.items():
            if getattr(self, option) not in (None, *choices):
                raise unknown(f"`{option}`", getattr(self, option), choices)
        for option in ("columns", "channels", "sensors", "drop_labels", "tfds_signal"):
            if isinstance(getattr(self, option), str):
                raise InputError(f"{option} must be a list of names, not one string.")
        for option in ("input_rate_hz", "counts_per_g", "counts_per_dps"):
            if (value := getattr(self, option)) is not None and not 0 < value < math.inf:
                raise InputError(f"`{option}` must be positive, not {value}.")
        for option in ("acc_offset", "gyro_offset"):
            if not math.isfinite(value := getattr(self, option) or 0):
                raise InputError(f"`{option}` must be a number, not {value}.")
        if isinstance(self.labels, str) and not self.labels:
            object.__setattr__(self, "labels", None)
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise InputError(f"Unknown `encoding` {self.encoding!r}; try cp1252.") from None
