"""`train_car` learns from drives with GPS, and `track_car` tracks a drive without it."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from metasense_jax.core.errors import InputError, check_seed, listing, warn
from metasense_jax.core.files import PathLike, located, write_table
from metasense_jax.readers.options import ReadOptions
from metasense_jax.systems.car import gaps, journeys, training
from metasense_jax.systems.car.drive_checks import check_sensors
from metasense_jax.systems.car.drives import Drive, Floats, read_drives, to_degrees, to_local
from metasense_jax.systems.car.model import METHOD, CarModel
from metasense_jax.systems.car.network import Tracker
from metasense_jax.systems.car.outages import OutageLearner
from metasense_jax.systems.car.start import (
    Start,
    check_start,
    checked_origin,
    origin_by_gps,
    start_of,
)
from metasense_jax.systems.car.with_gps import ELLIPSE, doubt_of_the_start
from metasense_jax.systems.outputs import check_outputs
from metasense_jax.training import folder
from metasense_jax.training.adaptation import ADAPTING_OPTIONS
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
        gps, gps_time: the GPS fixes in the same frame, and their times, if the drive has any.
        skipped: the `start_s`, `end_s` and `cause` of each time that has no entries.
        covariance: with `use_gps`, that of each position in m^2, (seconds, 2, 2).
        has_fix: with `use_gps`, whether each position is the GPS's.
    """

    time: NDArray[np.floating]
    position: NDArray[np.floating]
    on_roads: NDArray[np.floating] | None
    gps: NDArray[np.floating] | None
    gps_time: NDArray[np.floating] | None = None
    skipped: tuple[gaps.Skipped, ...] = ()
    covariance: NDArray[np.floating] | None = None
    has_fix: NDArray[np.bool_] | None = None

    @property
    def ellipse(self) -> NDArray[np.floating] | None:
        """The ellipse that should hold 90% of the true positions, (seconds, 3), with `use_gps`.

        It is the long and the short half-axis in metres, and the long one's direction in degrees
        clockwise from north.
        """
        if self.covariance is None:
            return None
        variances, axes = np.linalg.eigh(self.covariance)
        degrees = np.degrees(np.arctan2(axes[:, 0, 1], axes[:, 1, 1])) % 180
        return np.c_[ELLIPSE * np.sqrt(variances[:, ::-1]), degrees]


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
        data: a table, or a folder of them, with an accelerometer, a gyroscope, `latitude` and
            `longitude`, and if possible a magnetometer and `speed` in m/s.
        simulated_drives: how many simulated drives to pre-train on. 0 skips the pre-training.
        **options: such as `steps` and `head`; `docs/car.md` lists them.
    """
    configure()
    check_seed(seed)
    folder.check_free(out, overwrite)
    return trained(data, out, simulated_drives, seed, read, overwrite, progress, options)[1]


def trained(
    data: PathLike,
    out: PathLike | None,
    simulated_drives: int,
    seed: int,
    read: ReadOptions | None,
    overwrite: bool,
    progress: bool,
    options: Mapping[str, Any],
) -> tuple[CarModel, int]:
    """Returns the model of `train_car`, saved if there is an `out`, and its number of journeys."""
    own = {name: value for name, value in options.items() if name not in ADAPTING_OPTIONS}
    tracker = with_options(Tracker, METHOD, own, live=False, filtered=True)
    shared = {name: getattr(tracker, name) for name in ("steps", "penalty", "margin_degrees")}
    adapting = {name: options[name] for name in options.keys() - own.keys()}
    shared["meta_steps"] = max(tracker.steps // 4, 1)
    learner = with_options(OutageLearner, METHOD, shared | adapting)
    drives = read_drives(data, read)
    _check_drives(data, drives, tracker)
    rate_hz = training.rate_for(drives)
    known = training.prepare(drives, rate_hz)
    found, as_live = map(journeys.of_parts, (known.hindsight, known.live))
    if (count := min(len(found), len(as_live))) < _LEAST_JOURNEYS:
        raise InputError(
            f"{data} has {count} journeys from stop to stop with GPS, and training needs "
            f"{_LEAST_JOURNEYS}. A journey is 50 m or more between two stops of 3 s, with no gap "
            "in the latitude and longitude. Record more drives."
        )
    checksum = fingerprint(*(array for j in known.hindsight for array in (j.phone, j.truth)))
    given = {"seed": seed, "simulated_drives": simulated_drives, "the data": checksum}
    with resumable(out, vars(tracker) | adapting | given) as checkpoints:
        run, start = Run((METHOD,), progress, checkpoints), None
        if simulated_drives > 0:
            seeds = range(simulated_drives)
            start = training.pretrained(tracker, seeds, rate_hz, seed, run.stage("simulated"))
        variables, log = training.fit(tracker, known, seed, run, start)
        live, _ = training.fit(tracker.for_live(), known, seed, run.stage("live"))
        arrays = {"variables": variables, "live_variables": live}
        metadata = {
            "method": METHOD,
            "options": {name: value for name, value in vars(tracker).items() if name != "live"},
            "rate_hz": rate_hz,
            "declination": known.declination,
            "settings": known.settings._asdict(),
        }
        network = tracker.for_live(), live
        model = CarModel.restore(folder.Stored(metadata, arrays, log))
        if bridge := training.fit_bridge(learner, known, network, seed, run.stage("outages")):
            model = model.with_bridge(bridge)
        return folder.saved(model, out, overwrite), len(found)


def track_car(
    path: PathLike,
    checkpoint: CarModel | PathLike,
    *,
    live: bool = False,
    out: PathLike | None = None,
    roads: PathLike | None = None,
    origin: Sequence[float] | None = None,
    start_speed: float | None = None,
    start_heading: float | None = None,
    use_gps: bool = False,
    read: ReadOptions | None = None,
) -> CarTrack:
    """Returns the track of one drive, from its motion sensors.

    Args:
        live: use only past samples for each row. By default, the phone's mounting and the heading
            are fitted to the whole drive.
        out: a folder for `track.csv` and `track.png`.
        roads: a GeoJSON file of lines, to which the track is matched.
        origin: the start's latitude and longitude. By default, the drive's GPS gives them.
        start_speed: in m/s. By default the car starts at rest, unless the drive's first fixes
            show that it moves. Those then give the speed and the heading, with a warning.
        start_heading: in degrees clockwise from true north. With it, no magnetometer is needed.
        use_gps: with `live`, follow the GPS while it lasts, learn from it, and carry on when it is
            lost. Each row then has an uncertainty ellipse.
    """
    configure()
    if use_gps and not live:
        raise InputError("`use_gps` learns from the drive so far, and so goes with `live`.")
    check_start(start_speed, start_heading)
    place = checked_origin(origin)
    if out is not None:
        check_outputs(out, "track.csv", "east_m", "track.png")
    model = checkpoint if isinstance(checkpoint, CarModel) else _opened(checkpoint)
    drive, *more = read_drives(path, read)
    if more:
        raise InputError(f"{path} holds {len(more) + 1} drives. Track one at a time.")
    if roads is not None and place is None and drive.fixes is None:
        raise InputError("`roads` needs `origin` LATITUDE,LONGITUDE, since the drive has no GPS.")
    if use_gps and drive.fixes is None:
        raise InputError(
            f"`use_gps` needs fixes, and {path} has none. Give its columns the names latitude and "
            "longitude with `rename`, or drop `use_gps`."
        )
    start = start_of(drive, start_speed, start_heading, use_gps)
    model = _able_to_start(model, start, live)
    parts = model.parts(drive, live, start)
    check_sensors([drive])
    gaps.warn_of_lost_time(drive.motion)
    time = np.concatenate([part.time for part in parts])
    position = model.displacements(parts, live).cumsum(axis=0)
    on_roads = network = gps = gps_time = covariance = has_fix = None
    if fixes := drive.fixes:
        place = place or origin_by_gps(drive, time, position)
        latitude, longitude = to_degrees(fixes.position, fixes.origin).T
        gps, gps_time = to_local(latitude, longitude, place), fixes.time
        if use_gps:
            inputs = model.aided_inputs(parts, fixes._replace(position=gps))
            found = model.bridge().track(parts, inputs)
            seen = np.concatenate([own for _, own in inputs])
            position, has_fix = np.asarray(found.mean, float), seen[:, 4] > 0
            covariance = np.asarray(found.covariance) + doubt_of_the_start(
                position, seen, origin is not None, start.is_guess
            )
    columns = {"time_s": time, "east_m": position[:, 0], "north_m": position[:, 1]}
    if place is not None:
        columns["latitude"], columns["longitude"] = to_degrees(position, place).T
        if roads is not None:
            from metasense_jax.systems.car.matching import match
            from metasense_jax.systems.car.roads import Roads

            on_roads = match(network := Roads.read(roads, place), position, live)
            _warn_off_the_map(time, np.linalg.norm(network.snap(on_roads) - on_roads, axis=1) > 1)
            columns["road_latitude"], columns["road_longitude"] = to_degrees(on_roads, place).T
    skipped = gaps.skipped(drive.motion)
    track = CarTrack(time, position, on_roads, gps, gps_time, skipped, covariance, has_fix)
    if has_fix is not None and track.ellipse is not None:
        names = "ellipse_long_m", "ellipse_short_m", "ellipse_degrees"
        columns |= {"has_fix": np.where(has_fix, "1", "0")}
        columns |= dict(zip(names, track.ellipse.T.round(1), strict=True))
    if out is not None:
        from metasense_jax.reports import style  # Matplotlib is slow to import.
        from metasense_jax.systems.car import figures  # Matplotlib is slow to import.

        write_table(located(out) / "track.csv", columns, decimals=7)
        lines = {"tracked": position, "on the roads": on_roads, "GPS": gps}
        panel = {name: line for name, line in lines.items() if line is not None}
        streets = [np.array(segment.coords) for segment in network.segments] if network else []
        figure = figures.trajectories({drive.motion.name: panel}, streets)
        if has_fix is not None and track.ellipse is not None:
            figures.add_outages(figure, position, track.ellipse, ~has_fix)
        style.save(figure, located(out) / "track.png")
    return track


def _opened(checkpoint: PathLike) -> CarModel:
    if isinstance(checkpoint, str | os.PathLike):
        with folder.reading(checkpoint) as stored:
            if stored.description["method"] == METHOD:
                return CarModel.restore(stored)
    raise InputError("`checkpoint` does not track cars. Make a model that does with `train_car`.")


def _check_drives(data: PathLike, drives: list[Drive], tracker: Tracker) -> None:
    """Refuses drives that cannot be trained on, and warns of what is amiss in the others."""
    blind = [drive.motion.name for drive in drives if drive.fixes is None]
    if len(blind) == len(drives):
        raise InputError(
            f"No GPS was found in {data}, and training needs it. Give its columns "
            "the names latitude and longitude with `rename`; `inspect` lists a file's columns."
        )
    if blind:
        warn(f"Nothing is learned from {listing(blind, 5)}, for lack of GPS fixes.")
    if not drives[0].has_magnetometer:
        if tracker.in_phone_axes:
            raise InputError(
                f"`head={tracker.head!r}` needs a magnetometer in every drive. Choose another."
            )
        warn(
            f"Not every drive in {data} has a magnetometer, so training takes the heading from the "
            "GPS. The model will take magnetic north for true north."
        )
    check_sensors(drives)
    for drive in drives:
        gaps.warn_of_lost_time(drive.motion, training=True)


def _able_to_start(model: CarModel, start: Start, live: bool) -> CarModel:
    """Returns the model, or its Kalman filter if its network cannot follow from this start."""
    tracker = model.network(live=False).tracker
    if live or tracker.corrects:
        return model
    if start.speed or (tracker.in_phone_axes and start.heading is not None):
        warn(
            "This model's network cannot take such a start, so a Kalman filter alone gives the "
            "speed. `train_car` makes one that can, with its default `head`."
        )
        return model.filter_alone()
    return model


def _warn_off_the_map(time: Floats, is_off: NDArray[np.bool_]) -> None:
    if is_off.any():
        warn(
            f"The track is off the map of `roads` for {is_off.sum()} s, first at "
            f"{time[is_off][0]:.0f} s. There, road_latitude and road_longitude follow the track "
            "and no road. Give a map that covers the whole drive."
        )
