"""`train_car` learns from drives with GPS, and `track_car` tracks a drive without it."""

import dataclasses
import os
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.errors import InputError, check_seed, warn
from metasense_jax.core.files import PathLike, located, write_table
from metasense_jax.readers.options import ReadOptions
from metasense_jax.systems.car import journeys, simulate
from metasense_jax.systems.car.drives import Drive, read_drives, to_degrees
from metasense_jax.systems.car.model import METHOD, CarModel
from metasense_jax.systems.car.network import Tracker
from metasense_jax.systems.outputs import check_outputs
from metasense_jax.training import folder
from metasense_jax.training.devices import configure
from metasense_jax.training.learner import with_options
from metasense_jax.training.resume import fingerprint, resumable
from metasense_jax.training.run import Run

_LEAST_JOURNEYS = 3


@dataclasses.dataclass(frozen=True, eq=False)
class CarTrack:
    """A tracked drive, with one entry for each second.

    Attributes:
        position: metres east and north of the start, (seconds, 2).
        on_roads: the positions on the likeliest route through the roads, if they were given.
        gps: the positions by GPS, if the drive has it. Tracking never reads them.
    """

    time: NDArray[np.floating]
    position: NDArray[np.floating]
    on_roads: NDArray[np.floating] | None
    gps: NDArray[np.floating] | None


def train_car(
    data: PathLike,
    out: PathLike,
    *,
    simulated_drives: int = 30,
    seed: int = 0,
    read: ReadOptions | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **options: Any,
) -> int:
    """Writes a model folder for `track_car`, and returns the number of journeys it learned from.

    A journey is a part of a drive from one stop to the next.

    Args:
        data: a table, or a folder of them, with an accelerometer, a gyroscope, a magnetometer,
            `latitude` and `longitude`, and if possible `speed` in m/s.
        simulated_drives: how many simulated drives to pre-train on. 0 skips the pre-training.
        **options: such as `steps` and `head`; `docs/car.md` lists them.
    """
    configure()
    check_seed(seed)
    folder.check_free(out, overwrite)
    tracker = with_options(Tracker, METHOD, options, live=False)
    drives = read_drives(data, read)
    rate_hz = int(np.clip(round(min(drive.motion.rate_hz for drive in drives)), 1, 50))
    found, as_live = (journeys.of_drives(drives, rate_hz, live) for live in (False, True))
    if (count := min(len(found), len(as_live))) < _LEAST_JOURNEYS:
        raise InputError(
            f"{data} has {count} journeys from stop to stop with GPS, and training needs "
            f"{_LEAST_JOURNEYS}. A drive needs latitude and longitude, and stops of 3 s."
        )
    declination = journeys.declination(found)
    checksum = fingerprint(*(array for j in found for array in (j.phone, j.truth)))
    given = {"seed": seed, "simulated_drives": simulated_drives, "the data": checksum}
    with resumable(out, vars(tracker) | given) as checkpoints:
        run, start = Run((METHOD,), progress, checkpoints), None
        if simulated_drives > 0:
            made = journeys.of_drives(map(simulate.simulate, range(simulated_drives)), rate_hz)
            start, _ = tracker.train(made, 0.0, seed, run.stage("simulated"))
        variables, log = tracker.train(found, declination, seed, run, start)
        live = tracker.for_live().train_live(as_live, declination, seed, run.stage("live"))
        arrays = {"variables": variables, "live_variables": live}
        metadata = {
            "method": METHOD,
            "options": {name: value for name, value in vars(tracker).items() if name != "live"},
            "rate_hz": rate_hz,
            "declination": declination,
        }
        folder.write(folder.Stored(metadata, arrays, log), out, overwrite)
    return len(found)


def track_car(
    path: PathLike,
    checkpoint: CarModel | PathLike,
    *,
    live: bool = False,
    out: PathLike | None = None,
    roads: PathLike | None = None,
    origin: Sequence[float] | None = None,
    read: ReadOptions | None = None,
) -> CarTrack:
    """Returns the track of one drive, from its motion sensors alone. It must start at rest.

    Args:
        live: use only past samples for each row. By default, the phone's mounting and the heading
            are fitted to the whole drive.
        out: a folder for `track.csv` and `track.png`.
        roads: a GeoJSON file of lines, to which the track is matched.
        origin: the start's latitude and longitude. By default, the drive's first fix.
    """
    configure()
    if out is not None:
        check_outputs(out, "track.csv", "east_m", "track.png")
    model = checkpoint if isinstance(checkpoint, CarModel) else _opened(checkpoint)
    drive, *more = read_drives(path, read)
    if more:
        raise InputError(f"{path} holds {len(more) + 1} drives. Track one at a time.")
    start = _origin(origin, drive, needed=roads is not None)
    if len(parts := model.parts(drive, live)) > 1:
        warn(f"{path} has {len(parts) - 1} gaps. The car is taken to stand still during each.")
    time = np.concatenate([part.time for part in parts])
    position = model.displacements(parts, live).cumsum(axis=0)
    columns = {"time_s": time, "east_m": position[:, 0], "north_m": position[:, 1]}
    on_roads = network = None
    if start is not None:
        columns["latitude"], columns["longitude"] = to_degrees(position, start).T
        if roads is not None:
            from metasense_jax.systems.car.matching import match
            from metasense_jax.systems.car.roads import Roads

            on_roads = match(network := Roads.read(roads, start), position, live)
            columns["road_latitude"], columns["road_longitude"] = to_degrees(on_roads, start).T
    gps = None if drive.fixes is None else drive.fixes.position
    if out is not None:
        from metasense_jax.reports import style  # Matplotlib is slow to import.
        from metasense_jax.systems.car import figures  # Matplotlib is slow to import.

        write_table(located(out) / "track.csv", columns, decimals=7)
        lines = {"tracked": position, "on the roads": on_roads, "GPS": gps}
        panel = {name: line for name, line in lines.items() if line is not None}
        streets = [np.array(segment.coords) for segment in network.segments] if network else []
        figure = figures.trajectories({drive.motion.name: panel}, streets)
        style.save(figure, located(out) / "track.png")
    return CarTrack(time, position, on_roads, gps)


def _opened(checkpoint: PathLike) -> CarModel:
    if isinstance(checkpoint, str | os.PathLike):
        with folder.reading(checkpoint) as stored:
            if stored.description["method"] == METHOD:
                return CarModel.restore(stored)
    raise InputError("`checkpoint` does not track cars. Make a model that does with `train_car`.")


def _origin(
    given: Sequence[float] | None, drive: Drive, needed: bool
) -> tuple[float, float] | None:
    if given is None:
        if needed and drive.fixes is None:
            raise InputError(
                "`roads` needs `origin` LATITUDE,LONGITUDE, since the drive has no GPS."
            )
        return drive.fixes.origin if drive.fixes else None
    try:
        latitude, longitude = map(float, given)
        if abs(latitude) <= 90 and abs(longitude) <= 180:
            return latitude, longitude
    except ValueError:
        pass
    raise InputError("`origin` must be a latitude and a longitude in degrees, as in 45.0,-0.5.")
