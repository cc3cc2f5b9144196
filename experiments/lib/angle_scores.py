"""Scores what `track_arm` gives a user for a whole recording: angles, intervals and warnings."""

import dataclasses
import itertools
import warnings
from typing import Any

import numpy as np

import metasense_jax as ms
from experiments.lib import arm_errors, armtroi_data
from experiments.lib.arm_data import body_of
from experiments.lib.launch import Setup
from metasense_jax.datasets import utd_mhad
from metasense_jax.systems.arm.angles import RAISED_DEGREES, is_ambiguous, of_side
from metasense_jax.systems.arm.body import REST, Floats, directions
from metasense_jax.systems.arm.simulate import RATE_HZ, Simulated, performed

_NAMES = "elevation", "flexion"
_PEOPLE = 2, 4, 6, 8
_SIZES = {"": (70, 120), "small_": (30, 60)}  # The degrees of an exercise, by its prefix.


def score_angles(setup: Setup) -> None:
    """Reports the peaks' errors and the intervals' coverage on the even people of `utd_mhad`.

    The rival says the mean peak of the odd-numbered people, whatever the watch measured.
    """
    clips = utd_mhad.clips(setup.data_dir)
    usual = np.mean([true_angles(c.joints, "right").max(0) for c in clips if c.person % 2], axis=0)
    for person in _PEOPLE:
        own = [clip for clip in clips if clip.person == person]
        body, truths = body_of(own), [true_angles(clip.joints, "right") for clip in own]
        tracks = [_warned(clip.wrist, body=body)[0] for clip in own]
        shares = [t.time[-1] / c.wrist.time[-1] for t, c in zip(tracks, own, strict=True)]
        found = [of_side(track.angles, "right") for track in tracks]
        setup.report.add("utd_mhad", "track_arm", angle_scores(found, truths, shares))
        misses = np.abs([truth.max(axis=0) - usual for truth in truths]).mean(axis=0)
        setup.report.add("utd_mhad", "usual_peak", _named("peak_error", misses))


def angle_scores(found: list[Floats], truths: list[Floats], shares: list[float]) -> dict[str, Any]:
    """Returns the scores of tracked angles, which span `shares` of the truths' frames."""
    peaks = np.array([angles.max(axis=0)[:, :2] for angles in found])
    true_peaks = np.array([truth.max(axis=0)[:2] for truth in truths])
    frames = np.concatenate(found)
    true = np.concatenate(
        [
            arm_errors.stretched(truth, 0, share * (len(truth) - 1), len(angles))
            for angles, truth, share in zip(found, truths, shares, strict=True)
        ]
    )
    holds = (frames[:, 1, :3] <= true) & (true <= frames[:, 2, :3])
    peak_holds = (peaks[:, 1] <= true_peaks) & (true_peaks <= peaks[:, 2])
    return {
        **_named("peak_error", np.abs(peaks[:, 0] - true_peaks).mean(axis=0)),
        **_named("peak_coverage", peak_holds.mean(axis=0)),
        **_named("peak_width", (peaks[:, 2] - peaks[:, 1]).mean(axis=0)),
        **_named("frame_error", np.abs(frames[:, 0, :3] - true).mean(axis=0)),
        **_named("frame_coverage", holds.mean(axis=0)),
        "plane_frame_coverage": holds[frames[:, 0, 0] >= RAISED_DEGREES, 2].mean(),
        "cannot_tell": np.mean([is_ambiguous(angles) for angles in found]),
    }


def true_angles(joints: Floats, side: str) -> Floats:
    """Returns the elevation from the vertical, the flexion and the plane, from joints' places."""
    upper, forearm = directions(joints, side).swapaxes(0, 1)
    cosines = np.c_[-upper[:, 2], (upper * forearm).sum(axis=1)].clip(-1, 1)
    return np.degrees(np.c_[np.arccos(cosines), np.arctan2(upper[:, 0], upper[:, 1])])


def exercise(kind: str, seconds: float, seed: int = 0, peak: float = 90) -> Simulated:
    """Returns a simulated `raise` or `curl`, which takes `seconds` up, holds, and comes down."""
    time = np.arange(round((2 * seconds + 5) * RATE_HZ)) / RATE_HZ
    progress = np.interp(time, np.cumsum([2, seconds, 2, seconds]), [0, 1, 1, 0])
    aim = peak * np.eye(5)[{"raise": 0, "curl": 3}[kind]]
    degrees = REST * [0, 0, 0.5, 0, 1] + np.outer((1 - np.cos(np.pi * progress)) / 2, aim)
    return performed(ms.Body(), degrees + np.array([2, 4, 0, 5, 0]), np.random.default_rng(seed))


def score_exercises(setup: Setup, repeats: int) -> None:
    """Reports how simulated raises and curls are tracked at each pace, and what a coach says.

    Each is scored against the other kind at the same pace, so a high score is a false approval.
    """
    for (size, degrees), seconds in itertools.product(_SIZES.items(), (1, 2, 3, 4, 6)):
        peaks = np.random.default_rng(setup.seed).uniform(*degrees, repeats)
        for seed, peak in enumerate(peaks):
            made = [exercise(kind, seconds, seed, peak) for kind in ("raise", "curl")]
            for own, other in (made, made[::-1]):
                track = ms.track_arm(own.watch, coach=other.watch)
                found = of_side(track.angles, "left").max(axis=0)[:, :2]
                true = true_angles(own.joints, "left").max(axis=0)[:2]
                scores = _named("peak_error", np.abs(found[0] - true)) | {
                    "peak_coverage": np.mean((found[1] <= true) & (true <= found[2])),
                    "coach_cannot_tell": float(track.coach_score is None),
                    "coach_approves": float((track.coach_score or 0) > 75),
                }
                setup.report.add("simulated", f"{size}raise_or_curl_in_{seconds}_s", scores)


def score_turned_watches(setup: Setup) -> None:
    """Reports how often a watch is taken to be turned, as it was worn and with its axes turned."""
    clips = [clip for clip in utd_mhad.clips(setup.data_dir) if clip.person in _PEOPLE]
    gestures, _ = armtroi_data.load(setup.data_dir)
    for dataset, side, watches in (
        ("utd_mhad", "right", [clip.wrist for clip in clips]),
        ("armtroi", "left", [gesture.watch for gesture in gestures]),
    ):
        for name, own in (("as_worn", watches), ("turned", map(turned_over, watches))):
            said = [_warned(watch, body=ms.Body(side=side))[1] for watch in own]
            scores = {
                "taken_as_turned": np.mean(["taken to be turned" in text for text in said]),
                "warned_of_turn": np.mean(["points backward" in text for text in said]),
            }
            setup.report.add(dataset, name, scores)


def turned_over(watch: ms.Recording) -> ms.Recording:
    """Returns what the watch would have recorded on the inside of the wrist."""
    column = dict(zip(watch.channels, watch.signals.T, strict=True))
    new = {name: -x if name[-2:] in ("_y", "_z") else x for name, x in column.items()}
    if "qw" in column:
        new |= {"qx": column["qw"], "qy": column["qz"], "qz": -column["qy"], "qw": -column["qx"]}
    return dataclasses.replace(watch, signals=np.stack(list(new.values()), axis=1))


def _warned(watch: ms.Recording, **options: Any) -> tuple[ms.ArmTrack, str]:
    """Returns the track, and the text of its warnings."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        track = ms.track_arm(watch, **options)
    return track, " ".join(str(warning.message) for warning in caught)


def _named(metric: str, values: Floats) -> dict[str, Any]:
    return {f"{name}_{metric}": value for name, value in zip(_NAMES, values, strict=False)}
