"""Takes a minute of GPS out of held-out drives, and measures where `track_car` ends it."""

import dataclasses
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import chi2

import metasense_jax as ms
from experiments.lib.car_trials import real_drives
from experiments.lib.grouping import grouped
from experiments.lib.launch import Setup, quietly
from experiments.lib.outage_rivals import rival_ends
from metasense_jax.evaluation.score_rows import row_over_people
from metasense_jax.systems import causal
from metasense_jax.systems.car import kalman, training
from metasense_jax.systems.car.drives import CHANNELS, Drive, read_drives, to_degrees
from metasense_jax.training.run import QUIET

SECONDS, FIRST_S, MOVING = 60, 300, 3.0
_APART = 11  # A track has an outage every so many minutes, so that none lies in another's past.
_IN_SECONDS = ms.ReadOptions(time_unit="s")
Case = tuple[str, str, float, list[float] | None]  # Method, drive, error; in the ellipse or not.


def compare_in_outages(setup: Setup, seeds: list[int], validation: bool) -> None:
    """Reports the error after a minute, and how often the 90% ellipse holds the truth."""
    files, folds = real_drives(setup)[0], 3
    if validation:
        files, folds = [file for file in files if file not in files[::3]], 2
    size = setup.pick({"steps": 20}, {}, {})
    works = {
        (seed, fold): quietly(_fold, files, files[fold::folds], seed, size)
        for seed in seeds
        for fold in range(setup.pick(1, folds, folds))
    }
    found = setup.run("outages, seed {}, fold {}", works, lambda *_: [size, validation])
    # The first fold's drives took no part in choosing the defaults.
    for data, most in {"drives": folds, **({} if validation else {"drives_first_fold": 1})}.items():
        cases = [case for (_, fold), own in found.items() if fold < most for case in own]
        for method, own in grouped((case[0], case) for case in cases).items():
            metrics = {"error_m": [(drive, [error]) for _, drive, error, _ in own]}
            if own[0][3] is not None:
                metrics["in_ellipse_at_the_end"] = [(drive, x[-1:]) for _, drive, _, x in own]
                metrics["in_ellipse"] = [(drive, x) for _, drive, _, x in own]
            for metric, values in metrics.items():
                by_drive = {(name, ""): np.concatenate(x) for name, x in grouped(values).items()}
                names = data, method, None, metric
                setup.report.extend([row_over_people(names, by_drive, _pooled_mean)])  # type: ignore[arg-type]
    count = sum(case[0] == "ridge" for own in found.values() for case in own) // len(seeds)
    setup.report.notes.append(f"There are {count} outages. Their intervals are over drives.")


def _pooled_mean(drives: Sequence[np.ndarray]) -> float:
    return float(np.concatenate(drives).mean())


def _fold(files: Sequence[Path], test: Sequence[Path], seed: int, size: dict) -> list[Case]:
    with tempfile.TemporaryDirectory() as home:
        for file in set(files) - set(test):
            shutil.copy(file, home)
        options = {"seed": seed, "simulated_drives": 0, "progress": False, **size}
        model = ms.train(home, method="deepsense_car", adaptation="maml", **options)
        known = training.prepare(read_drives(home), model.rate_hz)
    models, usual = {"maml": model}, model.bridge().learner
    for name in ("none", "fine_tune"):  # They share the tracker, and get as many updates as MAML.
        learner = dataclasses.replace(usual, adaptation=name, steps=usual.steps + usual.meta_steps)
        bridge = training.fit_bridge(learner, known, model.network(live=True), seed, QUIET)
        models[name] = model.with_bridge(bridge)
    return [case for file in test for case in _cases(file, models)]


def _cases(file: Path, models: dict[str, ms.CarModel]) -> Iterator[Case]:
    ((motion, fixes),) = read_drives(file)
    assert fixes is not None
    table = pd.DataFrame(motion.signals, columns=CHANNELS).assign(time=motion.time)
    places = pd.DataFrame(
        to_degrees(fixes.position, fixes.origin), columns=["latitude", "longitude"]
    )
    table = table.merge(places.assign(time=fixes.time), "outer", "time")
    assert table["latitude"].count() == len(fixes.time)
    parts = models["none"].parts(Drive(motion, None), live=True)
    time, phone = (np.concatenate([getattr(part, n) for part in parts]) for n in ("time", "phone"))
    seen, truth = (
        kalman.live_fixes(fixes.time, fixes.position, time),
        causal.linear(fixes.time, fixes.position, time),
    )
    lasts = [
        last
        for last in range(FIRST_S, len(time) - SECONDS - 1, 60)
        if seen[[last, last + SECONDS, last + SECONDS + 1], 4].all()
        and np.hypot(*seen[last, 2:4]) > MOVING
        and time[last + SECONDS] - time[last] < SECONDS + 1
    ]
    for last in lasts:
        for name, end in rival_ends(seen, phone.mean(axis=2), last, SECONDS).items():
            yield name, file.name, float(np.linalg.norm(end - truth[last + SECONDS])), None
    for own in grouped((last // 60 % _APART, last) for last in lasts).values():
        lost = table.copy()
        for last in own:
            is_lost = lost["time"].between(time[last], time[last + SECONDS], "right")
            lost.loc[is_lost, ["latitude", "longitude"]] = np.nan
        for name, model in models.items():
            track = ms.track_car(
                lost, model, live=True, use_gps=True, origin=fixes.origin, read=_IN_SECONDS
            )
            assert track.covariance is not None and np.allclose(track.time, time)
            for rows in (last + np.arange(1, SECONDS + 1) for last in own):
                error = (track.position[rows] - truth[rows])[..., None]
                distance = (error * np.linalg.solve(track.covariance[rows], error)).sum(axis=(1, 2))
                holds = (distance <= chi2(2).ppf(0.9))[seen[rows, 4] > 0]
                yield name, file.name, float(np.linalg.norm(error[-1])), (1.0 * holds).tolist()
