"""`track_arm`: tracks an arm from one watch's recording."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from metasense_jax.core.channels import axes
from metasense_jax.core.errors import InputError
from metasense_jax.core.files import PathLike, located, write_table
from metasense_jax.core.recording import Recording
from metasense_jax.core.skeleton import JOINTS, PARTS, SKELETON_CHANNELS
from metasense_jax.readers.options import ReadOptions
from metasense_jax.readers.read import read_recordings, read_with_quaternions
from metasense_jax.systems.arm import coach as coaching
from metasense_jax.systems.arm.body import Body
from metasense_jax.systems.arm.motion import facing_forward, in_world, reference_sample
from metasense_jax.systems.arm.prior import PRIORS, Prior
from metasense_jax.systems.arm.simulate import simulate
from metasense_jax.systems.arm.torso import compensate
from metasense_jax.systems.arm.tracker import ArmTrack, follow, named_search, track
from metasense_jax.systems.outputs import check_outputs
from metasense_jax.training.devices import configure

Source = PathLike | Recording


def track_arm(
    path: Source | None = None,
    *,
    out: PathLike | None = None,
    body: Body | None = None,
    reference_s: float | None = None,
    search: str | None = None,
    prior: PathLike | None = None,
    torso: Source | None = None,
    torso_place: str = "belt",
    torso_forward: str = "x",
    coach: Source | None = None,
    read: ReadOptions | None = None,
) -> ArmTrack:
    """Returns the positions of the elbow and the wrist, five times a second.

    By default the learned tracker runs, which computes each frame from past samples only. Give
    `search` or `prior` to run the paper's Viterbi search instead, which also uses later samples.

    Args:
        path: the watch's recording. The default is a simulated one.
        out: a folder for `joints.csv`, `joints.png`, `arm.gif` and, with a coach, `coach.png`.
        reference_s: a time at which the arm hangs relaxed. The default is the first such time.
        search: `hierarchical`, `reorganised` or `exact`. With only a `prior`, it is the first.
        prior: the prior over postures: `relaxed`, the paper's `uniform`, or a table of skeletons to
            learn one from, such as a `joints.csv`. With only a `search`, it is `relaxed`.
        torso: a belt or head sensor's recording, on the watch's clock.
        torso_forward: that sensor's axis which points forward in the reference pose.
        coach: another recording of the same exercise, to be scored against.
    """
    configure()
    if out is not None:
        coached = () if coach is None else ("coach.png",)
        check_outputs(out, "joints.csv", "swivel_x", "joints.png", "arm.gif", *coached)
    body, how = body or Body(), named_search(search, prior)
    example = simulate(body, 30) if path is None else None
    postures = _prior("relaxed" if prior is None else prior)
    watch = example.watch if example else one_recording(path, read)
    motion, lean = in_world(watch, live=how is None), None
    reference = reference_sample(motion, reference_s)
    motion = facing_forward(motion, body.side, reference)
    if torso is not None:
        trunk = one_recording(torso, read)
        trunk = dataclasses.replace(trunk, time=trunk.time + (trunk.clock_s - watch.clock_s))
        motion, lean = compensate(motion, in_world(trunk), reference, torso_place, torso_forward)
    found = (
        track(motion, body, postures, how, lean=lean) if how else follow(motion, body, lean=lean)
    )
    comparison = None
    if coach is not None:
        ideal = track_arm(coach, body=body, search=search, prior=prior, read=read)
        angles = (coaching.joint_angles(each.joints, body.side) for each in (ideal, found))
        comparison = coaching.compare(*angles)
        found = dataclasses.replace(found, coach_score=comparison.score)
    if out is not None:
        from metasense_jax.reports import style  # Matplotlib is slow to import.
        from metasense_jax.systems.arm import figures  # Matplotlib is slow to import.

        coordinates = found.joints.reshape(len(found.time), -1).T
        joints = dict(zip(SKELETON_CHANNELS, coordinates, strict=True))
        more = {"uncertainty_m": found.uncertainty_m, "lean_degrees": found.lean_degrees}
        write_table(located(out) / "joints.csv", {"time": found.time, **joints, **more}, decimals=4)
        truth = example.joints[np.searchsorted(watch.time, found.time - 1e-6)] if example else None
        style.save(figures.positions(found, body.side, truth), located(out) / "joints.png")
        figures.animate(found, located(out) / "arm.gif")
        if comparison:
            style.save(figures.coaching(comparison), located(out) / "coach.png")
    return found


def one_recording(source: Any, read: ReadOptions | None) -> Recording:
    found = [source] if isinstance(source, Recording) else read_with_quaternions(source, read)
    if len(found) > 1:
        raise InputError(f"{source} holds {len(found)} recordings. Track one at a time.")
    if found[0].duration_s < 1:
        raise InputError(f"{found[0].name} is shorter than a second. Record for longer.")
    return found[0]


def _prior(prior: PathLike) -> Prior:
    if isinstance(prior, str) and prior in PRIORS:
        return PRIORS[prior]
    if not Path(prior).expanduser().exists():
        raise InputError(f"`prior` must be relaxed, uniform, or a table of skeletons; not {prior}.")
    arms, errors = [], []
    for side in ("left", "right"):  # A tracked skeleton has only one of them.
        channels = axes(*JOINTS[PARTS[side]])
        try:
            tables = read_recordings(prior, ReadOptions(channels=channels))
        except InputError as error:
            errors.append(error)
            continue
        arm = np.concatenate([table.signals for table in tables]).reshape(-1, 3, 3)
        arms.append(np.full((len(arm), len(JOINTS), 3), np.nan))
        arms[-1][:, PARTS[side]] = arm
    if not arms:
        raise errors[0]
    return Prior.learn(np.concatenate(arms))
