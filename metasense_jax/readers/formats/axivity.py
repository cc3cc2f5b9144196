"""Axivity AX3 and AX6 `.cwa` files: a header, then blocks of 512 bytes whose words sum to 0."""

import functools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.channels import GRAVITY, axes
from metasense_jax.core.errors import InputError
from metasense_jax.readers.formats.blocks import CHUNK_BYTES, DRIFT, Blocks, timed, unix_time
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.formats.interface import Format, Log
from metasense_jax.readers.options import ReadOptions

_BLOCK = np.dtype(
    [
        ("mark", "S2"), ("length", "<u2"), ("fraction", "<u2"), ("session", "<u4"),
        ("sequence", "<u4"), ("date", "<u4"), ("scales", "<u2"), ("state", "V4"), ("rate", "u1"),
        ("packing", "u1"), ("index", "<i2"), ("count", "<u2"), ("samples", "u1", 480),
        ("checksum", "<u2"),
    ]
)  # fmt: skip
# Samples in a block, by its packing: the number of axes, then the bytes per axis (0 is packed).
_PLACES = {0x30: 120, 0x32: 80, 0x62: 40, 0x92: 26}
_DATE_SHIFTS, _DATE_MASKS = np.array([26, 22, 17, 12, 6, 0]), np.array([63, 15, 31, 31, 63, 63])


def read(entry: Entry, options: ReadOptions) -> Log:
    first = next((blocks[0] for blocks, _ in _intact_blocks(entry) if len(blocks)), None)
    if first is None:
        raise InputError(f"{entry.name} holds no whole block of samples. Download it again.")
    packing, rate = int(first["packing"]), int(first["rate"]) & 15
    rate_hz = 3200 / 2 ** (15 - rate)

    def runs() -> Iterator[Blocks]:
        for i, (blocks, damaged) in enumerate(_intact_blocks(entry)):
            alike = (blocks["packing"] == packing) & (blocks["rate"] & 15 == rate)
            run = _decoded(blocks if alike.all() else blocks[alike], packing, rate_hz, not i)
            yield run._replace(damaged=damaged + len(blocks) - len(run.start_s))

    channels = axes("acc", "gyro") if packing >> 4 > 3 else axes("acc")
    note = f"time: the blocks' stamps, in the device's local time; it was set to {rate_hz:g} Hz"
    expected = entry.size_on_disk() // 512 * _PLACES[packing]
    return Log(entry.name, "Axivity", channels, lambda: timed(entry.name, runs()), note, expected)


def _intact_blocks(entry: Entry) -> Iterator[tuple[np.ndarray, int]]:
    """Yields the blocks that pass every check, a chunk at a time, with the number that failed."""
    with entry.open() as stream:
        stream.read(1024)
        for content in iter(functools.partial(stream.read, CHUNK_BYTES), b""):
            blocks = np.frombuffer(content, _BLOCK, len(content) // 512)
            sums = blocks.view("<u2").reshape(-1, 256).sum(axis=1, dtype=np.uint16)
            places = np.select([blocks["packing"] == p for p in _PLACES], list(_PLACES.values()))
            intact = (sums == 0) & (blocks["mark"] == b"AX")
            intact &= (blocks["count"] > 0) & (blocks["count"] <= places)
            damaged = math.ceil(len(content) / 512) - int(intact.sum())
            yield blocks if intact.all() else blocks[intact], damaged


def _decoded(blocks: np.ndarray, packing: int, rate_hz: float, is_first: bool) -> Blocks:
    fields = (blocks["date"].astype(np.int64)[:, None] >> _DATE_SHIFTS) & _DATE_MASKS
    fields[:, 0] += 2000
    stamps = unix_time(fields)
    if np.isnan(stamps).any():
        blocks, stamps = blocks[~np.isnan(stamps)], stamps[~np.isnan(stamps)]
    fraction = (blocks["fraction"] >> 15) * (blocks["fraction"] & 0x7FFF) / 32768
    stamps += fraction
    stamped = blocks["index"] + np.floor(fraction * rate_hz)  # The sample that the stamp is of.
    counts = blocks["count"].astype(np.int64)
    seconds, samples = np.diff(stamps), np.diff(stamped) + counts[:-1]
    follows = np.abs(seconds * rate_hz - samples) < DRIFT * samples
    period_s = seconds[follows].sum() / samples[follows].sum() if follows.any() else 1 / rate_hz
    values = _packed(blocks) if packing == 0x30 else _plain(blocks, packing)
    start_s = stamps - stamped * period_s
    if is_first:  # Before the first stamp nothing tells the true rate.
        start_s[:1] = stamps[:1] - stamped[:1] / rate_hz
    return Blocks(start_s, counts, values, period_s)


def _packed(blocks: np.ndarray) -> NDArray[np.float32]:
    """Returns packed samples in m/s^2.

    From its low end, a word holds three signed values of 10 bits and an exponent of 2. The unit is
    1/256 g.
    """
    words = np.ascontiguousarray(blocks["samples"]).view("<i4")
    scale = (1 << ((words >> 30) & 3)).astype(np.float32)
    scale *= np.float32(GRAVITY / 256)
    values = np.empty((*words.shape, 3), np.float32)
    for axis in range(3):
        counts = words << (22 - 10 * axis)
        counts >>= 22
        np.multiply(counts.astype(np.float32), scale, out=values[..., axis])
    return values


def _plain(blocks: np.ndarray, packing: int) -> NDArray[np.float32]:
    """Returns the 16-bit samples in SI units. In the file, a gyroscope's values come first."""
    places, width = _PLACES[packing], packing >> 4
    words = np.ascontiguousarray(blocks["samples"][:, : 2 * places * width]).view("<i2")
    counts = words.reshape(len(blocks), places, width)
    acc = GRAVITY / 2.0 ** (8 + (blocks["scales"] >> 13))
    gyro = np.radians(8000 / 2.0 ** ((blocks["scales"] >> 10) & 7)) / 32768
    sources = [(0, acc)] if width == 3 else [(3, acc), (0, gyro)]
    values = np.empty((len(blocks), places, 3 * len(sources)), np.float32)
    for channel in range(values.shape[2]):
        first, scale = sources[channel // 3]
        own = counts[..., first + channel % 3]
        np.multiply(own, scale.astype(np.float32)[:, None], out=values[..., channel])
    return values


FORMAT = Format(
    (".cwa",), lambda entry, head: entry.suffix == ".cwa" or head.startswith(b"MD\xfc\x03"), read
)
