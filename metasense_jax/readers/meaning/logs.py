"""Turns a device's log into streams: whole, or in pieces that need not all be in memory."""

import math
from collections.abc import Iterator

import numpy as np

from metasense_jax.core.channels import unit_of
from metasense_jax.core.errors import warn
from metasense_jax.core.resample import MAX_VALUES, check_size
from metasense_jax.readers.formats.interface import Log, Samples
from metasense_jax.readers.meaning.clocks import MAX_JUMP_S
from metasense_jax.readers.meaning.dialect import Dialect
from metasense_jax.readers.meaning.streams import Owner, SensorStream
from metasense_jax.readers.meaning.vocabulary import Column

DIALECT = Dialect(is_exact=True)


class _Piece:
    """Arrays that grow in place, so that a long log is never held twice."""

    def __init__(self, log: Log, room: int = 0) -> None:
        self.log, self.count = log, 0
        self.time, self.values = np.empty(room), np.empty((room, len(log.channels)), np.float32)

    def add(self, samples: Samples) -> None:
        start, self.count = self.count, self.count + len(samples.time)
        check_size(self.log.name, self.count, len(self.log.channels))
        if self.count > len(self.time):
            self._fit()
        self.time[start : self.count], self.values[start : self.count] = samples

    def _fit(self) -> None:
        self.time.resize(self.count, refcheck=False)
        self.values.resize((self.count, len(self.log.channels)), refcheck=False)

    def streams(self, take: int) -> Iterator[SensorStream]:
        self._fit()
        columns = tuple(Column(channel, unit_of(channel)) for channel in self.log.channels)
        if self.count > 1:
            source = self.log.name, self.log.format, DIALECT, Owner(take=take)
            notes, clock = (self.log.note,), self.log.clock
            yield SensorStream(*source, self.time, self.values, columns, notes=notes, clock=clock)


def streams_of(log: Log, seconds: float = math.inf) -> Iterator[SensorStream]:
    """Yields a stream for each run of the clock, or for about every `seconds` of such a run."""
    room = min(log.expected, MAX_VALUES // len(log.channels)) if seconds == math.inf else 0
    piece, take, last_s = _Piece(log, room), 0, math.nan
    for time, values in log.chunks():
        if len(time) and (time[0] <= last_s or time[0] > last_s + MAX_JUMP_S):
            yield from piece.streams(take)
            piece, take = _Piece(log), take + 1
        last_s = time[-1] if len(time) else last_s
        while len(time):
            end_s = (piece.time[0] if piece.count else time[0]) + seconds
            cut = max(int(np.searchsorted(time, end_s - 1e-4)), 2 - piece.count)
            cut += len(time) - cut == 1  # One sample could not stand alone.
            piece.add(Samples(time[:cut], values[:cut]))
            time, values = time[cut:], values[cut:]
            if len(time):
                yield from piece.streams(take)
                piece = _Piece(log)
    yield from piece.streams(take)
    if take:
        warn(f"{log.name}: the clock starts over, so it is read as {take + 1} recordings.")
