"""A simulated day at the wrist, from real exercise, and its AX3 file with known faults."""

from pathlib import Path

import numpy as np

import metasense_jax as ms
from experiments.lib.simulated_files import write_ax3
from metasense_jax.core.channels import GRAVITY

MIDNIGHT = 1_740_787_200  # 1 March 2025.
TRUE_HZ = 98.6  # An AX3 that is set to 100 Hz runs a few percent off, and so must be resampled.
UNWORN_HOURS = (18, 21)
_NOISE_G = 0.004


def a_day(seed: int) -> np.ndarray:
    """Returns the true acceleration in g: asleep until 7, then up, with three hours unworn."""
    random = np.random.default_rng(seed)
    watch = ms.load_windows("watch").signals[..., :3].reshape(-1, 3).repeat(2, axis=0) / GRAVITY
    day = np.empty((round(86_400 * TRUE_HZ) // 120 * 120, 3), np.float32)
    row = 0
    while row < len(day):
        hour = row / TRUE_HZ / 3600
        rest = min(
            int(TRUE_HZ * random.uniform(*((300, 1500) if hour < 7 else (20, 400)))), len(day)
        )
        moving = int(TRUE_HZ * random.uniform(*((2, 8) if hour < 7 else (5, 200))))
        up, first = random.normal(size=3), random.integers(len(watch) - moving)
        spell = np.r_[np.tile(up / np.linalg.norm(up), (rest, 1)), watch[first : first + moving]]
        day[row : row + len(spell)] = spell[: len(day) - row]
        row += len(spell)
    day[slice(*(int(3600 * TRUE_HZ * hour) for hour in UNWORN_HOURS))] = 0, 0, 1
    return day + _NOISE_G * random.standard_normal(day.shape, np.float32)


def write_days(path: Path, day: np.ndarray, days: float, error_mg: float, seed: int) -> None:
    """Writes the day again and again. Each axis's offset and gain are off by about `error_mg`."""
    offset, gain = np.random.default_rng(seed).choice([-1, 1], (2, 3)) * error_mg / 1000
    counts = np.rint((day * (1 + gain) + offset) * 128).clip(-512, 511).astype(np.int64)
    write_ax3(path, counts, 1, int(days * len(day) / 120), MIDNIGHT, TRUE_HZ)
