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
from experiments.lib.charts import curves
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
from metasense_jax.systems.car.training import Known, prepare

_MAPPED = ("deepsense", "deepsense_physics", "deepsense_live", "sensor_fusion", "enav")
Fold = tuple[Known, list[JourneyViews]]  # The training drives and the test journeys.


def compare_trackers(
    setup: Setup, methods: dict[str, list[CarMethod]], train: range, test: range
) -> None:
    """Reports the scores of the `methods` for "simulated" journeys, and of those for "drives".

    Args:
        train, test: the seeds of the simulated drives.
    """
    folds = {"simulated": [_fold(_simulated(train), _simulated(test), 50)]}
    if "drives" in methods:
        folds["drives"] = _real_folds(setup)
    works = {
        (data, method, f): functools.partial(method.track, setup.seed, *fold)
        for data in folds
        for method in methods[data]
        for f, fold in enumerate(folds[data])
    }

    def options(data: str, method: CarMethod, fold: int) -> list:
        return [method, folds[data][fold][0].settings, len(folds[data][fold][1])]

    report, found = setup.report, setup.run("{0}, {1.name}, fold {2}", works, options)
    for data, own in folds.items():
        held_out = [views.hindsight for _, tested in own for views in tested]
        tracks = {
            method.name: [np.array(x) for f in range(len(own)) for x in found[data, method, f]]
            for method in methods[data]
        }
        errors = {name: np.array([*map(final_error, held_out, x)]) for name, x in tracks.items()}
        for name in errors:
            report.add(data, name, {"final_error_m": errors[name]})
        _draw(report, data, held_out, tracks, errors)
        if data == "simulated":
            _score_routes(report, held_out, tracks, _starts(test))
        else:  # The tracker was designed with the first fold's scores in view.
            for name, each in errors.items():
                report.add("drives_later_folds", name, {"final_error_m": each[len(own[0][1]) :]})
    report.config.update(folds={data: len(own) for data, own in folds.items()})
    report.notes.append("From stop to stop, intervals are over journeys.")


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
    return [
        _fold([own for i, own in enumerate(drives) if i % count != fold], drives[fold::count], 1)
        for fold in range(count)
    ]


def _score_routes(report: StudyReport, test: list[Journey], tracks: dict, starts: list) -> None:
    """Reports how often the route is the true one: by the paper's nearest road, and by Viterbi."""
    roads = Roads(simulate.streets())
    routes = [roads.route(_path(j.truth) + start) for j, start in zip(test, starts, strict=True)]
    for name in (name for name in _MAPPED if name in tracks):
        paths = [_path(x) + start for x, start in zip(tracks[name], starts, strict=True)]
        matched = [match(roads, path, name.endswith("_live")) for path in paths]
        for metric, each in (("map_aided_accuracy", paths), ("map_matched_accuracy", matched)):
            right = [roads.route(path) == route for path, route in zip(each, routes, strict=True)]
            report.add("simulated", name, {metric: right})


def _draw(report: StudyReport, data: str, test: list[Journey], tracks: dict, errors: dict) -> None:
    """Draws the final error against the distance driven, and three example journeys."""
    distance = np.array([journey.distance for journey in test])
    groups = np.array_split(distance.argsort(), min(6, len(test)))
    lines = {
        name: [(distance[group].mean(), errors[name][group].mean()) for group in groups]
        for name in errors
        if name.removesuffix("_live") in ("deepsense", "sensor_fusion", "constant_speed")
    }
    examples = {
        f"{distance[i]:.0f} m": {"GPS": _path(test[i].truth)}
        | {n: _path(tracks[n][i]) for n in ("deepsense", "deepsense_live", "sensor_fusion")}
        for i in (group[len(group) // 2] for group in groups[1::2])
    }
    caption = f"Final error against distance, on {len(test)} journeys ({data})."
    report.figures[caption] = curves(lines, "Metres driven", "Metres", log_y=True)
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
