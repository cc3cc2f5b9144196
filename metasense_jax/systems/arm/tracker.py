"""Tracks an arm: over a whole recording, or second by second as samples arrive."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from metasense_jax.core.errors import InputError, unknown
from metasense_jax.systems.arm import network
from metasense_jax.systems.arm.body import Body, Floats, skeleton
from metasense_jax.systems.arm.motion import (
    FRAME_S,
    Motion,
    facing_forward,
    observe,
    reference_sample,
)
from metasense_jax.systems.arm.prior import PRIORS, Prior
from metasense_jax.systems.arm.search import Search

_MEMORY_S = 9.4  # 48 frames.
_BLOCK, _MARGIN = 1024, 48  # Frames. A long recording is searched in blocks that overlap.


@dataclasses.dataclass(frozen=True, eq=False)
class ArmTrack:
    """A tracked arm, with one entry for each frame of 0.2 s.

    Attributes:
        joints: metres, (frames, 8, 3), in the order of `JOINTS`, from the point between the
            shoulders: x forward, y left, z up. The arm without a watch is NaN.
        uncertainty_m: the root mean square error that is expected of the elbow.
        lean_degrees: the torso's forward inclination, which `joints` includes.
        coach_score: from 0 to 100, if there was a coach's recording to compare with.
    """

    time: Floats
    joints: Floats
    uncertainty_m: Floats
    lean_degrees: Floats
    coach_score: float | None = None


def frame_times(motion: Motion) -> Floats:
    return np.arange(motion.time[0], motion.time[-1] + 1e-9, FRAME_S)


def follow(
    motion: Motion, body: Body, *, lean: Floats | None = None, times: Floats | None = None
) -> ArmTrack:
    """Returns the learned tracker's causal estimate. The arguments are as for `track`."""
    times = frame_times(motion) if times is None else times
    _, pose = network.follow(network.shipped(), network.Memory(), motion, body.side, times)
    return _leaning(_posed(body, times, pose), motion, lean)


def track(
    motion: Motion,
    body: Body,
    prior: Prior,
    search: Search,
    *,
    lean: Floats | None = None,
    times: Floats | None = None,
) -> ArmTrack:
    """Returns the Viterbi search's estimate, which uses the whole recording.

    `motion` is in the trunk's frame, and `lean` is in radians.
    """
    times = frame_times(motion) if times is None else times
    upper, forearm, spread = [], [], []
    for start in range(0, len(times), _BLOCK):
        first = max(0, start - _MARGIN)
        observed = observe(motion, body, times[first : start + _BLOCK + _MARGIN])
        path, own = search.path(body, prior, observed), slice(start - first, start - first + _BLOCK)
        upper.append(path[own])
        forearm.append(observed.watch[own, :, 0])
        spread.append(search.spread(body, prior, observed, path)[own])
    joints = skeleton(body, np.concatenate(upper), np.concatenate(forearm))
    return _leaning(ArmTrack(times, joints, np.concatenate(spread), 0 * times), motion, lean)


def _posed(body: Body, times: Floats, pose: network.Pose) -> ArmTrack:
    upper, forearm, spread = map(np.asarray, (*pose[:2], pose.spread(body.upper_arm)))
    return ArmTrack(times, skeleton(body, upper, forearm), spread, 0 * times)


def _leaning(upright: ArmTrack, motion: Motion, lean: Floats | None) -> ArmTrack:
    if lean is None:
        return upright
    angle = np.interp(upright.time, motion.time, lean)
    turn = Rotation.from_rotvec(np.outer(angle, [0, 1, 0])).as_matrix()
    joints = upright.joints @ turn.swapaxes(1, 2)
    return dataclasses.replace(upright, joints=joints, lean_degrees=np.degrees(angle))


def _frames(whole: ArmTrack, rows: slice) -> ArmTrack:
    each = whole.time, whole.joints, whole.uncertainty_m, whole.lean_degrees
    return ArmTrack(*(x[rows] for x in each))  # type: ignore[arg-type]


