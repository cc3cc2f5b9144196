"""Scores the arm trackers against a camera, on the recordings of `armtroi` and `utd_mhad`."""

import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from experiments.lib import arm_errors, armtroi_data
from experiments.lib.arm_data import body_of, motion_of, prior_of
from experiments.lib.arm_rivals import muse
from experiments.lib.charts import curves
from experiments.lib.grouping import grouped
from experiments.lib.launch import Setup
from metasense_jax.core.errors import InputWarning
from metasense_jax.datasets import utd_mhad
from metasense_jax.systems.arm import motion as motions
from metasense_jax.systems.arm.body import REST, Body, Floats, directions, pose, skeleton
from metasense_jax.systems.arm.motion import FRAME_S, Motion, observe
from metasense_jax.systems.arm.prior import PRIORS, Prior
from metasense_jax.systems.arm.reference_pose import reference_sample
from metasense_jax.systems.arm.search import Search
from metasense_jax.systems.arm.tracker import ArmTracker, follow


class ArmCase(NamedTuple):
    """A motion from its reference pose on, filtered in both ways, and the frames to be scored."""

    hindsight: Motion
    live: Motion
    times: Floats
    truth: Floats
    span: tuple[float, float]  # The truth's frames at the first and the last of `times`.


def compare_on_recordings(setup: Setup) -> None:
    """Reports the errors on `armtroi`, and on each even-numbered person of `utd_mhad`.

    The search's learned prior is from all people of `utd_mhad` but the one who is scored.
    """
    clips = utd_mhad.clips(setup.data_dir)
    gestures, lengths = armtroi_data.load(setup.data_dir)
    body = Body(side="left", **lengths)
    cases = [armtroi_case(gesture, body) for gesture in gestures]
    elbows = _score(setup, "armtroi", body, prior_of(clips), cases)
    lines = {name: np.c_[100 * np.sort(e), np.linspace(0, 1, len(e))] for name, e in elbows.items()}
    caption = "Elbow errors on armtroi, with nothing fitted."
    setup.report.figures[caption] = curves(lines, "cm", "Share of frames")
    for person in (2, 4, 6, 8):
        own = [clip for clip in clips if clip.person == person]
        learned = prior_of([clip for clip in clips if clip.person != person])
        _score(setup, "utd_mhad", body_of(own), learned, [utd_case(clip) for clip in own])


def armtroi_case(gesture: armtroi_data.Gesture, body: Body) -> ArmCase:
    motion = motions.in_world(gesture.watch)  # This uses the watch's own quaternion, which is live.
    reference = reference_sample(motion, gesture.reference_s)
    motion = motions.facing_forward(motion, body.side, reference)
    (start, end), (first, last) = gesture.seconds, gesture.frames
    times = np.arange(start, end, FRAME_S, dtype=np.float64)
    span = first, first + (last - first) * (times[-1] - start) / (end - start)
    return ArmCase(motion, Motion(*(x[reference:] for x in motion)), times, gesture.arm, span)


def utd_case(clip: utd_mhad.Clip) -> ArmCase:
    (motion, times), (live, _) = motion_of(clip), motion_of(clip, live=True)
    span = 0, (len(clip.joints) - 1) * times[-1] / motion.time[-1]
    return ArmCase(motion, live, times, arm_errors.from_shoulder(clip.joints, "right"), span)


def _score(setup: Setup, dataset: str, body: Body, learned: Prior, cases: list[ArmCase]) -> dict:
    """Returns each method's errors of the elbow, after reporting its scores for one person."""
    report, elbows = setup.report, {}
    tracks = grouped((name, own) for c in cases for name, *own in _skeletons(body, learned, c))
    for name, each in tracks.items():
        arms = [arm_errors.from_shoulder(joints, body.side) for joints, _ in each]
        pairs = [(arm, case.truth, *case.span) for arm, case in zip(arms, cases, strict=True)]
        errors = np.concatenate([arm_errors.errors(*pair) for pair in pairs])
        report.add(dataset, name, arm_errors.medians_cm(errors))
        elbows[name] = errors[:, 0]
        if dataset == "armtroi":
            aligned = [arm_errors.aligned_errors(*pair, body.upper_arm) for pair in pairs]
            report.add(dataset, name, arm_errors.medians_cm(np.concatenate(aligned), "_aligned"))
        if spreads := [spread for _, spread in each if spread is not None]:
            elbow, spread = elbows[name], np.concatenate(spreads)
            report.add(dataset, name, {"within_twice_uncertainty": np.mean(elbow < 2 * spread)})
            report.add(dataset, name, {"uncertainty_correlation": np.corrcoef(elbow, spread)[0, 1]})
    return elbows


def _skeletons(body: Body, learned: Prior, case: ArmCase) -> Iterator[tuple]:
    """Yields each method's name, its skeletons, and its uncertainty if it has one."""
    count, search = len(case.times), Search()
    early = int((case.times[0] - case.live.time[0]) / FRAME_S + 1e-6)
    every = case.times[0] + FRAME_S * np.arange(-early, count)
    network = follow(case.live, body, times=every)
    yield "network_live", network.joints[early:], network.uncertainty_m[early:]
    joints, uncertainty = _streamed(body, case.live, every[0])
    yield "armtroi_live", joints[early : early + count], uncertainty[early : early + count]
    seen = observe(case.live, body, every)
    yield "muse_live", skeleton(body, muse(body, seen), seen.watch[:, :, 0])[early:], None
    hanging = np.tile([0, 0, -1.0], (count, 1))
    yield "hanging", skeleton(body, hanging, seen.watch[early:, :, 0]), None

    seen = observe(case.hindsight, body, case.times)
    priors = {"": PRIORS["relaxed"], "_learned": learned, "_uniform": PRIORS["uniform"]}
    for name, prior in priors.items():
        upper = search.path(body, prior, seen)
        spread = None if name else search.spread(body, prior, seen, upper)
        yield f"armtroi{name}", skeleton(body, upper, seen.watch[:, :, 0]), spread
    upper, forearm = directions(network.joints[early:], body.side).swapaxes(0, 1)
    pull = 2 * upper * np.square(body.upper_arm / network.uncertainty_m[early:, None])
    upper = search.path(body, PRIORS["uniform"], seen._replace(pull=pull))
    yield "network_as_emission", skeleton(body, upper, forearm), None


def _streamed(body: Body, motion: Motion, first: float) -> tuple[Floats, Floats]:
    """Returns the joints and uncertainty of `ArmTracker`'s search, from the frame at `first`.

    `motion` faces forward already, so the stream begins with the ideal reference pose. It ends
    with a pause, which completes the last second.
    """
    rest = motions.as_left(Motion(np.zeros(1), pose(REST)[1][None], np.zeros((1, 3))), body.side)
    stream = Motion(
        np.r_[first - FRAME_S, motion.time, motion.time[-1] + np.array([0.1, 1])],
        np.vstack([rest.rotation, motion.rotation, motion.rotation[[-1, -1]]]),
        np.pad(motion.acceleration, ((1, 2), (0, 0))),
    )
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # The pose is not held.
        reports = ArmTracker(body, "relaxed").update(*stream.samples())
    joints, spread = zip(*((r.joints, r.uncertainty_m) for r in reports), strict=True)
    return np.concatenate(joints), np.concatenate(spread)
