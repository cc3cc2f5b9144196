"""Scores the car's tracker on whole held-out drives, from their files, through the public calls."""

import functools
import shutil
import tempfile
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import metasense_jax as ms
from experiments.lib.charts import curves
from experiments.lib.launch import Setup
from metasense_jax.systems import causal
from metasense_jax.systems.car import journeys
from metasense_jax.systems.car.drives import Fixes, Floats, read_drives
from metasense_jax.systems.car.figures import trajectories
from metasense_jax.training.run import Run

MILESTONES_KM = (1, 3, 10, 30, 100)
LONG_STOP_S = 45
_HELD, _MOVING = 0.01, 5.0  # m/s, by the track and by the GPS.
_DATA = "whole_drives"


def compare_on_whole_drives(setup: Setup, files: Sequence[Path], folds: int, size: dict) -> None:
    """Reports the motion at long stops, and the error against the distance driven."""
    works = {
        (f,): functools.partial(_fold, files, files[f::folds], setup.seed, size)
        for f in range(folds)
    }
    found = setup.run("whole drives, fold {}", works, lambda f: [size, folds, len(files)])
    every = [drive for fold in found.values() for drive in fold]
    later = every[len(found[0,]) :]  # The tracker was designed with the first fold in view.
    for data, drives in ((_DATA, every), (f"{_DATA}_later_folds", later)):
        for name in drives[0]:
            setup.report.add(data, name, _pooled([drive[name] for drive in drives]))
    _draw(setup, every)


def score_drive(file: Path, model: ms.CarModel, usual_speed: float) -> dict[str, dict[str, Any]]:
    """Returns the scores of the model and its rivals, which all have the model's heading.

    Every track starts at rest, so none reads the GPS. `true_speed` is no rival: it reads the GPS's
    speed, and shows what the heading alone costs.
    """
    (drive,) = read_drives(file)
    scores: dict[str, dict[str, Any]] = {}
    assert drive.fixes is not None
    for live, suffix in ((False, ""), (True, "_live")):
        parts = model.parts(drive, live)
        whole = journeys.Journey(
            *map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True))
        )
        tracks: dict[str, Any] = {
            name: ms.track_car(file, own, live=live, start_speed=0).position
            for name, own in (("deepsense", model), ("kalman", model.filter_alone()))
        }
        for name, speed in (
            ("constant_speed", usual_speed),
            ("true_speed", _true_speed(drive.fixes, whole.time)),
        ):
            tracks[name] = journeys.along_heading(whole, speed, model.declination).cumsum(axis=0)
        scores |= {name + suffix: score_track(x, whole, drive.fixes) for name, x in tracks.items()}
    return scores


def score_track(position: Floats, whole: journeys.Journey, fixes: Fixes) -> dict[str, Any]:
    """Returns the metres and seconds of each long stop, and the errors from the first fix on.

    `held` has the seconds of each spell in which the track stands while the GPS moves.
    """
    path = np.vstack([np.zeros(2), position])
    moved = np.linalg.norm(np.diff(path, axis=0), axis=1)
    edges = np.flatnonzero(np.diff(np.r_[0, whole.stopped, 0])).reshape(-1, 2)
    stops = [[float(moved[a:b].sum()), int(b - a)] for a, b in edges if b - a >= LONG_STOP_S]
    held = (moved < _HELD) & (np.hypot(*whole.truth.T) > _MOVING)
    held_edges = np.flatnonzero(np.diff(np.r_[0, held, 0]))
    seen = fixes.time <= whole.time[-1]
    tracked = causal.linear(np.r_[whole.time[0] - 1, whole.time], path, fixes.time[seen])
    tracked, true = tracked - tracked[0], fixes.position[seen]
    driven = np.r_[0, np.linalg.norm(np.diff(true, axis=0), axis=1).cumsum()] / 1000
    error = np.linalg.norm(tracked - true, axis=1) / 1000
    return {
        "stops": stops,
        "held": np.diff(held_edges)[::2].tolist(),
        "at_milestones": [
            float(np.interp(km, driven, error)) for km in MILESTONES_KM if km <= driven[-1]
        ],
        "final_km": float(error[-1]),
        "driven_km": float(driven[-1]),
        "lines": [line[::20].round().tolist() for line in (true, tracked)],
    }


