"""Converts a sensor's recording to orientation and acceleration in the trunk's frame."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from metasense_jax.core.channels import GRAVITY, axes
from metasense_jax.core.dead_sensors import warn_of_dead_sensors, warn_of_dead_spells
from metasense_jax.core.errors import InputError, listing, warn
from metasense_jax.core.recording import Recording, unbroken
from metasense_jax.core.resample import interpolate
from metasense_jax.systems import causal
from metasense_jax.systems.arm.body import MIRROR, REST_DEGREES, Body, Floats
from metasense_jax.systems.arm.quaternions import UnusableQuaternion, own_rotation
from metasense_jax.systems.arm.search import Observed

FRAME_S = 0.2  # The paper's 5 Hz.
SURE_CORRELATION = 0.4  # From this size on, `swing_correlation` tells where the hand is.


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

    def swing_correlation(self) -> float:
        """Returns the correlation of the acceleration with the second derivative of the x axis.

        A watch sits at the far end of the forearm, so the result is positive if x points to the
        hand, and negative if it points to the elbow. It is 0 if the arm hardly moves.
        """
        step = FRAME_S / 2
        if len(times := np.arange(self.time[0], self.time[-1], step)) < 10:
            return 0.0
        axis = causal.linear(self.time, self.rotation[:, :, 0], times)
        swing = np.diff(axis, 2, axis=0) / step**2
        felt = causal.means(self.time, self.acceleration, times[1:-1] + step / 2, step)
        if np.abs(swing).max() < 2:
            return 0.0
        return float((swing * felt).sum() / (np.linalg.norm(swing) * np.linalg.norm(felt) + 1e-9))


def in_world(recording: Recording, live: bool = False) -> Motion:
    """Returns the motion in a world frame with z up and an arbitrary heading.

    Args:
        live: use only past samples for each orientation.
    """
    return with_source(recording, live)[0]


def with_source(recording: Recording, live: bool) -> tuple[Motion, str]:
    """Returns `in_world`, and words that say where the orientation came from.

    It is the device's own quaternion if that is usable, or else comes from the VQF filter.
    """
    if len(unbroken(recording.time, 1 / recording.rate_hz)) > 1:
        raise InputError(
            f"{recording.name} has gaps, across which the heading is lost. `inspect` "
            "lists them; track each part on its own."
        )
    warn_of_dead_sensors([recording])
    warn_of_dead_spells(recording)
    acc, linear, gyro = (_triad(recording, sensor) for sensor in ("acc", "linacc", "gyro"))
    try:
        rotation = own_rotation(recording, acc)
    except UnusableQuaternion as fault:
        remedy = "It must turn the sensor's axes into a world with z up, in columns qx,qy,qz,qw."
        if acc is None or gyro is None:
            raise InputError(f"{recording.name}: {fault}. {remedy}") from None
        warn(f"{recording.name}: {fault}. The gyroscope is used in its place. {remedy}")
        rotation = None
    if rotation is not None and linear is not None:
        motion = _of_linear(recording.time, rotation, linear)
        if acc is None:
            _check_without_gravity(recording, motion, rotation.inv(), linear)
        return motion, "its own quaternion"
    if rotation is not None and acc is not None:
        return _of_total(recording.time, rotation, acc), "its own quaternion"
    if acc is None or gyro is None:
        raise InputError(
            f"{recording.name} has {listing(recording.channels)}. Tracking needs acceleration with "
            "gravity and a gyroscope, or acceleration and a quaternion qx,qy,qz,qw."
        )
    from vqf import VQF, offlineVQF

    step = 1 / recording.rate_hz
    time = np.arange(recording.time[0], recording.time[-1] + 1e-9, step)
    acc, gyro = (interpolate(recording.time, x, time).astype(float) for x in (acc, gyro))
    found = VQF(step).updateBatch(gyro, acc) if live else offlineVQF(gyro, acc, None, step)
    rotation = Rotation.from_quat(found["quat6D"], scalar_first=True)
    return _of_total(time, rotation, acc), "its gyroscope and accelerometer; no quaternion was used"


def _triad(recording: Recording, sensor: str) -> Floats | None:
    if not set(names := axes(sensor)) <= set(recording.channels):
        return None
    return recording.signals[:, [recording.channels.index(n) for n in names]].astype(float)


def _of_linear(time: Floats, rotation: Rotation, linear: Floats) -> Motion:
    return Motion(time, rotation.as_matrix(), rotation.apply(linear))


def _of_total(time: Floats, rotation: Rotation, acc: Floats) -> Motion:
    return Motion(time, rotation.as_matrix(), rotation.apply(acc) - [0, 0, GRAVITY])


def _check_without_gravity(
    recording: Recording, motion: Motion, inverse: Rotation, linear: Floats
) -> None:
    """Warns if the inverse of the quaternion explains the acceleration far better."""
    other = _of_linear(motion.time, inverse, linear).swing_correlation()
    if abs(other) > max(SURE_CORRELATION, abs(motion.swing_correlation()) + 0.2):
        warn(
            f"{recording.name}: the quaternion seems to turn the world into the sensor's axes, "
            "which gives a wrong track. If so, change the sign of its w column."
        )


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
