"""Tracks any of two watches and a torso's sensor as one skeleton, on one clock."""

import dataclasses
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from metasense_jax.core.channels import axes
from metasense_jax.core.errors import InputError, warn
from metasense_jax.core.files import PathLike
from metasense_jax.core.recording import Recording
from metasense_jax.core.skeleton import JOINTS, PARTS
from metasense_jax.models.backbone import Tree
from metasense_jax.readers.options import ReadOptions
from metasense_jax.readers.read import read_recordings, read_with_quaternions
from metasense_jax.systems.arm import angles, reference_pose
from metasense_jax.systems.arm.body import SIDES, Body, Floats, spine
from metasense_jax.systems.arm.motion import FRAME_S, Motion, facing_forward, with_source
from metasense_jax.systems.arm.prior import PRIORS, Prior
from metasense_jax.systems.arm.search import Search
from metasense_jax.systems.arm.torso import TrunkMotion, leaning, trunk_of
from metasense_jax.systems.arm.tracker import ArmTrack, follow, track

Source = PathLike | Recording


@dataclasses.dataclass(frozen=True, kw_only=True)
class Tracking:
    """The settings of `track_arm`, which describes them.

    Attributes:
        search: None stands for the learned tracker.
        turned: the sides whose watch is on the inside of the wrist. None leaves that to be found.
        params: the learned tracker's. None stands for those in the package.
    """

    body: Body
    search: Search | None
    prior: Prior
    reference_s: float | None = None
    turned: tuple[str, ...] | None = None
    torso_place: str = "belt"
    torso_forward: str = "x"
    params: Tree | None = None

    def skeleton(self, sensors: Mapping[str, Recording]) -> ArmTrack:
        """Returns the track of the sensors, which are named `left`, `right` and `torso`.

        It spans the watches' recordings, or the torso's if that is the only one.
        """
        sensors, motions, notes = _on_one_clock(sensors), {}, []
        for part, recording in sensors.items():
            motions[part], source = with_source(recording, part in SIDES and self.search is None)
            notes.append(f"The orientation of {recording.name or part} is from {source}.")
        references = {
            side: reference_pose.reference_sample(
                motions[side], self.reference_s, sensors[side].name
            )
            for side in SIDES
            if side in sensors
        }
        spans = [motions[part].time for part in references or motions]
        time = np.arange(min(t[0] for t in spans), max(t[-1] for t in spans) + 1e-9, FRAME_S)
        joints, lean = np.full((len(time), len(JOINTS), 3), np.nan), np.zeros(len(time))
        spread, trunk = np.full(len(time), np.nan), None
        columns = {name: spread.copy() for name in angles.COLUMNS}
        if "torso" in sensors:
            trunk = self._trunk(motions, references)
            lean = np.interp(time, trunk.time, trunk.lean)
            joints[_covered(time, sensors["torso"]), PARTS["torso"]] = spine(self.body)
        for side, reference in references.items():
            rows = _covered(time, sensors[side])
            motion = self.as_worn(sensors[side].name, side, motions[side], reference, trunk)
            arm = self._arm(side, motion, time[rows])
            joints[rows, PARTS[side]] = arm.joints[:, PARTS[side]]
            spread[rows] = np.fmax(spread[rows], arm.uncertainty_m)
            for name, column in columns.items():
                column[rows] = np.fmax(column[rows], arm.angles[name])
            if angles.is_ambiguous(angles.of_side(arm.angles, side)):
                notes.append(
                    f"For much of the {side} arm's movement one watch cannot tell a raise from a "
                    "curl, so read the intervals and not the estimates."
                )
        return ArmTrack(
            time,
            joints @ leaning(lean).swapaxes(1, 2),
            spread,
            np.degrees(lean),
            angles=columns,
            clock_s=next(iter(sensors.values())).clock_s,
            notes=tuple(notes),
        )

    def _trunk(self, motions: Mapping[str, Motion], references: Mapping[str, int]) -> TrunkMotion:
        """Returns the trunk's motion. It is upright in the first reference pose."""
        torso = motions["torso"]
        if references:
            upright_s = min(motions[side].time[sample] for side, sample in references.items())
        elif (upright_s := self.reference_s) is None:
            upright_s = torso.time[reference_pose.is_still(torso).argmax()]
        elif not torso.time[0] - 0.1 <= upright_s <= torso.time[-1]:
            raise InputError(f"`reference_s` {upright_s:g} lies outside the torso's recording.")
        return trunk_of(torso, upright_s, self.torso_place, self.torso_forward)

    def as_worn(
        self, name: str, side: str, motion: Motion, reference: int, trunk: TrunkMotion | None
    ) -> Motion:
        """Returns the motion in the trunk's frame, as of a watch on the back of the wrist."""

        def facing(is_turned: bool) -> Motion:
            own = reference_pose.turned_over(motion) if is_turned else motion
            own = facing_forward(own, side, reference)
            return own if trunk is None else trunk.removed_from(own, reference)

        is_turned = side in (self.turned or ())
        given = facing(is_turned)
        forwardness = reference_pose.forwardness(given, reference)
        seen = f"{name}: the raised forearm points backward"
        others = f"the watch is not on the {side} arm, or the person turned round"
        if self.turned is None and forwardness < reference_pose.TURNED:
            warn(
                f"{seen}, so the watch is taken to be turned to the inside of the wrist. If it is "
                f"not, give `turned='none'`; then perhaps {others}."
            )
            return facing(True)
        if forwardness < (
            reference_pose.DOUBTFUL if self.turned is None else reference_pose.TURNED
        ):
            where = "back" if is_turned else "inside"
            warn(
                f"{seen}, so the track may be wrong. If the watch is on the {where} of the wrist, "
                f"say so with `turned`. Or perhaps {others}."
            )
        return given

    def _arm(self, side: str, motion: Motion, times: Floats) -> ArmTrack:
        body = dataclasses.replace(self.body, side=side)
        learned = follow(motion, body, times=times, params=self.params)
        if self.search is None:
            return learned
        return track(motion, body, self.prior, self.search, times, learned)


