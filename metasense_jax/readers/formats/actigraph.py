"""ActiGraph `.gt3x` files: a zip file of `info.txt` and a record for each second measured."""

import contextlib
import functools
import gzip
import io
import itertools
import math
import re
import struct
import zipfile
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.channels import GRAVITY, axes
from metasense_jax.core.clock import Clock, ahead_of_utc
from metasense_jax.core.errors import InputError, warn
from metasense_jax.readers.formats.blocks import CHUNK_BYTES, Blocks, timed, twelve_bit
from metasense_jax.readers.formats.entries import Entry, check_archive
from metasense_jax.readers.formats.interface import Format, Log
from metasense_jax.readers.options import ReadOptions

_HEAD = struct.Struct("<BBIH")  # The mark, the type, the second, and the size of what follows.
_MARK, _TWELVE_BIT, _SIXTEEN_BIT = 0x1E, 0, 26
_EVENT, _IMU, _UNCALIBRATED = 3, 25, 27
_SLEEP, _WAKE = 8, 9  # The events around idle sleep.
_LONGEST_SILENCE_S = 7 * 86_400  # A sleeping device still logs its battery, so a longer one is off.
_HELD_S = 600  # The length of one run of held samples.
_LONGEST_RECORD = _HEAD.size + 2**16
_COUNTS_PER_G = {"NEO": 341, "MRA": 341, "CLE": 341, "MOS": 256}  # Where `info.txt` has none.
_TICKS_IN_1970 = 621_355_968_000_000_000  # Ticks of 100 ns since the year 1.


class _Mark(NamedTuple):
    """A record without samples that matters to idle sleep."""

    second: int
    event: int | None = None  # Without one, it only shows that the device was still on.


def recognises(entry: Entry, head: bytes) -> bool:
    return entry.suffix in FORMAT.suffixes


def read(entry: Entry, options: ReadOptions) -> Log:
    with _opened(entry) as archive:
        names = set(archive.namelist())
        if "info.txt" not in names or not names & {"log.bin", "activity.bin"}:
            raise InputError(f"{entry.name} lacks info.txt or log.bin. Download it again.")
        text = archive.read("info.txt").decode("utf-8-sig", errors="replace")
    info = dict(re.findall(r"(?m)^([^:\n]+): *(.*?)\s*$", text))

    def stated(key: str) -> float:
        value = info.get(key, "").replace(",", ".")
        return float(value) if re.fullmatch(r"\d{1,19}(\.\d+)?", value) else 0.0

    rate, usual = round(stated("Sample Rate")), _COUNTS_PER_G.get(info.get("Serial Number", "")[:3])
    counts_per_g = stated("Acceleration Scale") or options.counts_per_g or usual
    start_s = round((stated("Start Date") - _TICKS_IN_1970) / 1e7)
    if not 0 < rate < 10_000 or not ("log.bin" in names or 0 < start_s < 2**32):
        raise InputError(f"{entry.name}: info.txt lacks the rate or the start. Download it again.")
    if not counts_per_g:
        raise InputError(f"{entry.name} states no Acceleration Scale. Give `counts_per_g`.")
    scale = np.float32(GRAVITY / counts_per_g)
    is_turned = info.get("Serial Number", "").startswith("MOS") and info.get("Firmware") == "1.6.0"

    def runs() -> Iterator[Blocks]:
        member = "log.bin" if "log.bin" in names else "activity.bin"
        with _opened(entry) as archive, archive.open(member) as stream:
            if member == "log.bin":
                found = _held(_log(entry.name, stream, rate, scale), rate)
            else:
                found = _old(stream, rate, scale, start_s)
            yield from map(_turned_back, found) if is_turned else found

    note = (
        f"time: {rate} Hz, in the device's local time; the last sample is held through idle sleep"
    )
    note += "; axes: the quarter-turn of firmware 1.6.0 is undone" * is_turned
    expected = 2 * entry.size_on_disk() // 9
    return Log(
        entry.name, "ActiGraph", axes("acc"), lambda: timed(entry.name, runs()), note, expected
    )._replace(clock=Clock.fixed(ahead_of_utc(re.sub(r"^\b", "+", info.get("TimeZone", "")))))


