"""The folder that `track_arm` writes."""

import numpy as np

from metasense_jax.core.errors import listing, warn
from metasense_jax.core.files import (
    PathLike,
    check_replaceable,
    check_table_path,
    located,
    write_table,
)
from metasense_jax.core.skeleton import SKELETON_CHANNELS
from metasense_jax.recognition.bouts import write_events
from metasense_jax.systems.arm.angles import COLUMNS
from metasense_jax.systems.arm.coach import Verdict
from metasense_jax.systems.arm.tracker import ArmTrack
from metasense_jax.systems.outputs import check_outputs


def check_folder(out: PathLike, *, has_coach: bool, has_events: bool) -> None:
    """Raises `InputError` in advance if a result would replace a user's own file."""
    from metasense_jax.reports.style import MAKER  # Matplotlib is slow to import.

    folder = located(out)
    check_outputs(
        out, "joints.csv", "swivel_x", "joints.png", "arm.gif", *["coach.png"] * has_coach
    )
    check_table_path(folder / "angles.csv", ",".join(COLUMNS[:3]))
    check_replaceable(folder / "angles.png", MAKER)
    if has_events:
        check_table_path(folder / "events.csv", "confidence,kind")


def write_folder(
    out: PathLike, track: ArmTrack, verdict: Verdict | None, truth: np.ndarray | None
) -> None:
    """Writes the tables and their figures. `truth` holds a simulation's joints in each frame."""
    from metasense_jax.reports import style  # Matplotlib is slow to import.
    from metasense_jax.systems.arm import figures

    folder, coordinates = located(out), track.joints.reshape(len(track.time), -1).T
    joints = dict(zip(SKELETON_CHANNELS, coordinates, strict=True))
    more = {"uncertainty_m": track.uncertainty_m, "lean_degrees": track.lean_degrees}
    write_table(folder / "joints.csv", {"time": track.time, **joints, **more}, decimals=4)
    degrees = {name: column.round(1) for name, column in track.angles.items()}
    write_table(folder / "angles.csv", {"time": track.time, **degrees}, decimals=4)
    if track.events is not None:
        write_events(folder / "events.csv", track.events)
    style.save(figures.positions(track, truth), folder / "joints.png")
    if has_arm := bool(track.range_of_motion):
        style.save(figures.joint_angles(track), folder / "angles.png")
    figures.animate(track, folder / "arm.gif")
    if verdict:
        style.save(figures.coaching(verdict), folder / "coach.png")
    written = {"events.csv": track.events is not None, "angles.png": has_arm, "coach.png": verdict}
    if older := [
        name for name, is_new in written.items() if not is_new and (folder / name).exists()
    ]:
        warn(
            f"{folder} still holds {listing(older)}, which this run did not write. Delete what is "
            "outdated, or choose another `out`."
        )