class ArmTracker:
    """Tracks an arm live. Once a second, it reports that second's five frames.

    The stream must begin with the arm hanging. Memory stays constant, however long it runs.

    Args:
        prior, search: as for `track_arm`. With either, the last ten seconds are searched anew each
            second, as in the paper. With neither, the learned tracker runs.
    """

    def __init__(
        self, body: Body | None = None, prior: str | Prior | None = None, search: str | None = None
    ) -> None:
        if isinstance(prior, str) and prior not in PRIORS:
            raise unknown("prior", prior, PRIORS)
        self._body = body or Body()
        self._prior = prior if isinstance(prior, Prior) else PRIORS[prior or "relaxed"]
        self._search = named_search(search, prior)
        self._memory = network.Memory()
        self._kept: Motion | None = None  # Its first sample is the reference pose.
        self._seconds = 0

    def update(self, time: ArrayLike, quaternion: ArrayLike, linear: ArrayLike) -> list[ArmTrack]:
        """Returns a track for each second that the new samples complete. Give any number of them.

        Args:
            time: seconds, (samples,).
            quaternion: x, y, z, w from the watch to a world with z up, (samples, 4).
            linear: the watch's acceleration without gravity in m/s^2, (samples, 3).
        """
        new = _samples(time, quaternion, linear)
        if self._kept is None:
            reference_sample(new, new.time[0])
            every = new
        else:
            every = Motion(*map(np.concatenate, zip(self._kept, new, strict=True)))
        steps = np.diff(every.time[1:])
        if ((steps <= 0) | (steps > 1)).any():
            raise InputError(
                "Time must increase, by at most a second. Start a new tracker after a gap."
            )
        motion, last = facing_forward(every, self._body.side, 0), int(np.ptp(every.time) + 1e-9)
        if self._search is not None:
            seconds = range(self._seconds + 1, last + 1)
            reports = [self._searched(self._search, motion, second) for second in seconds]
        else:
            reports = self._followed(motion, last) if last > self._seconds else []
        self._seconds = last
        recent = every.time >= every.time[-1] - _MEMORY_S - 1
        recent[0] = True
        self._kept = Motion(*(x[recent] for x in every))
        return reports

    def _followed(self, motion: Motion, last: int) -> list[ArmTrack]:
        first = 5 * self._seconds + (self._seconds > 0)  # The very first frame is not reported.
        times = motion.time[0] + FRAME_S * np.arange(first, 5 * last + 1)
        self._memory, pose = network.follow(
            network.shipped(), self._memory, motion, self._body.side, times
        )
        whole = _posed(self._body, times, pose)
        return [_frames(whole, slice(i, i + 5)) for i in range(len(times) % 5, len(times), 5)]

    def _searched(self, search: Search, motion: Motion, second: int) -> ArmTrack:
        now, frames = motion.time[0] + second, round(min(second, _MEMORY_S) / FRAME_S)
        times = now - FRAME_S * np.arange(frames, -1, -1)
        known = Motion(*(x[motion.time <= now + 1e-9] for x in motion))
        return _frames(track(known, self._body, self._prior, search, times=times), slice(-5, None))


def named_search(search: str | None, prior: object) -> Search | None:
    """Returns the search to run, or None for the learned tracker if neither option is given."""
    if search is None:
        return None if prior is None else Search()
    return Search(kind=search)


def _samples(time: ArrayLike, quaternion: ArrayLike, linear: ArrayLike) -> Motion:
    try:
        columns = np.ravel(time), np.reshape(quaternion, (-1, 4)), np.reshape(linear, (-1, 3))
        table = np.column_stack(columns)
        if not (len(table) and np.isfinite(table).all()):
            raise ValueError("there are none, or some are not finite")
        rotation = Rotation.from_quat(table[:, 1:5])
    except ValueError as error:
        raise InputError(f"Give a time, 4 and 3 numbers for each sample: {error}") from error
    return Motion(table[:, 0], rotation.as_matrix(), rotation.apply(table[:, 5:]))
