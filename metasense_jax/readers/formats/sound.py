"""WAV and FLAC: audio, as one channel of full scale 1, or motion that Axivity exported as WAV."""

import contextlib
import datetime
import io
import math
import re
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from metasense_jax.core.channels import AUDIO, GRAVITY, MOTION_CHANNELS
from metasense_jax.core.errors import InputError, warn
from metasense_jax.readers.formats.entries import Entry
from metasense_jax.readers.formats.interface import Format, Log, Samples
from metasense_jax.readers.options import ReadOptions

_CHUNK_FRAMES = 1 << 17
_SENSORS = {"accel": ("acc", GRAVITY), "gyro": ("gyro", math.pi / 180)}


def recognises(entry: Entry, head: bytes) -> bool:
    return entry.suffix in FORMAT.suffixes or head[:4] in (b"RIFF", b"RF64", b"fLaC")


def read(entry: Entry, options: ReadOptions) -> Log:
    with _opened(entry) as sound:
        kind, width, rate_hz = sound.format, sound.channels, sound.samplerate
        if sound.frames < 2:
            raise InputError(f"{entry.name} holds no sound. Record it again, or remove it.")
        # The library leaves out a comment that it finds too long, or oddly padded.
        comment = f"{sound.comment}\n{entry.head(4096).partition(b'ICMT')[2].decode('latin-1')}"
    if re.search(r"(?i)Channel-\d+: *(accel|gyro)", comment):
        return _axivity(entry, comment, width)

    def chunks() -> Iterator[Samples]:
        for time, frames in _frames(entry):
            yield Samples(time, frames.mean(axis=1, keepdims=True))

    mixed = f", {width} channels averaged" if width > 1 else ""
    note = f"audio: {rate_hz} Hz, from the file's header{mixed}"
    return Log(entry.name, kind, (AUDIO,), chunks, note)


def _axivity(entry: Entry, comment: str, width: int) -> Log:
    """Returns Axivity's motion log.

    The file's comment names each channel and its full scale, and a channel without a name is not a
    signal.
    """
    found = {}
    for number, word, axis in re.findall(r"(?i)Channel-(\d\d?): *(accel|gyro)\w*-([xyz])", comment):
        scale = re.search(rf"Scale-{number}: *(\d{{1,5}}(\.\d+)?)", comment)
        if not scale or not 0 < int(number) <= width:
            raise InputError(f"{entry.name} lacks its channel {number}, or its scale. Export anew.")
        sensor, unit = _SENSORS[word.lower()]
        found[f"{sensor}_{axis.lower()}"] = int(number) - 1, float(scale[1]) * unit
    channels = tuple(name for name in MOTION_CHANNELS if name in found)
    if not channels:
        raise InputError(f"{entry.name} names no axis of its channels. Export it again.")
    places, scales = np.array([found[name] for name in channels], np.float32).T
    start_s = 0.0
    try:
        date = re.findall(r"Time: *(\d{4}-[\d :.T-]+)", comment)[0].strip()
        start_s = datetime.datetime.fromisoformat(f"{date}Z").timestamp()
    except (IndexError, ValueError):
        warn(f"{entry.name} states no date that can be read, so its time counts from 0.")

    def chunks() -> Iterator[Samples]:
        filled = 0
        for time, frames in _frames(entry):
            values = frames[:, places.astype(int)] * scales
            measured = values.any(axis=1)
            filled += np.sum(~measured)
            yield Samples(start_s + time[measured], values[measured])
        if filled:
            warn(f"{entry.name}: {filled} samples are all zeros, and are read as gaps.")

    return Log(entry.name, "Axivity WAV", channels, chunks, "time: the header's rate and start")


def _frames(entry: Entry) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    with _opened(entry) as sound:
        done = 0
        while len(frames := sound.read(_CHUNK_FRAMES, dtype="float32", always_2d=True)):
            yield np.arange(done, done + len(frames)) / sound.samplerate, frames
            done += len(frames)


@contextlib.contextmanager
def _opened(entry: Entry) -> Iterator[Any]:
    import soundfile

    with entry.open() as stream:
        try:
            with soundfile.SoundFile(_with_sizes(stream)) as sound:
                yield sound
        except soundfile.SoundFileError as error:
            raise InputError(f"{entry.name} is not a whole WAV or FLAC file.") from error


def _with_sizes(stream: IO[bytes]) -> Any:
    """Returns the stream; or, where a recorder stopped before it filled in the sizes of a WAV
    file's header, a view in which the samples run to the file's end."""
    head, length = stream.read(4096), stream.seek(0, io.SEEK_END)
    stream.seek(0)
    at = head.find(b"data\0\0\0\0") + 4
    if head[:4] != b"RIFF" or at < 4 or int.from_bytes(head[4:8], "little") + 8 == length:
        return stream
    sizes = [min(length - start - 4, 2**32 - 1).to_bytes(4, "little") for start in (4, at)]
    return _Mended(stream, b"RIFF" + sizes[0] + head[8:at] + sizes[1])


class _Mended:
    """A stream that starts with other bytes."""

    def __init__(self, stream: IO[bytes], start: bytes) -> None:
        self._stream, self._start, self.seek, self.tell = stream, start, stream.seek, stream.tell

    def read(self, size: int) -> bytes:
        mended = self._start[self.tell() :][:size]
        return mended + self._stream.read(size)[len(mended) :]


FORMAT = Format((".wav", ".flac"), recognises, read)
