"""Cuts labelled recordings into windows for training. None spans a gap or a change of label."""

import math
import statistics
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.channels import AUDIO, MOTION_CHANNELS
from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.recording import Recording, select, unbroken
from metasense_jax.core.resample import check_size, oversampling, resample
from metasense_jax.core.skeleton import SKELETON_CHANNELS
from metasense_jax.core.windows import Layout, Windows

MIN_SAMPLES, MAX_SAMPLES, MAX_AUDIO_SAMPLES = 4, 4096, 480_000


def choose_layout(
    recordings: Sequence[Recording], window_seconds: float | None, rate_hz: float | None
) -> Layout:
    """Returns the channels that all recordings share, with a given or sensible rate and window.

    The rate is the recordings' median, but at most 50 Hz for motion and 16 kHz for audio. The
    window is 1 s of audio; otherwise 2.56 s, kept between 16 and 256 samples, and shortened
    if the labelled stretches are mostly shorter than that.
    """
    for flag, value in (("`window_seconds`", window_seconds), ("`rate_hz`", rate_hz)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{flag} must be a positive number, not {value}.")
    channels = _shared_channels(recordings)
    is_audio = channels == (AUDIO,)
    if rate_hz is None:
        most = 16_000 if is_audio else 50 if set(channels) <= set(MOTION_CHANNELS) else math.inf
        rate_hz = min(most, _nominal(float(np.median([r.rate_hz for r in recordings]))))
    if window_seconds is not None:
        samples = round(window_seconds * rate_hz)
    elif is_audio:
        samples = round(rate_hz)
    else:
        samples = min(max(round(2.56 * rate_hz), 16), 256)
        lengths = [
            (r.time[rows.stop - 1] - r.time[rows.start] + 1 / r.rate_hz) * rate_hz
            for r in recordings
            for rows, label in pieces(r)
            if label or not r.intervals
        ]
        if lengths and np.median(lengths) < samples - 0.25:
            samples = max(16, int(np.percentile(lengths, 5) + 0.25))
    least, most = (64, MAX_AUDIO_SAMPLES) if is_audio else (MIN_SAMPLES, MAX_SAMPLES)
    if not least <= samples <= most:
        raise InputError(
            f"A window would have {samples} samples, and must have {least} to {most}. "
            "Change `window_seconds` or `rate_hz`."
        )
    return Layout(channels, samples, float(rate_hz))


def cut(recordings: Sequence[Recording], layout: Layout, step: int | None = None) -> Windows:
    """Returns windows at the layout's rate that start `step` samples apart, or do not overlap.

    What is left over at an end is dropped. A sound with room for one window gives its loudest
    stretch, and a shorter one is centred in silence.
    """
    parts, short = [], []
    for recording in recordings:
        own = list(_cut_one(select(recording, layout.channels), layout, step or layout.samples))
        parts += own
        short += [] if own else [recording]
    report_too_short(short, layout, not parts, "gaps and changes of label")
    report_too_slow([own for own in recordings if is_too_slow(own, layout)], layout)
    return Windows.concatenate(parts)


def report_too_short(
    recordings: Sequence[Recording], layout: Layout, are_all: bool, breaks: str
) -> None:
    """Warns of recordings that hold no whole window between `breaks`, or raises if all do so."""
    if not recordings:
        return
    message = (
        f"Too short for one window of {layout.seconds:g} s between {breaks}: "
        f"{listing((f'{r.name} ({r.duration_s:.2f} s)' for r in recordings), 5)}."
    )
    if are_all:
        raise InputError(f"{message} Record for longer, or train with a smaller `window_seconds`.")
    warn(f"{message} Left out.")


def is_too_slow(recording: Recording, layout: Layout) -> bool:
    return recording.rate_hz < 0.45 * layout.rate_hz


def report_too_slow(recordings: Sequence[Recording], layout: Layout) -> None:
    if recordings:
        warn(
            f"Recorded at under half of the model's {layout.rate_hz:g} Hz, so quick changes are "
            f"missing: {listing((f'{r.name} ({r.rate_hz:.3g} Hz)' for r in recordings), 5)}."
        )


def loudest(sound: NDArray[np.float32], samples: int) -> NDArray[np.float32]:
    """Returns the loudest stretch of that length. A shorter sound is centred in silence."""
    if len(sound) < samples:
        before, odd = divmod(samples - len(sound), 2)
        return np.pad(sound, ((before, before + odd), (0, 0)))
    energy = np.concatenate([[0], np.square(sound, dtype=np.float64).sum(axis=1).cumsum()])
    start = int(np.argmax(energy[samples:] - energy[:-samples]))
    return sound[start : start + samples]


def pieces(recording: Recording) -> Iterator[tuple[slice, str]]:
    """Yields the stretches of samples without a gap or a change of label, each with its label."""
    time, step = recording.time, 1 / recording.rate_hz
    intervals = sorted(recording.intervals)
    bounds = np.array([interval[:2] for interval in intervals]).reshape(-1, 2)
    first, stop = np.searchsorted(time, bounds - 1e-3 * step).T
    gaps = [stretch.start for stretch in unbroken(time, step)]
    cuts = np.unique(np.concatenate([gaps, first, stop, [len(time)]])).astype(int)
    latest = np.searchsorted(first, cuts[:-1], side="right") - 1
    for start, end, i in zip(cuts[:-1].tolist(), cuts[1:].tolist(), latest.tolist(), strict=True):
        yield slice(start, end), intervals[i].label if i >= 0 and start < stop[i] else ""


def labelled_stretches(
    recordings: Sequence[Recording], layout: Layout
) -> Iterator[tuple[Recording, float, str, NDArray[np.float32]]]:
    """Yields the recording, the start, the label and the resampled signals of each stretch."""
    for recording in (select(recording, layout.channels) for recording in recordings):
        for rows, label in pieces(recording):
            time = recording.time[rows]
            if label and len(time) > 1:
                check_size(recording.name, np.ptp(time) * layout.rate_hz, len(layout.channels))
                signals = resample(time, recording.signals[rows], recording.rate_hz, layout.rate_hz)
                yield recording, float(time[0]), label, signals


def _cut_one(recording: Recording, layout: Layout, step: int) -> Iterator[Windows]:
    stretches = list(pieces(recording))
    fine_hz = layout.rate_hz * oversampling(recording.rate_hz, layout.rate_hz)
    seconds = sum(
        recording.time[rows.stop - 1] - recording.time[rows.start] for rows, _ in stretches
    )
    check_size(recording.name, seconds * fine_hz, len(layout.channels))
    for rows, label in stretches:
        time = recording.time[rows]
        if (
            not layout.is_audio
            and time[-1] - time[0] + 2 / recording.rate_hz < layout.seconds * 0.9
        ):
            continue
        signals = resample(time, recording.signals[rows], recording.rate_hz, layout.rate_hz)
        if len(windows := _stack(signals, layout, step)):
            yield Windows.from_arrays(
                windows,
                label,
                recording.user,
                recording.device,
                rate_hz=layout.rate_hz,
                channels=layout.channels,
                recordings=recording.name,
                start_s=time[0] + np.arange(len(windows)) * (step / layout.rate_hz),
            )


def _stack(signals: NDArray[np.float32], layout: Layout, step: int) -> NDArray[np.float32]:
    if layout.is_audio and layout.samples / 20 <= len(signals) < layout.samples + step:
        signals = loudest(signals, layout.samples)
    if len(signals) < layout.samples:
        return np.empty((0, *layout.shape), np.float32)
    return np.lib.stride_tricks.sliding_window_view(signals, layout.shape)[::step, 0]


def _nominal(rate_hz: float) -> float:
    """Returns the rate that was probably asked of the device: 49.9 Hz is 50 Hz."""
    candidates = (float(f"{rate_hz:.{digits}g}") for digits in (1, 2, 3, 5))
    return next(rate for rate in candidates if abs(rate / rate_hz - 1) < 0.01)


def _shared_channels(recordings: Sequence[Recording]) -> tuple[str, ...]:
    everything = list(dict.fromkeys(c for recording in recordings for c in recording.channels))
    shared = tuple(c for c in everything if all(c in r.channels for r in recordings))
    if not shared or ("acc_x" in everything and "linacc_x" in everything and "acc_x" not in shared):
        usual = statistics.mode(recording.channels for recording in recordings)
        for recording in recordings:
            select(recording, usual)  # Raises, and says what the odd one lacks.
    if dropped := [channel for channel in everything if channel not in shared]:
        lacking = next(r.name for r in recordings if dropped[0] not in r.channels)
        warn(
            f"Only the channels that every recording has are used. {listing(dropped)} are left "
            f"out; {lacking} is one that lacks them. Choose with `channels`."
        )
    # Networks find a skeleton's parts by their place, whatever the order of a file's columns.
    return SKELETON_CHANNELS if set(shared) == set(SKELETON_CHANNELS) else shared
