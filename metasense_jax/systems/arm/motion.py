"""Converts a sensor's recording to orientation and acceleration in the trunk's frame."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from metasense_jax.core.channels import GRAVITY, axes
from metasense_jax.core.errors import InputError, listing
from metasense_jax.core.recording import Recording, unbroken
from metasense_jax.core.resample import interpolate
from metasense_jax.systems.arm.body import MIRROR, REST_DEGREES, Body, Floats
from metasense_jax.systems.arm.search import Observed

FRAME_S = 0.2  # The paper's 5 Hz.
_QUATERNIONS = [[stem + axis for axis in "xyzw"] for stem in ("q", "q_", "quat_", "quaternion_")]


class Motion(NamedTuple):
    """A device's rotation (samples, 3, 3) and its acceleration without gravity, in one frame."""

    time: Floats
    rotation: Floats
    acceleration: Floats

    def turned(self, matrix: Floats) -> "Motion":
        """Returns the motion rotated by `matrix`: one rotation, or one for each sample."""
        acceleration = (matrix @ self.acceleration[..., None])[..., 0]
        return Motion(self.time, matrix @ self.rotation, acceleration)

    def samples(self) -> tuple[Floats, Floats, Floats]:
        """Returns what a watch reports: times, quaternions and acceleration in its own frame."""
        turns = Rotation.from_matrix(self.rotation)
        return self.time, turns.as_quat(), turns.inv().apply(self.acceleration)


def in_world(recording: Recording, live: bool = False) -> Motion:
    """Returns the motion in a world frame with z up and an arbitrary heading.

    The orientation is the device's own quaternion if there is one, or else comes from the VQF
    filter.

    Args:
        live: use only past samples for each orientation.
    """

    def take(names: list[str] | tuple[str, ...]) -> Floats | None:
        if not set(names) <= set(recording.channels):
            return None
        return recording.signals[:, [recording.channels.index(n) for n in names]].astype(float)

    if len(unbroken(recording.time, 1 / recording.rate_hz)) > 1:
        raise InputError(
            f"{recording.name} has gaps, across which the heading is lost. `inspect` "
            "lists them; track each part on its own."
        )
    time, (acc, linear, gyro) = recording.time, (take(axes(s)) for s in ("acc", "linacc", "gyro"))
    quaternion = next((q for q in map(take, _QUATERNIONS) if q is not None), None)
    if quaternion is not None and (acc is not None or linear is not None):
        if np.abs(np.linalg.norm(quaternion, axis=1) - 1).max() > 0.5:
            raise InputError(f"{recording.name}: the quaternion's columns are not of length 1.")
        rotation = Rotation.from_quat(quaternion)
    elif acc is not None and gyro is not None:
        from vqf import VQF, offlineVQF

        time = np.arange(time[0], time[-1] + 1e-9, 1 / recording.rate_hz)
        acc, gyro = (interpolate(recording.time, x, time).astype(float) for x in (acc, gyro))
        step = 1 / recording.rate_hz
        found = VQF(step).updateBatch(gyro, acc) if live else offlineVQF(gyro, acc, None, step)
        rotation, linear = Rotation.from_quat(found["quat6D"], scalar_first=True), None
    else:
        raise InputError(
            f"{recording.name} has {listing(recording.channels)}. Tracking needs acceleration with "
            "gravity and a gyroscope, or acceleration and a quaternion qx,qy,qz,qw."
        )
    moving = rotation.apply(acc) - [0, 0, GRAVITY] if linear is None else rotation.apply(linear)
    return Motion(time, rotation.as_matrix(), moving)


def reference_sample(motion: Motion, reference_s: float | None) -> int:
    """Returns the index of the sample at which the arm hangs relaxed.

    By default this is the first calm sample at which the watch's x axis is nearly vertical.
    """
    upright = np.abs(motion.rotation[:, 2, 0]) > np.cos(np.radians(40))
    if reference_s is None:
        calm = np.linalg.norm(motion.acceleration, axis=1) < 1
        if not (upright & calm).any():
            raise InputError(
                "The arm never hangs still, so the heading is unknown. Start the recording with "
                "the arm hanging, or name such a moment with `reference_s`."
            )
        return int(np.argmax(upright & calm))
    sample = int(np.abs(motion.time - reference_s).argmin())
    if not (motion.time[0] - 0.1 <= reference_s <= motion.time[-1] and upright[sample]):
        raise InputError(f"`reference_s` {reference_s}: the arm does not hang at that moment.")
    return sample


def heading_of(vector: Floats, degrees: float = 0.0) -> Floats:
    """Returns the rotation about the vertical that points `vector` `degrees` left of forward."""
    angle = np.radians(degrees) - np.arctan2(vector[..., 1], vector[..., 0])
    return Rotation.from_rotvec(np.multiply.outer(angle, [0, 0, 1])).as_matrix()


def facing_forward(motion: Motion, side: str, reference: int) -> Motion:
    """Returns the motion with the person facing x, and the watch's x pointing to the hand."""
    pose = motion.rotation[reference]
    face = (90 - REST_DEGREES) * (1 if side == "left" else -1)
    turned = motion.turned(heading_of(pose[:, 2], face))
    return turned._replace(rotation=turned.rotation * ([-1, -1, 1] if pose[2, 0] > 0 else 1))


def as_left(motion: Motion, side: str) -> Motion:
    """Returns a right arm's motion mirrored to a left arm's. A left arm's is unchanged."""
    if side == "left":
        return motion
    rotation = motion.rotation * np.outer(MIRROR, MIRROR)
    return Motion(motion.time, rotation, motion.acceleration * MIRROR)


def observe(motion: Motion, body: Body, times: Floats) -> Observed:
    """Returns the search's observations at `times`, which are `FRAME_S` apart, as of a left arm.

    A second difference of position is acceleration under a triangular window, exactly. The
    elbow's is the wrist's, less that of the forearm, which the orientation gives.
    """
    motion = as_left(motion, body.side)
    flat = interpolate(motion.time, motion.rotation.reshape(-1, 9), times)
    left, _, right = np.linalg.svd(flat.reshape(-1, 3, 3).astype(float))
    left[..., 2] *= np.linalg.det(left @ right)[:, None]
    watch = left @ right  # The nearest rotations.
    offsets = np.linspace(-1, 1, 41)
    weights = (1 - np.abs(offsets)) / (1 - np.abs(offsets)).sum()
    at = times[1:-1, None] + FRAME_S * offsets
    wrist = np.stack([np.interp(at, motion.time, a) @ weights for a in motion.acceleration.T], -1)
    bend = np.full((len(times), 3), np.nan)
    bend[2:] = FRAME_S**2 * wrist - body.forearm * np.diff(watch[:, :, 0], 2, axis=0)
    return Observed(watch, bend)
