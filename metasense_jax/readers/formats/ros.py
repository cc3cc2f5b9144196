"""The `sensor_msgs/Imu` topics of a ROS 1 or ROS 2 bag, through rosbags.

Messages are decoded by the standard's definition. Those inside a bag are never used, since rosbags
would compile them to Python.
"""

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from metasense_jax.core.channels import QUATERNION
from metasense_jax.core.errors import InputError, listing, require
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.formats.interface import Format, RawTable, from_frame
from metasense_jax.readers.options import ReadOptions

NAME = "ROS bag"
_IMU = "sensor_msgs/msg/Imu"
_MAGIC = {".bag": b"#ROSBAG V", ".mcap": b"\x89MCAP", ".db3": b"SQLite format 3"}
_FIELDS = {
    "linear_acceleration": [f"acc_{axis} (m/s^2)" for axis in "xyz"],
    "angular_velocity": [f"gyro_{axis} (rad/s)" for axis in "xyz"],
    "orientation": list(QUATERNION),
}


def recognises(entry: Entry, head: bytes) -> bool:
    return entry.suffix in _MAGIC or head.startswith((_MAGIC[".bag"], _MAGIC[".mcap"]))


def read(entry: Entry, options: ReadOptions) -> list[RawTable]:
    require("rosbags", "devices")
    head = entry.head(16)
    suffix = next((own for own, magic in _MAGIC.items() if head.startswith(magic)), entry.suffix)
    with _on_disk(entry, suffix) as path:
        try:
            topics, others = _topics(path)
        except Exception as error:  # A damaged file fails in too many ways to list.
            raise InputError(
                f"{entry.name} is not a whole ROS bag ({error}). Reindex it, or export its IMU's "
                "topic as CSV."
            ) from error
    if not topics:
        raise InputError(
            f"{entry.name} is a ROS bag with no messages of sensor_msgs/Imu; its topics are "
            f"{listing(others) or 'none'}. Export the topic that holds the motion as CSV."
        )
    tables = [
        _table(entry.name, topic, np.array(rows))
        for topic, rows in topics.items()
        if options.sheet in (None, topic)
    ]
    channels = [name for table in tables for name in (table.header or [])[1:]]
    if not tables or len(set(channels)) < len(channels):  # A camera has a topic for each sensor.
        raise InputError(f"{entry.name} has the topics {listing(topics)}. Choose one with `sheet`.")
    return tables


@contextlib.contextmanager
def _on_disk(entry: Entry, suffix: str) -> Iterator[Path]:
    """Yields a path with the suffix by which rosbags knows the format."""
    if (path := entry.plain_path()) and path.suffix == suffix:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"bag{suffix}")
        with entry.open() as stream, path.open("wb") as copy:
            shutil.copyfileobj(stream, copy)
        yield path


def _topics(path: Path) -> tuple[dict[str, list[list[float]]], list[str]]:
    """Returns the rows of each topic of an IMU, and the names of all topics."""
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_typestore

    is_old = path.suffix == ".bag"
    types = get_typestore(Stores.ROS1_NOETIC if is_old else Stores.ROS2_HUMBLE)
    decode = types.deserialize_ros1 if is_old else types.deserialize_cdr
    topics: dict[str, list[list[float]]] = {}
    bag: Any = rosbag1.Reader(path) if is_old else rosbag2.Reader(path)
    with bag:
        imus = [own for own in bag.connections if own.msgtype == _IMU]
        for connection, received_ns, raw in bag.messages(imus) if imus else ():
            topics.setdefault(connection.topic, []).append(_row(decode(raw, _IMU), received_ns))
        return topics, sorted({own.topic for own in bag.connections})


def _row(message: Any, received_ns: int) -> list[float]:
    row = [message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec, 1e-9 * received_ns]
    for field, columns in _FIELDS.items():
        is_absent = getattr(message, f"{field}_covariance")[0] == -1  # The standard's mark.
        vector = getattr(message, field)
        row += [np.nan if is_absent else getattr(vector, axis) for axis in "xyzw"[: len(columns)]]
    return row


def _table(name: str, topic: str, rows: np.ndarray) -> RawTable:
    is_stamped = np.ptp(rows[:, 0]) > 0
    frame = pd.DataFrame(rows[:, 2:], columns=[c for own in _FIELDS.values() for c in own])
    frame.insert(0, "time (s)", rows[:, 0 if is_stamped else 1])
    for columns in _FIELDS.values():
        if not frame[columns[:3]].fillna(0).to_numpy().any():  # Drivers leave unused fields at 0.
            frame = frame.drop(columns=columns)
    note = f"topic: {topic}, timed by " + ("its headers" if is_stamped else "arrival in the bag")
    return from_frame(name, NAME, frame, part=topic, notes=(note,), is_sensor=True)


FORMAT = Format(tuple(_MAGIC), recognises, read)
