"""Reads recordings that hold a watch's channels and the true joints of its arm."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from metasense_jax.core.channels import axes
from metasense_jax.core.errors import InputError, InputWarning, listing, warn
from metasense_jax.core.files import PathLike
from metasense_jax.core.recording import Recording, select
from metasense_jax.core.skeleton import JOINTS, PARTS, SKELETON_CHANNELS
from metasense_jax.datasets import utd_mhad
from metasense_jax.datasets.sources import is_table
from metasense_jax.datasets.targets import read_sensors, values_at, with_people
from metasense_jax.models.arm_tracker import TICK_S
from metasense_jax.readers.options import ReadOptions
from metasense_jax.readers.read import read_recordings, read_with_quaternions
from metasense_jax.systems.arm import reference_pose
from metasense_jax.systems.arm.adapting import PIECE_TICKS, Filmed, Pieces, joined
from metasense_jax.systems.arm.body import SIDES, Body, directions
from metasense_jax.systems.arm.entry import Tracking
from metasense_jax.systems.arm.motion import Motion, in_world
from metasense_jax.systems.arm.network import ticks_at
from metasense_jax.systems.arm.prior import PRIORS

_RUN_IN = 16  # A later piece begins with so many ticks that only fill the network's memory.
_MOST_DEGREES = 50  # The watch's forearm and the camera's differ by less, in a usable recording.
_LAG = 12  # The joints are tried up to so many ticks early or late.
_LONGEST_STEP_S = 0.1  # Sparser joints are not interpolated.
Joints = dict[str, Recording]  # By side.


def read_filmed(
    data: Any, read: ReadOptions | None, data_dir: PathLike | None = None
) -> list[Filmed]:
    """Returns the recordings of a table, a folder of them, `Recording`s, or `utd_mhad`."""
    if isinstance(data, str) and data == "utd_mhad":
        data = [clip.with_joints() for clip in utd_mhad.clips(data_dir)]
    pairs = list(_of_files(data, read or ReadOptions()) if is_table(data) else _of_recordings(data))
    for watch in (watch for watch, joints in pairs if not joints):
        raise InputError(
            f"{watch.name or 'The recording'} has no joints to learn from. It needs the columns "
            f"{listing(_columns('left'), 9)}, or the same of the right arm, and none may be empty. "
            "All files of a folder need the same arm. `track_arm` tracks without joints."
        )
    found = [(watch, *_best_side(watch, joints)) for watch, joints in pairs]
    if off := {watch.name: own for watch, own, _ in found if own > _MOST_DEGREES}:
        message = (
            f"In {listing(off, 3)}, the forearm of the joints is {np.mean([*off.values()]):.0f} "
            "degrees from the watch's, on average. The joints must be of the watch's arm and on "
            "its clock, with x forward, y left and z up."
        )
        if all(own > _MOST_DEGREES for _, own, _ in found):
            raise InputError(message)
        warn(f"{message} Such recordings are left out.")
    kept = [Filmed(watch.user, pieces) for watch, own, pieces in found if own <= _MOST_DEGREES]
    _warn_of_a_better_fit(joined([own.pieces for own in kept]))
    return kept


def _columns(side: str) -> tuple[str, ...]:
    return axes(*JOINTS[PARTS[side]])


def _of_files(path: Any, read: ReadOptions) -> Iterator[tuple[Recording, Joints]]:
    """Reads the joints apart from the watch, so that a gap in them does not cut its motion."""
    sides = {}
    for side in SIDES:
        with (
            contextlib.suppress(InputError),
            warnings.catch_warnings(action="ignore", category=InputWarning),
        ):
            asked = dataclasses.replace(read, channels=_columns(side))
            sides[side] = {own.name: own for own in read_recordings(path, asked)}
    for watch in with_people(read_sensors(path, read, SKELETON_CHANNELS, read_with_quaternions)):
        yield watch, {side: own[watch.name] for side, own in sides.items() if watch.name in own}


def _of_recordings(data: Any) -> Iterator[tuple[Recording, Joints]]:
    for own in data if isinstance(data, list | tuple) and data else [data]:
        if not isinstance(own, Recording):
            raise InputError("The arm's tracker learns from a table, a folder, or `Recording`s.")
        sides = [side for side in SIDES if set(_columns(side)) <= set(own.channels)]
        motion = [name for name in own.channels if name not in SKELETON_CHANNELS]
        yield select(own, motion), {side: select(own, _columns(side)) for side in sides}


def _best_side(watch: Recording, joints: Joints) -> tuple[float, Pieces]:
    """Returns the result of `_pieces` for the arm whose forearm moves as the watch does."""
    motion = in_world(watch, live=True)
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            reference = reference_pose.reference_sample(motion, None)
    except InputError:
        raise InputError(
            f"{watch.name}: the arm never hangs still, so the heading is unknown. Start the "
            "recording with the arm hanging for a second."
        ) from None
    tracking = Tracking(body=Body(), search=None, prior=PRIORS["relaxed"])

    def of_side(side: str) -> tuple[float, Pieces]:
        worn = tracking.as_worn(watch.name, side, motion, reference, None)
        return _pieces(watch, worn, joints[side], side)

    # The joints show how the watch is worn better than the guesses that tracking warns of.
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        found = min(map(of_side, joints), key=lambda own: own[0])
    if not np.isfinite(found[0]):
        raise InputError(
            f"{watch.name}: the joints are known for less than a second of its time. A frame "
            "counts if it has all three, and if its upper arm and forearm are of like length."
        )
    return found


def _warn_of_a_better_fit(pieces: Pieces) -> None:
    """Warns if the joints follow the watch far better once they are mirrored, or moved in time."""
    watch, camera = pieces.rotation[..., 0], pieces.truth[:, :, 1]

    def degrees(ticks: int = 0, y: int = 1) -> float:
        moved, known = (np.roll(x, -ticks, axis=1) for x in (camera, pieces.known))
        weights = (known * pieces.known)[:, _LAG:-_LAG]
        cosines = (watch * moved * np.array([1, y, 1])).sum(axis=2)[:, _LAG:-_LAG].clip(-1, 1)
        return (
            (weights * np.degrees(np.arccos(cosines))).sum() / weights.sum()
            if weights.any()
            else np.inf
        )

    others = {"with y reversed. It must point to the person's left": degrees(y=-1)}
    for ticks in range(-_LAG, _LAG + 1):
        way = "earlier" if ticks > 0 else "later"
        others[f"{abs(ticks) * TICK_S:.1f} s {way}. Put both on one clock"] = degrees(ticks)
    best = min(others, key=others.__getitem__)
    if others[best] < min(0.75 * degrees(), degrees() - 3):
        warn(
            f"The forearm of the joints is {degrees():.0f} degrees from the watch's, and only "
            f"{others[best]:.0f} if they are taken {best}, or adapting may do harm."
        )


def _joints_at(joints: Recording, times: np.ndarray, clock_s: float) -> np.ndarray:
    """Returns the three joints, and NaN beside any frame in which one is written as zeros.

    A shoulder that is zero throughout is the origin. Bones of very unlike lengths are no arm.
    """
    is_zero = np.all(joints.signals.reshape(-1, 3, 3) == 0, axis=2)
    is_lost = np.any(is_zero[:, 1:], axis=1) | (is_zero[:, 0] & ~np.all(is_zero[:, 0]))
    signals, channels = np.c_[joints.signals, is_lost], (*joints.channels, "is_lost")
    found = values_at(
        dataclasses.replace(joints, signals=signals, channels=channels),
        times,
        clock_s,
        _LONGEST_STEP_S,
    )
    places = found[:, :9].reshape(-1, 3, 3)
    upper, fore = np.linalg.norm(np.diff(places, axis=1), axis=2).T
    is_arm = (found[:, 9] == 0) & (upper < 2 * fore) & (fore < 2 * upper)
    return np.where(is_arm[:, None, None], places, np.nan)


def _pieces(watch: Recording, motion: Motion, joints: Recording, side: str) -> tuple[float, Pieces]:
    """Returns the mean degrees between the watch's forearm and the joints', and the pieces."""
    times = np.arange(motion.time[0] - TICK_S, motion.time[-1], TICK_S)
    rotation, acceleration = map(np.asarray, ticks_at(motion, side, times))
    skeleton = np.zeros((len(times), len(JOINTS), 3))
    skeleton[:, PARTS[side]] = _joints_at(joints, times, watch.clock_s)
    bones = directions(skeleton, side)
    known = (np.linalg.norm(bones, axis=2) > 0.5).all(axis=1)  # A lost joint is NaN.
    bones = np.where(known[:, None, None], bones, [[0, 0, -1], [1, 0, 0]])
    truth = np.hstack([bones, rotation[:, None, :, 2]])
    cosines = (bones[:, 1] * rotation[:, :, 0]).sum(axis=1)[known].clip(-1, 1)
    degrees = np.degrees(np.arccos(cosines)).mean() if TICK_S * len(cosines) >= 1 else np.inf
    firsts = np.arange(0, max(len(times) - _RUN_IN, 1), PIECE_TICKS - _RUN_IN)[:, None]
    rows = firsts + np.arange(PIECE_TICKS)
    counts = (rows < len(times)) & ((rows >= firsts + _RUN_IN) | (firsts == 0))
    each = [
        x[rows.clip(max=len(times) - 1)].astype(np.float32)
        for x in (rotation, acceleration, truth, known)
    ]
    each[3] *= counts
    return float(degrees), Pieces(*(x[each[3].any(axis=1)] for x in each))
