"""Whole commands as a user waits for them, for `experiments.scale`; and a week of input."""

import os
import subprocess
import sys
import tarfile
import time
from pathlib import Path

import numpy as np

from metasense_jax.core.channels import GRAVITY
from metasense_jax.core.errors import InputError

ROOT = Path(__file__).parents[1]
_PEAK = """
import atexit, pathlib
status = pathlib.Path("/proc/self/status")  # getrusage would count the parent's peak too.
atexit.register(lambda: status.exists() and print(status.read_text().split("VmHWM:")[1].split()[0]))
"""
_COMMAND = "from metasense_jax.cli.main import main; main()"
_ACTIPY = """
import sys, actipy
actipy.read_device(
    sys.argv[1], lowpass_hz=None, calibrate_gravity=False, detect_nonwear=False, resample_hz=50
)
"""


def checkout(commit: str, folder: Path) -> Path | None:
    """The package as it was at a commit; None where git or that commit is not at hand."""
    archive = folder.with_suffix(".tar")
    try:
        line = ["git", "archive", "--output", archive, commit, "metasense_jax"]
        subprocess.run(line, cwd=ROOT, check=True, capture_output=True)  # type: ignore[arg-type]
    except (OSError, subprocess.CalledProcessError):
        return None
    with tarfile.open(archive) as files:
        files.extractall(folder, filter="data")
    return folder


def command(source: Path, cache: Path, *words: object) -> dict[str, float]:
    """Runs `metasense` from the package in `source`, with its compilation cache in `cache`."""
    environment = {"PYTHONPATH": str(source), "XDG_CACHE_HOME": str(cache)}
    return _timed(_COMMAND, words, environment)


def actipy(path: Path) -> dict[str, float]:
    """Reading and resampling alone, with its calibration, filter and wear detection off."""
    return _timed(_ACTIPY, (path,), {})


def write_cwa(path: Path, signal: np.ndarray, days: float) -> None:
    """An Axivity AX3 file at 100 Hz that repeats `signal`, which is (samples, 3) in m/s^2."""
    counts = np.rint(signal[: len(signal) // 120 * 120] / GRAVITY * 64).clip(-512, 511)
    packed = ((counts.astype(np.int64) & 1023) << [0, 10, 20]).sum(axis=1) | 2 << 30
    samples = packed.astype("<u4").view("<u2").reshape(-1, 240)
    header = bytearray(1024)
    header[:4], header[36] = b"MD\xfc\x03", 0x4A
    with path.open("wb") as file:
        file.write(header)
        for blocks in np.array_split(np.arange(int(days * 72_000)), max(1, int(days * 4))):
            second = blocks * 6 // 5 + 1  # A block lasts 1.2 s, and is stamped at a whole second.
            date = 25 << 26 | 3 << 22 | (1 + second // 86400) << 17
            date |= second // 3600 % 24 << 12 | second // 60 % 60 << 6 | second % 60
            words = np.zeros((len(blocks), 256), "<u2")
            words[:, [0, 1, 12, 14]] = 0x5841, 508, 0x304A, 120
            words[:, 5:9] = np.stack([blocks, date], axis=1).astype("<u4").view("<u2")
            words[:, 13] = 100 * second - 120 * blocks
            words[:, 15:255] = samples[blocks % len(samples)]
            words[:, 255] = -words.sum(axis=1, dtype=np.uint16)
            file.write(words.tobytes())


def _timed(code: str, words: tuple[object, ...], environment: dict[str, str]) -> dict[str, float]:
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-P", "-c", _PEAK + code, *map(str, words)],
        env=os.environ | environment, capture_output=True, text=True,
    )  # fmt: skip
    seconds = time.perf_counter() - start
    if done.returncode:
        raise InputError(f"{' '.join(map(str, words))} failed: {done.stderr[-500:]}")
    last = done.stdout.split()[-1]
    return {"seconds": seconds} | ({"peak_memory_mb": int(last) / 1024} if last.isdigit() else {})
