"""The arm's tracker and a plain regression, fitted to people of `utd_mhad` from the camera."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

import metasense_jax as ms
from experiments.lib import arm_errors
from experiments.lib.angle_scores import angle_scores, true_angles
from experiments.lib.arm_data import body_of, filmed
from experiments.lib.arm_training import ArmLearner
from experiments.lib.grouping import grouped
from experiments.lib.launch import Setup, quietly
from metasense_jax.datasets import utd_mhad
from metasense_jax.datasets.utd_mhad import Clip
from metasense_jax.systems.arm.adapting import ArmAdapting
from metasense_jax.systems.arm.angles import of_side
from metasense_jax.systems.arm.filmed import read_filmed
from metasense_jax.training.adaptation import ADAPTATIONS

SECONDS = (10, 30, 60)
_KEPT = ("peak_error", "peak_coverage", "frame_error", "frame_coverage")


def compare_calibrations(setup: Setup, seeds: list[int], validation: bool) -> None:
    """Reports the errors and the coverage against the seconds of calibration.

    The calibration is of random actions from a person's first two trials, and the test is of all
    actions in the later two. For validation, the tracker is trained anew without the tested people.
    """
    clips = utd_mhad.clips(setup.data_dir)
    splits = [((1, 3), (5, 7)), ((5, 7), (1, 3))] if validation else [((1, 3, 5, 7), (2, 4, 6, 8))]
    works = {
        (seed, i): quietly(_calibrations, clips, *split, seed, validation)
        for seed in seeds
        for i, split in enumerate(splits)
    }
    found = setup.run("arm, seed {}, split {}", works, lambda *_: [validation, vars(ArmAdapting())])
    each = ((tuple(key), scores) for own in found.values() for *key, scores in own)
    for (method, seconds, _), scores in grouped(each).items():
        means = {metric: np.mean([own[metric] for own in scores]) for metric in scores[0]}
        setup.report.add("utd_mhad", method, means, seconds)
    setup.report.notes.append("For the arm, the columns of shots are seconds of calibration.")


def _calibrations(
    clips: Sequence[Clip], sources: Sequence[int], people: Sequence[int], seed: int, anew: bool
) -> list[tuple[str, int, int, dict[str, float]]]:
    known, plain = [clip for clip in clips if clip.person in sources], ms.ArmModel.of(None)
    if anew:
        params, _ = ArmLearner().train(list(map(filmed, known)), seed)
        params["margin"] = plain.params["margin"]
        plain = ms.ArmModel(plain.stored._replace(arrays={"params": params}))
    recordings = read_filmed([clip.with_joints() for clip in known], None)
    further = {"fine_tune_longer": ArmAdapting(), "maml": ArmAdapting(adaptation="maml")}
    models = {name: plain.trained(learner, recordings, seed) for name, learner in further.items()}
    models["fine_tune"] = plain
    found = []
    for person in people:
        own = [clip for clip in clips if clip.person == person]
        early, late = (
            [c for c in own if (c.wrist.name[-1] in "12") == side] for side in (True, False)
        )
        early = [early[i] for i in np.random.default_rng([seed, person]).permutation(len(early))]
        ends = np.cumsum([clip.wrist.duration_s for clip in early])
        for method, model in models.items():
            found.append((method, 0, person, _scores(model, late)))
            for seconds in SECONDS:
                shots = [
                    clip.with_joints() for clip in early[: np.abs(ends - seconds).argmin() + 1]
                ]
                found.append((method, seconds, person, _scores(ms.adapt(model, shots), late)))
    return found


def _scores(model: Any, clips: Sequence[Clip]) -> dict[str, float]:
    body = body_of(clips)
    tracks = [ms.track_arm(clip.wrist, body=body, checkpoint=model) for clip in clips]
    shares = [t.time[-1] / c.wrist.time[-1] for t, c in zip(tracks, clips, strict=True)]
    truths = [true_angles(clip.joints, "right") for clip in clips]
    scores = angle_scores([of_side(track.angles, "right") for track in tracks], truths, shares)
    errors = []
    for track, clip, share in zip(tracks, clips, shares, strict=True):
        true = arm_errors.stretched(clip.joints, 0, share * (len(clip.joints) - 1), len(track.time))
        arms = (joints[:, 6:] - joints[:, 5:6] for joints in (track.joints, true))
        errors.append(100 * np.linalg.norm(np.subtract(*arms), axis=2))
    elbow, wrist = np.concatenate(errors).mean(axis=0).tolist()
    kept = {n: float(x) for n, x in scores.items() if n.endswith(_KEPT) and "plane" not in n}
    return {"elbow_cm": elbow, "wrist_cm": wrist, **kept}


def compare_regressions(setup: Setup, seeds: list[int], validation: bool) -> None:
    """Reports a regression of the elbow's flexion on the wrist's raw sensors."""
    recordings, first_fold = [], (1, 6)
    for clip in utd_mhad.clips(setup.data_dir):
        if not (validation and clip.person in first_fold):
            wrist, frames = clip.wrist, true_angles(clip.joints, "right")
            flexion = arm_errors.stretched(frames, 0, len(frames) - 1, len(wrist.time))[:, 1]
            action, _, trial = wrist.name.split("_")  # The first trials are the earlier half.
            names = {"name": f"{trial}_{action}", "user": f"p{clip.person}"}
            own = {
                "signals": np.c_[wrist.signals, flexion],
                "channels": (*wrist.channels, "flexion"),
            }
            recordings.append(dataclasses.replace(wrist, **names, **own))  # type: ignore[arg-type]
    study = setup.study(seeds, "regression")
    study.update(predicts="flexion", window_seconds=1.28, shots=[0, 8, 32, 128], episodes=3)
    study.update({"steps": 20, "folds": [0]} if setup.quick else {})
    variants = [ms.Variant(name, "regression", adaptation=name) for name in ADAPTATIONS]
    found = ms.evaluate(recordings, methods=variants, **study)
    setup.report.extend(row | {"dataset": "elbow_flexion"} for row in found.rows)