def _fold(files: Sequence[Path], test: Sequence[Path], seed: int, size: dict, run: Run) -> list:
    quiet = warnings.catch_warnings(action="ignore", category=ms.InputWarning)
    with tempfile.TemporaryDirectory() as home, quiet:
        (data := Path(home) / "drives").mkdir()
        for file in set(files) - set(test):
            shutil.copy(file, data)
        ms.train_car(data, Path(home) / "car", seed=seed, progress=run.progress, **size)
        model = ms.load(Path(home) / "car")
        assert isinstance(model, ms.CarModel)
        speeds = [_true_speed(d.fixes, d.motion.time) for d in read_drives(data) if d.fixes]
        return [score_drive(file, model, float(np.concatenate(speeds).mean())) for file in test]


def _true_speed(fixes: Fixes, ends: Floats) -> Floats:
    """Returns the metres along the fixes in the second before each of `ends`."""
    driven = np.r_[0, np.linalg.norm(np.diff(fixes.position, axis=0), axis=1).cumsum()]
    return np.interp(ends, fixes.time, driven) - np.interp(ends - 1, fixes.time, driven)


def _pooled(drives: list[dict[str, Any]]) -> dict[str, Any]:
    metres, seconds = np.array([stop for drive in drives for stop in drive["stops"]]).T
    final, driven = ([drive[key] for drive in drives] for key in ("final_km", "driven_km"))
    held = [seconds for drive in drives for seconds in drive["held"]]
    return {
        "held_while_gps_moves_s": sum(held),
        "held_while_gps_moves_longest_s": max(held, default=0),
        "at_rest_m_per_s": metres.sum() / seconds.sum(),
        "at_rest_worst_stop_m_per_s": (metres / seconds).max(),
        "stops_within_0.1_m_per_s": np.mean(metres / seconds <= 0.1),
        "final_error_km": final,
        "final_error_share_of_distance": sum(final) / sum(driven),
        **{f"error_km_after_{km}_km": own for km, own in _at_milestones(drives).items()},
    }


def _at_milestones(drives: list[dict[str, Any]]) -> dict[int, list[float]]:
    """Returns the errors of the drives that reach each milestone."""
    every = [dict(zip(MILESTONES_KM, drive["at_milestones"], strict=False)) for drive in drives]
    found = {km: [own[km] for own in every if km in own] for km in MILESTONES_KM}
    return {km: errors for km, errors in found.items() if errors}


def _draw(setup: Setup, drives: list[dict[str, dict]]) -> None:
    report, ours = setup.report, [drive["deepsense"] for drive in drives]
    lines = {
        name: [(km, np.mean(own)) for km, own in _at_milestones([d[name] for d in drives]).items()]
        for name in drives[0]
    }
    figure = curves(lines, "Kilometres driven", "Error in kilometres", log_x=True, log_y=True)
    report.figures[f"Error against distance, on {len(drives)} whole drives."] = figure
    by_length = sorted(drives, key=lambda drive: drive["deepsense"]["driven_km"])
    examples = {
        f"{drive['deepsense']['driven_km']:.0f} km": {"GPS": np.array(drive["kalman"]["lines"][0])}
        | {
            n: np.array(drive[n]["lines"][1])
            for n in ("deepsense", "deepsense_live", "kalman_live")
        }
        for drive in by_length[2::3]
    }
    report.figures["Whole drives of three lengths."] = trajectories(examples)
    seconds = [seconds for drive in ours for _, seconds in drive["stops"]]
    counts = ", ".join(f"{len(own)} reach {km} km" for km, own in _at_milestones(ours).items())
    report.notes.append(
        f"The whole drives cover {sum(drive['driven_km'] for drive in ours):.0f} km; {counts}. "
        f"They have {len(seconds)} stops of {LONG_STOP_S} s or more, which last {sum(seconds)} s. "
        "Their intervals are over drives."
    )
