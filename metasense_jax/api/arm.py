"""`track_arm`: from watches and a torso's sensor to a skeleton, its angles and its gestures."""

import dataclasses
from typing import Any

import numpy as np

from metasense_jax.api.kinds import opened
from metasense_jax.api.predict import predict
from metasense_jax.core.any_model import AnyModel
from metasense_jax.core.errors import InputError, listing, unknown
from metasense_jax.core.files import PathLike
from metasense_jax.core.recording import Recording
from metasense_jax.core.skeleton import SKELETON_CHANNELS
from metasense_jax.export.file_model import is_file, open_file
from metasense_jax.readers.options import ReadOptions
from metasense_jax.recognition.bouts import find_bouts
from metasense_jax.systems.arm import track_folder
from metasense_jax.systems.arm.angles import of_side
from metasense_jax.systems.arm.body import SIDES, Body
from metasense_jax.systems.arm.coach import Verdict, judge
from metasense_jax.systems.arm.entry import Source, Tracking, named_prior, one_recording
from metasense_jax.systems.arm.model import ArmModel
from metasense_jax.systems.arm.simulate import simulate
from metasense_jax.systems.arm.tracker import ArmTrack, named_search
from metasense_jax.training.devices import configure

_TURNED = {"auto": None, "none": (), "left": ("left",), "right": ("right",), "both": SIDES}


def track_arm(
    path: Source | None = None,
    *,
    left: Source | None = None,
    right: Source | None = None,
    torso: Source | None = None,
    gestures: AnyModel | PathLike | None = None,
    out: PathLike | None = None,
    body: Body | None = None,
    reference_s: float | None = None,
    turned: str = "auto",
    search: str | None = None,
    prior: PathLike | None = None,
    torso_place: str = "belt",
    torso_forward: str = "x",
    coach: Source | None = None,
    read: ReadOptions | None = None,
    checkpoint: ArmModel | PathLike | None = None,
) -> ArmTrack:
    """Returns one skeleton with its joint angles, five times a second, from any of three sensors.

    By default the learned tracker runs, which computes each frame from past samples only. Give
    `search` or `prior` to run the paper's Viterbi search instead, which also uses later samples.

    Args:
        path: the recording of a single watch, on the arm that `body.side` names. With no sensor at
            all, one is simulated.
        left, right, torso: the recordings of each wrist's watch and of a belt or head sensor, with
            time stamps from one clock.
        gestures: a model of skeletons, its folder, or its `.tflite` file. It gives the `events`.
        out: a folder for `joints.csv`, `angles.csv`, their figures, and any `events.csv`.
        reference_s: a time at which the arms hang relaxed. The default is each arm's first.
        turned: which watches are on the inside of the wrist: `none`, `left`, `right` or `both`.
            `auto` finds that from the motion, and warns.
        search: `hierarchical`, `reorganised` or `exact`. With only a `prior`, it is the first.
        prior: the prior over postures: `relaxed`, the paper's `uniform`, or a table of skeletons to
            learn one from, such as a `joints.csv`. With only a `search`, it is `relaxed`.
        torso_forward: the torso sensor's axis which points forward in the reference pose.
        coach: one watch's recording of the same exercise, to be scored against. Of two tracked
            arms, it is compared with the one that `body.side` names.
        checkpoint: a tracker from `adapt` or `train`, or its folder, in place of the one in the
            package. A coach is another person, and is always tracked by the package's.
    """
    configure()
    if out is not None:
        track_folder.check_folder(out, has_coach=coach is not None, has_events=gestures is not None)
    if gestures is not None:
        gestures = _model_of_skeletons(gestures)
    body, example = body or Body(), None
    if path is not None and (left is not None or right is not None):
        raise InputError("Give one watch's recording, or give `left` and `right`; not both.")
    parts = {"left": left, "right": right, "torso": torso}
    parts |= {} if path is None else {body.side: path}
    if not (sources := {part: source for part, source in parts.items() if source is not None}):
        example = simulate(body, 30)
        sources = {body.side: example.watch}
    sides = [side for side in SIDES if side in sources]
    if coach is not None and not sides:
        raise InputError("`coach` compares arms. Give a watch's recording with `left` or `right`.")
    tracking = Tracking(
        body=body,
        search=named_search(search, prior),
        prior=named_prior("relaxed" if prior is None else prior),
        reference_s=reference_s,
        turned=_turned_sides(turned, sides),
        torso_place=torso_place,
        torso_forward=torso_forward,
        params=ArmModel.of(checkpoint).params,
    )
    track = tracking.skeleton({part: one_recording(own, read) for part, own in sources.items()})
    verdict = None
    if coach is not None:
        side = body.side if body.side in sides else sides[0]
        verdict = _coached(tracking, track, one_recording(coach, read), side)
        notes = (*track.notes, f"The coach's recording is compared with the {side} arm.")
        track = dataclasses.replace(
            track, coach_score=verdict.score, coach_doubt=verdict.doubt, notes=notes
        )
    if gestures is not None:
        events = find_bouts(predict(gestures, as_recording(track), progress=False))
        track = dataclasses.replace(track, events=events)
    if out is not None:
        rows = example and np.searchsorted(example.watch.time, track.time - 1e-6)
        track_folder.write_folder(out, track, verdict, example.joints[rows] if example else None)
    return track


def as_recording(track: ArmTrack) -> Recording:
    """Returns the skeleton as a model of gestures takes it, with zeros for a missing part."""
    signals = np.nan_to_num(track.joints).reshape(len(track.time), -1).astype(np.float32)
    return Recording(track.time, signals, SKELETON_CHANNELS, "joints", clock_s=track.clock_s)


def _model_of_skeletons(checkpoint: AnyModel | PathLike) -> Any:
    """Returns what `predict` takes, after checking that the model reads skeletons."""
    try:
        model: Any = open_file(checkpoint) if is_file(checkpoint) else opened(checkpoint)
    except InputError as error:
        raise InputError(str(error).replace("`checkpoint`", "`gestures`")) from error
    channels = model.layout.channels if hasattr(model, "layout") else ("no windows",)
    if not set(channels) <= set(SKELETON_CHANNELS):
        raise InputError(
            f"`gestures` must be a model of skeletons, but this one reads {listing(channels, 6)}. "
            "Train one on the joints.csv files that `track_arm` writes."
        )
    return checkpoint if is_file(checkpoint) else model


def _turned_sides(turned: str, sides: list[str]) -> tuple[str, ...] | None:
    if turned not in _TURNED:
        raise unknown("`turned`", str(turned), _TURNED)
    if turned in SIDES and turned not in sides:
        raise InputError(f"`turned` names the {turned} watch, but none was given for that arm.")
    return _TURNED[turned]


def _coached(tracking: Tracking, track: ArmTrack, coach: Recording, side: str) -> Verdict:
    """Returns the verdict on one arm. How the coach wore the watch is found from the motion."""
    of_coach = dataclasses.replace(tracking, reference_s=None, turned=None, params=None)
    ideal = of_coach.skeleton({side: coach})
    trainee = of_side(track.angles, side)
    return judge(of_side(ideal.angles, side), trainee[np.isfinite(trainee[:, 0, 0])])