@contextlib.contextmanager
def _opened(entry: Entry) -> Iterator[zipfile.ZipFile]:
    with entry.open() as stream:
        seekable = io.BytesIO(stream.read()) if isinstance(stream, gzip.GzipFile) else stream
        try:
            with zipfile.ZipFile(seekable) as archive:
                check_archive(entry.name, archive)
                yield archive
        except (RuntimeError, UnicodeError, struct.error) as error:
            raise zipfile.BadZipFile(error) from error


def _log(name: str, stream: IO[bytes], rate: int, scale: np.float32) -> Iterator[Blocks | _Mark]:
    rest, has_imu = b"", False
    for more in itertools.chain(iter(functools.partial(stream.read, CHUNK_BYTES), b""), [b""]):
        content = rest + more
        data = np.frombuffer(content + b"\0", np.uint8)
        records, done, damaged = _records(content, len(content) - _LONGEST_RECORD * bool(more))
        rest = content[done:]
        at, kind, second, size = np.array(records, np.int64).reshape(-1, 4).T
        bounds = np.column_stack([at, at + _HEAD.size + size + 1]).ravel()
        intact = np.bitwise_xor.reduceat(data, bounds)[::2] == 0xFF
        count = np.where(kind == _TWELVE_BIT, 2 * size // 9, size // 6)
        count *= np.isin(kind, (_TWELVE_BIT, _SIXTEEN_BIT))
        intact &= count <= rate
        yield Blocks(np.empty(0), count[:0], np.empty((0, 0, 3), "f"), 0, damaged + np.sum(~intact))
        if (intact & (kind == _UNCALIBRATED) & (size > 1)).any():
            raise InputError(
                f"{name} holds ActiGraph's records of type 27 (Activity3), as a CentrePoint "
                "Insight Watch writes them. They are uncalibrated, and are not read. Export the "
                "raw data as CSV, or convert the file with ActiGraph's pygt3x."
            )
        has_imu |= (intact & (kind == _IMU)).any()
        first = data[at + _HEAD.size]
        is_event = intact & (kind == _EVENT) & (size == 1) & np.isin(first, (_SLEEP, _WAKE))
        used = np.flatnonzero(is_event | (intact & (count > 0)))
        changes = np.flatnonzero(np.diff(size[used]) | np.diff(kind[used])) + 1
        for rows in filter(len, np.split(used, changes)):
            if is_event[rows[0]]:
                yield from map(_Mark, second[rows].tolist(), first[rows].tolist())
                continue
            windows = np.lib.stride_tricks.sliding_window_view(data, size[rows[0]])
            payloads = windows[at[rows] + _HEAD.size]
            measured = payloads.any(axis=1)  # A device on its charger writes zeros.
            values = _values(payloads[measured], kind[rows[0]], count[rows[0]], scale)
            yield Blocks(
                second[rows][measured].astype(float), count[rows][measured], values, 1 / rate
            )
        yield from map(_Mark, second[intact][-1:].tolist())
    if has_imu:
        warn(
            f"{name}: only the main accelerometer is read, and not the IMU's records of types 24 "
            "and 25. For the gyroscope, export the IMU's data from ActiLife as CSV."
        )


def _held(items: Iterator[Blocks | _Mark], rate: int) -> Iterator[Blocks]:
    """Yields the blocks, with the last sample held through idle sleep, as the maker's reader does.

    The device sleeps whenever it is still. A pause that its events do not mark stays a gap.
    """
    last: Blocks | None = None
    is_asleep, heard_s, woke_s = False, 0.0, 0.0
    for item in items:
        if isinstance(item, _Mark):
            if item.second - heard_s > _LONGEST_SILENCE_S:
                is_asleep = False
                continue
            heard_s = max(heard_s, item.second)
            woke_s = item.second if is_asleep and item.event == _WAKE else woke_s
            is_asleep = is_asleep if item.event is None else item.event == _SLEEP
            continue
        if len(item.start_s):
            yield from _repeated(last, min(woke_s, item.start_s[0]), rate)
            last, is_asleep, heard_s, woke_s = item, False, item.start_s[-1], 0.0
        yield item
    yield from _repeated(last, heard_s if is_asleep else woke_s, rate)


def _repeated(last: Blocks | None, end_s: float, rate: int) -> Iterator[Blocks]:
    """Yields the last sample of the blocks for each second from theirs up to `end_s`."""
    if last is None:
        return
    for start_s in range(int(last.start_s[-1]) + 1, int(end_s), _HELD_S):
        seconds = np.arange(start_s, min(start_s + _HELD_S, end_s), dtype=float)
        values = np.tile(last.values[-1, -1], (len(seconds), rate, 1))
        yield Blocks(seconds, np.full(len(seconds), rate), values, 1 / rate)


def _turned_back(blocks: Blocks) -> Blocks:
    """Returns the blocks with x = y and y = -x, as the maker prescribes for that firmware."""
    return blocks._replace(values=blocks.values[..., [1, 0, 2]] * np.array([1, -1, 1], np.float32))


def _records(content: bytes, stop: int) -> tuple[list[tuple[int, ...]], int, int]:
    """Returns the records that begin before `stop`, the next one's offset, and a damage count.

    A record is trusted for now if another follows it. After damage, a record must pass its
    checksum.
    """
    records: list[tuple[int, ...]] = []
    at, damaged, is_lost = 0, 0, False
    while at < stop:
        if content[at] == _MARK and at + _HEAD.size < len(content):
            _, kind, second, size = _HEAD.unpack_from(content, at)
            end = at + _HEAD.size + size + 1
            is_followed = not is_lost and end < len(content) and content[end] == _MARK
            if is_followed or (end <= len(content) and _has_valid_checksum(content[at:end])):
                records.append((at, kind, second, size))
                at, is_lost = end, False
                continue
        mark = content.find(_MARK, at + 1, stop)
        after = stop if mark < 0 else mark
        if content[at:after].strip(b"\0") and not is_lost:  # Zeros may pad between records.
            damaged, is_lost = damaged + 1, True
        at = after
    return records, at, damaged


def _has_valid_checksum(record: bytes) -> bool:
    return bool(np.bitwise_xor.reduce(np.frombuffer(record, np.uint8)) == 0xFF)


def _old(stream: IO[bytes], rate: int, scale: np.float32, start_s: float) -> Iterator[Blocks]:
    """Yields the samples of the old format, which has no `log.bin` and no time stamps."""
    size = 9 * math.ceil(CHUNK_BYTES / 9)
    for content in iter(functools.partial(stream.read, size), b""):
        if count := 2 * len(content) // 9:
            values = _values(np.frombuffer(content, np.uint8)[None], _TWELVE_BIT, count, scale)
            yield Blocks(np.array([start_s], float), np.array([count]), values, 1 / rate)
            start_s += count / rate


def _values(
    payloads: NDArray[np.uint8], kind: int, count: int, scale: np.float32
) -> NDArray[np.float32]:
    if kind == _SIXTEEN_BIT:
        words = np.ascontiguousarray(payloads[:, : 6 * count]).view("<i2")
        return (words * scale).reshape(-1, count, 3)
    counts = twelve_bit(payloads)[:, : 3 * count].reshape(-1, count, 3)
    values = np.empty(counts.shape, np.float32)
    for axis, place in enumerate((1, 0, 2)):  # They are stored as y, x, z.
        np.multiply(counts[..., place], scale, out=values[..., axis])
    return values


FORMAT = Format((".gt3x", ".agdc"), recognises, read)
