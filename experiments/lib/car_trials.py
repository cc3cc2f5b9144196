"""Scores car trackers on simulated and real journeys: by their final error, and on a map."""

import functools
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from experiments.lib.car_methods import (
    LONGEST_M,
    CarMethod,
    JourneyViews,
    final_error,
    scored_journeys,
)
from experiments.lib.charts import bars, curves
from experiments.lib.launch import Setup
from experiments.lib.study_report import StudyReport
from metasense_jax.core.errors import InputError
from metasense_jax.datasets.archives import data_root
from metasense_jax.systems.car import simulate
from metasense_jax.systems.car.drives import Drive, read_drives
from metasense_jax.systems.car.figures import trajectories
from metasense_jax.systems.car.journeys import Journey, of_drives, stretches
from metasense_jax.systems.car.matching import match
from metasense_jax.systems.car.roads import Roads
from metasense_jax.systems.car.training import Known, prepare, rate_for

_GROUP_M = 200  # The width of the paper's groups of journeys (Figures 2 and 3).
_DRAWN = ("deepsense", "deepsense_paper", "sensor_fusion", "constant_speed", "enav")
Fold = tuple[Known, list[JourneyViews]]  # The training drives and the test journeys.
Scores = dict[str, np.ndarray]  # For each method, a score for each journey.


def compare_trackers(
    setup: Setup, data: str, methods: list[CarMethod], train: range, test: range
) -> None:
    """Reports the scores of the `methods` from stop to stop, on "simulated" or real "drives".

    Args:
        train, test: the seeds of the simulated drives.
    """
    is_simulated = data == "simulated"
    folds = [_fold(_simulated(train), _simulated(test), 50)] if is_simulated else _real_folds(setup)
    works = {
        (data, method, f): functools.partial(method.track, setup.seed, *fold)
        for method in methods
        for f, fold in enumerate(folds)
    }

    def options(_: str, method: CarMethod, fold: int) -> list:
        return [method, folds[fold][0].settings, len(folds[fold][1])]

    report, found = setup.report, setup.run("{0}, {1.name}, fold {2}", works, options)
    held_out = [views.hindsight for _, tested in folds for views in tested]
    tracks = {
        method.name: [np.array(x) for f in range(len(folds)) for x in found[data, method, f]]
        for method in methods
    }
    errors = {name: np.array([*map(final_error, held_out, x)]) for name, x in tracks.items()}
    for name, each in errors.items():
        report.add(data, name, {"final_error_m": each})
    scores = {"final_error_m": errors}
    if is_simulated:
        scores |= _score_routes(report, held_out, tracks, _starts(test))
    else:  # The tracker was designed with the first fold's scores in view.
        for name, each in errors.items():
            report.add("drives_later_folds", name, {"final_error_m": each[len(folds[0][1]) :]})
    _report_by_distance(report, data, held_out, scores)
    _draw_examples(report, data, held_out, tracks)
    report.config.setdefault("folds", {})[data] = len(folds)
    report.notes.append(f"From stop to stop, intervals are over {len(held_out)} journeys ({data}).")


def real_drives(setup: Setup) -> tuple[list[Path], int]:
    """Returns the files of the real drives, and the number of folds."""
    if not (root := data_root(setup.data_dir) / "drives").is_dir():
        raise InputError(f"The 'drives' data set is not in {root}; see data/README.md.")
    files = sorted(root.rglob("*.csv"))
    return files, setup.pick(0, 3, len(files))


def _fold(train: Sequence[Drive], test: Sequence[Drive], rate_hz: int) -> Fold:
    known = prepare(train, rate_hz)
    hindsight, live = (
        [part for drive in test for part in stretches(drive, rate_hz, is_live, known.settings)]
        for is_live in (False, True)
    )
    return known, scored_journeys(hindsight, live)


def _simulated(seeds: range) -> list[Drive]:
    return [simulate.simulate(seed) for seed in seeds]


def _real_folds(setup: Setup) -> list[Fold]:
    files, count = real_drives(setup)
    drives = [drive for file in files for drive in read_drives(file)]
    rate_hz = rate_for(drives)
    return [
        _fold([own for i, own in enumerate(drives) if i % count != f], drives[f::count], rate_hz)
        for f in range(count)
    ]


def _score_routes(
    report: StudyReport, test: list[Journey], tracks: dict, starts: list
) -> dict[str, Scores]:
    """Returns and reports whether each route is true: by the paper's nearest road, and by Viterbi.

    Every network is matched, and those rivals that the paper has.
    """
    roads = Roads(simulate.streets())
    routes = [roads.route(_path(j.truth) + start) for j, start in zip(test, starts, strict=True)]
    scores: dict[str, Scores] = {"map_aided_accuracy": {}, "map_matched_accuracy": {}}
    for name in (n for n in tracks if n.startswith("deepsense") or n in ("sensor_fusion", "enav")):
        paths = [_path(x) + start for x, start in zip(tracks[name], starts, strict=True)]
        matched = [match(roads, path, name.endswith("_live")) for path in paths]
        for metric, each in zip(scores, (paths, matched), strict=True):
            right = [roads.route(path) == route for path, route in zip(each, routes, strict=True)]
            scores[metric][name] = np.array(right)
            report.add("simulated", name, {metric: right})
    return scores


def _report_by_distance(
    report: StudyReport, data: str, test: list[Journey], scores: dict[str, Scores]
) -> None:
    """Reports how many journeys each group of distances has, and draws each score against them."""
    group = np.array([journey.distance for journey in test]) // _GROUP_M
    groups = {int(_GROUP_M * number): group == number for number in np.unique(group)}
    for low, own in groups.items():
        ours = {m: each["deepsense"][own] for m, each in scores.items() if "deepsense" in each}
        report.add(
            f"{data} by distance", f"{low} to {low + _GROUP_M} m", {"journeys": own.sum()} | ours
        )
    counted = [row for row in report.rows("journeys") if row["dataset"].startswith(data)]
    report.figures[f"The journeys of each length ({data})."] = bars(counted)
    for metric, each in scores.items():
        if lines := {
            name: [(low + _GROUP_M / 2, values[own].mean()) for low, own in groups.items()]
            for name, values in each.items()
            if name.removesuffix("_live") in _DRAWN
        }:
            figure = curves(lines, "Metres driven", metric, log_y=metric == "final_error_m")
            report.figures[f"{metric} against distance, on {len(test)} journeys ({data})."] = figure


def _draw_examples(report: StudyReport, data: str, test: list[Journey], tracks: dict) -> None:
    distance = np.array([journey.distance for journey in test])
    names = [name for name in ("deepsense", "deepsense_live", "sensor_fusion") if name in tracks]
    examples = {
        f"{distance[i]:.0f} m": {"GPS": _path(test[i].truth)}
        | {name: _path(tracks[name][i]) for name in names}
        for i in distance.argsort()[np.array([3, 7, 11]) * len(test) // 12]
    }
    report.figures[f"Journeys of three lengths ({data})."] = trajectories(examples)


def _path(displacements: np.ndarray) -> np.ndarray:
    return np.vstack([np.zeros(2), displacements.cumsum(axis=0)])


def _starts(seeds: range) -> list[np.ndarray]:
    """Returns the place on the street grid where each simulated test journey begins."""
    starts = []
    for drive in map(simulate.simulate, seeds):
        assert drive.fixes is not None
        scored = [j for j in of_drives([drive], 1) if j.distance <= LONGEST_M]
        starts += [drive.fixes.position[round(journey.time[0])] for journey in scored]
    return starts
