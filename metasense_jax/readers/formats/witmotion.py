"""A WitMotion sensor's log of packets. It is binary, though its name may end in `.TXT`."""

import re

import numpy as np
import pandas as pd

from metasense_jax.core.errors import InputError, warn
from metasense_jax.readers.formats.blocks import unix_time
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.formats.interface import Format, RawTable, from_frame
from metasense_jax.readers.options import ReadOptions

NAME = "WitMotion"
_PLAIN = [("mark", "<u2"), ("acc", "<i2", 3), ("gyro", "<i2", 3), ("angles", "<i2", 3)]
_PACKETS = {28: np.dtype([*_PLAIN, ("date", "u1", 6), ("ms", "<u2")]), 20: np.dtype(_PLAIN)}
_RANGES = {"acc": (16, "g"), "gyro": (2000, "deg/s")}  # What 32768 stands for.
_SERIAL = re.compile(rb"(?s)(?:\x55[\x50-\x5a].{9}){8}")


def recognises(entry: Entry, head: bytes) -> bool:
    is_binary = re.search(rb"[\0-\x08]", head[:512])
    return bool(is_binary and (_packet_size(head) or _SERIAL.search(head[:128])))


def read(entry: Entry, options: ReadOptions) -> list[RawTable]:
    content = entry.head(-1)
    if not (size := _packet_size(content)):
        raise InputError(
            f"{entry.name} holds WitMotion's serial packets of 11 bytes, which are not read. "
            "Convert it to a text table with WitMotion's software."
        )
    # There is no checksum, so a packet counts only if another begins where it ends.
    whole = b"".join(re.findall(rb"(?s)\x55\x61.{%d}(?=\x55[\x61\x71]|\Z)" % (size - 2), content))
    packets = np.frombuffer(whole, _PACKETS[size])
    frame = pd.DataFrame(
        {
            f"{sensor}_{axis} ({unit})": packets[sensor][:, i] * (full / 32768)
            for sensor, (full, unit) in _RANGES.items()
            for i, axis in enumerate("xyz")
        }
    )
    if "date" in (packets.dtype.names or ()):
        fields = packets["date"].astype(np.int64) + np.array([2000, 0, 0, 0, 0, 0])
        ms = np.where(packets["ms"] < 1000, 1000 * unix_time(fields) + packets["ms"], np.nan)
        if np.isfinite(ms).mean() > 0.5:  # Else the clock was never set.
            frame = frame.assign(time=pd.to_datetime(ms, unit="ms"))[np.isfinite(ms)]
    if lost := len(content) - size * len(frame):
        warn(f"{entry.name}: {lost} bytes are no whole packets of motion, and are skipped.")
    return [from_frame(entry.name, NAME, frame)]


def _packet_size(content: bytes) -> int | None:
    runs = {size: rb"(?s)(?:\x55\x61.{%d}){4}" % (size - 2) for size in _PACKETS}
    return next((size for size, run in runs.items() if re.search(run, content[:512])), None)


FORMAT = Format((".txt",), recognises, read)
