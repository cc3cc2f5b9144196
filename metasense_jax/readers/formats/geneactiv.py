"""GENEActiv `.bin` files: a header of text, then pages of 300 samples in hexadecimal."""

import binascii
import functools
import re
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.channels import GRAVITY, axes
from metasense_jax.core.clock import Clock, ahead_of_utc
from metasense_jax.core.errors import InputError, warn
from metasense_jax.readers.formats.blocks import CHUNK_BYTES, Blocks, timed, twelve_bit, unix_time
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.formats.interface import Format, Log
from metasense_jax.readers.options import ReadOptions

_PAGE, _SAMPLES, _DIGITS = b"Recorded Data", 300, 12
_DATE = re.compile(rb"Page Time:(\d{4})-(\d\d?)-(\d\d?) (\d\d?):(\d\d):(\d\d)[:.](\d{1,3})\s")


def read(entry: Entry, options: ReadOptions) -> Log:
    header = entry.head(1 << 16).replace(b"\0", b" ").partition(_PAGE)[0].decode("latin-1")

    def stated(key: str) -> float:
        found = re.search(rf"(?m)^{key}: *(-?\d{{1,9}}([.,]\d+)?)", header)
        if not found or (float(found[1].replace(",", ".")) <= 0 and "offset" not in key):
            raise InputError(f"{entry.name}: its header lacks the {key}. Extract it again.")
        return float(found[1].replace(",", "."))

    rate_hz = stated("Measurement Frequency")
    gains, offsets = (np.array([stated(f"{a} {k}") for a in "xyz"]) for k in ("gain", "offset"))
    promised = re.search(r"Number of Pages: *(\d{1,9})", header)

    def runs() -> Iterator[Blocks]:
        count = 0
        for pages in _pages(entry):
            count += len(pages)
            yield _decoded(pages, GRAVITY * 100 / gains, GRAVITY * offsets / gains, rate_hz)
        if promised and count < int(promised[1]):
            warn(f"{entry.name} is cut off: it has {count} of the {promised[1]} pages it promises.")

    note = "time: the pages' stamps, in the device's local time; calibrated as the header says"
    expected = entry.size_on_disk() // _DIGITS
    zone = re.search(r"Time Zone: *(.*)", header)
    clock = Clock.fixed(ahead_of_utc(zone[1].strip()) if zone else None)
    return Log(
        entry.name,
        "GENEActiv",
        axes("acc"),
        lambda: timed(entry.name, runs()),
        note,
        expected,
        clock,
    )


def _pages(entry: Entry) -> Iterator[list[bytes]]:
    rest, is_header = b"", True
    with entry.open() as stream:
        for content in iter(functools.partial(stream.read, 2 * CHUNK_BYTES), b""):
            *pages, rest = (rest[-CHUNK_BYTES:] + content).split(_PAGE)
            yield pages[is_header:]
            is_header = is_header and not pages
    yield [rest][is_header:]


def _decoded(
    pages: list[bytes], scales: NDArray[np.float64], zeros: NDArray[np.float64], rate_hz: float
) -> Blocks:
    dates, contents = [], []
    for page in pages:
        date = _DATE.search(page, 0, 400)
        # The samples are the line after the page's last key.
        first = page.find(b"\n", page.find(b"Measurement Frequency", 0, 600)) + 1
        digits = page[first:].rstrip(b"\0\r\n \x1a")
        if date and len(digits) == _SAMPLES * _DIGITS:
            try:
                contents.append(binascii.unhexlify(digits))
            except binascii.Error:
                continue
            dates.append(list(map(int, date.groups())))
    fields = np.array(dates, np.int64).reshape(-1, 7)
    stamps = unix_time(fields[:, :6]) + fields[:, 6] / 1000
    dated = ~np.isnan(stamps)
    packed = np.frombuffer(b"".join(contents), np.uint8).reshape(-1, _SAMPLES * _DIGITS // 2)
    counts = twelve_bit(packed[dated]).reshape(-1, _SAMPLES, 4)  # The fourth is light and flags.
    values = np.empty((len(counts), _SAMPLES, 3), np.float32)
    for axis in range(3):
        scaled = counts[..., axis] * np.float32(scales[axis])
        np.subtract(scaled, np.float32(zeros[axis]), out=values[..., axis])
    sizes = np.full(len(counts), _SAMPLES)
    return Blocks(stamps[dated], sizes, values, 1 / rate_hz, len(pages) - len(counts))


FORMAT = Format((".bin",), lambda _, head: b"Device Identity" in head[:64], read)
