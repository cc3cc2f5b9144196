"""Movesense logs: JSON packets of several samples, stamped with the first sample's time."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from metasense_jax.core.recording import period
from metasense_jax.readers.formats.interface import RawTable, from_frame

_ARRAYS = {
    "ArrayAcc": ("acc", "m/s^2"),
    "ArrayGyro": ("gyro", "deg/s"),
    "ArrayMagn": ("mag", "uT"),
}


def tables(name: str, content: Any) -> list[RawTable]:
    """Returns a table for each sensor, or none if this is not a Movesense log.

    Packets may be nested in any way, since apps differ in that.
    """
    if isinstance(content, list) and not any(_packets("", content[:50])):
        return []  # A long list of plain rows is not searched in vain.
    sources: dict[str, list[dict[str, Any]]] = {}
    for source, packet in _packets("", content):
        sources.setdefault(source, []).append(packet)
    found = []
    for array, (sensor, unit) in _ARRAYS.items():
        # Two subscriptions may give one sensor. The one with more samples is used.
        each = [[packet for packet in own if packet.get(array)] for own in sources.values()]
        packets = max(each, key=lambda own: sum(len(p[array]) for p in own), default=[])
        if len(packets) > 1:
            values = [[sample[axis] for axis in "xyz"] for p in packets for sample in p[array]]
            columns = [f"{sensor}_{axis} ({unit})" for axis in "xyz"]
            frame = pd.DataFrame(np.array(values, float), columns=columns)
            frame.insert(0, "time (ms)", _stamps(packets, array))
            found.append(dataclasses.replace(from_frame(name, "Movesense", frame), part=sensor))
    return found


def _packets(source: str, node: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    if isinstance(node, dict) and "Timestamp" in node and not _ARRAYS.keys().isdisjoint(node):
        yield source, node
    elif isinstance(node, dict | list):
        for key, child in node.items() if isinstance(node, dict) else ((source, c) for c in node):
            if isinstance(child, dict | list):
                yield from _packets(key, child)


def _stamps(packets: list[dict[str, Any]], array: str) -> np.ndarray:
    starts = np.array([packet["Timestamp"] for packet in packets], float)
    counts = np.array([len(packet[array]) for packet in packets])
    steps = np.diff(starts) / counts[:-1]
    if not (np.isfinite(steps).all() and (steps > 0).any()):
        raise ValueError("the packets' stamps never advance")
    within = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    return np.repeat(starts, counts) + within * period(np.r_[0, steps[steps > 0].cumsum()])
