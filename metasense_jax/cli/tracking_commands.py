"""The commands that track an arm or a car."""

from typing import TYPE_CHECKING, Any

import metasense_jax as api
from metasense_jax.cli.data_commands import FILES, READ_FOR_MODEL
from metasense_jax.cli.flags import NAMES, NUMBER, SWITCH, TEXT, WHOLE, Command, Section, pick

if TYPE_CHECKING:
    from metasense_jax import ArmTrack, CarTrack

BODY: Section = {
    "side": (TEXT, "The arm that wears the watch: left or right. Default: left."),
    "upper_arm": (NUMBER, "Metres from shoulder to elbow. Default: 0.28."),
    "forearm": (NUMBER, "Metres from elbow to watch. Default: 0.25."),
    "shoulder_width": (NUMBER, "Metres between the shoulders. Default: 0.36."),
    "torso_length": (NUMBER, "Metres from the shoulders to the lumbar spine. Default: 0.52."),
}


def _track_arm(**given: Any) -> str:
    """Track an elbow and a wrist from one watch's recording, or from a simulated one."""
    body = api.Body(**{name: given.pop(name) for name in BODY if name in given})
    return arm(api.track_arm(body=body, **given), given["out"])


def _train_car(**given: Any) -> str:
    """Learn from drives with GPS how to track a car without it."""
    return f"Saved a model of {api.train_car(**given)} journeys in {given['out']}."


def _track_car(**given: Any) -> str:
    """Track a drive from a phone's motion sensors."""
    return car(api.track_car(**given), given["out"])


def arm(track: "ArmTrack", out: str) -> str:
    coached = track.coach_score is not None
    score = f"\nAgainst the coach: {track.coach_score:.0f} of 100." if coached else ""
    return (
        f"Tracked {len(track.time)} frames, with a mean uncertainty of "
        f"{100 * track.uncertainty_m.mean():.0f} cm.{score}\n"
        f"See joints.csv, joints.png and arm.gif in {out}."
    )


def car(track: "CarTrack", out: str) -> str:
    ends = {"Tracked": track.position, "By GPS": track.gps}
    lines = [
        f"{name}, it ends {path[-1, 0]:.0f} m east and {path[-1, 1]:.0f} m north of its start."
        for name, path in ends.items()
        if path is not None
    ]
    return "\n".join([*lines, f"See track.csv and track.png in {out}."])


COMMANDS = {
    "track-arm": Command(
        _track_arm,
        "[RECORDING] --out DIR",
        {
            "Flags": pick(
                out="A folder for joints.csv, joints.png and arm.gif.",
                reference_s=(NUMBER, "A time when the arm hangs relaxed. Default: detected."),
                search="The paper's search, in place of the learned tracker: hierarchical, "
                "reorganised or exact.",
                prior="The search's prior: relaxed, uniform, or a table of skeletons to learn "
                "from. Alone, it gives the hierarchical search.",
                torso="A belt or head sensor's recording, on the watch's clock.",
                torso_place="belt or head. Default: belt.",
                torso_forward="That sensor's axis which points forward, such as -z. Default: x.",
                coach="A coach's recording of the same exercise, to be scored against.",
            ),
            "The person": BODY,
            FILES: READ_FOR_MODEL,
        },
    ),
    "train-car": Command(
        _train_car,
        "--data DRIVES --out MODEL",
        {
            "Flags": pick(
                "steps", "seed", "overwrite",
                data="A table or a folder of them, with acc, gyro, mag, latitude and longitude.",
                out="The model folder to write.",
                simulated_drives=(WHOLE, "Simulated drives to pre-train on. Default: 30."),
                head="The output layer: displacement, physics or raw. Default: displacement.",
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
                roads="A GeoJSON file of roads, to which the track is matched.",
                origin=(NAMES, "The start's LATITUDE,LONGITUDE. Default: the first fix."),
            ),
            FILES: READ_FOR_MODEL,
        },
    ),
}  # fmt: skip
