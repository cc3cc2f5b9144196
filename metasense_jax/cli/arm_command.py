"""The command that tracks an arm."""

from typing import TYPE_CHECKING, Any

import metasense_jax as api
from metasense_jax.cli.data_commands import FILES, READ_FOR_MODEL
from metasense_jax.cli.flags import NUMBER, TEXT, Command, Section, pick

if TYPE_CHECKING:
    from metasense_jax import ArmTrack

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


def arm(track: "ArmTrack", out: str) -> str:
    coached = track.coach_score is not None
    score = f"\nAgainst the coach: {track.coach_score:.0f} of 100." if coached else ""
    return (
        f"Tracked {len(track.time)} frames, with a mean uncertainty of "
        f"{100 * track.uncertainty_m.mean():.0f} cm.{score}\n"
        f"See joints.csv, joints.png and arm.gif in {out}."
    )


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
}  # fmt: skip
