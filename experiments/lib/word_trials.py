"""Spoken digits in a running recording, from WAV files to events, through the public calls."""

import io
import tempfile
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

import metasense_jax as ms
from metasense_jax.core.recording import Interval
from metasense_jax.datasets.archives import members
from metasense_jax.datasets.fsdd import RATE_HZ
from metasense_jax.training.run import Run

Clips = dict[tuple[str, str, int], np.ndarray]  # By speaker, digit and number.
TAUGHT, SHOTS, SPOKEN = "01234567", range(3), range(25, 35)
RATIOS_DB = (20, 10)


def read_clips(data_dir: str | None) -> Clips:
    with members("fsdd", data_dir, r"(\d)_([^/_]+)_(\d+)\.wav") as files:
        return {
            (file.groups[1], file.groups[0], int(file.groups[2])): soundfile.read(
                io.BytesIO(file.read()), dtype="float32"
            )[0]
            for file in files
        }


def pink_noise(samples: int, random: np.random.Generator) -> np.ndarray:
    """Returns noise of unit power, whose power falls as 1 / frequency from 20 Hz on."""
    hertz = np.fft.rfftfreq(samples, 1 / RATE_HZ)
    spectrum = np.fft.rfft(random.normal(size=samples)) * (hertz >= 20) / np.sqrt(hertz.clip(20))
    noise = np.fft.irfft(spectrum, samples)
    return noise / noise.std()


def joined(
    words: Sequence[tuple[str, np.ndarray]], snr_db: float, seed: int
) -> tuple[np.ndarray, list[Interval]]:
    """Returns the clips in a random order, with pauses of 0.5 to 2 s and pink noise.

    The ratio is between the mean power of the clips, without the pauses, and that of the noise.
    """
    random, parts, truth, at = np.random.default_rng(seed), [], [], 0
    for i in random.permutation(len(words)):
        (label, clip), pause = words[i], round(random.uniform(0.5, 2) * RATE_HZ)
        parts += [np.zeros(pause), clip]
        at += pause + len(clip)
        truth.append(Interval((at - len(clip)) / RATE_HZ, at / RATE_HZ, label))
    sound = np.concatenate([*parts, np.zeros(RATE_HZ)])
    level = np.concatenate([clip for _, clip in words]).std() * 10 ** (-snr_db / 20)
    return sound + level * pink_noise(len(sound), random), truth


def event_f1(events: Iterable[tuple[float, float, str]], truth: Sequence[Interval]) -> float:
    """Returns the F1 score. A true span is found by an event with its name and a middle within it.

    >>> event_f1([(0, 2, "a"), (0, 2, "a"), (4, 6, "b")], [Interval(0.5, 1.5, "a")])
    0.5
    """
    events = list(events)
    found = sum(
        any(name == label and start <= (a + b) / 2 <= end for a, b, name in events)
        for start, end, label in truth
    )
    return 2 * found / (len(events) + len(truth))


def trial(
    clips: Clips, speaker: str, options: dict[str, Any], noise_minutes: int, _: Run
) -> dict[str, float]:
    """Returns one speaker's scores, with a model that was trained on the others."""
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        folder, seed = Path(name), options["seed"]
        for (who, digit, number), clip in clips.items():
            parts = [f"people/{who}"] if who != speaker else []
            parts += ["shots"] * (who == speaker and number in SHOTS)
            parts += ["clips"] * (who == speaker and number >= SPOKEN[0])
            for part in parts if digit in TAUGHT else ():
                _write(folder / part / digit / f"{number}.wav", clip)
        model = ms.adapt(ms.train(folder / "people", progress=False, **options), folder / "shots")
        scores = _on_clips(model, folder / "clips")
        words = [(d, clip) for (who, d, n), clip in clips.items() if who == speaker and n in SPOKEN]
        levelled = [(digit, 0.03 * clip / clip.std()) for digit, clip in words]
        for snr_db in RATIOS_DB:
            for suffix, own in {"db": words, "db_levelled": levelled}.items():
                sound, spoken = joined(own, snr_db, seed)
                found = _on_stream(model, _write(folder / "stream.wav", sound), spoken)
                scores |= {f"{metric}_{snr_db}_{suffix}": value for metric, value in found.items()}
        noise = 0.01 * pink_noise(60 * noise_minutes * RATE_HZ, np.random.default_rng(seed))
        heard = _events(ms.predict(model, _write(folder / "noise.wav", noise), progress=False))
    return scores | {"words_an_hour_of_noise": len(heard) * 60 / noise_minutes}


def _on_clips(model: ms.Model, folder: Path) -> dict[str, float]:
    found = ms.predict(model, folder, progress=False)
    labels = dict(zip(found.recordings.tolist(), found.labels, strict=True))
    return {
        "clip_accuracy": float(np.mean([Path(n).parts[-2] == own for n, own in labels.items()])),
        "clips_flagged": float(found.unfamiliar.mean()),
        "rows_a_clip": len(found) / len(list(folder.glob("*/*.wav"))),
    }


def _on_stream(model: ms.Model, path: Path, spoken: list[Interval]) -> dict[str, float]:
    truth, found = [w for w in spoken if w.label in TAUGHT], ms.predict(model, path, progress=False)
    every = zip(found.start_s, found.end_s, found.labels, strict=True)
    scores = {"f1": event_f1(_events(found), truth), "f1_never_flagged": event_f1(every, truth)}
    middles = np.array([(start + end) / 2 for start, end, _ in _events(found)])
    for name, words in (("taught", truth), ("untaught", set(spoken) - set(truth))):
        lost = [not ((start <= middles) & (middles <= end)).any() for start, end, _ in words]
        scores[f"{name}_without_event"] = float(np.mean(lost))
    return scores


def _events(found: ms.Predictions) -> list[tuple[float, float, str]]:
    return [bout[1:4] for bout in ms.find_bouts(found) if bout.kind == "activity"]


def _write(path: Path, sound: np.ndarray) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, sound / max(np.abs(sound).max(), 1), RATE_HZ, "PCM_16")
    return path
