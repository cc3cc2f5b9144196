"""The command that tracks arms."""

from typing import TYPE_CHECKING, Any

import metasense_jax as api
from metasense_jax.cli.data_commands import FILES, READ_FOR_MODEL
from metasense_jax.cli.flags import NUMBER, TEXT, Command, Section, pick
from metasense_jax.core.errors import InputError, columns

if TYPE_CHECKING:
    from metasense_jax import ArmTrack

BODY: Section = {
    "side": (TEXT, "The arm of RECORDING, or of two the one to coach. Default: left."),
    "upper_arm": (NUMBER, "Metres from shoulder to elbow. Default: 0.28."),
    "forearm": (NUMBER, "Metres from elbow to watch. Default: 0.25."),
    "shoulder_width": (NUMBER, "Metres between the shoulders. Default: 0.36."),
    "torso_length": (NUMBER, "Metres from the shoulders to the lumbar spine. Default: 0.52."),
}


def _track_arm(**given: Any) -> str:
    """Track arms from watches: their joints, their angles and, with a model, their gestures."""
    body = api.Body(**{name: given[name] for name in BODY if name in given})
    if "side" in given and body.side not in given and given.keys() & {"left", "right"}:
        raise InputError(
            f"`side` is {body.side}, but `{body.side}` is not given. Leave `side` out."
        )
    options = {name: value for name, value in given.items() if name not in BODY}
    return arm(api.track_arm(body=body, **options), given["out"])


def arm(track: "ArmTrack", out: str) -> str:
    lines, ranges = [f"Tracked {len(track.time)} frames."], track.range_of_motion
    if ranges:
        mean_cm = 100 * track.uncertainty_m[track.uncertainty_m >= 0].mean()
        lines = [f"Tracked {len(track.time)} frames, with a mean uncertainty of {mean_cm:.0f} cm."]
        rows = [
            [name, _cell(own.least, own.least_interval), _cell(own.greatest, own.greatest_interval)]
            for name, own in ranges.items()
        ]
        header = ["Range of motion, degrees", "least (90% interval)", "greatest (90% interval)"]
        lines += ["", columns([header, *rows]), ""]
    lines += track.notes
    if track.coach_score is not None:
        lines.append(f"Against the coach: {track.coach_score:.0f} of 100.")
    if track.coach_doubt is not None:
        lines.append(f"The coach cannot tell, and gives no score. {track.coach_doubt}")
    tables = "joints.csv, angles.csv" if ranges else "joints.csv"
    if track.events is not None:
        found = sum(event.kind == "activity" for event in track.events)
        lines.append(f"Found {found} gesture{'s' * (found != 1)}.")
        tables += ", events.csv"
    return "\n".join([*lines, f"See {tables} and the figures in {out}."])


def _cell(degrees: float, interval: tuple[float, float]) -> str:
    return f"{round(degrees):4} ({round(interval[0])} to {round(interval[1])})"


COMMANDS = {
    "track-arm": Command(
        _track_arm,
        "[RECORDING] [--left FILE] [--right FILE] [--torso FILE] --out DIR",
        {
            "The sensors (any of them, on one clock; with none, a watch is simulated)": pick(
                left="The recording of the watch on the left wrist.",
                right="The recording of the watch on the right wrist.",
                torso="The recording of a belt or head sensor.",
                turned="Which watches are on the inside of the wrist: none, left, right or both. "
                "Default: auto, which finds that from the motion.",
                torso_place="belt or head. Default: belt.",
                torso_forward="That sensor's axis which points forward, such as -z. Default: x.",
                reference_s=(NUMBER, "A time when the arms hang relaxed. Default: detected."),
            ),
            "Flags": pick(
                out="A folder for joints.csv, angles.csv, their figures, and any events.csv.",
                checkpoint="A tracker's folder, from adapt or train. Default: the package's.",
                gestures="A model of skeletons, as a folder or a .tflite file, for events.csv.",
                coach="A coach's recording of the same exercise, to be scored against.",
                search="The paper's search, in place of the learned tracker: hierarchical, "
                "reorganised or exact.",
                prior="The search's prior: relaxed, uniform, or a table of skeletons to learn "
                "from. Alone, it gives the hierarchical search.",
            ),
            "The person": BODY,
            FILES: READ_FOR_MODEL,
        },
    ),
}  # fmt: skip
