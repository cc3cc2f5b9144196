"""Tracks an arm: over a whole recording, or second by second as samples arrive."""

import dataclasses

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from metasense_jax.core.errors import InputError, unknown, warn
from metasense_jax.core.files import PathLike
from metasense_jax.models.backbone import Tree
from metasense_jax.recognition.bouts import Bout
from metasense_jax.systems.arm import angles, network, reference_pose
from metasense_jax.systems.arm.angles import RangeOfMotion
from metasense_jax.systems.arm.body import Body, Floats, skeleton
from metasense_jax.systems.arm.model import ArmModel
from metasense_jax.systems.arm.motion import FRAME_S, Motion, facing_forward, observe
from metasense_jax.systems.arm.prior import PRIORS, Prior
from metasense_jax.systems.arm.search import Search

_MEMORY_S = 9.4  # 48 frames.
_BLOCK, _MARGIN = 1024, 48  # Frames. A long recording is searched in blocks that overlap.


@dataclasses.dataclass(frozen=True, eq=False)
class ArmTrack:
    """A tracked skeleton, with one entry for each frame of 0.2 s.

    Attributes:
        joints: metres, (frames, 8, 3), in the order of `JOINTS`, from the point between the
            shoulders: x forward, y left, z up. A part is NaN while no sensor records it.
        uncertainty_m: the root mean square error that is expected of the less certain elbow.
        lean_degrees: the torso's forward inclination, which `joints` includes.
        coach_score: from 0 to 100. It is None without a coach, and if the coach cannot tell.
        angles: degrees, by the names of the columns of `angles.csv`. `left_elbow_flexion` has its
            90% interval in `left_elbow_flexion_low` and `left_elbow_flexion_high`.
        coach_doubt: why the coach cannot tell, if it cannot.
        events: the gestures that were found, if there was a model of gestures.
        clock_s: what the recordings' own clock read at time 0; Unix time, if they had dates.
        notes: how each sensor was used, and what it could not tell.
    """

    time: Floats
    joints: Floats
    uncertainty_m: Floats
    lean_degrees: Floats
    coach_score: float | None = None
    angles: dict[str, Floats] = dataclasses.field(default_factory=dict)
    coach_doubt: str | None = None
    events: list[Bout] | None = None
    clock_s: float = 0.0
    notes: tuple[str, ...] = ()

    @property
    def range_of_motion(self) -> dict[str, RangeOfMotion]:
        """The least and the greatest value of each angle that was seen, with their intervals."""
        return angles.ranges_of_motion(self.angles)


def frame_times(motion: Motion) -> Floats:
    return np.arange(motion.time[0], motion.time[-1] + 1e-9, FRAME_S)


def follow(
    motion: Motion, body: Body, *, times: Floats | None = None, params: Tree | None = None
) -> ArmTrack:
    """Returns the learned tracker's causal estimate, from motion in the trunk's frame.

    By default its `params` are those in the package.
    """
    times = frame_times(motion) if times is None else times
    _, pose = network.follow(
        params or network.shipped(), network.Memory(), motion, body.side, times
    )
    return _posed(body, times, pose)


def track(
    motion: Motion, body: Body, prior: Prior, search: Search, times: Floats, learned: ArmTrack
) -> ArmTrack:
    """Returns the Viterbi search's estimate for the frames of `learned`, which end `times`.

    The search's posterior is too sure of itself to give intervals. So each angle has the learned
    tracker's interval, widened where needed to hold the search's own estimate.
    """
    blocks = []
    for start in range(0, len(times), _BLOCK):
        first = max(0, start - _MARGIN)
        observed = observe(motion, body, times[first : start + _BLOCK + _MARGIN])
        path, own = search.path(body, prior, observed), slice(start - first, start - first + _BLOCK)
        spread = search.spread(body, prior, observed, path)
        blocks.append((path[own], observed.watch[own], spread[own]))
    upper, watch, spread = (
        np.concatenate(x)[-len(learned.time) :] for x in zip(*blocks, strict=True)
    )
    degrees = angles.joint_angles(upper, watch[:, :, 0], watch[:, :, 2])
    bounded = angles.widened(angles.of_side(learned.angles, body.side), degrees)
    return dataclasses.replace(
        learned,
        joints=skeleton(body, upper, watch[:, :, 0]),
        uncertainty_m=spread,
        angles=angles.as_columns(body.side, bounded),
    )


