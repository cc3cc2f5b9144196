"""Tracks cars from stop to stop without GPS (Yao et al. 2017, section 5.3.1).

    python -m experiments.car_tracking --preset standard --out results/car_tracking

Needs `drives`, but for `quick`. `docs/car.md` has the run time and scores. Real drives are
held out whole; the rows of `simulated` are of simulated journeys. A method whose name ends in
`_live` knows only the drive so far; the others' mounting and heading are fitted to all of it.
"""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from experiments.lib.curves import curves
from experiments.lib.launch import Figures, Settings, launch
from metasense_jax.core.errors import InputError
from metasense_jax.core.results import Results, Row, row
from metasense_jax.datasets.archives import data_root
from metasense_jax.evaluation.jobs import Job
from metasense_jax.models.deepsense import VARIANTS
from metasense_jax.systems.car import journeys, rivals, simulate
from metasense_jax.systems.car.drives import Drive, read_drives
from metasense_jax.systems.car.figures import trajectories
from metasense_jax.systems.car.journeys import Journey
from metasense_jax.systems.car.matching import match
from metasense_jax.systems.car.mounting import GRAVITY_SECONDS
from metasense_jax.systems.car.network import Tracker
from metasense_jax.systems.car.roads import Roads
from metasense_jax.training.run import Run

LONGEST_M = 2000
NETWORKS: dict[str, dict[str, Any]] = {
    "deepsense": {},
    "deepsense_live": {"live": True},
    "deepsense_physics": {"head": "physics"},
    "deepsense_raw": {"head": "raw"},
    **{f"deepsense_{variant}": {"variant": variant} for variant in VARIANTS},
}
RIVALS = ("sensor_fusion", "constant_speed", "enav", "stay", "true_speed")
LIVE_RIVALS = ("sensor_fusion", "constant_speed", "kalman", "true_speed")
MAPPED = ("deepsense", "deepsense_physics", "deepsense_live", "sensor_fusion", "enav")
Tracks = list[np.ndarray]


class Both(NamedTuple):
    """The same journeys, in hindsight and live."""

    hindsight: list[Journey]
    live: list[Journey]

    @classmethod
    def of(cls, drives: Iterable[Drive], rate_hz: int) -> "Both":
        each = [[journeys.of_drives([d], rate_hz, live) for live in (False, True)] for d in drives]
        return cls.joined(cls(*pair) for pair in each)

    @classmethod
    def joined(cls, parts: Iterable["Both"]) -> "Both":
        pairs = [pair for part in parts for pair in zip(*part, strict=True)]
        return cls([a for a, _ in pairs], [b for _, b in pairs])

    def short(self) -> "Both":
        pairs = zip(*self, strict=True)
        return self.joined(Both([a], [b]) for a, b in pairs if a.distance <= LONGEST_M)


def final_error(journey: Journey, displacements: Any) -> float:
    return float(np.linalg.norm(np.sum(displacements - journey.truth, axis=0)))


def baseline(name: str, live: bool, train: Both, test: Both, run: Run) -> Tracks:
    """A rival gets the network's heading, and whichever of its settings does best in `train`.

    `true_speed` is no rival: it reads the GPS, and shows what the heading alone costs.
    """
    angle = journeys.declination(train.hindsight)
    rival: Callable[[Journey, Any], np.ndarray] = {
        "sensor_fusion": lambda j, seconds: rivals.fuse(j, seconds, angle),
        "constant_speed": lambda j, speed: rivals.along_heading(j, speed, angle),
        "kalman": lambda j, _: rivals.along_heading(j, j.speed, angle),
        "enav": lambda j, _: rivals.enav(j, angle),
        "stay": lambda j, _: 0 * j.truth,
        "true_speed": lambda j, _: rivals.along_heading(j, np.hypot(*j.truth.T), angle),
    }[name]
    choices: Any = {"sensor_fusion": (0, *GRAVITY_SECONDS), "constant_speed": np.arange(2, 15, 0.5)}
    usable = train.short()[live]
    best = min(
        choices.get(name, [0]), key=lambda c: sum(final_error(j, rival(j, c)) for j in usable)
    )
    return [rival(journey, best) for journey in test[live]]


def learned(
    tracker: Tracker, start: Callable[[Tracker], Any], seed: int, train: Both, test: Both, run: Run
) -> Tracks:
    angle = journeys.declination(train.hindsight)
    if tracker.live:
        variables = tracker.train_live(train.live, angle, seed, run)
    else:
        variables, _ = tracker.train(train.hindsight, angle, seed, run, start(tracker))
    return [tracker.track(variables, journey, angle) for journey in test[tracker.live]]


def real_folds(settings: Settings) -> list[tuple[Both, Both]]:
    if not (root := data_root(settings.data_dir) / "drives").is_dir():
        raise InputError(f"The 'drives' data set is not in {root}; see data/README.md.")
    real = [Both.of([d], 1) for file in sorted(root.rglob("*.csv")) for d in read_drives(file)]
    count = settings.pick(0, 3, len(real))
    return [
        (
            Both.joined(own for i, own in enumerate(real) if i % count != fold),
            Both.joined(real[fold::count]).short(),
        )
        for fold in range(count)
    ]


