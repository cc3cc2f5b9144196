"""The commands that train a car's tracker and run it."""

from typing import TYPE_CHECKING, Any

import metasense_jax as api
from metasense_jax.cli.data_commands import FILES, READ_FOR_MODEL
from metasense_jax.cli.flags import NAMES, NUMBER, SWITCH, WHOLE, Command, pick

if TYPE_CHECKING:
    from metasense_jax import CarTrack


def _train_car(**given: Any) -> str:
    """Learn from drives with GPS how to track a car without it."""
    return f"Saved a model of {api.train_car(**given)} journeys in {given['out']}."


def _track_car(**given: Any) -> str:
    """Track a drive from a phone's motion sensors."""
    return car(api.track_car(**given), given["out"])


def car(track: "CarTrack", out: str) -> str:
    ends = {"Tracked, it ends": track.position, "By GPS, it ends": track.gps}
    if track.gps_time is not None and abs(track.gps_time[-1] - track.time[-1]) > 10:
        ends[f"Its last GPS fix, at {track.gps_time[-1]:.0f} s, is"] = ends.pop("By GPS, it ends")
    lines = [
        f"{name} {path[-1, 0]:.0f} m east and {path[-1, 1]:.0f} m north of its start."
        for name, path in ends.items()
        if path is not None
    ]
    if track.has_fix is not None and track.ellipse is not None:
        lines.append(
            f"{(~track.has_fix).sum()} s had no fix. The largest 90% ellipse reaches "
            f"{track.ellipse[:, 0].max():.0f} m."
        )
    return "\n".join([*lines, f"See track.csv and track.png in {out}."])


COMMANDS = {
    "train-car": Command(
        _train_car,
        "--data DRIVES --out MODEL",
        {
            "Flags": pick(
                "steps", "seed", "overwrite",
                data="A table or a folder of them, with acc, gyro, latitude, longitude, mag.",
                out="The model folder to write.",
                simulated_drives=(WHOLE, "Simulated drives to pre-train on. Default: 30."),
                head="The output layer: displacement (the default), physics, raw or paper.",
                adaptation="How track-car --use_gps learns from a drive: maml (the default), "
                "fine_tune or none.",
            ),
            FILES: READ_FOR_MODEL,
        },
    ),
    "track-car": Command(
        _track_car,
        "DRIVE --checkpoint MODEL --out DIR",
        {
            "Flags": pick(
                checkpoint="A model folder, from train-car.",
                out="A folder for track.csv and track.png.",
                live=(SWITCH, "Use only past samples for each row, not the whole drive."),
                use_gps=(
                    SWITCH,
                    "With --live: follow the GPS and learn from it, carry on when it is lost, and "
                    "give each row an uncertainty ellipse.",
                ),
                roads="A GeoJSON file of roads, to which the track is matched.",
                origin=(NAMES, "The start's LATITUDE,LONGITUDE. Default: by its GPS."),
                start_speed=(
                    NUMBER, "The speed at the start, in m/s. Default: 0, unless GPS shows motion."
                ),
                start_heading=(
                    NUMBER,
                    "The heading at the start, in degrees clockwise from true north. With it, no "
                    "magnetometer is needed.",
                ),
            ),
            FILES: READ_FOR_MODEL,
        },
    ),
}  # fmt: skip
