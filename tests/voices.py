"""Synthetic words: a voice's harmonics under two formants that glide."""

import numpy as np
import soundfile

RATE = 8000
GLIDES = {  # Each formant's start and end, in Hz.
    "up": ((300, 800), (1200, 2400)),
    "down": ((800, 300), (2400, 1200)),
    "flat": ((500, 500), (1700, 1700)),
    "untaught": ((1100, 1100), (3400, 2900)),
}
WORDS = ("down", "flat", "up")


def word(name, speaker, random):
    time = np.arange(round(random.uniform(0.3, 0.45) * RATE)) / RATE
    pitch, sound = (110 + 15 * speaker) * random.uniform(0.95, 1.05), 0
    for hertz in np.arange(pitch, 3800, pitch):
        formants = [np.linspace(*ends, len(time)) * (1 + 0.03 * speaker) for ends in GLIDES[name]]
        gain = sum(np.exp(-np.square((hertz - own) / 150)) for own in formants)
        sound = sound + gain * np.sin(2 * np.pi * hertz * time + random.uniform(0, 7))
    return (0.1 * sound * np.hanning(len(time)) ** 0.5).astype(np.float32)


def spoken(names, speaker, snr_db, seed=0, pause_s=0.8):
    """Returns the words between pauses, in white noise, and the middle of each in seconds."""
    random, parts, middles = np.random.default_rng(seed), [], []
    for name in names:
        parts += [np.zeros(round(pause_s * RATE)), word(name, speaker, random)]
        middles.append((sum(map(len, parts)) - len(parts[-1]) / 2) / RATE)
    sound = np.concatenate([*parts, np.zeros(RATE)])
    level = np.concatenate(parts[1::2]).std() * 10 ** (-snr_db / 20)
    return (sound + random.normal(0, level, len(sound))).astype(np.float32), np.array(middles)


def write(path, sound, rate=RATE):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, sound, rate)
    return path


def write_clips(folder, speaker, each):
    random = np.random.default_rng(speaker)
    for name in WORDS:
        for i in range(each):
            write(folder / name / f"{i}.wav", word(name, speaker, random))
    return folder
