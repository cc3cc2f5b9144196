"""Finds spoken words between pauses, which the field calls voice activity detection."""

import itertools
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from metasense_jax.core.cutting import labelled_stretches, loudest
from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.recording import Recording, is_anything_else
from metasense_jax.core.settings import WORD_SETTINGS, Settings
from metasense_jax.core.windows import Layout, Windows
from metasense_jax.recognition.segmenter import Samples, Segment, as_windows, names_of

_FRAME_S = 0.016
_SMOOTHING = 4  # A frame's level is that of the mean power of so many frames, which end with it.


class _Word(NamedTuple):
    first: int  # In frames from the start of the stretch.
    stop: int
    peak_db: float


class VoiceSegmenter:
    """Gives each word once a pause has followed it. `VoiceDetection` explains the rule.

    A word's window holds the word and a margin, centred in silence, as a cut clip's does. So a
    neighbouring word never reaches into it.

    >>> sound = np.random.default_rng(0).normal(0, 0.01, (40_000, 1)).astype(np.float32)
    >>> sound[24_000:28_000] *= 10
    >>> segmenter = VoiceSegmenter(Layout(("audio",), 8000, 8000.0), WORD_SETTINGS)
    >>> [np.round(word[:2], 1).tolist() for word in segmenter.push(sound) + segmenter.finish()]
    [[3.0, 3.5]]
    """

    defaults: ClassVar[Settings] = WORD_SETTINGS

    def __init__(self, layout: Layout, settings: Settings, start_s: float = 0.0) -> None:
        self._layout, self._start_s, self._rule = layout, start_s, (rule := settings.voice)
        self._hop = max(round(_FRAME_S * layout.rate_hz), 1)
        seconds = rule.memory_s, rule.pause_s, rule.margin_s, rule.shortest_s, layout.seconds
        self._memory, self._pause, self._margin, self._shortest, self._window = (
            round(own * layout.rate_hz / self._hop) for own in seconds
        )
        self._sound = np.empty((0, 1), np.float32)  # From the start of frame `_offset` on.
        self._powers = np.empty(0)  # Of the frames from `_offset` on.
        self._offset = self._done = 0  # `_done` frames have been judged.
        self.heard_any = False  # A cut clip gives a segment even if this stays False.
        self._first = self._stop = 0  # The frames of the present sound; equal in a pause.

    def push(self, samples: Samples) -> list[Segment]:
        self._sound = np.concatenate([self._sound, samples])
        self._powers = np.r_[self._powers, self._new_powers()]
        if self._may_be_clip:
            return []
        words = [self._segment(word) for word in self._ended_words()]
        self._forget()
        return words

    def finish(self) -> list[Segment]:
        """Returns the word that is being spoken; or for a cut clip, at least one segment."""
        words = self._ended_words() + self._close()
        if not self._may_be_clip:
            return list(map(self._segment, words))
        if len(self._sound) < self._layout.samples / 20:
            return []
        if words and len(self._sound) > self._layout.samples:
            words = [w for w in words if w.stop - w.first >= 2 * self._shortest] or words  # Clicks.
            least_db = max(word.peak_db for word in words) - self._rule.clip_range_db
            return [self._segment(word) for word in words if word.peak_db >= least_db]
        span = (words[0].first * self._hop, words[-1].stop * self._hop) if words else None
        times = self._times(*span or (0, len(self._sound)))
        return [Segment(*times, self._as_window(self._sound))]

    @staticmethod
    def shots(recordings: Sequence[Recording], layout: Layout, settings: Settings) -> Windows:
        """Returns a window for each word in the labelled stretches, without far fainter sounds."""
        parts, unheard = [], []
        for recording, start_s, label, sound in labelled_stretches(recordings, layout):
            segmenter = VoiceSegmenter(layout, settings, start_s)
            words = segmenter.push(sound) + segmenter.finish()
            # A clip that is cut close to its word has no background to stand out from.
            is_doubtful = not words or (len(sound) > layout.samples and not segmenter.heard_any)
            unheard += [recording.name or label] * (is_doubtful and not is_anything_else(label))
            if words:
                levels = 10 * np.log10([np.square(word.window).sum() + 1e-20 for word in words])
                is_loud = levels >= levels.max() - settings.voice.take_range_db
                words = list(itertools.compress(words, is_loud))
                parts.append(as_windows(words, layout, *names_of(recording), label))
        if not parts:
            raise InputError(
                "No word was found in a labelled recording. Lay the clips out as <label>/<clip>, "
                "and speak clearly above the background."
            )
        if unheard:
            warn(
                f"No word stands out from the background in {listing(unheard, 5)}. A short clip is "
                "taken whole, and a longer one is left out. Record them again, or remove them."
            )
        return Windows.concatenate(parts)

    @staticmethod
    def report_empty(recordings: Sequence[Recording], layout: Layout, are_all: bool) -> None:
        """Does nothing, since a recording may well hold no word."""

    @property
    def _may_be_clip(self) -> bool:
        return self._offset * self._hop + len(self._sound) < 2 * self._layout.samples

    def _new_powers(self) -> np.ndarray:
        """Returns the power above `lowest_hz` of each further frame. Frames overlap by half."""
        sound, size = self._sound[len(self._powers) * self._hop :, 0], 2 * self._hop
        if len(sound) < size:
            return np.empty(0)
        frames, taper = sliding_window_view(sound, size)[:: self._hop], np.hanning(size + 1)[:-1]
        lowest = int(np.ceil(self._rule.lowest_hz * size / self._layout.rate_hz))
        spectra = np.fft.rfft(frames * taper)[:, min(lowest, self._hop // 2) :]
        return 2 * np.square(np.abs(spectra)).sum(axis=1) / (size * np.square(taper).sum())

    def _levels(self) -> np.ndarray:
        """Returns the smoothed level of each frame that is kept, in decibels of full scale."""
        padded = np.pad(self._powers, (_SMOOTHING - 1, 0), mode="symmetric")
        power = sliding_window_view(padded, _SMOOTHING).mean(axis=1)
        return 10 * np.log10(np.maximum(power, 10 ** (self._rule.silence_db / 10)))

    def _ended_words(self) -> list[_Word]:
        """Returns the words that the frames which have not been judged yet show to have ended."""
        words, count = [], self._offset + len(self._powers)
        if self._done == count:
            return []
        self._level = self._levels()
        self._floor = self._quietest(self._level)
        is_voiced = (self._level > self._floor + self._rule.above_db).tolist()
        for frame in range(self._done, count):
            if is_voiced[frame - self._offset]:
                self._first = self._first if self._stop > self._first else frame
                self._stop = frame + 1
            is_endless = self._stop - self._first >= self._memory + 2 * self._window
            if is_endless or frame + 1 - self._stop >= self._pause:
                words += self._close()
        self._done = count
        return words

    def _quietest(self, level: np.ndarray) -> np.ndarray:
        """Returns the lowest level of the last `memory_s`, for each frame.

        A recording may begin with a word, so its first frames look ahead to the end of a window.
        """
        if not self._offset:
            level = np.r_[level[: self._window].min(), level[1:]]
        before = np.pad(level, (self._memory - 1, 0), mode="edge")
        return sliding_window_view(before, self._memory).min(axis=1)

    def _close(self) -> list[_Word]:
        """Returns the words of the present sound, which it ends."""
        first, stop, self._first = self._first, self._stop, self._stop
        if first == stop:
            return []
        rows = slice(first - self._offset, stop - self._offset)
        level, floor = self._level[rows], self._floor[rows]
        if len(level) > self._window:  # The background has grown louder, or words run together.
            floor = np.maximum(floor, np.quantile(level, 0.2))
        voiced = np.flatnonzero(level > floor + self._rule.above_db)
        words = []
        for own in np.split(voiced, np.flatnonzero(np.diff(voiced) > self._pause) + 1):
            if len(own) >= self._shortest and (level - floor)[own].max() >= self._rule.peak_db:
                # Smoothing delays the end of a sound, and hardly its start.
                end = max(own[-1] + 3 - _SMOOTHING, own[0] + 1)
                words.append(_Word(first + own[0], first + end, level[own].max()))
                self.heard_any = True
        return words

    def _segment(self, word: _Word) -> Segment:
        first, stop = max(word.first - self._margin, 0), word.stop + self._margin
        sound = self._sound[(first - self._offset) * self._hop : (stop - self._offset) * self._hop]
        times = self._times(word.first * self._hop, word.stop * self._hop)
        return Segment(*times, self._as_window(sound))

    def _as_window(self, sound: Samples) -> Samples:
        """Returns the sound without hum, centred in a window. Zeros at its ends stay zeros."""
        from scipy.signal import butter, sosfiltfilt  # Slow to import.

        clean, sounds, rate_hz = np.zeros_like(sound), np.flatnonzero(sound), self._layout.rate_hz
        if len(sounds):
            rows = slice(sounds[0], sounds[-1] + 1)
            sections = butter(
                4, min(self._rule.hum_hz, rate_hz / 8), "high", output="sos", fs=rate_hz
            )
            padding = min(2 * self._hop, int(sounds[-1] - sounds[0]))
            clean[rows] = sosfiltfilt(sections, sound[rows], axis=0, padlen=padding)
        return loudest(clean, self._layout.samples)

    def _times(self, first: int, stop: int) -> tuple[float, float]:
        start_s, end_s = (float(self._start_s + at / self._layout.rate_hz) for at in (first, stop))
        return start_s, end_s

    def _forget(self) -> None:
        """Drops the frames that neither the present sound nor the background's level needs."""
        needed = self._first if self._stop > self._first else self._done
        count = max(needed - self._memory - _SMOOTHING - self._offset, 0)
        self._sound, self._powers = self._sound[count * self._hop :], self._powers[count:]
        self._offset += count


def holds_words(sound: Samples, layout: Layout) -> bool:
    """Returns whether most of the sound's energy is in words that each fit into a window."""
    segmenter = VoiceSegmenter(layout, WORD_SETTINGS)
    words = segmenter.push(sound) + segmenter.finish()
    spans = np.round(np.array([word[:2] for word in words]) * layout.rate_hz).astype(int)
    energy = np.square(sound - sound.mean(), dtype=np.float64)
    inside = sum(energy[a:b].sum() for a, b in spans if b - a <= layout.samples)
    return segmenter.heard_any and inside > energy.sum() / 2