def on_the_map(tracks: dict[str, Tracks], test: list[Journey], seeds: range) -> list[Row]:
    """How often the route is the true one: by the paper's nearest road, and by Viterbi."""
    roads, rows, starts = Roads(simulate.streets()), [], _starts(seeds)
    routes = [roads.route(_path(j.truth) + start) for j, start in zip(test, starts, strict=True)]
    for name in filter(tracks.__contains__, MAPPED):
        paths = [_path(x) + start for x, start in zip(tracks[name], starts, strict=True)]
        matched = [match(roads, path, name.endswith("_live")) for path in paths]
        for metric, each in (("map_aided_accuracy", paths), ("map_matched_accuracy", matched)):
            right = [roads.route(path) == route for path, route in zip(each, routes, strict=True)]
            rows.append(row("simulated", name, metric, np.array(right, float)))
    return rows


def scored(data: str, tracks: dict[str, Tracks], test: list[Journey]) -> tuple[list[Row], Figures]:
    distance, lines, rows = np.array([journey.distance for journey in test]), {}, []
    groups = np.array_split(distance.argsort(), min(6, len(test)))
    for name, each in tracks.items():
        errors = np.array(list(map(final_error, test, each)))
        rows.append(row(data, name, "final_error_m", errors))
        if name.removesuffix("_live") in ("deepsense", "sensor_fusion", "constant_speed"):
            lines[name] = [(distance[group].mean(), errors[group].mean()) for group in groups]
    examples = {
        f"{distance[i]:.0f} m": {"GPS": _path(test[i].truth)}
        | {n: _path(tracks[n][i]) for n in ("deepsense", "deepsense_live", "sensor_fusion")}
        for i in (group[len(group) // 2] for group in groups[1::2])
    }
    return rows, [
        (
            f"Final error against distance, on {len(test)} journeys ({data}).",
            curves(lines, "Metres driven", "Metres", log_y=True),
        ),
        (f"Journeys of three lengths ({data}).", trajectories(examples)),
    ]


def experiment(settings: Settings) -> tuple[Results, Figures]:
    drives, seed = range(settings.pick(3, 30, 500)), settings.seed
    wide = {"steps": 20_000, "filters": 64, "hidden": 120, "batch": 32, "seconds": 256}
    size: dict[str, Any] = settings.pick({"steps": 60}, {}, wide)
    trackers = {name: Tracker(**own, **size) for name, own in NETWORKS.items()}

    @functools.cache
    def pretrained(tracker: Tracker) -> Any:
        made = journeys.of_drives(map(simulate.simulate, drives), 1)
        return tracker.train(made, 0.0, seed, Run(("simulated",), True))[0]

    def methods(
        count: int | None, start: Callable[[Tracker], Any]
    ) -> dict[str, Callable[..., Any]]:
        return {
            **{
                n: functools.partial(learned, trackers[n], start, seed) for n in [*trackers][:count]
            },
            **{name: functools.partial(baseline, name, False) for name in RIVALS},
            **{f"{name}_live": functools.partial(baseline, name, True) for name in LIVE_RIVALS},
        }

    tests = range(10_000, 10_000 + settings.pick(2, 20, 50))
    train, test = (Both.of(map(simulate.simulate, seeds), 50) for seeds in (drives, tests))
    folds = {"simulated": [(train, test.short())]}
    chosen = {"simulated": methods(settings.pick(2, None, None), lambda _: None)}
    if settings.preset != "quick":
        folds["drives"], chosen["drives"] = real_folds(settings), methods(4, pretrained)
        chosen["drives"]["deepsense_not_pretrained"] = methods(1, lambda _: None)["deepsense"]
    jobs = {
        (data, name, f): Job(
            f"{data}, {name}, fold {f}",
            [settings.preset, seed, trackers.get(name), [len(side.live) for side in fold]],
            functools.partial(work, *fold),
        )
        for data in folds
        for name, work in chosen[data].items()
        for f, fold in enumerate(folds[data])
    }
    found = dict(zip(jobs, settings.jobs.results(list(jobs.values())), strict=True))
    rows: list[Row] = []
    figures: list[Any] = []
    for data, own in folds.items():
        held_out = Both.joined(test for _, test in own).hindsight
        tracks = {
            name: [np.array(x) for f in range(len(own)) for x in found[data, name, f]]
            for name in chosen[data]
        }
        more, drawn = scored(data, tracks, held_out)
        rows, figures = rows + more, [*figures, *drawn]
        if data == "simulated":
            rows += on_the_map(tracks, held_out, tests)
        else:  # The live tracker was designed with the first fold's scores in view.
            seen = len(own[0][1].live)
            unseen = {name: each[seen:] for name, each in tracks.items()}
            rows += scored("drives_later_folds", unseen, held_out[seen:])[0]
    config = {"folds": {data: len(own) for data, own in folds.items()}}
    return Results(config, rows, ["Intervals are over journeys."]), figures


def _path(displacements: np.ndarray) -> np.ndarray:
    return np.vstack([np.zeros(2), displacements.cumsum(axis=0)])


def _starts(seeds: range) -> list[np.ndarray]:
    """Where on the grid each simulated test journey begins."""
    starts = []
    for seed in seeds:
        drive = simulate.simulate(seed)
        assert drive.fixes is not None
        for journey in journeys.of_drives([drive], 1):
            if journey.distance <= LONGEST_M:
                starts.append(drive.fixes.position[round(journey.time[0])])
    return starts


if __name__ == "__main__":
    launch("car_tracking", "DeepSense: car tracking", experiment)