def _posed(body: Body, times: Floats, pose: network.Pose) -> ArmTrack:
    upper, forearm, spread = map(np.asarray, (*pose[:2], pose.spread(body.upper_arm)))
    columns = angles.as_columns(body.side, np.asarray(pose.angles()))
    return ArmTrack(times, skeleton(body, upper, forearm), spread, 0 * times, angles=columns)


def _frames(whole: ArmTrack, rows: slice) -> ArmTrack:
    return ArmTrack(
        whole.time[rows],
        whole.joints[rows],
        whole.uncertainty_m[rows],
        whole.lean_degrees[rows],
        angles={name: column[rows] for name, column in whole.angles.items()},
    )


class ArmTracker:
    """Tracks an arm live. Once a second, it reports that second's five frames.

    The stream must begin with the arm hanging still for half a second. Memory stays constant,
    however long it runs.

    Args:
        prior, search: as for `track_arm`. With either, the last ten seconds are searched anew each
            second, as in the paper. With neither, the learned tracker runs.
        turned: the watch is on the inside of the wrist. A stream cannot take back its reports, so
            it only warns if the motion says otherwise.
        checkpoint: as for `track_arm`.
    """

    def __init__(
        self,
        body: Body | None = None,
        prior: str | Prior | None = None,
        search: str | None = None,
        *,
        turned: bool = False,
        checkpoint: ArmModel | PathLike | None = None,
    ) -> None:
        self._params = ArmModel.of(checkpoint).params
        if isinstance(prior, str) and prior not in PRIORS:
            raise unknown("prior", prior, PRIORS)
        self._body = body or Body()
        self._prior = prior if isinstance(prior, Prior) else PRIORS[prior or "relaxed"]
        self._search = named_search(search, prior)
        self._turned, self._has_warned = turned, False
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
        new = reference_pose.turned_over(new) if self._turned else new
        steps = np.diff(new.time if self._kept is None else np.r_[self._kept.time[-1], new.time])
        if ((steps <= 0) | (steps > 1)).any():
            raise InputError(
                "Time must increase, by at most a second. Start a new tracker after a gap."
            )
        if self._kept is None:
            if not reference_pose.is_vertical(new)[0]:
                raise InputError("The stream must begin with the arm hanging. Start it then.")
            every = new
        else:
            every = Motion(*map(np.concatenate, zip(self._kept, new, strict=True)))
        motion, last = facing_forward(every, self._body.side, 0), int(np.ptp(every.time) + 1e-9)
        reports = []
        if last > self._seconds:
            self._check_wearing(motion)
            reports = self._followed(motion, last)
        if self._search is not None:
            reports = [self._searched(self._search, motion, learned) for learned in reports]
        self._seconds = last
        recent = every.time >= every.time[-1] - _MEMORY_S - 1
        recent[0] = True
        self._kept = Motion(*(x[recent] for x in every))
        return reports

    def _check_wearing(self, motion: Motion) -> None:
        if self._seconds == 0 and not reference_pose.is_still(motion)[0]:
            warn(
                f"The arm did not hang still for the stream's first {reference_pose.HELD_S} s, "
                "so the track may be far off. Start a new tracker while the arm hangs."
            )
        if not self._has_warned and reference_pose.forwardness(motion, 0) < reference_pose.TURNED:
            self._has_warned = True
            warn(
                "The raised forearm points backward, so the watch seems to be on the other side "
                f"of the wrist. If so, start a new tracker with `turned={not self._turned}`."
            )

    def _followed(self, motion: Motion, last: int) -> list[ArmTrack]:
        first = 5 * self._seconds + (self._seconds > 0)  # The very first frame is not reported.
        times = motion.time[0] + FRAME_S * np.arange(first, 5 * last + 1)
        self._memory, pose = network.follow(
            self._params, self._memory, motion, self._body.side, times
        )
        whole = _posed(self._body, times, pose)
        return [_frames(whole, slice(i, i + 5)) for i in range(len(times) % 5, len(times), 5)]

    def _searched(self, search: Search, motion: Motion, learned: ArmTrack) -> ArmTrack:
        now = learned.time[-1]
        frames = round(min(now - motion.time[0], _MEMORY_S) / FRAME_S)
        times = now - FRAME_S * np.arange(frames, -1, -1)
        known = Motion(*(x[motion.time <= now + 1e-9] for x in motion))
        return track(known, self._body, self._prior, search, times, learned)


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
