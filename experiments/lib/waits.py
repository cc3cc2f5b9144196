"""Times whole commands as a user waits for them, in this release or an earlier one."""

import subprocess
import tarfile
import tempfile
from pathlib import Path

import numpy as np

import metasense_jax as ms
from experiments.lib.measuring import Measured, run_python
from experiments.lib.simulated_files import CSV_RATE_HZ, write_ax3, write_csv
from metasense_jax.core.channels import GRAVITY

ROOT = Path(__file__).parents[2]
_MIDNIGHT = 1_740_787_200  # The simulated days begin with 1 March 2025.
COMMAND = "from metasense_jax.cli.main import main; main()"
ACTIPY = """
import sys, actipy
actipy.read_device(
    sys.argv[1], lowpass_hz=None, calibrate_gravity=False, detect_nonwear=False, resample_hz=50
)
"""


class Release:
    """Runs the commands of the package in `source`. Their inputs are made when first needed."""

    def __init__(self, source: Path, folder: Path, steps: int | None) -> None:
        folder.mkdir()
        self.source, self.folder, self.steps = source, folder, steps

    def train(self) -> Measured:
        steps = ("--steps", self.steps) if self.steps else ()
        out = self.folder / "model"
        return self._run("train", "--data", "watch", "--out", out, "--overwrite", *steps)

    def predict(self, seconds: int, *more: object, suffix: str = "", cache: str = "") -> Measured:
        """Returns the median of three runs, or one run if the recording lasts an hour or more."""
        model, out = self._model(suffix), self.folder / "p.csv"
        words = "predict", "--checkpoint", model, "--data", self._csv(seconds), "--out", out, *more
        return self._run(*words, rounds=3 if seconds < 3600 else 1, cache=cache)

    def predict_again(self, seconds: int) -> Measured:
        """Returns the same as `predict`, once earlier runs have filled the compilation cache."""
        cache = tempfile.mkdtemp(dir=self.folder)
        self.predict(seconds, cache=cache)
        return self.predict(seconds, cache=cache)

    def inspect(self, seconds: int) -> Measured:
        return self._run("inspect", self._csv(seconds), rounds=3)

    def health(self, days: float) -> Measured:
        if not (model := self.folder / "wrist").exists():
            watch = ms.load_windows("watch")
            classes = ("walking", "upstairs", "downstairs", "sitting", "standing", "lying", "other")
            arrays = watch.signals[..., :3], np.array(classes)[watch.labels], watch.users
            rate_hz, channels = watch.layout.rate_hz, watch.layout.channels[:3]
            wrist = ms.Windows.from_arrays(*arrays, rate_hz=rate_hz, channels=channels)
            ms.train(wrist, out=model, steps=20, progress=False)  # Its weights do not matter here.
        out = self.folder / "health"
        return self._run("health", "--checkpoint", model, "--data", self._cwa(days), "--out", out)

    def actipy(self, days: float) -> Measured:
        """Returns the cost of only reading and resampling the input of `health` with actipy."""
        return run_python(ACTIPY, self._cwa(days))

    def _run(self, *words: object, rounds: int = 1, cache: str = "") -> Measured:
        """Returns the median of a command's runs. Without `cache`, each gets an empty one."""
        source = str(self.source)
        caches = [cache or tempfile.mkdtemp(dir=self.folder) for _ in range(rounds)]
        runs = [run_python(COMMAND, *words, PYTHONPATH=source, XDG_CACHE_HOME=c) for c in caches]
        return {metric: float(np.median([run[metric] for run in runs])) for metric in runs[0]}

    def _cwa(self, days: float) -> Path:
        if not (path := self.folder / f"{days}_days.cwa").exists():
            signal = ms.load_windows("watch").signals[..., :3].reshape(-1, 3)
            write_cwa(path, signal.repeat(2, axis=0), days)
        return path

    def _csv(self, seconds: int) -> Path:
        if not (path := self.folder.parent / f"{seconds}_seconds.csv").exists():
            write_csv(path, seconds * CSV_RATE_HZ, 0)
        return path

    def _model(self, suffix: str) -> Path:
        if not (model := self.folder / "model").exists():
            self.train()
        if not (path := model.with_suffix(suffix)).exists():
            self._run("export", "--checkpoint", model, "--out", path)
        return path


def checkout(commit: str, folder: Path) -> Path | None:
    """Returns a folder with the package of a commit, or None if git or that commit is missing."""
    archive = folder.with_suffix(".tar")
    try:
        line = ["git", "archive", "--output", str(archive), commit, "metasense_jax"]
        subprocess.run(line, cwd=ROOT, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    with tarfile.open(archive) as files:
        files.extractall(folder, filter="data")
    return folder


def write_cwa(path: Path, signal: np.ndarray, days: float) -> None:
    """Writes an Axivity AX3 file at 100 Hz that repeats `signal`, of (samples, 3) in m/s^2."""
    counts = np.rint(signal / GRAVITY * 64).clip(-512, 511).astype(np.int64)
    write_ax3(path, counts, 2, int(days * 72_000), _MIDNIGHT)