def _on_one_clock(sensors: Mapping[str, Recording]) -> dict[str, Recording]:
    """Returns the recordings, each with a name, on the clock of the watch that starts first."""
    watches = [part for part in sensors if part in SIDES]
    first = min(watches or sensors, key=lambda part: sensors[part].clock_s + sensors[part].time[0])
    clock_s = sensors[first].clock_s
    moved = {
        part: dataclasses.replace(
            own, time=own.time + (own.clock_s - clock_s), clock_s=clock_s, name=own.name or part
        )
        for part, own in sensors.items()
    }
    start, end = moved[first].time[[0, -1]]
    for own in moved.values():
        if own.time[0] >= end or own.time[-1] <= start:
            raise InputError(
                f"{own.name} and {moved[first].name} share no moment: they start "
                f"{abs(own.time[0] - start):.0f} s apart. The sensors must record together, with "
                "time stamps from the same clock."
            )
    return moved


def _covered(time: Floats, sensor: Recording) -> np.ndarray:
    """Returns a mask of the frames that a sensor recorded, and warns if it missed over a second."""
    rows = (time > sensor.time[0] - FRAME_S / 2) & (time < sensor.time[-1] + FRAME_S / 2)
    if (missed_s := FRAME_S * (~rows).sum()) > 1:
        warn(
            f"{sensor.name} misses {missed_s:.1f} s of the other sensors' time. Its part of the "
            "skeleton is empty there."
        )
    return rows


def one_recording(source: Any, read: ReadOptions | None) -> Recording:
    found = [source] if isinstance(source, Recording) else read_with_quaternions(source, read)
    if len(found) > 1:
        raise InputError(f"{source} holds {len(found)} recordings. Track one at a time.")
    if found[0].duration_s < 1:
        raise InputError(f"{found[0].name} is shorter than a second. Record for longer.")
    return found[0]


def named_prior(prior: PathLike) -> Prior:
    """Returns the prior of that name, or one that is learned from that table of skeletons."""
    if isinstance(prior, str) and prior in PRIORS:
        return PRIORS[prior]
    if not Path(prior).expanduser().exists():
        raise InputError(f"`prior` must be relaxed, uniform, or a table of skeletons; not {prior}.")
    arms, errors = [], []
    for side in SIDES:  # A tracked skeleton may have only one of them.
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
