"""Leaves out columns that describe a take and measure nothing, such as the weight that was lifted.

Such a column often gives the label away.
"""

import dataclasses

import numpy as np

from metasense_jax.core.channels import AUDIO, CONTEXT_CHANNELS, MOTION_CHANNELS, QUATERNION, squash
from metasense_jax.core.errors import listing
from metasense_jax.core.skeleton import SKELETON_CHANNELS
from metasense_jax.readers.meaning.streams import SensorStream
from metasense_jax.readers.meaning.vocabulary import parse
from metasense_jax.readers.options import ReadOptions

_KNOWN = frozenset(
    map(squash, (*MOTION_CHANNELS, *CONTEXT_CHANNELS, *QUATERNION, *SKELETON_CHANNELS, AUDIO))
)
_LEAST_SAMPLES = 20


def without_constants(streams: list[SensorStream], options: ReadOptions) -> list[SensorStream]:
    """Returns the streams of one file without unknown columns that are constant in each take.

    A column stays if the user named it, if it is an axis of a vector, or if no other would remain.
    """
    if options.channels or options.columns or sum(len(s.time) for s in streams) < _LEAST_SAMPLES:
        return streams
    roles = {column.role for stream in streams for column in stream.columns}
    named = {parse(name).role for name in options.rename.values()}
    constant = {
        role
        for role in roles - named
        if squash(role) not in _KNOWN
        and not (role[-1:] in "xyz" and {role[:-1] + axis for axis in "xyz"} <= roles)
        and not any(_varies(stream, role) for stream in streams)
    }
    if not constant or constant == roles:
        return streams
    note = f"constant within each take, so not used: {listing(sorted(constant))}"
    return [
        dataclasses.replace(
            stream,
            values=stream.values[:, kept],
            columns=tuple(stream.columns[i] for i in kept),
            notes=(*stream.notes, note),
        )
        for stream in streams
        if (kept := [i for i, column in enumerate(stream.columns) if column.role not in constant])
    ]


def _varies(stream: SensorStream, role: str) -> bool:
    """Returns whether the column changes anywhere but where the label does."""
    roles = [column.role for column in stream.columns]
    if role not in roles:
        return False
    values = stream.values[:, roles.index(role)]
    edges = [edge for interval in stream.intervals for edge in interval[:2]]
    changes = values[1:] != values[:-1]
    return bool(changes.sum() > len(edges) or not np.isin(stream.time[1:][changes], edges).all())
