"""The trials of `cohort`. Each timed run is a whole command, with an empty compilation cache."""

import os
import resource
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import metasense_jax as ms
from experiments.lib import waits, wrist_days
from experiments.lib.launch import Setup
from experiments.lib.measuring import Measured, alone, run_python

_THRESHOLDS_MG = (40, 100, 400)
_CLASSES = ("walking", "upstairs", "downstairs", "sitting", "standing", "lying", "jogging")


def speed(setup: Setup, scratch: Path, days: float, rounds: int) -> None:
    """Reports both programs in turn on two files, and the ratios of their medians."""
    model, watch = _model(scratch), ms.load_windows("watch").signals[..., :3].reshape(-1, 3)
    for name in ("always_moving", "daily_life"):
        (file := scratch / name / "p1.cwa").parent.mkdir()
        if name == "always_moving":
            waits.write_cwa(file, watch.repeat(2, axis=0), days)
        else:
            wrist_days.write_days(file, wrist_days.a_day(setup.seed), days, 20, setup.seed)
        runs = [(_run(waits.ACTIPY, file), _cohort(file.parent, model)) for _ in range(rounds)]
        theirs, ours = (pd.DataFrame(own).median() for own in zip(*runs, strict=True))
        ratios = {"wall_vs_actipy": "seconds", "processor_vs_actipy": "processor_seconds"}
        setup.report.add(name, "actipy", dict(theirs))
        setup.report.add(
            name, "cohort", dict(ours) | {r: ours[m] / theirs[m] for r, m in ratios.items()}
        )
        setup.report.add(name, "cohort_without_model", _cohort(file.parent, None))
        file.unlink()


def scaling(setup: Setup, scratch: Path, days: float, people: int) -> None:
    """Reports the cost of so many people and of ten times as many, who all have the same file."""
    wrist_days.write_days(file := scratch / "one.cwa", wrist_days.a_day(setup.seed), days, 20, 0)
    costs = []
    for count in (people, 10 * people):
        (folder := scratch / f"{count}_people").mkdir()
        for person in range(count):
            os.link(file, folder / f"p{person}.cwa")
        costs.append(_cohort(folder, _model(scratch)))
        setup.report.add("scaling", folder.name, costs[-1])
    setup.report.add(
        "scaling", "ten_times_the_people", {m: costs[1][m] / costs[0][m] for m in costs[0]}
    )
    shared = _cohort(folder, _model(scratch), 0)
    shared.pop("peak_memory_mb", None)  # It leaves out the workers.
    setup.report.add("scaling", f"{folder.name}_on_all_cores", shared)


def agreement(setup: Setup, scratch: Path, days: int, files: str | None) -> None:
    """Reports both programs' daily figures on simulated files, with the truth, and on real ones."""
    for seed, error_mg in enumerate((5, 20, 40), setup.seed):
        day, file = wrist_days.a_day(seed), scratch / f"off_by_{error_mg}_mg.cwa"
        wrist_days.write_days(file, day, days, error_mg, seed)
        time = pd.to_datetime(
            wrist_days.MIDNIGHT + np.arange(len(day)) / wrist_days.TRUE_HZ, unit="s"
        )
        worn = pd.DataFrame(day, time)[~time.hour.isin(range(*wrist_days.UNWORN_HOURS))]
        setup.report.add(file.stem, "truth", _figures(worn))
        _compare(setup, file)
    for file in sorted(Path(files).iterdir()) if files else ():
        if file.suffix in (".cwa", ".gt3x", ".bin"):
            _compare(setup, file)


def _compare(setup: Setup, file: Path) -> None:
    with warnings.catch_warnings(action="ignore"):
        found = ms.cohort(file, least_wear_hours=0, thresholds_mg=_THRESHOLDS_MG, progress=False)
    theirs = alone(_by_actipy, file)[0]
    ours = found.people.iloc[0].combine_first(found.files.iloc[0])[list(theirs)].astype(float)
    setup.report.add(file.stem, "cohort", dict(ours.dropna()))
    setup.report.add(file.stem, "actipy", dict(pd.Series(theirs).dropna()))


def _by_actipy(file: Path) -> Measured:
    """Returns the figures from actipy's calibration and non-wear, without filter or resampling."""
    import actipy

    samples, info = actipy.read_device(str(file), lowpass_hz=None, resample_hz=None, verbose=False)
    return _figures(samples[["x", "y", "z"]].dropna()) | {
        "calibration_error_before_mg": float(info["CalibErrorBefore(mg)"]),
        "calibration_error_mg": float(info["CalibErrorAfter(mg)"]),
    }


def _figures(worn_g: pd.DataFrame) -> Measured:
    """Returns the means over days, from worn samples. Every epoch with a sample counts as 5 s."""
    enmo = 1000 * (np.sqrt((worn_g**2).sum(axis=1)) - 1).clip(lower=0)
    epochs = enmo.resample("5s").mean().dropna()
    table = pd.DataFrame({f"minutes_above_{mg}mg": epochs >= mg for mg in _THRESHOLDS_MG})
    minutes = table.assign(worn_minutes=True).groupby(epochs.index.date).sum() / 12
    return {"enmo_mg": float(enmo.resample("D").mean().mean()), **minutes.mean()}


def _model(scratch: Path) -> Path:
    """Returns a `fusion` model of an accelerometer. Its weights do not matter here."""
    if not (folder := scratch / "model").exists():
        watch = ms.load_windows("watch")
        arrays = watch.signals[..., :3], np.array(_CLASSES)[watch.labels], watch.users
        rate_hz, channels = watch.layout.rate_hz, watch.layout.channels[:3]
        wrist = ms.Windows.from_arrays(*arrays, rate_hz=rate_hz, channels=channels)
        ms.train(wrist, out=folder, steps=20, progress=False)
    return folder


def _cohort(study: Path, model: Path | None, jobs: int = 1) -> Measured:
    with tempfile.TemporaryDirectory() as scratch:
        words = ["cohort", "--data", study, "--out", Path(scratch) / "tables", "--jobs", jobs]
        words += ["--checkpoint", model] if model else []
        return _run(waits.COMMAND, *words, PYTHONPATH=str(waits.ROOT), XDG_CACHE_HOME=scratch)


def _run(code: str, *words: object, **environment: str) -> Measured:
    """Returns what `run_python` does, with the processor's time in all threads and children."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    found = run_python(code, *words, **environment)
    return found | {
        "processor_seconds": sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    }
